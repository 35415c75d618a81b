"""Defines the models, their Hamiltonians and the quantities that solvers average.

The package uses neither numba nor files. Its modules `plain_*` are short versions of the Monte Carlo methods, for
reading and for tests.
"""
