"""Defines the observables that a spec can ask for. Each is one object in `catalogue/`, of a class from `kinds.py`.

An observable states its *need*, which is the kind of data that it is computed from. A solver states which needs it can
supply. docs/observables.md defines the observables.
"""
