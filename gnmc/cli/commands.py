"""Defines the commands. Each imports what it needs only when it is called, so that --help answers at once."""

import signal
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gnmc
from gnmc.base.errors import InputError
from gnmc.base.options import typed_path
from gnmc.base.text import one_line
from gnmc.cli.usage import CommandGroup
from gnmc.jobs.stop import DEFAULT_CHECKPOINT_INTERVAL, StopRequest


def _examples(*commands: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  gnmc {command}" for command in commands)  # \b keeps the lines apart


app = typer.Typer(
    cls=CommandGroup,
    help="Fermions on a chain, by the continuous-time walkers of arXiv:hep-lat/0105024, or by world lines.\n\n"
    "A spec is a TOML file, as short as this:\n\n\b\n  [model]\n  sites = 10\n  flavors = 2\n  coupling = 2.0",
    epilog=_examples("run spec.toml", "plot runs/spec")
    + "\n\nExit codes: 0 done, 1 failed, 2 bad input, 75 stopped early (the same command resumes).",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Spec = Annotated[Path, Argument(metavar="SPEC", help="A TOML spec.", readable=False)]
Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Run folders, or HDF5 files in them.", readable=False)]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key, as in model.coupling=2.5. Repeatable.")
]
Cores = Annotated[int | None, Option(metavar="N", help="Cores to use. Default: all that this job may use.")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="DIR", help="Default: runs/<name of the spec>.")]
MaxTime = Annotated[str | None, Option(metavar="TIME", help="Save and stop after this long, as in 1h30m.")]
Json = Annotated[bool, Option("--json", help="Print JSON, with one object per point.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV, with one row per point.")]
Window = Annotated[
    float | None, Option(metavar="T", help="Correction window, in imaginary time. Default: chosen from the data.")
]
Order = Annotated[int, Option(metavar="N", min=0, help="Order of the polynomial in beta.")]
Form = Annotated[
    str | None,
    Option(
        "--form",
        metavar="FORM",
        help="Of the limit in L: exp, constant, 1/L^2, 1/L+1/L^2 and so on. Default: all that fit.",
    ),
]


def _require_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("Give --json or --csv, not both.")


def _picture_path(paths: list[Path], output: Path | None, in_a_folder: str, ending: str) -> Path:
    """Return the path of a picture, which is `output` if the user has given one.

    The default is the file `in_a_folder` in the first path if that is a folder, and otherwise that path with `ending`.
    """
    first = typed_path(paths[0])
    return typed_path(output or (first / in_a_folder if first.is_dir() else first.with_suffix(ending)))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gnmc {gnmc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Hold the options that come before a command."""


@app.command(epilog=_examples("run spec.toml", "run spec.toml --set 'g=[1, 2]' --set target_error=1e-4 -o runs/scan"))
def run(
    spec: Spec,
    output: Output = None,
    assignments: Assignments = None,
    cores: Cores = None,
    max_time: MaxTime = None,
    checkpoint_interval: Annotated[
        str, Option(metavar="TIME", help="The most work that a kill can lose.")
    ] = DEFAULT_CHECKPOINT_INTERVAL,
    task: Annotated[
        str | None,
        Option(metavar="I", help="For job arrays: run only task I, counted from 0, or a range 0-9, or a share 2/10."),
    ] = None,
    mpi: Annotated[bool, Option("--mpi", help="Work with the other ranks of mpiexec or srun.")] = False,
    as_json: Json = False,
) -> None:
    """Run a spec, or resume or extend its run."""
    with StopRequest(max_time, owns_process=True) as stop:
        from gnmc.api import load_spec  # on every rank, since it also registers the solvers
        from gnmc.base.threads import interruptibly
        from gnmc.cli.output import print_results
        from gnmc.cli.progress import progress_monitor
        from gnmc.cli.terminal import leave, say_error
        from gnmc.jobs.ranks import MpiRanks, Ranks
        from gnmc.jobs.run import run_spec

        ranks = MpiRanks() if mpi else Ranks()
        try:
            with ranks, progress_monitor(as_lines=ranks.size > 1) as monitor:
                outcome = run_spec(
                    ranks.on_first(lambda: interruptibly(lambda: load_spec(spec, assignments or ()), stop.is_overdue)),
                    output and typed_path(output),
                    stop,
                    ranks,
                    cores=cores,
                    task=task,
                    checkpoint_interval=checkpoint_interval,
                    monitor=monitor,
                )
            if ranks.rank == 0:
                print_results(outcome.results, as_json)
            if outcome.problem:
                raise outcome.problem
        except gnmc.GnmcError as error:
            # A launcher may kill the other ranks once one has failed, and report that kill in place of our code.
            if ranks.rank == 0:
                say_error(error)
            ranks.let_first_end_last()
            leave(error.exit_code, is_spokesman=ranks.rank == 0)


@app.command(epilog=_examples("exact spec.toml --levels 2"))
def exact(
    spec: Spec,
    assignments: Assignments = None,
    levels: Annotated[
        int, Option(metavar="N", help="How many of the lowest levels to find. 2 or more gives the gap.")
    ] = 1,
    cores: Cores = None,
    as_json: Json = False,
) -> None:
    """Solve a spec's models exactly: by Lanczos, or at a temperature from the whole spectrum."""
    from gnmc.cli.output import print_results

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # there is nothing to save, and compiled code can't be interrupted
    print_results(gnmc.diagonalize(gnmc.load_spec(spec, assignments or ()), levels=levels, cores=cores), as_json)


@app.command(epilog=_examples("compare spec.toml"))
def compare(
    spec: Spec,
    output: Output = None,
    assignments: Assignments = None,
    cores: Cores = None,
    max_time: MaxTime = None,
    as_json: Json = False,
) -> None:
    """Run each solver that can take a spec, and print their results side by side."""
    from gnmc.api import compare_specs, compared_specs
    from gnmc.cli.output import print_results
    from gnmc.cli.progress import progress_monitor
    from gnmc.spec.load import read_entries

    specs = compared_specs(*read_entries(spec, assignments or ()))
    with progress_monitor(as_lines=False) as monitor:
        comparisons = compare_specs(specs, output, cores, StopRequest(max_time, owns_process=True), monitor)
    print_results(comparisons, as_json)


@app.command(epilog=_examples("extrapolate runs/spec --order 2", "extrapolate runs/sizes --form 1/L^2"))
def extrapolate(
    paths: Paths, order: Order = 4, window: Window = None, form: Form = None, as_json: Json = False
) -> None:
    """Take the paper's limits beta -> 0 and K -> infinity, and those of scans of sizes and of flavours."""
    from gnmc.cli.output import print_results

    print_results(gnmc.extrapolate(*paths, order=order, window=window, form=form), as_json)


@app.command(
    epilog=_examples(
        "run spec.toml --set 'observables=[\"density_correlator\"]' -o runs/waves",
        "spectrum runs/waves",
        "spectrum runs/waves --resolution 1.5 --csv > spectrum.csv",
    )
)
def spectrum(
    paths: Paths,
    resolution: Annotated[
        float | None,
        Option(
            metavar="SIGMA",
            help="Standard deviation of the Gaussian that smears in omega. Default: the finest that the data allow.",
        ),
    ] = None,
    frequencies: Annotated[
        str | None, Option(metavar="START:STOP:STEP", help="Default: all that have weight, in steps of SIGMA/4.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="A .png, .pdf or .svg file for the picture. Default: spectrum.png in the run's folder, and none with "
            "--json, --csv or --poles.",
        ),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with one object per spectrum.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV, with one row per momentum and frequency.")] = False,
    poles: Annotated[bool, Option("--poles", help="Print CSV, with one row per pole of an exact spectrum.")] = False,
) -> None:
    """Give A(k, omega) and S(k, omega) from the correlators in time, and draw them."""
    from gnmc.cli.output import print_results
    from gnmc.cli.spectrum import draw_spectra, print_poles

    _require_one_format(as_json, as_csv)
    if poles and as_json:
        raise InputError("--poles prints CSV, and the JSON has the poles anyway. Give --poles or --json, not both.")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # there is nothing to save, and compiled code can't be interrupted
    spectra = gnmc.spectrum(*paths, resolution=resolution, frequencies=frequencies)
    if poles:
        print_poles(spectra)
    else:
        print_results(spectra, as_json, as_csv)
    if output or not (as_json or as_csv or poles):
        draw_spectra(spectra, _picture_path(paths, output, "spectrum.png", ".spectrum.png"), output is not None)


@app.command(epilog=_examples("export runs/spec -o spectra"))
def export(
    paths: Paths,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="Each result gets a folder in it.")] = Path(
        "correlators"
    ),
) -> None:
    """Write correlators and their covariances as text, for programs of analytic continuation."""
    for folder in dict.fromkeys(path.parent for path in gnmc.export(*paths, output=output)):
        print(one_line(folder))


@app.command(epilog=_examples("show runs/spec", "show runs/spec --csv > results.csv"))
def show(paths: Paths, window: Window = None, as_json: Json = False, as_csv: Csv = False) -> None:
    """Print results and progress, also of a run that is still going."""
    from gnmc.cli.output import print_results

    _require_one_format(as_json, as_csv)
    print_results(gnmc.load_results(*paths, window=window), as_json, as_csv)


@app.command(
    epilog=_examples(
        "run spec.toml --set disorder=1 --set 'realization={start=0, stop=4, step=1}' -o runs/disorder",
        "average runs/disorder",
    )
)
def average(paths: Paths, window: Window = None, as_json: Json = False, as_csv: Csv = False) -> None:
    """Average over the draws of the disorder, with errors that include their scatter."""
    from gnmc.cli.output import print_results

    _require_one_format(as_json, as_csv)
    print_results(gnmc.average(*paths, window=window), as_json, as_csv)


@app.command(epilog=_examples("plot runs/spec", "plot runs/spec --kind window -o window.pdf"))
def plot(
    paths: Paths,
    output: Annotated[
        Path | None,
        Option(
            "-o", "--output", metavar="FILE", help="A .png, .pdf or .svg file. Default: plot.png in the run's folder."
        ),
    ] = None,
    kind: Annotated[
        str,
        Option(
            help="auto; for points: traces, window, projection, truncation, effective-mass, density, correlation, "
            "flavor-correlation, green-function, flavor-density, bond-energy, electric-field, density-correlator, "
            "flavor-correlator, entropy or levels; infinite-size or infinite-flavors; or the key of a scan, such as "
            "beta or coupling."
        ),
    ] = "auto",
    order: Order = 4,
    window: Window = None,
    form: Form = None,
) -> None:
    """Draw the picture that fits a run."""
    from gnmc.report.drawing import save
    from gnmc.report.plots import plot_results

    output = _picture_path(paths, output, "plot.png", ".png")
    save(plot_results(gnmc.load_results(*paths, window=window), kind, order, form), output)
    print(one_line(output))


@app.command(epilog=_examples("check spec.toml --set L=34"))
def check(spec: Spec, assignments: Assignments = None, as_json: Json = False) -> None:
    """Validate a spec, and list its tasks with their memory, disk space and rough CPU time."""
    from gnmc.cli.output import print_tasks
    from gnmc.jobs.advice import advise_on_method
    from gnmc.jobs.plan import checked_tasks

    loaded = gnmc.load_spec(spec, assignments or ())
    tasks = checked_tasks(loaded)
    print_tasks(tasks, as_json)
    advise_on_method(loaded, tasks)
