"""What a spec can ask to measure. Each observable is one object in `catalogue/`, of a kind that `kinds` defines.

An observable states what it needs, and a solver states which of those needs it can supply.
"""
