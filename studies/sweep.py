"""The sweeps: random models are solved with default settings, and every result is held against its true value."""

from functools import partial
from typing import Any

import numpy as np

import gnmc
from studies.criteria import common_share
from studies.families import FAMILIES, Family
from studies.parts import Part, Verdict
from studies.pulls import ERROR, Trials, diagonalized, try_defaults, verdict_on
from studies.random_models import draw_keys
from studies.store import Store

_GAP, _GOOD_GAP, _SHARE_OF_GOOD_GAPS = "chiral_gap", 0.05, 0.5
_REFERENCE_DIMENSION = 128  # of DMRG


def try_small_model(store: Store, seed: int, method: str, index: int) -> Trials:
    keys = draw_keys(seed, method, index)
    return try_defaults(store, keys | {"seed": seed, "method": method}, store.exact(keys, partial(diagonalized, keys)))


def judge_small_models(found: list[Trials]) -> Verdict:
    # Fields have no variational basis, so their chiral gap is an upper limit in nearly all models.
    alone = (one.alone for one in found if one.alone.keys["method"] != "fields")
    asked = [trial for trial in alone if _GAP in trial.keys["observables"]]
    are_good = [trial.misses.get(_GAP, 1) <= _GOOD_GAP for trial in asked]
    name = f"share of chiral gaps with a value within {_GOOD_GAP:.0%}"
    return verdict_on(
        found, "diagonalization", checks=[common_share(name, are_good, _SHARE_OF_GOOD_GAPS)] * bool(asked)
    )


def small_models(store: Store, seed: int, method: str, models: int) -> Part[Trials]:
    jobs = [partial(try_small_model, store, seed, method, index) for index in range(models)]
    return Part(f"small models, {method}", jobs, judge_small_models)


def _by_dmrg(store: Store, keys: dict[str, Any]) -> dict[str, float]:
    result = store.run(keys | {"method": "dmrg", "bond_dimension": _REFERENCE_DIMENSION})
    assert result.energy and not result.warnings, result.warnings
    estimates: dict[str, gnmc.Estimate] = {"energy": result.energy} | result.estimates
    return {
        key: value for name, one in estimates.items() for key, value in ((name, one.value), (name + ERROR, one.error))
    }


def draw_member(family: Family, seed: int, index: int) -> dict[str, Any]:
    return family.draw(np.random.default_rng([seed, FAMILIES.index(family), index]))


def try_member(store: Store, seed: int, family: Family, index: int) -> Trials:
    """Run one model of a family. The family's methods take turns."""
    keys, method = draw_member(family, seed, index), family.methods[index % len(family.methods)]
    solve = partial(_by_dmrg, store, keys) if family.reference == "dmrg" else partial(diagonalized, keys)
    return try_defaults(store, keys | {"seed": seed, "method": method}, store.exact(keys, solve))


def family_part(store: Store, seed: int, family: Family, models: int) -> Part[Trials]:
    jobs = [partial(try_member, store, seed, family, index) for index in range(models)]
    reference = "DMRG" if family.reference == "dmrg" else "diagonalization"
    return Part(family.name, jobs, partial(verdict_on, reference=reference, is_hard=family.is_hard))
