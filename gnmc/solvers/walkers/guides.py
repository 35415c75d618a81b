"""The guiding functions, as data.

Each is Φ = Φ_free × exp(Σ parameter × term), and each term is a combination of `features`.
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from gnmc.physics.symmetries import can_swap_holes, site_orbits
from gnmc.solvers.walkers.added_terms import added_start, added_terms, is_uneven
from gnmc.solvers.walkers.features import Term, centring, feature_counts, own_kinds

GAIN = 3.0  # update n takes the fraction GAIN / (n + delay) of a full Gauss-Newton step
REVIEW_GAIN = 5.0  # the same for the Jastrow guide, which is updated far less often, and whose delay is as large

_EVERY_DISTANCE_UP_TO = 9  # beyond this, pair terms follow a spline through a few distances
_KNOT_RATIO = 1.6
_EDGE_SITES = 3
_MOST_TABULATED_FLAVORS = 32  # with more, fluctuations of the density are nearly Gaussian, as pair terms make them
_SITE_DEGREE, _BOND_DEGREE = 8, 6
LONGEST_CELL = 4  # sites: a crystal with a longer unit cell is barely pinned
SMALL_SITES = 13  # up to here, a few hops reach across the whole lattice
_SHORT_SITES, _LONG_SITES = 16, 120
_PINNED_VOLUME = 96  # L × Nf: in a smaller one, single flavours slide too often for it to pay
_FRIEDEL_SITES = 16  # how far from an open end each site has a term of its own


@dataclass(frozen=True)
class GuideTerms:
    terms: dict[str, Term]
    start: dict[str, float]  # zero where absent


def gain_delay(step_time: float) -> float:
    """Keeps the first updates slower than the walkers, which take about a unit of time to follow the guide."""
    return 2 * GAIN / min(step_time, 1.0)


def _at_distance(model: Model, distance: int) -> Floats:
    if model.is_ring:
        distance = min(distance, model.sites - distance)
    return 1.0 * (np.arange(feature_counts(model)["same"]) == distance)


def _at_edges(model: Model, depth: int, mirror_sign: int = 1) -> Floats:
    values = np.zeros(model.sites)
    values[depth], values[-1 - depth] = 1, mirror_sign
    return values


def _alpha(model: Model) -> GuideTerms:
    """The paper's exp(α Σ (ρ_n − ρ_{n+1})²)."""
    term = {"total": 2 * (_at_distance(model, 0) - _at_distance(model, 1))}
    if not model.is_ring:
        term["square"] = -_at_edges(model, 0)
    return GuideTerms({"alpha": term}, {})


def _six(model: Model) -> GuideTerms:
    """The paper's six parameters: a_k couples equal flavours, and b_k each ordered pair of different ones."""
    terms = {f"a{k}": {"same": _at_distance(model, k)} for k in (1, 2, 3)}
    for k in (0, 1, 2):
        pairs = _at_distance(model, k) * (model.flavors > 1)
        terms[f"b{k}"] = {"total": pairs, "same": -pairs}
    return GuideTerms(terms, {})


def _distance_profiles(model: Model) -> dict[int, Floats]:
    """Functions of distance, each 1 at its own knot and 0 at the others. Even and odd distances have their own."""
    count = feature_counts(model)["same"]
    profiles = {distance: _at_distance(model, distance) for distance in range(min(count, _EVERY_DISTANCE_UP_TO + 1))}
    if count > len(profiles):
        from scipy.interpolate import CubicSpline  # slow to import, and small lattices do without

        for first in (2, 3):
            distances = np.arange(first, count, 2)
            knots = [int(distance) for distance in distances if distance <= _EVERY_DISTANCE_UP_TO]
            intervals = math.ceil(math.log(distances[-1] / knots[-1], _KNOT_RATIO))
            spaced = np.geomspace(knots[-1], distances[-1], intervals + 1)
            knots = sorted({*knots, *(first + 2 * round((distance - first) / 2) for distance in spaced)})
            # Correlations are smooth in the logarithm of the chord.
            coordinate = np.log(np.sin(np.pi * distances / model.sites) if model.is_ring else distances)
            curves = CubicSpline(coordinate[np.isin(distances, knots)], np.eye(len(knots)))(coordinate)
            for knot, curve in zip(knots, curves.T, strict=True):
                profiles[knot] = np.zeros(count)
                profiles[knot][distances] = curve
    if model.is_ring and model.sites % 2 == 0:
        for profile in profiles.values():
            profile[-1] /= 2  # the feature counts opposite sites twice
    del profiles[max(profiles)]  # a constant added at all distances changes nothing
    return dict(sorted(profiles.items()))


def _centred(model: Model, kind: str, profile: Floats) -> Term:
    """A pair term in the deviations from the mean density, so that it does not push particles off open ends."""
    if model.is_ring:
        return {kind: profile}
    to_the_left = np.cumsum(profile)
    return {kind: profile} | centring(model, kind, to_the_left + to_the_left[::-1])


def _uniform_terms(model: Model) -> dict[str, Term]:
    """Pair terms at all distances, terms in the condensate, and a few at open ends."""
    profiles = _distance_profiles(model)
    terms = {f"same_{d}": _centred(model, "same", profile) for d, profile in profiles.items() if d}
    if model.flavors > 1:
        terms |= {f"total_{d}": _centred(model, "total", profile) for d, profile in profiles.items()}

    volume = model.sites * model.flavors
    sigma = (2 * np.arange(feature_counts(model)["order"]) - sum(model.particles)) / volume
    has_sublattices = not (model.is_ring and model.sites % 2)
    if has_sublattices:
        terms["sigma_abs"] = {"order": volume * np.abs(sigma)}
        terms["sigma_4"] = {"order": volume * sigma**4}
    if model.mass:
        terms["staggered"] = {"linear": model.stagger}
    if model.mass and has_sublattices:
        terms["sigma_3"] = {"order": volume * sigma**3}
    if not model.is_ring:
        mean = sum(model.particles) / model.sites
        for depth in range(min(_EDGE_SITES, model.sites // 2 - 1)):
            edges = _at_edges(model, depth)
            if model.flavors > 1:
                terms[f"edge_square_{depth}"] = {"square": edges, "linear": -2 * mean * edges}
            if not model.is_half_filled:
                terms[f"edge_{depth}"] = {"linear": edges}
            if model.mass:
                terms[f"edge_staggered_{depth}"] = {"linear": _at_edges(model, depth, -1)}
    return terms


def _odd_terms(model: Model) -> dict[str, Term]:
    """One particle more or less can turn a flavour from a crystal into a liquid."""
    is_doped = model.is_ring and len(set(model.particles) - {0, model.sites}) > 1
    if not (is_doped or own_kinds(model).any()):
        return {}
    return {f"odd_{d}": _centred(model, "odd", profile) for d, profile in _distance_profiles(model).items() if d}


def _site_terms(model: Model) -> dict[str, Term]:
    """A term for each site that stands out, shared with the sites that a symmetry makes its equals."""
    orbits, site = site_orbits(model), np.arange(model.sites)
    has_seam = not model.is_ring or (model.mass and model.sites % 2)
    has_holes = can_swap_holes(model)
    if is_uneven(model):
        chosen = np.unique(orbits)
    elif has_seam and (
        model.mass or not model.is_half_filled or not has_holes
    ):  # or else holes mirror particles, and the density is flat
        chosen = np.unique(orbits[np.minimum(site, site[::-1]) < _FRIEDEL_SITES])
    else:
        return {}
    return {f"site_{first}": {"linear": 1.0 * (orbits == first)} for first in chosen}


def repels_two_flavors(model: Model) -> bool:
    """Then pair terms bind a full site to a hole by a string, and make overlapping strings far too rare."""
    return model.flavors == 2 and not model.favours_stagger


def has_bond_terms(model: Model, pairs_too: bool) -> bool:
    """They cost a third of a hop's time, and the trial function does not allow for them. A staggered vacuum gains less
    than that, and so do two flavours."""
    if model.is_ring and model.sites == 2:  # the kernels take a bond's two neighbours to be different bonds
        return False
    if model.flavors == 2:
        return pairs_too and model.sites > _LONG_SITES and repels_two_flavors(model)
    is_barely_doped = sum(abs(2 * count - model.sites) for count in model.particles) <= 2 * (model.sites > _SHORT_SITES)
    return 2 < model.flavors <= _MOST_TABULATED_FLAVORS and not (model.favours_stagger and is_barely_doped)


def _bond_terms(model: Model) -> dict[str, Term]:
    """Polynomials beyond pairs in the densities of a site and its neighbour. They bind flavours into clusters, or a
    full site to a hole, and keep rare densities from being far rarer in the guide than in the ground state."""
    grid = np.linspace(-1, 1, model.flavors + 1)
    polynomials = np.polynomial.chebyshev.chebvander(grid, min(model.flavors, _SITE_DEGREE)).T
    polynomials = np.column_stack([polynomials, np.arange(len(polynomials)) == 0])  # only the constant sees the wall
    terms = {}
    for low, high in itertools.combinations_with_replacement(range(len(polynomials)), 2):
        if low + high > 2 and (low == 0 or low + high <= _BOND_DEGREE):
            table = np.outer(polynomials[low], polynomials[high]) * model.flavors / (low + high) ** 2
            terms[f"bond_{low}_{high}"] = {"bond": (table + table.T).ravel()}
    return terms


def _centre_terms(model: Model) -> dict[str, Term]:
    """Pair terms can make a crystal, but on a ring they leave it free to slide. These pin it to the lattice.

    With them the guide holds a Cauchy determinant, which is all but the state of free fermions with a mass.
    """
    pays = model.sites * model.flavors >= _PINNED_VOLUME and 0 < model.commonest_filling < model.sites
    cells = {"centre": model.unit_cell(model.commonest_filling) * pays}
    cells["total_centre"] = model.unit_cell(sum(model.particles)) * (model.flavors > 1)
    phases, terms = 2 * np.pi * np.arange(model.sites) / model.sites, {}
    for kind, cell in cells.items():
        if model.is_ring and 0 < cell <= LONGEST_CELL:
            lowest = cell // 2 if model.mass and cell % 2 == 0 else cell  # a mass leaves only the shifts by two sites
            for wave in range(lowest, min(2 * cell, model.sites // 2) + 1, lowest):
                terms[f"{kind}_{wave}"] = {kind: np.cos(wave * phases)}
    return terms


def _jastrow(model: Model, with_pair_bonds: bool) -> GuideTerms:
    bond_terms = _bond_terms(model) if has_bond_terms(model, pairs_too=with_pair_bonds) else {}
    terms = _uniform_terms(model) | _odd_terms(model) | _site_terms(model) | bond_terms | _centre_terms(model)
    terms |= added_terms(model)
    terms = terms or {"same_1": {"same": _at_distance(model, 1)}}  # a ring of three has none, but the kernels need one
    kind = "total" if model.flavors > 1 else "same"
    start = {f"{kind}_{distance}": value for distance, value in model.guessed_pairs().items()} | added_start(model)
    start["staggered"] = -0.5 * math.asinh(model.mass * model.time_unit)
    if model.has_potential:
        heights = (model.total_potential - np.median(model.total_potential)) * model.time_unit
        start |= {f"site_{site}": -0.5 * math.asinh(height) for site, height in enumerate(heights)}
    return GuideTerms(terms, {name: value for name, value in start.items() if name in terms})


def guide_terms(kind: str, model: Model, start: Collection[str] = ()) -> GuideTerms:
    """Return the terms of a guide. Two flavours get bond terms only if the names in the user's `start` include one."""
    if kind == "jastrow":
        return _jastrow(model, with_pair_bonds=any(name.startswith("bond_") for name in start))
    return {"alpha": _alpha, "six": _six}[kind](model)
