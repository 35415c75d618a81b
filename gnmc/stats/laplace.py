"""The kernels that turn a spectrum into a correlator in imaginary time.

A spectrum is a sum of *poles*, each with an energy E and a positive weight. A kernel says what a pole of unit weight
adds to the correlator at each time, and at which frequencies ω it shows in the spectrum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from gnmc.base.arrays import Floats
from gnmc.stats.thresholds import REACH

_GRID_STEP = 0.06  # relative to the distance from the centre of the grid
_DECAYS = 12.0  # a pole that decays so often between two times can't be told from any that lies further out


class Lines(NamedTuple):
    """The frequencies at which poles show, and their shares of each pole's weight. Both are by [line, pole]."""

    frequencies: Floats
    shares: Floats


def _grid(times: Floats, is_two_sided: bool) -> Floats:
    """Return energies around zero that lie close together where these times can tell them apart, and ever further apart
    beyond."""
    longest, shortest = times.max(), np.diff(np.unique(times.round(9))).min()
    count = int(np.arcsinh(_DECAYS * longest / shortest) / _GRID_STEP) + 1
    return np.sinh(_GRID_STEP * np.arange(-count if is_two_sided else 0, count + 1)) / longest


@dataclass(frozen=True)
class Kernel(ABC):
    """The relation between a spectrum and the values of one correlator at these times."""

    times: Floats

    @abstractmethod
    def logarithm(self, energies: Floats) -> Floats:
        """Return the logarithm of what each pole adds to the correlator, by [time, pole]."""

    @abstractmethod
    def grid(self, values: Floats, errors: Floats) -> Floats:
        """Return the energies, in rising order, at which a fit of this correlator may place poles."""

    def lines(self, energies: Floats) -> Lines:
        """Return where these poles show in the spectrum."""
        return Lines(energies[None], np.ones((1, len(energies))))


@dataclass(frozen=True)
class Exponential(Kernel):
    """The kernel exp(−Eτ) of an added particle or hole, whose energy may have either sign. The times must rise."""

    sign: int  # a particle shows at ω = E, and a hole at ω = −E

    def logarithm(self, energies: Floats) -> Floats:
        return -np.outer(self.times, energies)

    def grid(self, values: Floats, errors: Floats) -> Floats:
        """Centre the grid on the last effective mass that stands out of the noise, which lies near the lowest pole."""
        resolved = np.flatnonzero(values > REACH * errors)[-2:]
        masses = -np.diff(np.log(values[resolved])) / np.diff(self.times[resolved])
        return (masses[0] if len(masses) else 0.0) + _grid(self.times, is_two_sided=True)

    def lines(self, energies: Floats) -> Lines:
        return super().lines(self.sign * energies)


@dataclass(frozen=True)
class Fermionic(Kernel):
    """The kernel exp(−Eτ) / [1 + exp(−βE)] of a fermion with a chemical potential, for times from 0 to β."""

    beta: float

    def logarithm(self, energies: Floats) -> Floats:
        return log_expit(self.beta * energies) - np.outer(self.times, energies)

    def grid(self, values: Floats, errors: Floats) -> Floats:
        return _grid(np.minimum(self.times, self.beta - self.times), is_two_sided=True)


@dataclass(frozen=True)
class Bosonic(Kernel):
    """The kernel of a wave of the density, with poles at E ≥ 0. In the ground state β is infinite.

    By detailed balance, a pole shows both at ω = E and, weaker by exp(−βE), at ω = −E.
    """

    beta: float

    def logarithm(self, energies: Floats) -> Floats:
        forward = -np.outer(self.times, energies)
        if np.isinf(self.beta):
            return forward
        backward = -np.outer(self.beta - self.times, energies)
        return log_expit(self.beta * energies) + np.logaddexp(forward, backward)

    def grid(self, values: Floats, errors: Floats) -> Floats:
        return _grid(np.minimum(self.times, self.beta - self.times), is_two_sided=False)

    def lines(self, energies: Floats) -> Lines:
        if np.isinf(self.beta):
            return super().lines(energies)
        frequencies = np.array([energies, -energies])
        return Lines(frequencies, expit(self.beta * frequencies))
