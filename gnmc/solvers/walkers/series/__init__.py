"""Turns the traces of walks into the weighted series that the analysis takes."""
