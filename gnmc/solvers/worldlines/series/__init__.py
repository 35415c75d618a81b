"""From the bins of the chains to the series that the analysis takes."""
