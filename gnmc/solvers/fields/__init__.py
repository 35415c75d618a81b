"""Hybrid Monte Carlo of an auxiliary field, for the ground state of the Gross-Neveu model.

`gnmc/physics/plain_fields.py` is the method in a page of plain numpy.
"""
