"""This module measures control variates, which are quantities of zero mean that are used to cancel noise.

For any vector field f(x), the mean of f·∇S − ∇·f is exactly zero (the Schwinger-Dyson identity). The analysis subtracts
from each measurement the combination of these that follows its noise best. Each reading has controls of its own, whose
weight in time matches the times that it averages over.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.solvers.fields.action import Field
from gnmc.solvers.fields.modes import frequencies, in_frequency, in_time, waves_of
from gnmc.solvers.fields.scales import scales_of
from gnmc.solvers.fields.settings import SHELLS, WALL_PAIRS, WALL_WIDTHS

_OUTERMOST_SHELL = 3.0
_WALL_REACH = 2.7  # modes beyond this many widths of the widest filter are negligible


def _trapezoids(points: int, starts: Floats, ramp: float) -> Floats:
    """Return weights by [reading, time] that rise from 0 to 1 over `ramp`, and fall again symmetrically.

    Each reading's rise begins at its entry in `starts`. Both arguments are fractions of the projection time.
    """
    times = (np.arange(points) + 0.5) / points
    return np.clip((np.minimum(times, 1 - times) - starts[:, None]) / ramp, 0, 1)


def _distances(model: GrossNeveu, kicks: int, time: float) -> Floats:
    """Return each mode's distance in frequency and momentum from the softest, which is static and lies at 2 k_F."""
    filling = min(model.commonest_filling, model.sites - model.commonest_filling) / model.sites
    return np.hypot(frequencies(kicks, time)[:, None], waves_of(model).momenta - 2 * np.pi * filling)


class Shells:
    """These control variates remove the part of the noise that is quadratic in the field.

    They have f = w Π x, where w is a weight in time, and Π projects on a *shell*: the modes whose `_distances` lie
    within one octave.
    """

    def __init__(self, model: GrossNeveu, kicks: int, time: float, starts: Floats, ramp: float) -> None:
        edges = _OUTERMOST_SHELL * 2.0 ** np.arange(2 - SHELLS, 1)
        shells = np.searchsorted(edges, _distances(model, kicks, time))
        # At each frequency, neighbouring waves of the same shell form a run, which is summed at once.
        self.runs = np.flatnonzero(np.diff(shells, prepend=-1))
        self.shells, lengths = shells.ravel()[self.runs], np.diff(self.runs, append=shells.size)
        weights = _trapezoids(kicks, starts, ramp)
        self.weights = weights.astype(np.float32)[..., None]
        # ∇·f needs the weights' diagonal in the basis of cosines, which follows from cos² θ = (1 + cos 2θ)/2.
        doubled = np.fft.fft(weights) * np.exp(-1j * np.pi * np.arange(kicks) / kicks)
        diagonals = (doubled.real[:, :1] + doubled.real * (np.arange(kicks) > 0)) / kicks
        self.divergences = diagonals[:, self.runs // shells.shape[1]] * lengths

    def __call__(self, field: Field) -> Floats:
        gradient = in_time(field.gradient)
        products = (field.modes * in_frequency(weight * gradient) for weight in self.weights)
        sums = np.array([np.add.reduceat(one.ravel(), self.runs) for one in products]) - self.divergences
        return np.array([np.bincount(self.shells, row, SHELLS) for row in sums])


class Walls:
    """These control variates have f = K_a [w h(K_b x)], with Gaussian filters K and a weight w in time.

    K x is the smooth envelope of the staggered field, on a coarse grid. The function h(y) is y or tanh(y), and the
    latter is sensitive to domain walls between the two vacua.
    """

    def __init__(self, model: GrossNeveu, kicks: int, time: float, starts: Floats, ramp: float) -> None:
        waves, mass, distances = waves_of(model), scales_of(model).mass, _distances(model, kicks, time)
        reach = _WALL_REACH * WALL_WIDTHS[-1] * mass
        rows, columns = (int(np.sum(line < reach)) for line in (distances[:, -1], distances[0]))
        self.modes = np.s_[:rows, -columns:]
        filters = np.array([np.exp(-0.5 * (distances[self.modes] / (width * mass)) ** 2) for width in WALL_WIDTHS])
        points = np.unique(np.linspace(0, model.sites, 2 * columns, endpoint=False).astype(int))
        in_space, self.times = waves.shapes[points, -columns:].T, min(2 * rows, kicks)
        self.filters, self.in_space = filters.astype(np.float32), in_space.astype(np.float32)
        self.weights = _trapezoids(self.times, starts, ramp)

        # Each envelope is scaled to an rms of about 2, assuming Gaussian fluctuations about the expected vacuum.
        squares = np.ones((rows, columns))
        squares[0, -1] += mass**2 * time * model.sites / waves.attractions[-1]
        in_time_squared = in_time(np.eye(self.times, rows)) ** 2
        gains = 2 / np.sqrt(in_time_squared.mean(axis=0) @ (filters**2 * squares) @ np.mean(in_space**2, axis=1))
        self.gains = gains.astype(np.float32)[:, None, None]
        self.diagonals = [
            (gains[second] * in_time_squared @ (filters[first] * filters[second]) @ in_space**2).astype(np.float32)
            for first, second in WALL_PAIRS
        ]

    def _smooth(self, modes: Array) -> Array:
        padded = np.zeros((self.times, *self.filters.shape[::2]), np.float32)
        padded[: self.filters.shape[1]] = (self.filters * modes[self.modes]).swapaxes(0, 1)
        return in_time(padded).swapaxes(0, 1) @ self.in_space

    def __call__(self, field: Field) -> Floats:
        envelopes, forces = self.gains * self._smooth(field.modes), self._smooth(field.gradient)
        bent = np.tanh(envelopes)
        by_time = [
            np.einsum("tx,tx->t", forces[first], values[second]) - np.einsum("tx,tx->t", diagonal, slopes[second])
            for values, slopes in ((envelopes, np.ones_like(bent)), (bent, 1 - bent**2))
            for (first, second), diagonal in zip(WALL_PAIRS, self.diagonals, strict=True)
        ]
        return self.weights @ np.transpose(by_time)
