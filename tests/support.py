"""Short ways to make specs, run the CLI and read reference values."""

import csv
import json
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import traceback
from pathlib import Path

import h5py
import numpy as np
from scipy.signal import lfilter

import gnmc
from gnmc.base.text import stem
from gnmc.cli import commands, main, output  # noqa: F401 (so that forks have them)
from gnmc.solvers.walkers.population.population import Population
from gnmc.spec.tasks import Task
from gnmc.storage.reader import open_run_file
from tests import sabotage as sabotages

DATA = Path(__file__).parent / "data"
GNMC = [sys.executable, "-m", "gnmc"]
EXACT_AT_G2 = -5.9926608182
RUN = ["run", "spec.toml", "-o", "run", "--checkpoint-interval", "0.001"]
OBSERVABLES = 'observables = ["binder", "density_correlation", "chiral_gap"]'
WITH_PATHS = 'observables = ["bond_energy", "flavor_correlator", "snapshots"]'
WITH_SIDE_WALKS = 'observables = ["binder", "density", "flavor_correlation", "green_function", "chiral_gap"]'


def spec(**keys):
    coupling = {} if "name" in keys else {"coupling": 2.0}
    return gnmc.load_spec({}, {"sites": 10, "flavors": 2, "seed": 1, "cross_check": False} | coupling | keys)


def point(**keys):
    return spec(**keys).points[0]


def population(**keys):
    task = Task(point(**keys), 0)
    walkers = Population(task.point, task.seed_sequence)
    walkers.begin()
    return walkers


def walk(folder="run", **keys):
    (result,) = gnmc.run(spec(**keys), folder, cores=1)
    return result


def assert_agrees(estimate, expected, largest_error):
    assert estimate.error <= largest_error, estimate
    assert abs(estimate.sigmas_from(expected)) <= 4, f"{estimate} against {expected}"


def warning_of(result, code, quantity):
    """Return the result's one warning that has this code and touches this quantity."""
    found = [one for one in result.warning_details if one.code == code and quantity in one.quantities]
    assert len(found) == 1, result.warning_details
    return found[0]


def is_warned(result, name):
    return any({name, stem(name)} & set(warning.quantities) for warning in result.warning_details)


def assert_at_most_asks_for_steps(result, codes):
    """Check that any warning has one of these codes, touches the energy, and has more steps as its remedy."""
    for warning in result.warning_details:
        assert warning.code in codes, (result.walk.seed, warning)
        assert "energy" in warning.quantities, (result.walk.seed, warning)
        assert warning.remedy.needs_steps, (result.walk.seed, warning)


def assert_draws(axes, places, estimates):
    """Check that a panel's first set of points shows these estimates at these places, with their error bars."""
    markers, _, (bars,) = axes.containers[0].lines
    values, errors = np.array([(one.value, one.error) for one in estimates]).T
    np.testing.assert_allclose(np.array(markers.get_data(), float), [places, values])
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1].T, [values - errors, values + errors])


def texts_in(svg):
    """Return the labels of a picture. matplotlib draws each as paths, and repeats its text in a comment."""
    return set(re.findall(r"<!-- (.*?) -->", Path(svg).read_text(encoding="utf-8")))


def reference_rows(name):
    """Pairs of spec keys and the whole row."""
    with (DATA / name).open() as file:
        for row in csv.DictReader(file):
            keys = {key: row[key] for key in ("sites", "flavors", "coupling", "boundary", "mass")}
            yield keys | ({"particles": row["particles"].split()} if "particles" in row else {}), row


def chain_rows(method):
    return [row for row in json.loads((DATA / "chains.json").read_text()) if row["method"] == method]


def hard_case(name):
    """Return the spec keys that data/hard_cases.json has under this name."""
    return json.loads((DATA / "hard_cases.json").read_text())[name]


def observables_in(row):
    return sorted(set(map(stem, row.get("observables", ()))))


def reference_observables(coupling):
    rows = [(keys, row) for keys, row in reference_rows("observables.csv") if float(row["coupling"]) == coupling]
    return rows[0][0], {row["observable"]: float(row["value"]) for _, row in rows}


def case_id(value):
    if isinstance(value, dict):
        value = value.get("model", value)
        return "-".join("+".join(map(str, np.ravel(entry)[:4])) for entry in list(value.values())[:6])
    return None


def write_spec(name="spec.toml", model="", guide="", walk="steps = 400", measure=""):
    model = model or "sites = 6\nflavors = 2\ncoupling = 2.0"
    Path(name).write_text(f"[model]\n{model}\n[guide]\n{guide}\n[walk]\nseed = 1\n{walk}\n[measure]\n{measure}\n")
    return name


def start(*arguments, env=None, command=None, sabotage=None, **options):
    """The CLI in its own process. Unless a command is given, that is a fork of this one, which saves the imports."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    if command:
        return subprocess.Popen([*command, *map(str, arguments)], env=os.environ | (env or {}), **options)

    def become_gnmc():
        os.closerange(3, 4096)
        os.environ.update(env or {})
        sys.argv = ["gnmc", *map(str, arguments)]
        sys.stdout, sys.stderr = os.fdopen(1, "w"), os.fdopen(2, "w", buffering=1)
        logging.getLogger().handlers.clear()
        code = 1
        try:
            sabotages.apply(sabotage) if sabotage else None
            main()
        except SystemExit as ending:
            code = ending.code or 0
        except BaseException:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(code)

    return subprocess.Popen(["false"], preexec_fn=become_gnmc, restore_signals=False, **options)


def finish(process, code=0):
    try:
        output, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    assert "Traceback" not in errors, errors
    assert process.returncode == code, errors
    return subprocess.CompletedProcess(process.args, code, output, errors)


def cli(*arguments, code=0, **options):
    return finish(start(*arguments, **options), code)


def run_page(name):
    """Run the shell commands of a page of the manual, with the gnmc and the Python of this environment."""
    page = Path(gnmc.__file__).parents[1].joinpath("docs", name).read_text(encoding="utf-8")
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    shell = f'gnmc() {{ {shlex.join(GNMC)} "$@"; }}\npython() {{ {shlex.quote(sys.executable)} "$@"; }}\n{script}'
    return finish(start("-ec", shell, command=["bash"]))


def cli_json(*arguments, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(cli(*arguments, "--json", **options).stdout, parse_constant=refuse)


def without_cost(records):
    return [{key: value for key, value in record.items() if key != "cpu_seconds"} for record in records]


def saved_steps(folder):
    return sum(open_run_file(path).steps for path in Path(folder).glob("*.h5"))


def wait_until(condition, process):
    deadline = time.monotonic() + 150
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def running(*arguments, **options):
    """A run in the folder `run` that has saved some new steps."""
    before = saved_steps("run")
    process = start(*RUN, *arguments, **options)
    wait_until(lambda: saved_steps("run") > before, process)
    return process


def assert_ends_like_an_unbroken_run(*arguments):
    resumed, unbroken = cli_json(*RUN, *arguments), cli_json("run", "spec.toml", "-o", "unbroken", *arguments)
    assert_same_traces("run", "unbroken")
    assert without_cost(resumed) == without_cost(unbroken)
    assert resumed[0]["complete"]


def assert_goes_on_like_an_unbroken_run():
    """For a spec without an end, which no test has to subpopulations."""
    assert_ends_like_an_unbroken_run("--set", f"steps={saved_steps('run') + 500}")


def traces(folder):
    """By plain h5py."""
    found = {}
    for path in sorted(Path(folder).glob("*.h5")):
        with h5py.File(path) as file:
            found |= {(path.name, name): dataset[:] for name, dataset in file["trace"].items()}
    return found


def assert_same_traces(one, other):
    first, second = traces(one), traces(other)
    assert first
    assert first.keys() == second.keys()
    for key in first:
        np.testing.assert_array_equal(first[key], second[key], err_msg=str(key))


def sabotaged(how):
    """As a command, for a process that must start afresh."""
    return [sys.executable, str(Path(__file__).with_name("sabotage.py")), how]


def mpiexec(ranks):
    """That of the package mpich, which the dev extra installs."""
    return [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", str(ranks)]


def ar1(time, count, seed=1):
    """Unit variance, and the integrated autocorrelation time `time`."""
    memory = (2 * time - 1) / (2 * time + 1)
    noise = np.random.default_rng(seed).standard_normal(count + 5000)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[5000:]
