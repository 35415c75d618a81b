"""The Hamiltonian, the models that build one, and what solvers average, in plain numpy. No numba, no files."""
