"""Exact diagonalization in symmetry sectors. It reads no files and prints nothing.

In one dimension fermions hop like hard-core bosons, but for a sign on the bond that closes the ring. In that picture
the symmetries used here only permute configurations, with that sign for each particle that they carry across the bond.
"""
