"""Tables, JSON, CSV and plots, from estimates."""
