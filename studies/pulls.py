"""Holds the results of walks against exact values."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import gnmc
from gnmc.base.arrays import Array
from gnmc.base.text import stem
from gnmc.base.threads import worker_threads
from gnmc.observables.series import names_of
from gnmc.solvers.exact.basis import Basis
from gnmc.solvers.exact.lanczos import ground_state
from gnmc.solvers.exact.matrix import SectorMatrix
from gnmc.solvers.exact.sectors import plain_sector
from studies.criteria import Check, none_of
from studies.parts import Verdict

_ROUNDING = 1e-8  # diagonalization is no better than this


@dataclass(frozen=True)
class Trial:
    keys: dict[str, Any]
    pulls: dict[str, float]  # of the quantities without a warning, unless they are exact
    widened: set[str]
    warnings: list[str]  # codes

    def beyond(self, sigmas: float) -> dict[str, float]:
        return {name: round(pull, 1) for name, pull in self.pulls.items() if not abs(pull) <= sigmas}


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


def compare(keys: dict[str, Any], record: dict[str, Any], exact: Mapping[str, float]) -> Trial:
    """Of a run's JSON. A quantity that it leaves out without a word counts as wrong."""
    found, pulls = {"energy": record["energy"], **record["observables"]}, {}
    for name, array in record.get("arrays", {}).items():
        values, errors = (np.array(array[part], float) for part in ("value", "error"))
        pairs = zip(names_of(name, values.shape), values.flat, errors.flat, strict=True)
        found |= {key: {"value": value, "error": error} for key, value, error in pairs if np.isfinite(value)}
    warned, noted = (
        {name for one in record[kind] for name in one["quantities"]} for kind in ("warning_details", "notes")
    )
    widened = {name for name in exact if noted & {name, stem(name)}}
    for name in [name for name in exact if not warned & {name, stem(name)}]:
        if not (estimate := found.get(name)):
            pulls[name] = 0.0 if name in widened else math.inf
        elif max(estimate["error"], abs(estimate["value"] - exact[name])) > _ROUNDING:
            pulls[name] = gnmc.Estimate(**estimate).sigmas_from(exact[name])
    return Trial(keys, pulls, widened, [warning["code"] for warning in record["warning_details"]])


def verdict_on(trials: Sequence[Trial], reference: str, sigmas: float, checks: Sequence[Check]) -> Verdict:
    """Return a sweep's verdict. Beside its own checks, no result without a warning may be off by so many errors."""
    wrong = [trial for trial in trials if trial.beyond(sigmas)]
    codes = dict(Counter(code for trial in trials for code in set(trial.warnings)))
    remarks = [f"{sum(bool(trial.warnings) for trial in trials)} models warn: {codes}"]
    remarks += [f"These pulls are too large: {trial.beyond(sigmas)}. The model is {trial.keys}." for trial in wrong]
    compared = f"{sum(len(trial.pulls) for trial in trials)} results of {len(trials)} models with {reference}"
    outliers = none_of(f"models with a pull beyond {sigmas:g}", len(wrong))
    return Verdict(compared, [outliers, *checks], summary(trials), remarks)


def summary(trials: Sequence[Trial]) -> list[dict[str, object]]:
    """By kind of quantity. Errors that were widened to span several states are meant to be too large, so the pulls'
    statistics leave them out."""
    kinds: dict[str, tuple[list[float], list[float]]] = {}
    for trial in trials:
        for name, pull in trial.pulls.items():
            for kind in (stem(name), "all"):
                kinds.setdefault(kind, ([], []))[name in trial.widened].append(pull)
    return [
        {
            "quantity": kind,
            "results": len(plain),
            "mean pull": f"{np.mean(plain):+.2f}",
            "rms": f"{np.sqrt(np.mean(np.square(plain))):.2f}",
            "in 1σ": f"{np.mean(np.abs(plain) <= 1):.1%}",
            "in 2σ": f"{np.mean(np.abs(plain) <= 2):.1%}",
            "largest": f"{np.abs(plain).max():.1f}",
            "widened": len(widened),
            "their largest": f"{np.abs(widened).max(initial=0):.1f}",
        }
        for kind, (plain, widened) in sorted(kinds.items(), key=lambda pair: pair[0] == "all")
        if plain
    ]
