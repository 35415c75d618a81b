"""The sweep: random small models are solved with default settings, and every result is held against `gnmc exact`."""

from dataclasses import asdict
from functools import partial
from typing import Any

import gnmc
from studies.common import METHODS
from studies.criteria import pooled_mean, pooled_rms, rare_share
from studies.parts import Part, Verdict
from studies.pulls import Trial, compare, diagonalized, half_parity, verdict_on
from studies.random_models import draw_keys
from studies.store import Store

WRONG = 5.0  # errors
# What is required of the true values. A sample may differ from them by its own scatter, as criteria.py describes.
_MEAN_TOLERANCE, _RMS_TOLERANCE, _CHANCE_OF_A_WARNING = 0.05, 0.1, 0.03


def steps_for(method: str, keys: dict[str, Any]) -> int:
    """Return the length of a run. It is below the default, which would make the sweep take all night."""
    return 3000 if method == METHODS[0] else 1000 if "temperature" in keys else 320


def try_model(store: Store, seed: int, method: str, index: int) -> Trial:
    keys = draw_keys(seed, method, index)
    result = store.run(keys | {"steps": steps_for(method, keys), "seed": seed, "method": method})
    (record,) = gnmc.to_records([result])
    if result.own.snapshots:
        record["observables"]["snapshots"] = asdict(result.expect(half_parity))
    return compare(keys, record, store.exact(keys, partial(diagonalized, keys)))


def judge(trials: list[Trial]) -> Verdict:
    pulls = [[pull for name, pull in trial.pulls.items() if name not in trial.widened] for trial in trials]
    checks = [
        rare_share("share of models that warn", [bool(trial.warnings) for trial in trials], _CHANCE_OF_A_WARNING),
        pooled_mean("mean pull", pulls, _MEAN_TOLERANCE),
        pooled_rms("rms pull", pulls, _RMS_TOLERANCE),
    ]
    return verdict_on(trials, "diagonalization", WRONG, checks)


def part(store: Store, seed: int, method: str, models: int) -> Part[Trial]:
    jobs = [partial(try_model, store, seed, method, index) for index in range(models)]
    return Part(f"small models, {method}", jobs, judge)
