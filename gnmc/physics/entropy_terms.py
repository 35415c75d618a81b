"""The terms that Rényi's second entropy of a block may have, for the fit of the central charge.

A block of ℓ sites has S₂ = constant + (c/4) ln D on a ring, and half of that growth on an open chain, where
D = (L/π) sin(πℓ/L) is the chord. The lattice adds corrections that fade as unusual powers of D, which depend on the
interaction (Cardy and Calabrese, arXiv:1002.4353). The largest oscillates at 2k_F, and fades as 1/D^K on a ring with
the Luttinger parameter K (Calabrese, Campostrini, Essler and Nienhuis, arXiv:0911.4660). Modes with a gap add terms
that fade exponentially.

Each term is written with its natural size. The unknown exponents, lengths and ratios are drawn from broad priors, and
each draw is one candidate for `constrained_fit`.
"""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.constrained_fit import evenly_spread, log_uniform
from gnmc.physics.model import Model

_DRAWS = 128

# The ranges of the priors.
_LUTTINGER = (0.3, 3.0)  # the Luttinger parameter K
_RATIO = (0.2, 1.0)  # the ratio of the coefficients of successive orders, apart from their powers of D
_INTERACTION = (0.01, 1.0)  # the size of the terms that free fermions lack
_EXPONENT = (0.3, 2.0)  # the power of 1/D in the leading irrelevant coupling. The smallest imitate a marginal one.
_SHORTEST_DECAY, _LONGEST_DECAY = 0.5, 1 / 4  # the decay length of a mode with a gap: in sites, and as a fraction of L

# Terms in ln D let the fit change K by about this fraction, which fills the gaps between the values that are drawn.
_LUTTINGER_STEP = 0.1
_NEGLECTED = 0.03  # the coefficient of 1/(2 D sin k_F)³ in the neglected terms of a step from block to block


class Blocks:
    """The geometry of the blocks of 1 to L/2 sites, and the terms of their entropies.

    An open chain has the effective length L + 1, since its wave functions vanish one site beyond either end. A cut lies
    midway between two sites, so a block of ℓ sites at an open end has the effective length ℓ + ½.
    """

    def __init__(self, model: Model) -> None:
        shift = 0 if model.is_ring else 1
        self.is_ring = model.is_ring
        self.length = model.sites + shift
        self.cuts = np.arange(1, model.sites // 2 + 1) + shift / 2
        self.chords = self.length / np.pi * np.sin(np.pi * self.cuts / self.length)
        self.fermi_momenta = [np.pi * (count + shift / 2) / self.length for count in sorted(model.mobile_fillings)]

    def growth(self) -> Floats:
        """Return the term that the central charge multiplies."""
        return np.log(self.chords) / (4 if self.is_ring else 8)

    def neglected(self) -> Floats:
        """Return the size of what `corrections` leaves out at each block, which matters only for the smallest ones."""
        return _NEGLECTED / (2 * np.sin(self.fermi_momenta).min() * self.chords) ** 3

    def corrections(self) -> Floats:
        """Return all terms other than `growth`, by [candidate, block, term].

        Each draw from the priors gives three candidates: one for a chain in which no mode has a gap, one in which some
        modes have a gap, and one in which all do.
        """
        *draws, for_length = evenly_spread(_DRAWS, 5)[..., None]
        powers = _stacked([term for momentum in self.fermi_momenta for term in self._powers(momentum, draws)])
        decays = _stacked(self._decays(for_length))
        cases = [(powers, np.zeros_like(decays)), (powers, decays), (np.zeros_like(powers), decays)]
        return np.concatenate([np.concatenate(case, axis=2) for case in cases])

    def _phases(self, momentum: float) -> Floats:
        """Return the phase of the oscillation at 2k_F for each block, where k_F is `momentum`."""
        return 2 * momentum * self.cuts - (0 if self.is_ring else np.pi / 2)

    def _powers(self, momentum: float, draws: list[Floats]) -> list[Floats]:
        """Return the power-law terms from the gapless modes of one Fermi sea, whose Fermi momentum is `momentum`."""
        for_luttinger, for_ratio, for_exponent, for_interaction = draws
        ratio, interaction = log_uniform(for_ratio, *_RATIO), log_uniform(for_interaction, *_INTERACTION)
        # A block at an open end acts as half of one that is twice as long, which halves the exponent.
        doubling = 1 if self.is_ring else 2
        x = 1 / (2 * np.sin(momentum) * doubling * self.chords)
        exponent = log_uniform(for_luttinger, *_LUTTINGER) / doubling
        slope, phase = np.cos(np.pi * self.cuts / self.length), self._phases(momentum)

        first, second, third = x**exponent, ratio * x ** (2 * exponent), ratio**2 * x ** (3 * exponent)
        coupling = interaction * x ** log_uniform(for_exponent, *_EXPONENT)
        drift = _LUTTINGER_STEP * exponent * np.log(x / x[len(x) // 2])
        shape = interaction * slope**2  # an amplitude may depend on ℓ/L
        factors = [np.ones_like(x), drift, second, ratio * x, coupling, shape]
        finer_factors = [(ratio * x) ** 2, drift**2, coupling**2, shape * slope**2]
        # The phase of an oscillation has corrections that are odd about the middle of the chain.
        shifts = [ratio * x * slope * factor for factor in factors[:4]]
        smooth = [ratio * x**2, ratio * (x * slope) ** 2, coupling, coupling**2]
        if not self.is_ring:  # the ends shift the effective length and the phase
            tilt = interaction * (1 - 2 * self.cuts / self.length)
            shifts, finer_factors = [*shifts, tilt], [*finer_factors, tilt**2]
            smooth += [ratio * x * slope]
        return [
            *(first * np.cos(phase) * factor for factor in factors + finer_factors),
            *(first * np.sin(phase) * shift for shift in shifts),
            *(second * np.cos(2 * phase) * factor for factor in factors),
            *(second * np.sin(2 * phase) * shift for shift in shifts),
            *(second * factor for factor in factors),
            *(third * np.cos(3 * phase) * factor for factor in factors[:4]),
            third * np.sin(3 * phase) * shifts[0],
            third * second / first * np.cos(4 * phase),
            *smooth,
        ]

    def _decays(self, for_length: Floats) -> list[Floats]:
        """Return the terms of modes with a gap. A crystal also leaves an oscillation that never fades."""
        length = log_uniform(for_length, _SHORTEST_DECAY, _LONGEST_DECAY * self.length)
        sides = np.array([self.cuts, self.length - self.cuts])[:, None]  # the block, and the rest of the chain
        decay = np.exp(-sides / length)
        shapes = [decay, decay / np.sqrt(sides), decay / sides, decay * np.log(sides) / 3]
        smooth = [shape.sum(axis=0) for shape in (*shapes, decay**2, decay**2 / sides, decay**3)]
        waves = [np.cos(self._phases(momentum)) for momentum in self.fermi_momenta]
        stagger = (-1.0) ** np.arange(len(self.cuts))
        return [*smooth, *(wave * shape for wave in waves for shape in smooth[: len(shapes)]), *waves, stagger]


def _stacked(terms: list[Floats]) -> Floats:
    return np.stack(np.broadcast_arrays(*terms), axis=2)
