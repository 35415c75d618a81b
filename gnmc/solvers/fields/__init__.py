"""This solver finds the ground state of the Gross-Neveu model by hybrid Monte Carlo of an auxiliary field.

`gnmc/physics/plain_fields.py` is the method in a page of plain numpy, and docs/fields.md explains it. The propagator
over one time step ε is split into free hopping and a *kick*, which applies exp(u) for the field u at that time.
`plan.py` defines the other divisions of imaginary time, and `chain.py` holds the Markov chain.
"""
