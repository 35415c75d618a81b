"""Job arrays, and limits on cores and memory."""

import resource
import signal
import sys
from pathlib import Path

import pytest

import gnmc
from gnmc.base import resources
from gnmc.base.diagnostic import Diagnostic
from gnmc.jobs.results import _with_other_method
from gnmc.jobs.status import TaskStatus, seconds_left
from gnmc.spec.tasks import list_tasks
from tests.support import (
    GNMC,
    RUN,
    assert_same_traces,
    cli,
    cli_json,
    finish,
    mpiexec,
    point,
    saved_steps,
    spec,
    start,
    wait_until,
    without_cost,
    write_spec,
)

MPI = [*mpiexec(3), *GNMC]
SCAN = "sites = 6\nflavors = 2\ncoupling = [1.0, 2.0]"


def test_cores_arrays_and_mpi_give_identical_numbers():
    write_spec(model=SCAN, walk="steps = 50\nwarmup = 20\nwalkers = 2000\nreplicas = 2")
    expected = without_cost(cli_json("run", "spec.toml", "-o", "one", "--cores", 1))
    assert without_cost(cli_json("run", "spec.toml", "-o", "two", "--cores", 2)) == expected
    assert without_cost(cli_json("run", "spec.toml", "-o", "mpi", "--mpi", command=MPI)) == expected
    tasks = cli_json("check", "spec.toml")
    assert [task["task"] for task in tasks] == [0, 1, 2, 3]
    for process in [start("run", "spec.toml", "-o", "array", "--task", task["task"]) for task in tasks]:
        finish(process)
    assert without_cost(cli_json("show", "array")) == expected
    for folder in ("two", "mpi", "array"):
        assert_same_traces("one", folder)


def test_unseeded_jobs_share_a_seed_within_a_folder_only():
    Path("spec.toml").write_text(f"[model]\n{SCAN}\n[walk]\nsteps = 300")
    for process in [start("run", "spec.toml", "-o", folder, "--task", task) for folder, task in ("a0", "a1", "b0")]:
        finish(process)
    first, second = cli_json("show", "a")
    (other,) = cli_json("show", "b")
    assert first["walk"]["seed"] == second["walk"]["seed"] != other["walk"]["seed"]
    assert first["energy_per_flavor"] != other["energy_per_flavor"]
    assert cli_json("run", "spec.toml", "-o", "a") == [first, second]


def test_a_point_is_incomplete_until_all_its_replicas_are_done():
    cli("run", write_spec(walk="steps = 300\nreplicas = 2"), "-o", "run", "--task", 1)
    (record,) = cli_json("show", "run")
    assert (record["complete"], record["progress"]) == (False, 0.5)


@pytest.mark.parametrize(
    "launch", [{"command": None}, pytest.param({"command": MPI}, marks=pytest.mark.slow)], ids=["local", "mpi"]
)
def test_one_failing_task_spares_the_others(launch):
    write_spec(model=SCAN, walk="steps = 400\nreplicas = 2")
    Path("run").mkdir()
    Path("run", f".{cli_json('check', 'spec.toml')[0]['file']}.turns").touch()
    done = cli("run", "spec.toml", "-o", "run", *["--mpi"] * (launch["command"] is MPI), code=1, **launch)
    assert done.stderr.count("g=1 K=500 beta=1 replica 0 failed") == 1
    assert [record["progress"] for record in cli_json("show", "run")] == [0.5, 1]


@pytest.mark.parametrize(
    ("selection", "tasks"),
    [("2-4", [2, 3, 4]), ("1/3", [1, 4]), ("0,5", [0, 5]), ("7/8", []), (range(1, 3), [1, 2])],
    ids=str,
)
def test_one_job_takes_a_range_or_a_share(selection, tasks):
    files = [task["file"] for task in cli_json("check", write_spec(walk="steps = 20\nwarmup = 5\nreplicas = 6"))]
    gnmc.run("spec.toml", "run", task=selection)
    assert sorted(path.name for path in Path("run").glob("*.h5")) == [files[task] for task in tasks]


@pytest.mark.parametrize(
    ("variables", "ranks", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": 600}, 3, 200),
        ({"SLURM_MEM_PER_CPU": 100, "SLURM_CPUS_PER_TASK": 2}, 3, 200),
        ({"SLURM_MEM_PER_CPU": 100, "SLURM_CPUS_ON_NODE": 4}, 1, 400),
    ],
)
def test_slurm_limits_the_memory(variables, ranks, megabytes, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert resources.usable_memory(ranks) == megabytes << 20
    assert "Lower walk.walkers" in cli("check", write_spec(walk="walkers = 2e6"), code=2).stderr


@pytest.mark.parametrize(
    "limit",
    [{"env": {"OMP_NUM_THREADS": "1"}}, {"env": {"SLURM_CPUS_PER_TASK": "1"}}, {"sabotage": "one_core"}],
    ids=["OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "affinity"],
)
def test_one_allowed_core_runs_one_task_at_a_time(limit):
    write_spec(model=SCAN, walk="steps = 1e9")
    process = start("run", "spec.toml", "-o", "run", "--checkpoint-interval", 0.1, **limit)
    wait_until(lambda: saved_steps("run") > 3000, process)
    process.terminate()
    finish(process, 75)
    assert len(list(Path("run").glob("*.h5"))) == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "350000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000000"},
        ),
        (
            "3:cpu,cpuacct:/job\n4:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000000",
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_cgroup_limits(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert "only 1 MB" in cli("check", write_spec(), sabotage=f"in_cgroup={tmp_path}", code=2).stderr
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "affinity", lambda: frozenset(range(64)))
    assert [resources.usable_cores(wish) for wish in (None, 2, 100)] == [3, 2, 3]


@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_ulimit_limits_the_memory(limit, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (2 << 30 if kind == limit else resource.RLIM_INFINITY,) * 2)
    assert "Lower walk.walkers" in cli("check", write_spec(walk="walkers = 2e6"), code=2).stderr


def test_check_gives_the_memory_of_the_whole_process():
    write_spec(walk="steps = 100\nwarmup = 10\nwalkers = 10_000", measure='observables = ["density_correlation"]')
    script = "import gnmc; gnmc.run('spec.toml'); print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    peak = 1024 * int(cli("-c", script, command=[sys.executable]).stdout)
    assert peak < cli_json("check", "spec.toml")[0]["memory_bytes"] < 2 * peak


def test_a_stopped_scan_walks_the_models_first_and_shows_what_has_not_begun():
    write_spec(model=SCAN, walk="steps = 1e9", measure='observables = ["charge_gap"]')
    options = {"sabotage": f"signal_at={signal.SIGUSR1}=300", "code": 75}
    begun, waiting = cli_json(*RUN, "--cores", 1, **options)
    assert begun["energy"] is not None
    assert (waiting["model"]["coupling"], waiting["energy"], waiting["progress"]) == (2, None, 0)
    assert all("Raise walk.steps" not in text for text in begun["warnings"] + waiting["warnings"])
    assert "5 tasks have not begun" in cli("show", "run").stderr


def test_the_time_left_goes_by_what_has_been_measured():
    first, second = map(TaskStatus, list_tasks(spec(walkers=[100, 300], steps=1000, warmup=0).points))
    assert seconds_left([first, second]) is None
    vars(first).update(state="running", first_step=0, steps=400, seconds=4.0, pace=0.01, is_foreseen=True)
    assert seconds_left([first, second]) == pytest.approx(6 + 30)
    second.steps = 900  # stored by an earlier command
    assert seconds_left([first, second]) == pytest.approx(6 + 3)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("observables=[binder]", "beta = 0.5, not 1. The defaults"),
        ("K=100", "K = 500, not 100"),
        ("g=1", "g = 2, not 1"),
    ],
)
def test_a_run_that_begins_beside_a_near_match_says_why(change, expected):
    write_spec(walk="steps = 20\nwarmup = 5", measure='observables = ["binder", "chiral_gap"]')
    assert "A new run" not in cli(*RUN).stderr + cli(*RUN, "--set", "g=[2, 3]").stderr
    assert expected in cli(*RUN, "--set", change).stderr


def test_each_solver_is_suggested_only_where_it_would_work():
    signed = write_spec(model="sites = 8\nflavors = 2\ncoupling = 1\nboundary = 'periodic'")
    assert 'method = "exact"' in cli("run", signed, code=2).stderr
    assert 'or set method = "dmrg".' in cli("run", signed, "--set", "L=64", code=2).stderr
    assert 'gnmc run with boundary = "auto"' in cli("exact", signed, "--set", "L=64", code=2).stderr
    unresolved = [Diagnostic("gap_bound", "There is no plateau.", is_inherent=True)]
    for keys, method in (
        ({"sites": 6}, "exact"),
        ({"sites": 46, "flavors": 1}, "dmrg"),
        ({"sites": 46, "flavors": 6}, None),
    ):
        (note,) = _with_other_method(point(observables=["chiral_gap"], **keys), unresolved)
        assert note.remedy.method == method
