"""Reads a spec, which is the user's description of a calculation, and turns it into points and tasks.

A *point* is one model with one choice of a method's settings, and a *task* is the part of its work that has one run
file. Start at `load.py`, which parses and validates a spec. `scan.py` expands its lists into points, and `tasks.py`
lists their tasks. docs/spec.md describes the keys.
"""
