"""Settings of the walk that a spec leaves out.

The `usual_` ones go by the lattice's volume, L × Nf. They stand on small lattices and for the paper's guides.
Elsewhere a run replaces them with the `measured_` ones.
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
    return model.sites * model.flavors >= _SMALL_VOLUME and kind == "jastrow" and adapt == "warmup"


def usual_walkers(model: Model) -> int:
    return _WALKERS * min(max(round(model.sites * model.flavors / 64), 1), 8)


def usual_beta(model: Model, measure: Measure) -> float:
    volume = model.sites * model.flavors
    return _beta(model, 0.25 if volume > 1200 else 0.5 if volume > 200 else 1.0, measure)


def usual_warmup(model: Model, walkers: int, beta: float) -> int:
    """Time for the slowest mode to relax, and for the guide to see enough walkers."""
    return _steps(model, beta, max(200, model.sites, 50_000 / walkers))


def measured_walkers(model: Model, variance: float, measure: Measure) -> int:
    """The correcting factors scatter like Var ω × window / K, and longer lattices need longer windows. Forward walking
    loses ancestors at the same rate, and for longer."""
    needed = variance * math.sqrt(max(model.sites / 64, 1)) / (1 if needs_the_state(measure.observables) else 4)
    return _WALKERS << min(math.ceil(math.log2(max(needed, 1))), 4)


def measured_beta(model: Model, variance: float, measure: Measure) -> float:
    """As long as possible, while even the rare weights of a step stay of one size."""
    return _beta(model, 1.0 if variance <= 0.3 else 0.5 if variance <= 4 else 0.25, measure)


def warmup_range(model: Model, walkers: int, beta: float) -> tuple[int, int, int]:
    """Of a warm-up that ends by itself: the fewest steps, those that distinct subpopulations get, and the most."""
    usual = usual_warmup(model, walkers, beta)
    return _steps(model, beta, max(48, model.sites / 3, 24_000 / walkers)), usual, 3 * usual


def _beta(model: Model, time: float, measure: Measure) -> float:
    time = min(time, 0.5) if Need.SIGMA_IN_TIME in measure.needs or measure.times else time
    beta = float(f"{time * model.time_unit:.3g}")
    step = common_step(measure.times) or beta
    return max(step / max(math.ceil(step / beta - 0.02), 1), 1e-4)


def _steps(model: Model, beta: float, time: float) -> int:
    return math.ceil(time / min(beta / model.time_unit, 1.0))
