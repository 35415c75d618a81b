"""What the Jastrow guide learns for the terms that a model may add, and for the Schwinger model's linear potential."""

import functools
import itertools
import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from gnmc.physics.schwinger import Schwinger
from gnmc.physics.symmetries import site_orbits
from gnmc.solvers.walkers.features import NEAR, Term, centring, own_kinds

_MOST_SITE_TERMS, _MOST_MUTUAL_TERMS = 300, 28  # beyond these, terms follow the Hamiltonian's own pattern
_NOTHING = 1e-9


def _by_distance(model: Model, distance: int) -> Floats:
    """The pair table's entries (x, x + distance), as far as they exist."""
    site = np.arange(model.sites if model.is_ring else model.sites - distance)
    return model.hamiltonian.pair[site, (site + distance) % model.sites]


def is_uneven(model: Model) -> bool:
    """Its sites differ by more than a staggered mass, or by their distance from an end."""
    has_pattern = model.pair and any(np.ptp(_by_distance(model, d)) > _NOTHING for d in range(model.farthest + 1))
    has_field = model.has_potential or model.flavor_potential or "charges" in model.terms
    return bool(has_field or has_pattern or len(model.bond_hopping) > 2)


def _independent(patterns: dict[str, Floats], model: Model) -> dict[str, Floats]:
    """Each without its mean, and of unit size. One that the earlier ones span is dropped, as most are on a crystal."""
    kept: dict[str, Floats] = {}
    for name, pattern in patterns.items():
        pattern = pattern - pattern.mean()
        if np.linalg.matrix_rank([*kept.values(), pattern], _NOTHING * model.sites) > len(kept):
            kept[name] = pattern / np.abs(pattern).max()
    return kept


@functools.lru_cache(maxsize=4)
def near_patterns(model: Model) -> dict[int, dict[str, Floats]]:
    """By distance, how a pair's term may vary along the chain: as the hopping on the bonds between its sites and
    beside them, and as the force between them."""
    logs, found = np.log(model.bond_factors), {}
    logs = np.pad(logs - logs.mean(), (0, 0 if model.is_ring else 2))
    for distance in range(min(NEAR, (model.sites - 1) // 2 if model.is_ring else model.sites - 2) + 1):
        forces = _by_distance(model, distance) * model.time_unit
        site, patterns = np.arange(len(forces)), {"force": np.arcsinh(forces / 2)} if model.pair else {}
        for depth in range(-1, (distance + 1) // 2):
            patterns[f"hopping_{depth + 1}"] = logs.take(site + depth, mode="wrap") + logs.take(
                site + distance - 1 - depth, mode="wrap"
            )
        found[distance] = _independent(patterns, model)
    return {distance: patterns for distance, patterns in found.items() if patterns}


def _near_terms(model: Model) -> dict[str, Term]:
    terms = {}
    for distance, patterns in near_patterns(model).items():
        for (name, pattern), kind in itertools.product(patterns.items(), ("same", "total")[: min(model.flavors, 2)]):
            row = np.pad(pattern, (0, model.sites - len(pattern)))
            term = centring(model, kind, row + np.roll(row, distance))
            if distance:
                terms[f"{kind}_{distance}_{name}"] = term | {
                    f"near_{kind}": np.pad(row, ((distance - 1) * model.sites, 0))
                }
            elif kind == "total":
                terms[f"total_0_{name}"] = term | {"square": row}
    return terms


def _own_site_terms(model: Model) -> dict[str, Term]:
    """For each kind of flavour but the first, which the terms of the total density serve."""
    kinds, orbits, terms = own_kinds(model), site_orbits(model), {}
    firsts = np.unique(orbits)
    for kind, flavor in list(enumerate(np.unique(kinds, return_index=True)[1]))[1:]:
        if len(firsts) * kinds.max() <= _MOST_SITE_TERMS:
            patterns = {str(first): 1.0 * (orbits == first) for first in firsts if len(firsts) > 1}
        else:
            field = np.arcsinh(
                model.time_unit * (model.hamiltonian.field[flavor] - model.hamiltonian.field[flavor].mean())
            )
            patterns = _independent({"field": field, "nearby": np.roll(field, 1) + np.roll(field, -1)}, model)
        for name, pattern in patterns.items():
            terms[f"flavor_{flavor}_site_{name}"] = {"own_linear": np.pad(pattern, (kind * model.sites, 0))}
    return terms


def _mutual_terms(model: Model) -> dict[str, Term]:
    """Gutzwiller's factor, for the pairs of flavours of each strength but the first."""
    forces, is_mutual = model.hamiltonian.flavor_pair, ~np.eye(model.flavors, dtype=bool)
    strengths = np.unique(forces[is_mutual])
    if len(strengths) > _MOST_MUTUAL_TERMS:
        return {"mutual": {"mutual": np.arcsinh(forces * model.time_unit / 2).ravel()}}
    tables = (is_mutual & (forces == strength) for strength in strengths[1:])
    return {"mutual_{}_{}".format(*np.argwhere(table)[0]): {"mutual": 1.0 * table.ravel()} for table in tables}


def _field_terms(model: Schwinger) -> dict[str, Term]:
    """Σ E_n² and Σ E_n, for the field of the charges alone. A massive boson's long waves have just the first."""
    site, neutral = np.arange(model.sites), np.full(model.sites, model.mean_density)
    distances = -1.0 * site  # Σ E² is −Σ_{i<j} |i − j| q_i q_j, for charges q that add up to nothing
    linear = np.abs(site[:, None] - site) @ neutral
    squares = {"total" if model.flavors > 1 else "same": distances, "linear": linear}
    return {"field_squared": squares, "field": {"linear": 1.0 * (model.bonds - site)}}


def added_terms(model: Model) -> dict[str, Term]:
    fields = _field_terms(model) if isinstance(model, Schwinger) else {}
    return _near_terms(model) | _own_site_terms(model) | _mutual_terms(model) | fields


def added_start(model: Model) -> dict[str, float]:
    """Where the terms start, the guide's usual ones too."""
    terms, kind, start = model.hamiltonian, "total" if model.flavors > 1 else "same", dict[str, float]()
    if model.pair or model.flavor_u or model.flavor_hopping or model.bond_hopping:
        on_site, near = (_by_distance(model, distance).mean() * model.time_unit / 2 for distance in (0, 1))
        offset = terms.flavor_pair[~np.eye(model.flavors, dtype=bool)].min(initial=0) * model.time_unit / 2
        if model.name == "hubbard":
            start = {f"{kind}_0": -math.asinh(on_site + offset) / 3, f"{kind}_1": -math.asinh(near) / 2}
        for name, term in _mutual_terms(model).items():
            force = terms.flavor_pair.ravel()[term["mutual"].argmax()] * model.time_unit / 2
            start[name] = (
                -2 / 3 * (math.asinh(on_site + force) - math.asinh(on_site + offset) if name != "mutual" else 1)
            )
    if isinstance(model, Schwinger):
        boson = model.coupling * math.sqrt(model.flavors / math.pi)
        start["field_squared"] = -math.pi * math.asinh(boson) / (4 * model.flavors)
    return start
