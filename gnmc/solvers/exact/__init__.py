"""This solver diagonalizes the Hamiltonian in symmetry sectors. It reads no files and prints nothing.

In one dimension fermions hop like hard-core bosons, except for a sign on the bond that closes the ring. In that picture
the symmetries used here only permute configurations, with that sign for each particle that they carry across the bond.
A *plain* basis is one that uses no symmetry. `solve.py` is the place to begin reading.
"""
