"""The terms of the trial function's exponent f, each written as a table of coefficients for the kernel `evaluate`.

All tables have one layout, so the table of f is `fixed_part` + Σ parameter × (the table of that term). The package's
docstring defines the heights h and the approximate log ratio ℓ.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.compiler.pointers import LANES, aligned_zeros, padded
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits
from gnmc.solvers.walkers.added_terms import is_uneven
from gnmc.solvers.walkers.features import odd_flavors
from gnmc.solvers.walkers.guides import LONGEST_CELL
from gnmc.solvers.walkers.hops.lattice import SHARED

REACH = 5  # the largest distance, in bonds, over which f couples two heights

# A table starts with a block for each part of the guide: OWN, SHARED and ODD. A block begins with four rows by
# distance. FIELD is the kernel that gives ℓ from the heights, and PAIRS is that of the products of two heights. EVEN
# and ODDS multiply the nearby rates and currents, to give a hop's change of Σ exp(±ℓ).
FIELD, PAIRS, EVEN, ODDS = range(0, 4 * LANES, LANES)
FAR = LANES - 1  # in EVEN and ODDS, the entry that applies at every distance; the others are added to it
# Four numbers end a block. REVERSE and OPENING multiply the rates of the moves that a hop opens, on its own bond and on
# the neighbouring ones. HOP is the constant in a hop's change of the pair terms, and TENSION is the soliton's.
REVERSE, OPENING, HOP, TENSION, BLOCK = range(4 * LANES, 4 * LANES + 5)
# After the blocks come the coefficient of Σ exp(±ℓ), the constant in f, the bound on |f|, and four coefficients each
# for σ and for the phases. Rows over the lattice follow from SITES on: the coefficients of single heights, and then the
# usual occupations and the usual ℓ of each kind of flavour.
STRENGTH, OFFSET, RANGE, ORDER = range(3 * BLOCK, 3 * BLOCK + 4)
PHASES, SITES = ORDER + 4, ORDER + 8

_EDGE_BONDS = 3


class Trial(NamedTuple):
    """The trial function in the form that the kernels read."""

    table: Floats  # all zeros while there is no trial function
    doped: int  # the flavour that has one particle more or less than a crystal, or −1
    kinds: Ints  # for each flavour, where its usual occupations start in a table. Its usual ℓ follows them.
    phases: Floats  # [X, 2]: the cosine and the sine of 2πX/L


class Sketch(NamedTuple):
    """A linear approximation ℓ of the guide's ln(Φ(s′)/Φ(s)) for a hop to the right over the bond i.

    It is ℓ(i) = usual_fields[i] + Σ_r kernel[|r|] h(i + r). One such sum is over the flavour's own heights, and one
    over those of the total density. The heights are measured from `usual_occupations`.
    """

    kernels: Floats  # [part, distance]
    usual_occupations: Floats  # [kind of flavour, site]
    usual_fields: Floats


def reach_of(model: Model) -> int:
    """Return the largest distance over which f couples two heights on this lattice."""
    return min(REACH, (model.sites - 1) // 2)


def _doping(model: Model, count: int) -> int:
    """Return 1 or −1 if `count` particles are one more or one less than a crystal has, and otherwise 0.

    The result is also 0 on an open chain, and on a ring so short that f's pair terms reach all round it.
    """
    if not model.is_ring or reach_of(model) == (model.sites - 1) // 2 or model.unit_cell(count) <= LONGEST_CELL:
        return 0
    return next((excess for excess in (1, -1) if 1 < model.unit_cell(count - excess) <= LONGEST_CELL), 0)


def make_trial(model: Model) -> Trial:
    """Return the model's `Trial` with a table of zeros, which stands for Ψ = Φ."""
    kinds, angles = flavor_orbits(model), 2 * np.pi * np.arange(model.sites) / model.sites
    doped = np.flatnonzero([_doping(model, count) for count in model.particles])
    return Trial(
        aligned_zeros(padded(SITES + model.sites * (3 + 2 * kinds.max()))),
        int(doped[0]) if len(doped) == 1 else -1,
        SITES + model.sites * (1 + 2 * kinds),
        np.column_stack([np.cos(angles), np.sin(angles)]),
    )


def _table(trial: Trial, entries: dict[int, float | Floats]) -> Floats:
    """Return a table that is zero except for these values, each of which starts at the offset that is its key."""
    table = np.zeros(len(trial.table))
    for start, values in entries.items():
        table[start : start + np.size(values)] = values
    return table


def parts_of(model: Model) -> dict[int, str]:
    """Return the names of the parts of the guide that the model has, by the index of their block."""
    return dict(enumerate(("same", "total", "odd")[: 1 + (model.flavors > 1) + odd_flavors(model).any()]))


def _mean_over_ring(model: Model, kernel: Floats) -> float:
    """Return Σ_r kernel[|r|] / L on a ring, and 0 on an open chain.

    On a ring a hop shifts the mean height by 1/L, and so changes kernel ∗ h by this amount on every bond.
    """
    return model.is_ring * (2 * kernel.sum() - kernel[0]) / model.sites


def fixed_part(model: Model, trial: Trial, sketch: Sketch) -> Floats:
    """Return the part of the table that is not fitted: the sketch, and the soliton's tension that follows from it."""
    excess = _doping(model, model.particles[trial.doped]) * (trial.doped >= 0)
    entries: dict[int, float | Floats] = {}
    for part, kernel in enumerate(sketch.kernels):
        entries[part * BLOCK + FIELD] = kernel
        entries[part * BLOCK + TENSION] = excess * model.sites * _mean_over_ring(model, kernel)
    profiles = np.stack([sketch.usual_occupations, sketch.usual_fields], axis=1).ravel()
    return _table(trial, entries | {trial.kinds.min(): profiles})


def _rates_term(model: Model, trial: Trial, sketch: Sketch) -> Floats:
    """Return the table of the term Σ exp(±ℓ).

    A hop in the direction d = ±1 multiplies a rate in the direction d′ by exp(d d′ g) = cosh g + d d′ sinh g, where g
    is its effect on ℓ at that distance. So the row EVEN holds cosh g − 1, and the row ODDS holds sinh g.
    """
    effects = [_mean_over_ring(model, kernel) - np.pad(kernel, (0, LANES - len(kernel))) for kernel in sketch.kernels]
    entries: dict[int, float | Floats] = {STRENGTH: 1.0}
    shared = np.array([np.cosh(effects[SHARED]) - 1, np.sinh(effects[SHARED])])
    for part, effect in enumerate(effects):
        rows = shared.copy()
        if part != SHARED:
            effect = effect + effects[SHARED]
            entries[part * BLOCK + REVERSE] = np.exp([-effect[0], effect[1]])
            rows = np.array([np.cosh(effect) - 1, np.sinh(effect)])
            rows[:, :2] = [[-1], [0]]  # the hop blocks any open move on its own bond and on the neighbouring ones
            rows -= shared
        rows[:, :FAR] -= rows[:, FAR:]
        entries[part * BLOCK + EVEN] = rows.ravel()
    return _table(trial, entries)


def _pair_terms(model: Model, trial: Trial) -> dict[str, Floats]:
    """Return the tables of the terms −Σ_i h(i) h(i + d), for each part and distance d. The term for d = 0 is halved."""
    return {
        f"{name}_{distance}": _table(
            trial, {part * BLOCK + PAIRS: kernel, part * BLOCK + HOP: (_mean_over_ring(model, kernel) - kernel[0]) / 2}
        )
        for part, name in parts_of(model).items()
        for distance, kernel in enumerate(np.eye(reach_of(model) + 1))
    }


def _single_terms(model: Model, trial: Trial, sketch: Sketch) -> dict[str, Floats]:
    """Return the tables of the terms −Σ_i profile(i) h(i) in the total heights, for a chain that is not uniform."""
    profiles, bond = {}, np.arange(model.sites)
    if model.mass or is_uneven(model) or not model.is_ring:
        density = sketch.usual_occupations[flavor_orbits(model)].mean(axis=0)
        profiles["field"] = sketch.usual_fields[flavor_orbits(model)].mean(axis=0)
        for name, values in (("energy", model.site_energies), ("density", density), ("square", density**2)):
            profiles[name] = np.roll(values, -1) - values
    for depth in range(0 if model.is_ring else min(_EDGE_BONDS, model.bonds // 2)):
        profiles |= {f"left_{depth}": 1.0 * (bond == depth), f"right_{depth}": 1.0 * (bond == model.bonds - 1 - depth)}
    return {
        f"single_{name}": _table(trial, {SITES: profile - model.is_ring * profile.mean()})
        for name, profile in profiles.items()
    }


def _phase_terms(model: Model, trial: Trial) -> dict[str, Floats]:
    """Return the tables of the terms in the phases z = exp(2πi X/L) that are invariant under translations."""
    is_half_filled, has_several = 2 * model.commonest_filling == model.sites, model.flavors > 1
    wanted = {
        "phase_each": is_half_filled,  # Re Σ z²
        "phase_aligned": has_several,  # |Σ z|²
        "phase_pinned": is_half_filled and has_several,  # Re (Σ z)²
        "phase_all": has_several and sum(model.particles) % model.sites == 0,  # Re Π z
    }
    return {name: _table(trial, {PHASES + index: 1.0}) for index, name in enumerate(wanted) if wanted[name]}


def trial_terms(model: Model, trial: Trial, sketch: Sketch) -> dict[str, Floats]:
    """Return the table of each fitted term of f, by its name."""
    terms = (
        {"rates": _rates_term(model, trial, sketch)} | _pair_terms(model, trial) | _single_terms(model, trial, sketch)
    )
    if (model.favours_stagger or model.mass) and not (model.is_ring and model.sites % 2):
        terms |= {
            f"sigma_{power}": _table(trial, {ORDER + power - 1: 1.0}) for power in (1, 2, 4, *[3] * bool(model.mass))
        }
    if trial.doped >= 0:
        terms |= {
            f"tension_{name}": _table(trial, {part * BLOCK + TENSION: 1.0}) for part, name in parts_of(model).items()
        }
    return terms | (_phase_terms(model, trial) if model.is_ring else {})
