"""The functions behind the commands, for notebooks and scripts."""

import glob
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from gnmc.analysis.average import Average, averages_of
from gnmc.analysis.flavors import FlavorLimit, flavor_limits
from gnmc.analysis.result import Result
from gnmc.analysis.sizes import SizeLimit, refuse_sizes_of_draws, size_limits
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.options import PathLike, imaginary_time, positive_energy, typed_path, whole_number
from gnmc.base.resources import usable_cores
from gnmc.base.threads import interruptibly, one_blas_thread
from gnmc.jobs.compare import EXACT, Comparison, shares_of_work, side_by_side
from gnmc.jobs.plan import Selection
from gnmc.jobs.ranks import MpiRanks, Ranks
from gnmc.jobs.results import analyse
from gnmc.jobs.run import run_spec
from gnmc.jobs.status import Monitor
from gnmc.jobs.stop import DEFAULT_CHECKPOINT_INTERVAL, Duration, StopRequest
from gnmc.physics.model import Model
from gnmc.report.export import export_correlators
from gnmc.report.records import to_records, to_rows
from gnmc.solvers.exact.size import MAX_LEVELS, has_room, require_room
from gnmc.solvers.installed import register_installed
from gnmc.solvers.walkers.extrapolation import Extrapolation, extrapolate_results
from gnmc.spec.keys import Entries
from gnmc.spec.load import Spec, load_spec, read_entries, specs_by_method
from gnmc.spec.settings import METHODS
from gnmc.stats.at_zero import limit_at_zero
from gnmc.storage.folder import find_run_files
from gnmc.storage.grouping import group_by_point

if TYPE_CHECKING:
    from gnmc.analysis.spectral_poles import Poles
    from gnmc.analysis.spectrum import Spectrum
    from gnmc.solvers.exact.solve import ExactResult

__all__ = [
    "Estimate",
    "average",
    "compare",
    "diagonalize",
    "export",
    "extrapolate",
    "limit_at_zero",
    "load_results",
    "load_spec",
    "run",
    "spectrum",
    "to_records",
    "to_rows",
]

register_installed()

Paths: TypeAlias = PathLike | Iterable[PathLike]
SpecLike: TypeAlias = Spec | PathLike | Mapping[str, Any]


def _as_spec(spec: SpecLike) -> Spec:
    return spec if isinstance(spec, Spec) else load_spec(spec)


def _folder(output: PathLike | None) -> Path | None:
    return None if output is None else typed_path(output)


def _flattened(paths: Iterable[Any]) -> Iterator[Path]:
    """Opens lists, and patterns such as runs/*, as a shell would have done."""
    for given in paths:
        if isinstance(given, Iterable) and not isinstance(given, str | bytes):
            yield from _flattened(given)
        else:
            path = typed_path(given)
            yield from [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True))) or [path]


def run(
    spec: SpecLike,
    output: PathLike | None = None,
    *,
    cores: int | None = None,
    max_time: Duration | None = None,
    task: Selection | None = None,
    mpi: bool = False,
    checkpoint_interval: Duration = DEFAULT_CHECKPOINT_INTERVAL,
) -> list[Result]:
    """Runs or resumes a spec, like `gnmc run`, and returns a result for each point (under MPI, on rank 0 only).

    Raises `Stopped` after a signal or at `max_time`. `load_results` then gives what there is so far. A second
    Ctrl-C raises KeyboardInterrupt.
    """
    with StopRequest(max_time) as stop, MpiRanks() if mpi else Ranks() as ranks:
        outcome = run_spec(
            interruptibly(lambda: _as_spec(spec), stop.is_overdue),
            _folder(output),
            stop,
            ranks,
            cores=cores,
            task=task,
            checkpoint_interval=checkpoint_interval,
        )
    return outcome.complete_results()


def diagonalize(spec: SpecLike, *, levels: int = 1, cores: int | None = None) -> "list[ExactResult]":
    """Solves each model of a spec exactly, like `gnmc exact`."""
    requests = dict.fromkeys(
        (point.model, point.measure.observables, point.measure.times) for point in _as_spec(spec).points
    )
    cores, levels = usable_cores(cores), whole_number(levels, "--levels", 1, MAX_LEVELS)
    for model, observables, _ in requests:
        require_room(model, levels, observables)
    from gnmc.solvers.exact.solve import solve  # imports numba and scipy

    return [solve(model, observables, levels, cores, times) for model, observables, times in requests]


def compared_specs(name: str, entries: Entries) -> dict[str, Spec]:
    """Return a spec for each method that `compare` runs. It diagonalizes as `diagonalize` does, without a file."""
    return specs_by_method(name, entries, [method for method in METHODS if method != EXACT])


def compare_specs(
    specs: Mapping[str, Spec], output: PathLike | None, cores: int | None, stop: StopRequest, monitor: Monitor | None
) -> list[Comparison]:
    first, results = next(iter(specs.values())), dict[str, list[Any]]()

    def diagonalize_small_models() -> "list[ExactResult]":
        small = tuple(point for point in first.points if has_room(point.model, point.measure.observables))
        return diagonalize(replace(first, points=small), cores=cores)

    with stop:
        for method, spec in shares_of_work(specs).items():
            outcome = run_spec(spec, _folder(output), stop, Ranks(), cores=cores, monitor=monitor, is_compared=True)
            results[method] = outcome.complete_results()
        results = {EXACT: interruptibly(diagonalize_small_models, stop.is_overdue)} | results
    comparisons = side_by_side(list(dict.fromkeys(point.model for point in first.points)), results)
    if not any(one.estimates for one in comparisons):
        cure = "Use fewer sites, or see what gnmc run says of it"
        raise InputError(f"No method takes {comparisons[0].model}. {cure}.")
    return comparisons


def compare(
    spec: SpecLike, output: PathLike | None = None, *, cores: int | None = None, max_time: Duration | None = None
) -> list[Comparison]:
    """Runs each solver that can take a spec, like `gnmc compare`. They share the folder, and resume as `run` does."""
    specs = compared_specs(*((spec.name, spec.entries) if isinstance(spec, Spec) else read_entries(spec)))
    return compare_specs(specs, output, cores, StopRequest(max_time), None)


@one_blas_thread()
def load_results(*paths: Paths, window: float | None = None) -> list[Result]:
    """Analyses run folders or files, like `gnmc show`. `window`, in imaginary time, overrides the automatic one."""
    window = None if window is None else imaginary_time(window, "--window")
    return [analyse(files, window) for files in group_by_point(find_run_files(_flattened(paths)))]


@one_blas_thread()
def average(*paths: Paths, window: float | None = None) -> list[Average]:
    """Average stored runs over the draws of their disorder, like `gnmc average`.

    Parameters
    ----------
    *paths
        Run folders or files. The draws of one model may lie in several folders.
    window
        The walkers' correction window, in imaginary time. By default each draw's is chosen from its data.

    Returns
    -------
    list of Average
        One for each model, and for each setting of a method that was scanned. An average has the energies,
        `observables` and `arrays` of a result. Their errors include the scatter between the draws. Its `results` are
        those of the single draws.

    Raises
    ------
    InputError
        If the paths hold no runs, or no model has two draws.
    """
    return averages_of(load_results(*paths, window=window))


@one_blas_thread()
def extrapolate(
    *paths: Paths, order: int = 4, window: float | None = None, form: str | None = None
) -> list[Extrapolation | SizeLimit | FlavorLimit]:
    """Takes β → 0, K → ∞, L → ∞ and Nf → ∞ for run folders or files, like `gnmc extrapolate`."""
    results = load_results(*paths, window=window)
    refuse_sizes_of_draws(results)
    return extrapolate_results(results, order, [*size_limits(results, form), *flavor_limits(results)])


def spectrum(*paths: Paths, resolution: float | None = None, frequencies: ArrayLike | None = None) -> "list[Spectrum]":
    """Give A(k, ω) and S(k, ω) from the correlators of stored runs, like `gnmc spectrum`.

    Parameters
    ----------
    *paths
        Run folders or files, from Monte Carlo or from `method = "exact"`.
    resolution
        The standard deviation of the Gaussian that smears the spectra. By default it is the finest that all Monte Carlo
        runs of a model allow, or a fifth of the hopping if there are none.
    frequencies
        Rising numbers, or a text of the form START:STOP:STEP. By default they cover nearly all the weight.

    Returns
    -------
    list of Spectrum
        One for each result and each of its channels: `fermion`, `density` and `flavor`. Its `smeared` has the values
        and errors by wave and frequency. An exact spectrum also has its `poles`.

    Raises
    ------
    InputError
        If the runs have no correlators or too few times, or if the resolution is far finer than their data allow.
    """
    from gnmc.analysis.resolution import given_frequencies  # these import scipy
    from gnmc.analysis.spectra import spectra_of

    resolution = None if resolution is None else positive_energy(resolution, "--resolution")
    frequencies = None if frequencies is None else given_frequencies(frequencies)
    with one_blas_thread():
        return spectra_of(load_results(*paths), _exact_poles, resolution, frequencies)


def _exact_poles(model: Model, names: Sequence[str], resolution: float) -> "list[Poles]":
    from gnmc.solvers.exact.spectra import exact_poles  # imports numba

    return exact_poles(model, names, resolution)


def export(*paths: Paths, output: PathLike) -> list[Path]:
    """Writes the correlators for programs of analytic continuation, like `gnmc export`. Returns the files."""
    return export_correlators(load_results(*paths), typed_path(output))
