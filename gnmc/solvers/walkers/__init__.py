"""The paper's solver: the fast twin of `gnmc/physics/plain_walk.py`. It reads no files and prints nothing.

`solver` is its door. `population` loops over `hops`, `trial` (a better estimate of the energy), reconfiguration and
`measurements`. Between calls, `tuning` improves the guide. `series` hands the stored traces to the analysis.
"""
