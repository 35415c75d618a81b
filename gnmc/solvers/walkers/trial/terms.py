"""The terms of the trial function, each as the table that the kernel reads. A sum of them is a table too."""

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

REACH = 5  # bonds

# A table starts with a block for each part of the guide. A block has rows by distance, and then single numbers.
FIELD, PAIRS, EVEN, ODDS = range(0, 4 * LANES, LANES)
FAR = LANES - 1  # in EVEN and ODDS: the value at all distances, which the others add to
REVERSE, OPENING, HOP, TENSION, BLOCK = range(4 * LANES, 4 * LANES + 5)
# More numbers follow, and then rows over the lattice: one of single heights, and two for each kind of flavour.
STRENGTH, OFFSET, RANGE, ORDER = range(3 * BLOCK, 3 * BLOCK + 4)
PHASES, SITES = ORDER + 4, ORDER + 8

_EDGE_BONDS = 3


class Trial(NamedTuple):
    table: Floats  # all zeros while there is no trial function
    doped: int  # the flavour that has one particle more or less than a crystal, or −1
    kinds: Ints  # for each flavour, where its usual occupations start in a table. Its usual ℓ follows them.
    phases: Floats  # [X, cos or sin]


class Sketch(NamedTuple):
    """The guide's log ratio for a hop to the right is about usual_field + kernel ∗ heights."""

    kernels: Floats  # [part, distance]
    usual_occupations: Floats  # [kind of flavour, site]
    usual_fields: Floats


def reach_of(model: Model) -> int:
    return min(REACH, (model.sites - 1) // 2)


def _doping(model: Model, count: int) -> int:
    """1 or −1 if a flavour has one particle more or less than a crystal, on a ring that is long enough to show it."""
    if not model.is_ring or reach_of(model) == (model.sites - 1) // 2 or model.unit_cell(count) <= LONGEST_CELL:
        return 0
    return next((excess for excess in (1, -1) if 1 < model.unit_cell(count - excess) <= LONGEST_CELL), 0)


def make_trial(model: Model) -> Trial:
    kinds, angles = flavor_orbits(model), 2 * np.pi * np.arange(model.sites) / model.sites
    doped = np.flatnonzero([_doping(model, count) for count in model.particles])
    return Trial(
        aligned_zeros(padded(SITES + model.sites * (3 + 2 * kinds.max()))),
        int(doped[0]) if len(doped) == 1 else -1,
        SITES + model.sites * (1 + 2 * kinds),
        np.column_stack([np.cos(angles), np.sin(angles)]),
    )


def _table(trial: Trial, entries: dict[int, float | Floats]) -> Floats:
    table = np.zeros(len(trial.table))
    for start, values in entries.items():
        table[start : start + np.size(values)] = values
    return table


def parts_of(model: Model) -> dict[int, str]:
    """The parts of the guide that the model has, with their names."""
    return dict(enumerate(("same", "total", "odd")[: 1 + (model.flavors > 1) + odd_flavors(model).any()]))


def _mean_over_ring(model: Model, kernel: Floats) -> float:
    """A hop moves the mean height too, and so every field by this much."""
    return model.is_ring * (2 * kernel.sum() - kernel[0]) / model.sites


def fixed_part(model: Model, trial: Trial, sketch: Sketch) -> Floats:
    excess = _doping(model, model.particles[trial.doped]) * (trial.doped >= 0)
    entries: dict[int, float | Floats] = {}
    for part, kernel in enumerate(sketch.kernels):
        entries[part * BLOCK + FIELD] = kernel
        entries[part * BLOCK + TENSION] = excess * model.sites * _mean_over_ring(model, kernel)
    profiles = np.stack([sketch.usual_occupations, sketch.usual_fields], axis=1).ravel()
    return _table(trial, entries | {trial.kinds.min(): profiles})


def _rates_term(model: Model, trial: Trial, sketch: Sketch) -> Floats:
    """A hop in the direction s multiplies a rate in the direction s′ by exp(s s′ g) = cosh g + s s′ sinh g."""
    effects = [_mean_over_ring(model, kernel) - np.pad(kernel, (0, LANES - len(kernel))) for kernel in sketch.kernels]
    entries: dict[int, float | Floats] = {STRENGTH: 1.0}
    shared = np.array([np.cosh(effects[SHARED]) - 1, np.sinh(effects[SHARED])])
    for part, effect in enumerate(effects):
        rows = shared.copy()
        if part != SHARED:
            effect = effect + effects[SHARED]
            entries[part * BLOCK + REVERSE] = np.exp([-effect[0], effect[1]])
            rows = np.array([np.cosh(effect) - 1, np.sinh(effect)])
            rows[:, :2] = [[-1], [0]]  # the hop shuts the moves on its own bond and the next ones, if they were open
            rows -= shared
        rows[:, :FAR] -= rows[:, FAR:]
        entries[part * BLOCK + EVEN] = rows.ravel()
    return _table(trial, entries)


def _pair_terms(model: Model, trial: Trial) -> dict[str, Floats]:
    """−Σ h(i) h(i + d), or half of it at d = 0."""
    return {
        f"{name}_{distance}": _table(
            trial, {part * BLOCK + PAIRS: kernel, part * BLOCK + HOP: (_mean_over_ring(model, kernel) - kernel[0]) / 2}
        )
        for part, name in parts_of(model).items()
        for distance, kernel in enumerate(np.eye(reach_of(model) + 1))
    }


def _single_terms(model: Model, trial: Trial, sketch: Sketch) -> dict[str, Floats]:
    """−Σ profile(i) × total height(i)."""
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
    """Of z = exp(2πi X / L), those that a shift along the ring leaves as they are."""
    is_half_filled, has_several = 2 * model.commonest_filling == model.sites, model.flavors > 1
    wanted = {
        "phase_each": is_half_filled,  # Re Σ z²
        "phase_aligned": has_several,  # |Σ z|²
        "phase_pinned": is_half_filled and has_several,  # Re (Σ z)²
        "phase_all": has_several and sum(model.particles) % model.sites == 0,  # Re Π z
    }
    return {name: _table(trial, {PHASES + index: 1.0}) for index, name in enumerate(wanted) if wanted[name]}


def trial_terms(model: Model, trial: Trial, sketch: Sketch) -> dict[str, Floats]:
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
