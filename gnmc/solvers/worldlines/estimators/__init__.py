"""From the chains' bins to estimates, with their warnings."""
