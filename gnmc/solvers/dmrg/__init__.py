"""This solver is the density-matrix renormalization group (DMRG), built on TeNPy. docs/dmrg.md describes it.

Begin to read at `course.py`, which holds the state of a run, and at `steps.py`, which decides its next step. TeNPy is
imported only by the modules that work on matrix product states (MPS), and those are imported only when a run makes a
step.
"""
