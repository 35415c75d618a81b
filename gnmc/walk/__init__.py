"""The Monte Carlo solver of arXiv:hep-lat/0105024. It reads no files and prints nothing."""
