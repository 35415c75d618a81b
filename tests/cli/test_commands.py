"""The commands' output, which scripts rely on."""

import contextlib
import os
import pty
import re
import shlex
import sys
from pathlib import Path

import pandas
import pytest

import gnmc
from gnmc import Estimate
from gnmc.report.plots import plot_results
from tests.support import (
    GNMC,
    OBSERVABLES,
    RUN,
    assert_agrees,
    assert_draws,
    assert_ends_like_an_unbroken_run,
    cli,
    cli_json,
    finish,
    sabotaged,
    start,
    without_cost,
    write_spec,
)


def test_every_command_takes_a_trapped_chain():
    model = 'name = "hubbard"\nL = 5\nNf = 3\nu = [2, 6]\nparticles = 2\nboundary = "open"\npotential = "trap.csv"'
    write_spec(model=model, walk="steps = 500\nwarmup = 100\nbeta = [0.25, 0.5]", measure=OBSERVABLES)
    Path("trap.csv").write_text("site,potential\n0,2\n1,0.5\n2,0\n3,0.5\n4,2\n")
    assert len(cli_json("check", "spec.toml")) == 4
    cli(*RUN, "--set", "steps=100")
    assert_ends_like_an_unbroken_run()
    exact = cli_json("exact", "spec.toml")
    Path("trap.csv").unlink()

    shown = cli_json("show", "run")
    assert shown[0]["model"] == exact[0]["model"]
    assert (shown[0]["model"]["potential"], shown[0]["large_nf"]) == ([2, 0.5, 0, 0.5, 2], None)
    for limit, solved in zip(cli_json("extrapolate", "run", "--order", 1), exact, strict=True):
        assert_agrees(Estimate(**limit["energy"]), solved["energy"]["value"], 1e-3)
        assert_agrees(Estimate(**limit["energy_per_site"]), solved["energy_per_site"]["value"], 2e-4)
    assert "large Nf" not in cli("show", "run").stdout
    assert plot_results(gnmc.load_results("run"), "u").axes[0].get_xlabel() == "$U$"
    assert "no key 'coupling'" in cli("plot", "run", "--kind", "coupling", code=2).stderr


def test_help_and_version_import_no_numerical_library():
    assert cli("--version").stdout == f"gnmc {gnmc.__version__}\n"
    done = cli("--help", command=[sys.executable, "-X", "importtime", "-m", "gnmc"])
    assert all(command in done.stdout for command in ("run", "exact", "extrapolate", "show", "plot", "check"))
    assert "numpy" not in done.stderr


def test_the_examples_in_the_help_work():
    overview = cli("--help").stdout
    Path("spec.toml").write_text(re.search(r"\[model\].*?\n\n", overview, re.DOTALL)[0] + "[walk]\nsteps = 250\nK = 50")
    cli("run", "spec.toml", "--set", "beta=[0.25, 0.5]")
    cli("run", "spec.toml", "--set", "sites=[6, 10, 14]", "-o", "runs/sizes")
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
    assert Path("density.pdf").read_bytes().startswith(b"%PDF")
    results = gnmc.load_results("runs/trap")
    (profiles,) = plot_results(results, "density").axes
    assert len(profiles.containers) == len(results) > 1
    assert_draws(profiles, range(10), results[0].array("density"))
    for row, exact in zip(pandas.read_csv("trap.csv").itertuples(), gnmc.diagonalize("trap.toml"), strict=True):
        assert_agrees(gnmc.Estimate(row.density_4, row.density_4_error), exact.observables["density_4"], 2e-3)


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
