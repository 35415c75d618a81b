"""Takes the correlators of a Monte Carlo result, and prepares the spectrum of each wave with the kernel that fits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gnmc.analysis.result import Result
from gnmc.base.arrays import Array, Floats
from gnmc.base.errors import InputError
from gnmc.physics.correlators import CORRELATORS
from gnmc.physics.propagators import HOLE, PARTICLE
from gnmc.stats.laplace import Bosonic, Exponential, Fermionic
from gnmc.stats.smearing import Reconstruction, reconstruct

FEWEST_TIMES = 4


def _require_times(result: Result) -> None:
    """Refuse times that can't give a spectrum. At a temperature, τ and 1/T − τ count as one."""
    times, temperature = np.array(result.times), result.model.temperature
    distinct = len(np.unique(np.minimum(times, 1 / temperature - times if temperature else times).round(9)))
    cure = "Run the spec in a new folder, with more measure.times or without that key"
    if distinct < FEWEST_TIMES:
        mirrored = ", where τ and 1/T − τ count as one" if distinct < len(times) else ""
        raise InputError(
            f"A spectrum needs correlators at {FEWEST_TIMES} or more times{mirrored}, and {result.point} has "
            f"{distinct}. {cure}."
        )
    if times[0] > 0:
        raise InputError(
            f"A spectrum needs the time 0, which gives its whole weight, and {result.point} lacks it. {cure}."
        )


def _measured(result: Result, name: str, wave: int, estimates: Array) -> tuple[Floats, Array]:
    """Return the times and the estimates that the run has given. A later value without any error was never sampled."""
    times = np.array(result.times)
    is_known = np.array([math.isfinite(one.value + one.error) for one in estimates])
    is_sampled = is_known & np.array([one.error > 0 for one in estimates])
    is_sampled[0] = is_known[0]
    is_kept = is_sampled if is_sampled.sum() >= FEWEST_TIMES else is_known
    if not is_kept[0] or is_kept.sum() < FEWEST_TIMES:
        raise InputError(
            f"{result.point} has too few values of {name} for a spectrum, in the wave {wave}. Raise walk.steps."
        )
    return times[is_kept], estimates[is_kept]


def _waves(result: Result, name: str) -> Iterator[tuple[Floats, Array]]:
    array = result.array(name)
    return (_measured(result, name, wave, row) for wave, row in zip(array.axes["wave"], array, strict=True))


def reconstructions(result: Result, names: Sequence[str]) -> list[list[Reconstruction]]:
    """Return for each wave the parts whose sum is its spectrum.

    Parameters
    ----------
    result
        It comes from Monte Carlo.
    names
        One of its correlators, or those of the particle and of the hole.

    Returns
    -------
    list of list of Reconstruction
        With a chemical potential, a hole at the time τ is a particle at 1/T − τ, so both make one part. At a fixed
        number of particles no such relation holds, and each is a part of its own.

    Raises
    ------
    InputError
        If the result has too few times, or lacks the time 0.
    """
    _require_times(result)
    beta = 1 / result.model.temperature if result.model.temperature else math.inf
    if names[0] in CORRELATORS:
        return [[reconstruct(Bosonic(times, beta), list(values))] for times, values in _waves(result, names[0])]
    if result.model.is_grand_canonical and len(names) == 2:
        pairs = zip(_waves(result, PARTICLE), _waves(result, HOLE), strict=True)
        return [
            [reconstruct(Fermionic(np.append(early, beta - late), beta), [*of_particle, *of_hole])]
            for (early, of_particle), (late, of_hole) in pairs
        ]
    parts = (
        [reconstruct(Exponential(times, -1 if name == HOLE else 1), list(values)) for times, values in waves]
        for name, waves in ((name, _waves(result, name)) for name in names)
    )
    return [list(wave) for wave in zip(*parts, strict=True)]
