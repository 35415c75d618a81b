"""Holds errors against the scatter of many seeds. That needs no true value, and shows an error that is too wide."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import gnmc
from gnmc.base.text import grouped, stem
from gnmc.stats.thresholds import EXACT_ENOUGH
from studies.criteria import FALSE_ALARM, Check
from studies.families import FAMILIES
from studies.parts import Part, Verdict
from studies.pulls import values_in
from studies.random_models import draw_keys
from studies.store import Store
from studies.sweep import draw_member

SEEDS = 10
_MEDIAN, _TOO_WIDE, _SHARE_TOO_WIDE = (0.8, 1.3), 2.0, 0.05  # what is required of the true ratios
_SU6 = {"name": "hubbard", "flavors": 6, "u": 8, "mu": 2, "method": "worldlines"}
_TRAP = {"boundary": "open", "potential": np.round(8 * np.linspace(-1, 1, 40) ** 2, 3).tolist()}
LARGE = [
    _SU6 | {"sites": 24, "temperature": 1, "observables": ["double_occupancy", "compressibility", "specific_heat"]},
    _SU6 | _TRAP | {"sites": 40, "temperature": 2, "observables": ["double_occupancy", "density"]},
    {"sites": 34, "flavors": 3, "coupling": 1.15, "method": "worldlines", "observables": ["green_function"]},
]


@dataclass(frozen=True)
class Run:
    model: int
    values: dict[str, gnmc.Estimate]  # but for upper limits


def _specs(seed: int, count: int) -> list[dict[str, Any]]:
    """Return the large models, and so many small ones by walkers, traps by walkers and thermal chains."""
    traps, thermal = (next(one for one in FAMILIES if word in one.name) for word in ("traps", "thermal"))
    specs = [draw_keys(seed + 1, "walkers", index) | {"method": "walkers"} for index in range(count)]
    specs += [draw_member(traps, seed + 1, index) | {"method": "walkers"} for index in range(count // 4)]
    specs += [draw_member(thermal, seed + 1, index) | {"method": "worldlines"} for index in range(count // 4)]
    return [*LARGE, *specs]


def one_run(store: Store, model: int, keys: dict[str, Any]) -> Run:
    (record,) = gnmc.to_records([store.run(keys, cross_check=False)])
    return Run(model, {name: one for name, one in values_in(record).items() if name not in record["upper_limits"]})


def ratios_of(runs: list[Run]) -> dict[str, float]:
    """Return the median error over the scatter, for each inexact value that all runs of one model have."""
    ratios = {}
    for name in (name for name in runs[0].values if all(name in run.values for run in runs)):
        values, errors = np.array([(run.values[name].value, run.values[name].error) for run in runs]).T
        if np.median(errors) > EXACT_ENOUGH:
            ratios[name] = float(np.median(errors) / max(values.std(ddof=1), 1e-300))
    return ratios


def judge(runs: list[Run]) -> Verdict:
    """Judge the ratios of each kind. Those of one model are correlated, so only the models count as independent."""
    by_model = [ratios_of(own) for own in grouped(runs, lambda run: str(run.model)).values()]
    scatter = math.sqrt(math.pi / 2) / math.sqrt(2 * (SEEDS - 1))  # of the logarithm of a median, for one model
    table: list[dict[str, object]] = []
    checks, sigmas = [], stats.norm.isf(FALSE_ALARM / 2)
    for kind in [*sorted({stem(name) for ratios in by_model for name in ratios}), "all"]:
        own = [[ratio for name, ratio in ratios.items() if kind in (stem(name), "all")] for ratios in by_model]
        models, ratios = sum(map(bool, own)), np.concatenate(own)
        reach, median = math.exp(sigmas * scatter / math.sqrt(models)), float(np.median(ratios))
        checks.append(Check(f"median error over scatter of {kind}", median, _MEDIAN[0] / reach, _MEDIAN[1] * reach))
        share = float(np.mean(ratios > _TOO_WIDE))
        row = {"quantity": kind, "models": models, "results": len(ratios), "median": f"{median:.2f}"}
        table.append(row | {f"above {_TOO_WIDE:g}": f"{share:.1%}"})
    most = stats.binom.isf(FALSE_ALARM, models, _SHARE_TOO_WIDE) / models
    checks.append(Check(f"share of errors above {_TOO_WIDE:g} times the scatter", share, 0, most))
    return Verdict(f"{len(ratios)} errors of {models} models with the scatter of {SEEDS} seeds", checks, table)


def part(store: Store, seed: int, count: int) -> Part[Run]:
    specs = enumerate(_specs(seed, count))
    jobs = [
        partial(one_run, store, model, keys | {"seed": seed + run}) for model, keys in specs for run in range(SEEDS)
    ]
    return Part("scatter of seeds", jobs, judge)
