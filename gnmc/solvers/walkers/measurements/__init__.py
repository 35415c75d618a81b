"""The measurements on the walkers: moments of the occupations, forward walking, long hops and stored paths."""
