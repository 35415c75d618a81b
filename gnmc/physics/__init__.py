"""The Hamiltonian, the models that build one, and the observables, in plain numpy. No numba, no files."""
