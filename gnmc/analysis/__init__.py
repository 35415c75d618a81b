"""This package turns recorded series into estimates, results and their limits. It knows no solver."""
