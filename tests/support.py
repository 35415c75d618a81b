"""Short ways to make specs, run the CLI and read reference values."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np

import gnmc
from gnmc.spec.tasks import Task
from gnmc.storage.reader import open_run_file
from gnmc.walk.population import Population

DATA = Path(__file__).parent / "data"
GNMC = [sys.executable, "-m", "gnmc"]
EXACT_AT_G2 = -5.9926608182


def spec(**keys):
    return gnmc.load_spec({}, {"sites": 10, "flavors": 2, "coupling": 2.0, "seed": 1} | keys)


def point(**keys):
    return spec(**keys).points[0]


def population(**keys):
    task = Task(point(**keys), 0)
    return Population(task.point, task.seed_sequence)


def walk(folder="run", **keys):
    (result,) = gnmc.run(spec(**keys), folder, cores=1)
    return result


def assert_agrees(estimate, expected, largest_error):
    assert estimate.error <= largest_error, estimate
    assert abs(estimate.sigmas_from(expected)) <= 4, f"{estimate} against {expected}"


def reference_rows(name):
    """Pairs of spec keys and the whole row."""
    with (DATA / name).open() as file:
        for row in csv.DictReader(file):
            keys = {key: row[key] for key in ("sites", "flavors", "coupling", "boundary", "mass")}
            yield keys | ({"particles": row["particles"].split()} if "particles" in row else {}), row


def reference_observables(coupling):
    rows = [(keys, row) for keys, row in reference_rows("observables.csv") if float(row["coupling"]) == coupling]
    return rows[0][0], {row["observable"]: float(row["value"]) for _, row in rows}


def case_id(value):
    if isinstance(value, dict):
        return "-".join("+".join(map(str, np.atleast_1d(entry))) for entry in list(value.values())[:6])
    return None


def write_spec(name="spec.toml", model="", guide="", walk="steps = 400", measure=""):
    model = model or "sites = 6\nflavors = 2\ncoupling = 2.0"
    Path(name).write_text(f"[model]\n{model}\n[guide]\n{guide}\n[walk]\nseed = 1\n{walk}\n[measure]\n{measure}\n")
    return name


def start(*arguments, env=None, command=GNMC, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*command, *map(str, arguments)], env=os.environ | (env or {}), **options)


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
    return [sys.executable, str(Path(__file__).with_name("sabotage.py")), how]
