"""The defaults of the walk's settings: the number of walkers K, the time β of a step, and the warm-up.

The functions `usual_…` depend on the lattice's size, chiefly on its volume L × Nf. Their values are final on small
lattices and for the paper's guides. Otherwise a run replaces them with those of the functions `measured_…`, which take
the variance of the local energy, Var ω, from a pilot walk.
"""

import math

from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needs_the_state
from gnmc.physics.correlators import common_step
from gnmc.physics.model import Model
from gnmc.spec.settings import Measure

_SMALL_VOLUME = 96
_WALKERS = 500


def is_measured(model: Model, kind: str, adapt: str) -> bool:
    """Return whether the settings that a spec omits are measured, for a guide with this `kind` and `adapt`."""
    return model.sites * model.flavors >= _SMALL_VOLUME and kind == "jastrow" and adapt == "warmup"


def usual_walkers(model: Model) -> int:
    return _WALKERS * min(max(round(model.sites * model.flavors / 64), 1), 8)


def usual_beta(model: Model, measure: Measure) -> float:
    volume = model.sites * model.flavors
    return _beta(model, 0.25 if volume > 1200 else 0.5 if volume > 200 else 1.0, measure)


def usual_warmup(model: Model, walkers: int, beta: float) -> int:
    """Return a number of steps in which the slowest mode can relax, and the guide's tuning sees enough walkers."""
    return _steps(model, beta, max(200, model.sites, 50_000 / walkers))


def measured_walkers(model: Model, variance: float, measure: Measure) -> int:
    """Return the number of walkers K for a model whose Var ω is `variance`, in the model's own units.

    The variance of the correcting factors grows as Var ω × window / K, and longer lattices need longer windows. Forward
    walking loses ancestors at the same rate but over a longer time, so it gets up to four times as many walkers.
    """
    needed = variance * math.sqrt(max(model.sites / 64, 1)) / (1 if needs_the_state(measure.observables) else 4)
    return _WALKERS << min(math.ceil(math.log2(max(needed, 1))), 4)


def measured_beta(model: Model, variance: float, measure: Measure) -> float:
    """Return the longest β for which even the rare weights of a step stay comparable, given Var ω."""
    return _beta(model, 1.0 if variance <= 0.3 else 0.5 if variance <= 4 else 0.25, measure)


def warmup_range(model: Model, walkers: int, beta: float) -> tuple[int, int, int]:
    """Return three lengths, in steps, for a warm-up that ends by itself.

    They are its minimum, its minimum while the subpopulations still differ, and its maximum.
    """
    usual = usual_warmup(model, walkers, beta)
    return _steps(model, beta, max(48, model.sites / 3, 24_000 / walkers)), usual, 3 * usual


def _beta(model: Model, time: float, measure: Measure) -> float:
    """Return a β of about `time` units of time, shortened as the correlators require and to divide their times."""
    time = min(time, 0.5) if Need.SIGMA_IN_TIME in measure.needs or measure.times else time
    beta = float(f"{time * model.time_unit:.3g}")
    step = common_step(measure.times) or beta
    return max(step / max(math.ceil(step / beta - 0.02), 1), 1e-4)


def _steps(model: Model, beta: float, time: float) -> int:
    """Return the number of steps in `time` units of time. A step counts as one unit at most."""
    return math.ceil(time / min(beta / model.time_unit, 1.0))
