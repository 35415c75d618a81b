"""Random small models on which DMRG must truncate, and which `gnmc exact` can solve."""

from typing import Any

import numpy as np

import gnmc
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import OBSERVABLES, objection
from gnmc.solvers.dmrg.settings import AT_EQUAL_TIMES
from gnmc.solvers.exact.size import largest_block
from studies.random_models import draw_keys

_FEWEST_STATES, _MOST_STATES = 900, 300_000
_MANY_FLAVORS = 5  # only one in four such draws is kept, since they are slow, and no case for DMRG
_CAPS = 16, 24, 32, 48, 64
_NEEDS = {*AT_EQUAL_TIMES, Need.PURITY}
_BEYOND_WALKERS = "pair_correlation", "spin_flip_correlation", "bond_susceptibility"  # each comes in half of the models


def draw_dmrg_keys(seed: int, index: int) -> dict[str, Any]:
    """Return the keys of a spec. Half of the rings have a stated boundary, and so often a sign problem."""
    random = np.random.default_rng([seed, index])
    while True:
        keys = draw_keys(seed, "walkers", int(random.integers(10**9)))
        if keys["flavors"] >= _MANY_FLAVORS and random.random() > 0.25:
            continue
        if keys["boundary"] == "auto":
            keys["boundary"] = str(random.choice(["auto", "auto", "periodic", "antiperiodic"]))
        keys["observables"] = [name for name in keys["observables"] if OBSERVABLES[name].need in _NEEDS]
        model = gnmc.load_spec({}, keys).points[0].model
        if _FEWEST_STATES <= largest_block(model) <= _MOST_STATES:
            keys["observables"] += [
                one for one in _BEYOND_WALKERS if random.random() < 0.5 and not objection(model, one)
            ]
            return keys | {"bond_dimension": int(random.choice(_CAPS))}
