"""From the traces of walks to the weighted series that the analysis takes."""
