"""The walkers: Green function Monte Carlo in continuous time, after arXiv:hep-lat/0105024 ("the paper").

K walkers, each a state s of occupation numbers, hop at rates that a guide Φ sets. Each gathers the weight exp(−∫ ω dτ),
where ω = (HΦ)(s)/Φ(s) is its local energy. A *step* evolves them for the imaginary time β, and then resamples them in
proportion to their weights. `gnmc/physics/plain_walk.py` is the same algorithm in plain numpy, and docs/method.md
describes it. This package is the fast version. It reads no files and prints nothing.

- `solver` is the entry point, and `settings` defines a walk's settings and the series that it writes.
- `population` runs the loop over steps. That loop calls `hops` to evolve the walkers, `trial` for a less noisy estimate
  of the energy, and `measurements` for the other observables.
- `guides` defines Φ, and `tuning` optimises its parameters.
- `series` prepares the stored traces for the analysis.
"""
