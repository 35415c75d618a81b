"""Presents results as tables, JSON, CSV and plots, and exports correlators for other programs."""
