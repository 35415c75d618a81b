"""The optimisers that improve the guide Φ during a walk.

The walkers have three optimisers, one for each of three jobs. All take a decreasing fraction of a damped Newton step,
with a running mean of the curvature. They differ in what they minimise, and in the harm that a bad step can do.

- `adapt` is the paper's rule, for the guides `alpha` and `six`. It minimises the variance of the local energy ω, and
  updates the parameters after every step, even with ten walkers, so that the paper's traces of α can be reproduced. A
  step of the walk can take a few microseconds, so the rule runs inside the kernel. Its curvature is a covariance, which
  is never negative, and with so few parameters a fixed limit on the length of a step is safeguard enough.
- `tuner` optimises the Jastrow guide, which has tens or hundreds of parameters. Var ω alone would let such a guide keep
  the walkers out of states that matter, so its `loss` also looks at states a few hops away from them. That is dear, so
  it runs in Python, on a sample of the walkers, at the *reviews*: pauses that come ever more rarely as the run grows.
  The curvature can be negative, and is damped until it is positive. Each step is checked against the loss.
- `gnmc.solvers.walkers.trial.tuner` fits the trial function, also at reviews. That function only measures the energy,
  and never steers a walker. So its steps need no limit: a fit is tried on the next sample, and dropped if it is poor.

`newton` holds what they share: the running mean of the two that run at reviews, and the measure of a step's length for
the two that change the guide. `gradient` and `survey` compute ω and its derivatives.
"""
