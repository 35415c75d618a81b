"""The Hamiltonians, guides and observables, each stated once, in plain numpy. No numba, no files."""
