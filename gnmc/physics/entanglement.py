"""The central charge, from the growth of Rényi's second entropy with the size of a block."""

from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.physics.model import Model

ENTROPIES = "entanglement_entropy", "renyi_entropy"


def _design(model: Model, exponent: float) -> Floats:
    """[size, term]: a constant, the growth for c = 1, and the oscillation at 2k_F, which fades as a power of the chord
    (Calabrese, Campostrini, Essler and Nienhuis, arXiv:0911.4660). An open end lies a site beyond the last one."""
    size, is_open = np.arange(1, model.sites // 2 + 1), not model.is_ring
    place, length = size + is_open / 2, model.sites + is_open
    chord, terms = length / np.pi * np.sin(np.pi * place / length), [np.ones(len(size))]
    terms.append(np.log(chord) / (8 if is_open else 4))
    for count in sorted(model.mobile_fillings):
        phases = 2 * np.pi * (count + is_open / 2) / length * place
        terms.append((np.sin(phases) if is_open else np.cos(phases)) * chord**-exponent)
    return np.column_stack(terms)


def _weights(model: Model, entropies: Floats) -> Floats | None:
    """[fit, size]: each row gives c as a sum over the entropies, from another smallest block. The oscillation's power
    is the one that fits best. None if the lattice is too short."""
    count, terms = len(entropies), 2 + len(model.mobile_fillings)
    firsts = [first for first in sorted({count // 8, count // 4}) if count - first > terms + 1] or [0] * (
        count >= terms
    )
    rows = []
    for first in firsts:
        designs = [_design(model, exponent)[first:] for exponent in np.linspace(0.1, 1.5, 29)]
        misfits = [np.linalg.norm(one @ np.linalg.pinv(one) @ entropies[first:] - entropies[first:]) for one in designs]
        best = designs[int(np.argmin(misfits)) if count - first > terms else len(designs) // 2]
        rows.append(np.pad(np.linalg.pinv(best)[1], (first, 0)))
    return np.array(rows) if rows else None


def central_charge(model: Model, entropies: Sequence[Estimate]) -> dict[str, Estimate]:
    """The fit that leaves out most, allowing for its distance from the other."""
    values = np.array([one.value for one in entropies])
    if (weights := _weights(model, values)) is None:
        return {}
    fits = weights @ values
    return {
        "central_charge": propagated(fits[-1], zip(weights[-1], entropies, strict=True)).allowing(fits[-1] - fits[0])
    }
