"""What the user asked for: from the bytes of a spec file to its points and tasks."""
