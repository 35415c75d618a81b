"""Defines the public functions, which do the work of the commands for notebooks and scripts."""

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
    """Yield the paths in nested lists, and expand patterns such as runs/* as a shell would."""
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
    """Run a spec, or resume or extend its stored run, like `gnmc run`.

    Parameters
    ----------
    spec : Spec, path-like or mapping
        A spec from `load_spec`, the path of a TOML file, or a dict of its tables.
    output : path-like, optional
        The folder of the run files. The default is runs/<name of the spec>.
    cores : int, optional
        The number of cores to use. The default is all that this process may use.
    max_time : str, float or datetime.timedelta, optional
        The wall-clock time after which the run saves its work and stops. It is a number of seconds, or a text such as
        "1h30m". By default there is no limit.
    task : int, str or iterable of int, optional
        The tasks to run, for job arrays. They count from 0, as `gnmc check` lists them. A text may be a range such as
        "0-9", or a share such as "2/10", which is every tenth task from task 2 on. The default is all tasks.
    mpi : bool, optional
        Whether to share the work with the other ranks of mpiexec or srun. Every rank must then make this call.
    checkpoint_interval : str, float or datetime.timedelta, optional
        The time between the checkpoints of a task, which is the most work that is lost if the process is killed.

    Returns
    -------
    list of Result
        The result of each point, with its energies, `observables`, `arrays` and `warnings`. Under MPI only rank 0 gets
        the results.

    Raises
    ------
    InputError
        If the spec or an argument is invalid, or if the method can't take the spec.
    Stopped
        After a signal such as Ctrl-C, or at `max_time`. The work is saved: `load_results` gives the results so far, and
        the same call resumes the run.
    GnmcError
        If a task fails, as it does on a full disk, or if another process is writing its file.
    KeyboardInterrupt
        After a second Ctrl-C.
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
    """Solve each model of a spec by exact diagonalization, like `gnmc exact`.

    The ground state is found by the Lanczos method, and a temperature uses the whole spectrum. Nothing is stored. To
    keep the results in run files, use `run` with `method = "exact"`.

    Parameters
    ----------
    spec : Spec, path-like or mapping
        A spec from `load_spec`, the path of a TOML file, or a dict of its tables. Only its models and [measure] matter.
    levels : int, optional
        The number of lowest levels to find, from 1 to 1000. Two or more also give the gap.
    cores : int, optional
        The number of cores to use. The default is all that this process may use.

    Returns
    -------
    list of ExactResult
        One result for each different model, with its energies, `levels`, `observables` and `arrays`.

    Raises
    ------
    InputError
        If the spec or an argument is invalid, or if a model is too large. All sizes are checked before any model is
        solved.
    GnmcError
        If the calculation does not converge.
    """
    requests = dict.fromkeys(
        (point.model, point.measure.observables, point.measure.times) for point in _as_spec(spec).points
    )
    cores, levels = usable_cores(cores), whole_number(levels, "--levels", 1, MAX_LEVELS)
    for model, observables, _ in requests:
        require_room(model, levels, observables)
    from gnmc.solvers.exact.solve import solve  # imports numba and scipy

    return [solve(model, observables, levels, cores, times) for model, observables, times in requests]


def compared_specs(name: str, entries: Entries) -> dict[str, Spec]:
    """Return a spec for each method that `compare` runs with run files, which is all but diagonalization."""
    return specs_by_method(name, entries, [method for method in METHODS if method != EXACT])


def compare_specs(
    specs: Mapping[str, Spec], output: PathLike | None, cores: int | None, stop: StopRequest, monitor: Monitor | None
) -> list[Comparison]:
    """Run each method's spec, diagonalize the models that are small enough, and return a comparison for each model."""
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
    """Solve a spec by each method that can take it, and compare the results, like `gnmc compare`.

    Only the method that `run` would use must reach the spec's target errors. The work of the others is limited, and a
    method that would cost too much is left out. The methods share one folder, and resume as `run` does.

    Parameters
    ----------
    spec : Spec, path-like or mapping
        A spec from `load_spec`, the path of a TOML file, or a dict of its tables. Each method reads its own keys.
    output : path-like, optional
        The folder of the run files. The default is runs/<name of the spec>.
    cores : int, optional
        The number of cores to use. The default is all that this process may use.
    max_time : str, float or datetime.timedelta, optional
        The wall-clock time after which the runs save their work and stop, as for `run`.

    Returns
    -------
    list of Comparison
        One comparison for each model. It has the `results` by method, and the `pulls` by quantity. A pull is the
        difference between two methods' values, in units of their combined error.

    Raises
    ------
    InputError
        If the spec or an argument is invalid, or if no method can take any of the models.
    Stopped
        After a signal such as Ctrl-C, or at `max_time`. The same call resumes the work.
    GnmcError
        If a task fails.
    """
    specs = compared_specs(*((spec.name, spec.entries) if isinstance(spec, Spec) else read_entries(spec)))
    return compare_specs(specs, output, cores, StopRequest(max_time), None)


@one_blas_thread()
def load_results(*paths: Paths, window: float | None = None) -> list[Result]:
    """Analyse stored runs, like `gnmc show`. The runs may be unfinished, or still going.

    Parameters
    ----------
    *paths : path-like, or iterable of path-like
        Run files, or folders that hold them. A path may contain `~`, `$VARIABLES` and patterns such as runs/*.
    window : float, optional
        The walkers' correction window, which is the imaginary time over which past weights are used to remove the
        population bias. By default it is chosen from the data.

    Returns
    -------
    list of Result
        One result for each point. Files of the same point are merged as replicas, also across folders, if they record
        the same measurements.

    Raises
    ------
    InputError
        If a path holds no run files, a run file is damaged, or `window` is invalid.
    """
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
    """Take the limits that the scans in stored runs allow, like `gnmc extrapolate`.

    For walkers these are β → 0 in the time between reconfigurations, and K → ∞ in the number of walkers, as in
    arXiv:hep-lat/0105024. For any method they are L → ∞ in the number of sites, and Nf → ∞ in that of the flavours.

    Parameters
    ----------
    *paths : path-like, or iterable of path-like
        Run files or folders, as for `load_results`.
    order : int, optional
        The order of the polynomial in β that is fitted to the uncorrected energies.
    window : float, optional
        The walkers' correction window, as for `load_results`.
    form : str, optional
        The form of the approach to L → ∞, such as "exp", "1/L^2" or "1/L+1/L^2". By default the fit averages over the
        usual forms of each quantity. docs/extrapolation.md lists them.

    Returns
    -------
    list of Extrapolation, SizeLimit or FlavorLimit
        An `Extrapolation` for each model, guide and K of the walkers, if the runs allow a limit in β or K. It also
        carries any limits in L and Nf that include its model. Every other scan of sizes or of flavours gives a
        `SizeLimit` or a `FlavorLimit`.

    Raises
    ------
    InputError
        If the paths hold no runs, an argument is invalid, or the runs allow no limit. A scan of sizes with disorder is
        refused too: take its means with `average`, and their limit with `limit_at_zero`.
    """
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
    """Write the correlators of stored runs as text, for programs of analytic continuation, like `gnmc export`.

    Each wave of a correlator gets a file of its values, one of their covariance, and where possible the input for the
    Maxent programs of ALPS and CQMP. docs/commands.md describes the files.

    Parameters
    ----------
    *paths : path-like, or iterable of path-like
        Run files or folders, as for `load_results`. Results without correlators are skipped.
    output : path-like
        The folder in which each result gets a folder of its own.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    InputError
        If the paths hold no runs, or no result has correlators.
    GnmcError
        If a file can't be written. The files of an earlier export then stay as they were.
    """
    return export_correlators(load_results(*paths), typed_path(output))
