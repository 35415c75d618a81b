"""The commands' output, which scripts rely on."""

import contextlib
import io
import os
import pty
import re
import shlex
import sys
from pathlib import Path

import pandas
import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.report.records import csv_text
from tests.support import GNMC, assert_agrees, cli, cli_json, finish, sabotaged, spec, start, without_cost, write_spec

ALL_OBSERVABLES = (
    'observables = ["condensate", "condensate_squared", "binder", "density_correlation", "chiral_gap", "fermion_mass"]'
)


def test_help_and_version_import_no_numerical_library():
    assert cli("--version").stdout == f"gnmc {gnmc.__version__}\n"
    done = cli("--help", command=[sys.executable, "-X", "importtime", "-m", "gnmc"])
    assert all(command in done.stdout for command in ("run", "exact", "extrapolate", "show", "plot", "check"))
    assert "numpy" not in done.stderr


def test_the_examples_in_the_help_work():
    overview = cli("--help").stdout
    Path("spec.toml").write_text(re.search(r"\[model\].*?\n\n", overview, re.DOTALL)[0] + "[walk]\nsteps = 250\nK = 50")
    cli("run", "spec.toml", "--set", "beta=[0.25, 0.5]")
    assert "gnmc run spec.toml" in overview
    for command in ("run", "exact", "extrapolate", "show", "plot", "check"):
        examples = re.findall(rf"^ +gnmc ({command} [^>\n]*)", cli(command, "--help").stdout, re.MULTILINE)
        assert examples
        for example in examples:
            cli(*shlex.split(example))


def test_the_tutorial_works():
    """All but its first block, which installs gnmc. The script's `gnmc` is that of this environment."""
    page = Path(gnmc.__file__).parents[1].joinpath("docs", "tutorial.md").read_text(encoding="utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[1:])
    done = finish(start("-ec", f'gnmc() {{ {shlex.join(GNMC)} "$@"; }}\n{script}', command=["bash"]))
    assert "Warning" not in done.stderr
    assert Path("density.pdf").stat().st_size > 5000
    for row, exact in zip(pandas.read_csv("trap.csv").itertuples(), gnmc.diagonalize("trap.toml"), strict=True):
        assert_agrees(gnmc.Estimate(row.density_4, row.density_4_error), exact.observables["density_4"], 2e-3)


def test_run_show_and_the_api_give_the_same_fields():
    write_spec("first.toml", measure=ALL_OBSERVABLES, walk="steps = 1500\nreplicas = 2")
    (record,) = cli_json("run", "first.toml")
    assert record.keys() >= {"model", "guide", "walk", "parameters", "observables", "hops", "cpu_seconds", "warnings"}
    assert record["energy_per_flavor"].keys() == record["uncorrected_energy_per_flavor"].keys() == {"value", "error"}
    assert record["observables"].keys() >= {
        "condensate",
        "binder",
        "density_correlation_3",
        "chiral_gap",
        "fermion_mass",
    }
    assert record["complete"] is True
    assert [record] == cli_json("show", "runs/first") == gnmc.to_records(gnmc.load_results("runs/first"))

    frame = pandas.read_csv(io.StringIO(cli("show", "runs/first", "--csv").stdout), dtype=str)
    assert list(frame) == list(pandas.DataFrame(gnmc.to_rows(gnmc.load_results("runs/first"))))
    assert float(frame.loc[0, "energy_per_flavor"]) == record["energy_per_flavor"]["value"]
    assert float(frame.loc[0, "fermion_mass_error"]) == record["observables"]["fermion_mass"]["error"]
    assert float(frame.loc[0, "large_nf_fermion_mass"]) == record["large_nf"]["fermion_mass"]

    table = cli("show", "runs/first").stdout
    assert str(gnmc.Estimate(**record["energy_per_flavor"])) in table
    assert "large Nf" in table
    assert cli_json("show", "runs/first", "--window", "7")[0]["diagnostics"]["window"] == 7


def test_exact_solves_each_model_once_even_with_a_sign_problem():
    write_spec(
        model='L = 8\nNf = 2\ng = 2\nboundary = "periodic"', walk="beta = [0.5, 1]", measure='observables = ["binder"]'
    )
    (record,) = cli_json("exact", "spec.toml", "--levels", 2)
    assert record["energy_per_flavor"]["value"] == pytest.approx(-4.7904172168, abs=1e-9)
    assert record["dimension"] == 4900
    assert record["observables"].keys() == {"binder", "gap"}
    assert "-4.7904172168" in cli("exact", "spec.toml").stdout


def test_extrapolate():
    write_spec(guide='kind = "alpha"', walk="steps = 2000\nK = 100\nbeta = [0.1, 0.25, 0.5, 1]")
    cli("run", "spec.toml", "-o", "run")
    assert "needs 5 values of beta" in cli("extrapolate", "run", code=2).stderr
    (record,) = cli_json("extrapolate", "run", "--order", 2)
    assert (record["walkers"], record["order"], record["degrees_of_freedom"]) == (100, 2, 1)
    assert record.keys() >= {"model", "polynomial", "chi_squared", "energy_per_flavor", "warnings"}
    assert str(gnmc.Estimate(**record["polynomial"])) in cli("extrapolate", "run", "--order", 2).stdout


def test_adding_a_point_changes_no_other():
    write_spec()
    (alone,) = without_cost(cli_json("run", "spec.toml", "-o", "one"))
    assert without_cost(cli_json("run", "spec.toml", "-o", "two", "--set", "g=[1, 2]"))[1] == alone


def test_warnings_go_to_standard_error():
    done = cli("run", write_spec(walk="steps = 10"))
    assert "too short" in done.stderr
    assert "too short" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "absent.toml"], "absent.toml"),
        (["run", "spec.toml", "--task", "1"], "tasks 0 to 0"),
        (["run", "spec.toml", "--cores", "0"], "--cores"),
        (["run", "spec.toml", "--max-time", "soon"], "1h30m"),
        (["run", "spec.toml", "-o", "spec.toml"], "is a file"),
        (["exact", "spec.toml", "--levels", "0"], "--levels"),
        (["exact", "spec.toml", "--set", "L=66"], "gnmc run"),
        (["show", "absent"], "absent"),
        (["show", "."], "no run files"),
        (["show", ".", "--json", "--csv"], "not both"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(arguments, expected):
    write_spec()
    assert expected in cli(*arguments, code=2).stderr
    assert os.listdir() == ["spec.toml"]


def test_logs_get_plain_flushed_lines_in_a_c_locale():
    write_spec(walk="steps = 1e9")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "FORCE_COLOR": "1"}
    process = start("run", "spec.toml", "-o", "größe [b]", env=ascii_only, command=sabotaged("chatty"))
    line = next(line for line in process.stderr if "left" in line)
    process.terminate()
    done = finish(process, 75)
    assert "E0/Nf" in done.stdout
    assert (line + done.stdout + done.stderr).isascii()
    assert "\x1b" not in line + done.stdout + done.stderr
    assert "[b]" in cli("show", "größe [b]/absent.h5", env=ascii_only, command=GNMC, code=2).stderr


def all_of(controller):
    shown = b""
    with contextlib.suppress(OSError), open(controller, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    return shown


def test_a_terminal_gets_a_progress_bar():
    controller, terminal = pty.openpty()
    process = start("run", write_spec(walk="steps = 12000"), stderr=terminal, env={"TERM": "xterm"})
    os.close(terminal)
    shown = all_of(controller)
    assert "E0/Nf" in process.communicate()[0]
    assert b"%" in shown
    assert b"0:00:" in shown


def test_a_narrow_terminal_splits_no_number():
    (result,) = gnmc.run(write_spec(), "run")
    controller, terminal = pty.openpty()
    with start("show", "run", stdout=terminal, env={"TERM": "xterm", "COLUMNS": "40"}):
        os.close(terminal)
        lines = re.sub(r"\x1b\[[\d;]*m", "", all_of(controller).decode()).splitlines()
    assert max(map(len, lines)) <= 40
    for estimate in (result.energy_per_flavor, result.uncorrected_energy_per_flavor, result.energy_per_site):
        assert any(str(estimate) in line for line in lines)


def test_close_couplings_have_their_own_labels():
    table = cli("run", write_spec(walk="steps = 20"), "--set", "g=[1.0000001, 1.0000002]")
    assert all(text in output for text in ("1.0000001", "1.0000002") for output in (table.stdout, table.stderr))


def test_no_text_becomes_a_formula():
    assert csv_text([{"a": "=1+1", "b": -1.5, "c": "@x", "d": "-x"}]) == "a,b,c,d\n'=1+1,-1.5,'@x,'-x\n"


def test_plot_formats():
    cli("run", write_spec(), "-o", "run")
    cli("plot", "run", env={"DISPLAY": "", "MPLBACKEND": "TkAgg"}, command=GNMC)
    cli("plot", "run", "-o", "a.pdf")
    cli("plot", "run", "-o", "b.svg")
    for name, mark in (("run/plot.png", b"PNG"), ("a.pdf", b"PDF"), ("b.svg", b"<svg")):
        assert mark in Path(name).read_bytes()[:500]
    assert ".svg" in cli("plot", "run", "-o", "c.doc", code=2).stderr


@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        ({}, ["step", "step", "step", "correction window (imaginary time)"]),
        ({"beta": [0.5, 1], "coupling": [1, 2]}, [r"$\beta$", r"$\beta$"]),
        ({"walkers": [20, 40]}, ["$1/K$"]),
        ({"coupling": [1, 2], "observables": ["condensate_squared", "fermion_mass"]}, ["$g$"] * 3),
        ({"flavors": [1, 3]}, ["$N_f$"]),
        ({"flavors": [1, 3], "observables": ["density", "stiffness"]}, ["$N_f$", "$N_f$", "site $n$"]),
        (
            {"coupling": 1, "steps": 3000, "observables": ["chiral_gap"]},
            ["step"] * 3 + ["correction window (imaginary time)", r"$\tau$"],
        ),
    ],
)
def test_plot_picks_the_fitting_picture(keys, labels):
    results = gnmc.run(spec(**{"sites": 6, "steps": 300, "walkers": 100} | keys), "run")
    assert [axes.get_xlabel() for axes in plot_results(results).axes] == labels


def test_plots_show_what_varies():
    keys = {"name": "hubbard", "flavors": 1, "particles": 2, "steps": 500, "walkers": 100}
    keys |= {"tail": [1 / 3, 1 / 7, 1 / 9], "observables": ["density_correlation"]}
    results = gnmc.run(spec(sites=[8, 10], **keys), "run")
    figure = plot_results(results)
    assert len(figure.get_suptitle()) < 60
    assert list(figure.axes[0].lines[0].get_ydata()) == [result.energy_per_site.value for result in results]
    connected = plot_results(results[:1], "correlation").axes[0].lines[0].get_ydata()
    assert connected @ [1, 2, 2, 2, 1] == pytest.approx(0, abs=1e-9)  # the number of particles does not fluctuate
