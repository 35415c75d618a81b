"""The density-matrix renormalization group, on TeNPy. docs/dmrg.md describes the method.

Begin to read at `course.py`, which says what a run remembers, and at `steps.py`, which says what it does next. TeNPy is
imported only by the modules that work on matrix product states, and those are imported only when a run makes a step.
"""
