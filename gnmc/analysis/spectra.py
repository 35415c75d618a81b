"""Turns results into spectra. Those of one model and channel share their resolution and their frequencies."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.resolution import (
    ALLOWED_ERROR,
    Waves,
    curves_of,
    finest_resolution,
    grid_resolution,
    relative_error,
    usual_frequencies,
    weight_range,
)
from gnmc.analysis.result import Result
from gnmc.analysis.spectral_data import reconstructions
from gnmc.analysis.spectral_poles import Poles
from gnmc.analysis.spectrum import CHANNELS, Spectrum
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy, raising
from gnmc.base.errors import InputError
from gnmc.observables.arrays import EstimateArray
from gnmc.physics.model import Model
from gnmc.stats.smearing import Reconstruction
from gnmc.stats.thresholds import FALSE_ALARM_RATE

log = logging.getLogger("gnmc")

# It is given a model, the names of correlators and a resolution, and returns the poles of each wave.
PoleFinder = Callable[[Model, Sequence[str], float], list[Poles]]

_EXACT = "exact"
_EXACT_RESOLUTION = 0.2  # the default, in units of the hopping
_LEAST_SHARE = 0.5  # of the resolution that the grid of the fits can follow. Below it, the errors are not true.
_LISTED_POLES = 1000  # of each wave


@dataclass(frozen=True)
class _Request:
    """One channel of one result."""

    result: Result
    channel: str
    names: tuple[str, ...]  # of the channel's correlators that the result has

    @property
    def is_exact(self) -> bool:
        """Whether diagonalization has given these correlators, as the method or in place of Monte Carlo."""
        check = self.result.cross_check
        is_replaced = check is not None and check.method == _EXACT and set(self.names) <= set(check.replaced)
        return self.result.method == _EXACT or is_replaced

    def concerning(self, diagnostics: Sequence[Diagnostic]) -> list[Diagnostic]:
        """Return those of the result's diagnostics that touch these correlators."""
        touched = ((one, tuple(name for name in self.names if name in one.quantities)) for one in diagnostics)
        return [one.passed_on("In the run", names) for one, names in touched if names]


def _requests(results: Sequence[Result]) -> list[_Request]:
    """Return the channels that the results have. A notice names each result that has none."""
    requests, lacking = [], []
    for result in results:
        given = result.arrays.keys()
        channels = {channel: tuple(name for name in names if name in given) for channel, names in CHANNELS.items()}
        requests += [_Request(result, channel, names) for channel, names in channels.items() if names]
        if not any(channels.values()):
            lacking.append(result)
    if not requests:
        raise InputError(f"These runs have no correlators in time, and so no spectrum. {_cure(lacking)}.")
    for result in lacking:
        log.warning("Skipping %s, which has no correlators in time. %s.", result.point, _cure([result]))
    return requests


def _cure(results: Sequence[Result]) -> str:
    """Return what would give correlators to these results, which have none."""
    names = [name for names in CHANNELS.values() for name in names]
    asking = [result for result in results if set(names) & set(result.point.measure.observables)]
    if not asking:
        return f"Add one of {', '.join(names)} to measure.observables, and run the spec in a new folder"
    if all(result.method == "dmrg" for result in asking):
        return 'DMRG gives none, so run the spec with method = "worldlines" or "exact"'
    return "Let the run go on, or raise walk.steps; gnmc show says what it lacks"


def _misfits(request: _Request, waves: Sequence[Sequence[Reconstruction]]) -> Iterator[Diagnostic]:
    """Yield a warning if no spectrum with positive weights fits the correlator of some wave."""
    chances = [part.p_value for wave in waves for part in wave]
    if min(chances) * len(chances) < FALSE_ALARM_RATE:
        cause = "No spectrum with positive weights fits the correlator, so its errors and the spectrum's are too small."
        yield Diagnostic("not_positive", cause, request.names, raising(STEPS))


def _too_fine(request: _Request, resolution: float, finest: float, error: float) -> Iterator[Diagnostic]:
    """Yield a warning if the errors of a map, of which this is the largest relative one, hide its shape."""
    if resolution < finest:
        cause = (
            f"The resolution {resolution:g} is finer than the {finest:g} that the data allow, so peaks may be false."
        )
        remedy = raising(STEPS, otherwise="leave out --resolution")
        yield Diagnostic("too_fine", cause, request.names, remedy)
    elif error > ALLOWED_ERROR:
        cause = f"The errors exceed {ALLOWED_ERROR:.0%} of a curve's height, even at this resolution."
        yield Diagnostic("too_fine", cause, request.names, raising(STEPS))


def _notes(request: _Request) -> Iterator[Diagnostic]:
    yield from (one for one in request.concerning(request.result.notes) if one.code in ("replaced", "degenerate"))
    for missing in (name for name in CHANNELS[request.channel] if name not in request.names):
        cause = f"This is only a part of A(k, ω), since the run has no {missing}."
        yield Diagnostic("partial_spectrum", cause, remedy=Remedy("Add it to measure.observables."))


def _spectrum(
    request: _Request,
    waves: Waves,
    frequencies: Floats,
    resolution: float,
    *,
    finest: float | None = None,
    poles: Sequence[Poles] | None = None,
    warnings: Sequence[Diagnostic] = (),
) -> Spectrum:
    arrays = [request.result.array(name) for name in request.names]
    estimates = np.array([curve.estimates() for curve in curves_of(waves, frequencies, resolution)], object)
    at_time_zero = np.sum([array[:, 0] for array in arrays], axis=0)
    return Spectrum(
        point=request.result.point,
        method=_EXACT if request.is_exact else request.result.method,
        channel=request.channel,
        correlators=request.names,
        resolution=resolution,
        finest_resolution=finest,
        smeared=EstimateArray({"wave": arrays[0].axes["wave"], "frequency": frequencies}, estimates),
        weights=[one.total for one in poles] if poles else list(at_time_zero),
        poles=poles and [one.heaviest(_LISTED_POLES) for one in poles],
        warning_details=[*request.concerning(request.result.warning_details), *warnings],
        notes=list(_notes(request)),
    )


def _spectra_of_a_model(
    requests: Sequence[_Request], find_poles: PoleFinder, resolution: float | None, frequencies: Floats | None
) -> Iterator[Spectrum]:
    """Yield the spectra of results that share their model and their channel."""
    model, usual = requests[0].result.model, _EXACT_RESOLUTION * requests[0].result.model.mean_hopping
    sampled = {index: reconstructions(one.result, one.names) for index, one in enumerate(requests) if not one.is_exact}
    finest = {index: finest_resolution(waves, max(requests[index].result.times)) for index, waves in sampled.items()}
    allowed = max(finest.values(), default=0.0)
    resolution = resolution or allowed or float(f"{usual:.2g}")
    least = max((grid_resolution(one, max(requests[index].result.times)) for index, one in sampled.items()), default=0)
    if resolution < _LEAST_SHARE * least:
        raise InputError(
            f"--resolution {resolution:g} is far finer than the {allowed:g} that the {requests[0].channel} correlators "
            f'of {model} allow. Give {allowed:g} or more, or leave it out. Single levels need method = "exact".'
        )
    poles = {
        index: find_poles(model, one.names, min(resolution, usual))
        for index, one in enumerate(requests)
        if one.is_exact
    }
    maps: dict[int, Waves] = {**sampled, **{index: [[one] for one in waves] for index, waves in poles.items()}}
    ranges = {index: weight_range(waves) for index, waves in maps.items()}
    frequencies = usual_frequencies(ranges.values(), resolution) if frequencies is None else frequencies
    for index, request in enumerate(requests):
        if request.is_exact:
            yield _spectrum(request, maps[index], frequencies, resolution, poles=poles[index])
            continue
        error = relative_error(curves_of(maps[index], usual_frequencies([ranges[index]], resolution), resolution))
        warnings = [*_misfits(request, sampled[index]), *_too_fine(request, resolution, finest[index], error)]
        yield _spectrum(request, maps[index], frequencies, resolution, finest=finest[index], warnings=warnings)


def spectra_of(
    results: Sequence[Result],
    find_poles: PoleFinder,
    resolution: float | None = None,
    frequencies: Floats | None = None,
) -> list[Spectrum]:
    """Return a spectrum for each channel of each result, in the order of the models and the channels.

    Parameters
    ----------
    results
        Those without correlators are passed over, with a notice.
    find_poles
        It diagonalizes the models whose correlators are exact.
    resolution
        The standard deviation of the Gaussian. By default it is the finest that all results of a model allow.
    frequencies
        By default they cover nearly all the weight, in steps of a quarter of the resolution.

    Raises
    ------
    InputError
        If no result has correlators, if one has too few times, or if the resolution is far too fine for one.
    """
    groups: dict[tuple[Model, str], list[_Request]] = {}
    for request in _requests(results):
        groups.setdefault((request.result.model, request.channel), []).append(request)
    return [one for group in groups.values() for one in _spectra_of_a_model(group, find_poles, resolution, frequencies)]
