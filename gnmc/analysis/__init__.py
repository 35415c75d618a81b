"""From the series that a solver has recorded to estimates, results and their limits. It knows no solver."""
