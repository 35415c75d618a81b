"""Holds the results of runs against true values, and judges their errors from both sides."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import gnmc
from gnmc.analysis.result import Result
from gnmc.base.arrays import Array
from gnmc.base.text import stem
from gnmc.base.threads import worker_threads
from gnmc.observables.series import names_of
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import ground_state
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.sectors import plain_sector
from gnmc.stats.thresholds import EXACT_ENOUGH, REACH
from studies.criteria import Check, none_of, pooled_mean, pooled_rms, rare_share
from studies.parts import Verdict
from studies.store import Store

WRONG = 5.0  # errors
ERROR = " error"  # follows a name, under which a reference value has an error of its own
# What is required of the true values. A sample may differ from them by its own scatter, as criteria.py describes.
RMS_PULL, _MEAN_PULL = (0.8, 1.15), 0.05
_CHANCE_OF_A_WARNING, _CHANCE_OF_A_HIDDEN_FAULT = 0.02, 0.01
_FEWEST_MODELS = 8  # that must have a kind of quantity, for it to be judged by itself


@dataclass(frozen=True)
class Trial:
    """One result, held against the true values."""

    keys: dict[str, Any]
    pulls: dict[str, float]  # of all values, with a warning or without, unless they are exact or upper limits
    limits: dict[str, float]  # of the upper limits: by how many errors the true value lies above the measured one
    misses: dict[str, float]  # of all values but the limits, relative to the true ones
    warned: set[str]
    warnings: list[str]  # codes
    replaced: bool  # the cross-check has replaced some values

    def beyond(self, sigmas: float, unless_warned: bool = False) -> dict[str, float]:
        """Return the pulls of the results that are wrong by so many errors."""
        pulls = {name: pull for name, pull in (self.pulls | self.limits).items() if not abs(pull) <= sigmas}
        return {name: round(pull, 1) for name, pull in pulls.items() if not (unless_warned and name in self.warned)}


@dataclass(frozen=True)
class Trials:
    """What a user gets for one model with default settings, and with `cross_check = false`."""

    default: Trial
    alone: Trial


def half_parity(occupation: Array) -> Array:
    """An observable of one's own."""
    return 1 - 2 * (occupation[..., : (occupation.shape[-1] + 1) // 2].sum(axis=(-2, -1), dtype=int) % 2)


def diagonalized(keys: dict[str, Any]) -> dict[str, float]:
    """Under the name of the snapshots stands `half_parity`."""
    (exact,) = gnmc.diagonalize(gnmc.load_spec({}, keys), cores=1)
    values = {name: one.value for name, one in ({"energy": exact.energy} | exact.estimates).items() if one}
    if "snapshots" in keys.get("observables", ()):
        with worker_threads(1) as pool:
            basis = Basis(exact.model, plain_sector(exact.model), pool)
            parities = np.concatenate(basis.over_occupations(lambda _, occupation: half_parity(occupation)))
            values["snapshots"] = ground_state(SectorMatrix(basis)).vector ** 2 @ parities
    return values


def values_in(record: dict[str, Any]) -> dict[str, gnmc.Estimate]:
    """Return the total energy and all other values of a run's JSON, by their flat names."""
    found = {
        name: gnmc.Estimate(**one)
        for name, one in ({"energy": record["energy"]} | record["observables"]).items()
        if one
    }
    for name, array in record.get("arrays", {}).items():
        values, errors = (np.array(array[part], float) for part in ("value", "error"))
        pairs = zip(names_of(name, values.shape), values.flat, errors.flat, strict=True)
        found |= {key: gnmc.Estimate(value, error) for key, value, error in pairs if np.isfinite(value)}
    return found


def compare(keys: dict[str, Any], record: dict[str, Any], exact: Mapping[str, float]) -> Trial:
    """Hold a run's JSON against the true values. A quantity that it leaves out without a word counts as wrong."""
    found, upper_limits = values_in(record), record.get("upper_limits", {})
    pulls, limits, misses = dict[str, float](), dict[str, float](), dict[str, float]()
    warned, noted = (
        {name for one in record[kind] for name in one["quantities"]} for kind in ("warning_details", "notes")
    )
    for name in (name for name in exact if not name.endswith(ERROR)):
        truth = gnmc.Estimate(exact[name], exact.get(name + ERROR, 0))
        if name not in found:
            pulls |= {} if (warned | noted) & {name, stem(name)} else {name: math.inf}
        elif name in upper_limits:
            noise = gnmc.Estimate(found[name].value, (upper_limits[name] - found[name].value) / REACH)
            limits[name] = max(truth.widened(EXACT_ENOUGH).sigmas_from(noise), 0)
        elif max(found[name].error, abs(found[name].value - truth.value)) > EXACT_ENOUGH:
            pulls[name] = found[name].sigmas_from(truth)
            misses[name] = abs(found[name].value / truth.value - 1) if truth.value else math.inf
    touched = {name for name in exact if warned & {name, stem(name)}}
    codes, check = [warning["code"] for warning in record["warning_details"]], record.get("cross_check")
    return Trial(keys, pulls, limits, misses, touched, codes, bool(check and check["replaced"]))


def _trial(keys: dict[str, Any], result: Result, exact: Mapping[str, float]) -> Trial:
    (record,) = gnmc.to_records([result])
    if result.own.snapshots and "snapshots" not in result.unresolved:
        record["observables"]["snapshots"] = asdict(result.expect(half_parity))
    return compare(keys, record, exact)


def try_defaults(store: Store, keys: dict[str, Any], exact: Mapping[str, float]) -> Trials:
    """Run a spec as it is. If the cross-check has stepped in, let the same run go on without it."""
    default = _trial(keys, store.run(keys), exact)
    return Trials(default, _trial(keys, store.run(keys, cross_check=False), exact) if default.replaced else default)


def _pulls_by_kind(trials: Sequence[Trial]) -> dict[str, list[list[float]]]:
    """Return the pulls by the kind of quantity, and then by the model."""
    kinds = sorted({stem(name) for trial in trials for name in trial.pulls})
    by_kind = {
        kind: [own for trial in trials if (own := [pull for name, pull in trial.pulls.items() if stem(name) == kind])]
        for kind in kinds
    }
    return by_kind | {"all": [list(trial.pulls.values()) for trial in trials if trial.pulls]}


def _summary(trials: Sequence[Trial]) -> list[dict[str, object]]:
    limits = Counter(kind for trial in trials for name in trial.limits for kind in (stem(name), "all"))
    return [
        {
            "quantity": kind,
            "models": len(runs),
            "results": len(pulls),
            "mean pull": f"{np.mean(pulls):+.2f}",
            "rms": f"{np.sqrt(np.mean(np.square(pulls))):.2f}",
            "in 1σ": f"{np.mean(np.abs(pulls) <= 1):.1%}",
            "in 2σ": f"{np.mean(np.abs(pulls) <= 2):.1%}",
            "largest": f"{np.abs(pulls).max():.1f}",
            "upper limits": limits[kind],
        }
        for kind, runs in _pulls_by_kind(trials).items()
        if runs and len(pulls := np.concatenate(runs))
    ]


def _checks_of_pulls(trials: Sequence[Trial]) -> list[Check]:
    by_kind = _pulls_by_kind(trials)
    judged = {kind: runs for kind, runs in by_kind.items() if len(runs) >= _FEWEST_MODELS}
    checks = [pooled_rms(f"rms pull of {kind}", runs, *RMS_PULL) for kind, runs in judged.items()]
    return checks + ([pooled_mean("mean pull", by_kind["all"], _MEAN_PULL)] if judged else [])


def verdict_on(found: Sequence[Trials], reference: str, is_hard: bool = False, checks: Sequence[Check] = ()) -> Verdict:
    """Return a sweep's verdict. Its statistics are those of Monte Carlo alone, with every result but the upper limits.

    No default run may have a wrong value, with a warning or without. Without the cross-check, a run in a hard family
    may rarely have one that it does not warn of.
    """
    default, alone = [one.default for one in found], [one.alone for one in found]
    hidden = [bool(trial.beyond(WRONG, unless_warned=True)) for trial in alone]
    wrong = [("by default", trial, trial.beyond(WRONG)) for trial in default]
    wrong += [("without the cross-check", trial, trial.beyond(WRONG, unless_warned=True)) for trial in alone]
    own = [none_of(f"default runs with a value beyond {WRONG:g}σ", sum(bool(one.beyond(WRONG)) for one in default))]
    if is_hard:
        own.append(
            rare_share("share of such runs without the cross-check, unwarned", hidden, _CHANCE_OF_A_HIDDEN_FAULT)
        )
    else:
        warn = [bool(trial.warnings) for trial in default]
        own.append(none_of("such runs without the cross-check, unwarned", sum(hidden)))
        own += [rare_share("share of default runs that warn", warn, _CHANCE_OF_A_WARNING), *_checks_of_pulls(alone)]
    remarks = [
        f"{kind}, {sum(bool(one.warnings) for one in trials)} models warn: "
        f"{dict(Counter(code for one in trials for code in set(one.warnings)))}"
        for kind, trials in (("By default", default), ("Without the cross-check", alone))
    ]
    remarks.append(f"The cross-check has replaced values of {sum(trial.replaced for trial in default)} models.")
    remarks += [
        f"These pulls are too large {kind}: {pulls}. The spec is {one.keys}." for kind, one, pulls in wrong if pulls
    ]
    compared = f"{sum(len(trial.pulls) for trial in alone)} results of {len(alone)} models with {reference}"
    return Verdict(compared, [*own, *checks], _summary(alone), remarks)
