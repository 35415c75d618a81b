"""Measuring worms, which give a fermion's propagators and the correlations of pairs and of spin flips.

`walk.py` describes the method. A run that asks for none of those observables never uses this folder.
"""
