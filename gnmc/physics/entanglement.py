"""The central charge, from the growth of Rényi's second entropy with the size of a block."""

import itertools
from collections.abc import Sequence

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.physics.model import Model

ENTROPIES = "entanglement_entropy", "renyi_entropy"
_EXPONENTS = np.linspace(0.1, 1.5, 29).tolist()  # the Luttinger parameter, or half of it on an open chain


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


def _fit(model: Model, entropies: Sequence[Estimate], first: int) -> Estimate:
    """Of the steps from size to size after that one, whose noises are about independent. Each power of the oscillation
    counts with its likelihood, and their scatter is a bound."""
    steps = [larger - smaller for smaller, larger in itertools.pairwise(entropies[first:])]
    values, noise = np.array([one.value for one in steps]), max(np.mean([one.error**2 for one in steps]), 1e-24)
    has_room = len(steps) > len(model.mobile_fillings) + 2
    designs = [
        np.diff(_design(model, one)[first:], axis=0) for one in (_EXPONENTS if has_room else [(1 + model.is_ring) / 2])
    ]
    misfits = np.array([np.sum((one @ np.linalg.pinv(one) @ values - values) ** 2) for one in designs])
    weights, slopes = (
        np.exp((misfits.min() - misfits) / (2 * noise)),
        np.array([np.linalg.pinv(one)[0] for one in designs]),
    )
    weights /= weights.sum()
    mean = propagated(weights @ slopes @ values, zip(weights @ slopes, steps, strict=True))
    return mean.allowing(np.sqrt(weights @ (slopes @ values - mean.value) ** 2))


def central_charge(model: Model, entropies: Sequence[Estimate]) -> dict[str, Estimate]:
    """Two fits leave out fewer and more of the small blocks. They are averaged with Akaike's weights, and what noise
    does not explain of their distance is a bound. A short lattice has no fit."""
    count = len(entropies)
    firsts = [first for first in sorted({count // 16, count // 8}) if count - first > 1 + len(model.mobile_fillings)]
    if len(fits := [_fit(model, entropies, first) for first in firsts]) < 2:
        return {"central_charge": fits[0]} if fits else {}
    distance = fits[1] - fits[0]
    noise = max(distance.error**2 - distance.bound**2, 1e-24)
    share = float(1 / (1 + np.exp(firsts[1] - firsts[0] - distance.value**2 / (2 * noise))))
    scatter = share**2 * max(distance.value**2 - noise, 0)
    return {"central_charge": (fits[0] + share * distance).allowing(np.sqrt(scatter))}
