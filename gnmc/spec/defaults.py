"""Settings of the walk that suit a lattice. Var ω grows with its volume, L × Nf.

A spec that leaves a key out must go on naming the runs that it has made, so these values can't simply be changed.
"""

import math

from gnmc.physics.model import Model
from gnmc.spec.settings import Measure


def default_walkers(model: Model) -> int:
    """Enough to keep the population bias, which grows like volume / K, within reach of the correcting factors."""
    return 500 * min(max(round(model.sites * model.flavors / 64), 1), 8)


def default_beta(model: Model, measure: Measure) -> float:
    """As long as possible, while a step's weights stay of one size."""
    volume = model.sites * model.flavors
    time = 0.25 if volume > 1200 else 0.5 if volume > 200 or "chiral_gap" in measure.observables else 1.0
    return float(f"{time * model.time_unit:.3g}")


def default_warmup(model: Model, walkers: int, beta: float) -> int:
    """Time for the slowest mode to relax, and for the guide to see enough walkers."""
    time = max(200, model.sites, 50_000 / walkers)
    return math.ceil(time / min(beta / model.time_unit, 1.0))


def default_steps(model: Model) -> int:
    return 20_000 if model.sites * model.flavors <= 100 else 5_000
