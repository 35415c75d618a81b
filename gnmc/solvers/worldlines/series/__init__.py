"""Turns the bins of the chains into the series that the analysis takes."""
