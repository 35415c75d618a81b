"""The central charge, from the growth of Rényi's second entropy with the size of a block."""

from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.physics.model import Model

ENTROPIES = "entanglement_entropy", "renyi_entropy"
_EXPONENTS, _FREE_EXPONENT = np.linspace(0.1, 1.5, 29).tolist(), 1.0  # on a ring it is the Luttinger parameter


def _design(model: Model, exponent: float) -> Floats:
    """[size, term]: the growth for c = 1, and the oscillation at 2k_F, which fades as a power of the chord
    (Calabrese, Campostrini, Essler and Nienhuis, arXiv:0911.4660). An open end lies a site beyond the last one."""
    size, is_open = np.arange(1, model.sites // 2 + 1), not model.is_ring
    place, length = size + is_open / 2, model.sites + is_open
    chord = length / np.pi * np.sin(np.pi * place / length)
    terms = [np.log(chord) / (8 if is_open else 4)]
    for count in sorted(model.mobile_fillings):
        phases = 2 * np.pi * (count + is_open / 2) / length * place
        terms.append((np.sin(phases) if is_open else np.cos(phases)) * chord**-exponent)
    return np.column_stack(terms)


def _weights(model: Model, entropies: Floats) -> Floats | None:
    """[fit, size]: each row gives c as a sum over the entropies, from another smallest block. It fits the steps from
    size to size, whose noises are about independent, with the power of the oscillation that fits best."""
    count, terms, rows = len(entropies), 1 + len(model.mobile_fillings), []
    for first in [first for first in sorted({count // 16, count // 8}) if count - first > terms]:
        steps = np.diff(np.eye(count)[first:], axis=0)
        exponents = _EXPONENTS if len(steps) > terms + 1 else [_FREE_EXPONENT * (1 + model.is_ring) / 2]
        designs = [steps @ _design(model, exponent) for exponent in exponents]
        misfits = [np.linalg.norm((one @ np.linalg.pinv(one) @ steps - steps) @ entropies) for one in designs]
        rows.append(np.linalg.pinv(designs[int(np.argmin(misfits))])[0] @ steps)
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
