"""One population across ranks."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import h5py
import pytest

import gnmc
from gnmc.base.resources import PROCESS_BYTES
from gnmc.jobs.plan import checked_tasks
from gnmc.jobs.scheduler import Capacity, Scheduler
from gnmc.jobs.status import TaskStatus
from gnmc.solvers.walkers.costs import block_steps, memory_bytes
from gnmc.spec.tasks import list_tasks
from tests.support import (
    GNMC,
    OBSERVABLES,
    RUN,
    WITH_SIDE_WALKS,
    assert_ends_like_an_unbroken_run,
    assert_goes_on_like_an_unbroken_run,
    assert_same_traces,
    cli,
    cli_json,
    finish,
    mpiexec,
    running,
    sabotaged,
    saved_steps,
    spec,
    start,
    wait_until,
    without_cost,
    write_spec,
)

RIVALS = "sites = 8\nflavors = 3\ncoupling = 2.27\nmass = -0.5\nparticles = 2\nboundary = 'open'"
OPEN_MPI = shutil.which("mpiexec.openmpi")


def sharing(ranks):
    return {"command": [*mpiexec(ranks), *sabotaged("eager_ranks")], "env": {"GNMC_DEBUG": "1"}}


def descendants(process):
    children = (
        int(word) for path in Path(f"/proc/{process}/task").glob("*/children") for word in path.read_text().split()
    )
    return [one for child in children for one in (child, *descendants(child))]


@pytest.mark.parametrize(
    ("ranks", "guide"),
    [
        (3, "jastrow"),
        *(
            pytest.param(*one, marks=pytest.mark.slow)
            for one in [(2, "six"), (1, "jastrow"), (2, "jastrow"), (5, "jastrow")]
        ),
    ],
)
def test_any_number_of_ranks_gives_the_same_bits(ranks, guide):
    write_spec(
        model=RIVALS, guide=f'kind = "{guide}"', walk="walkers = 700\nwarmup = 40\nsteps = 150", measure=WITH_SIDE_WALKS
    )
    errors = cli(*RUN, "--mpi", **sharing(ranks)).stderr
    assert f"on the ranks {list(range(ranks))}" in errors
    assert without_cost(cli_json("show", "run")) == without_cost(cli_json("run", "spec.toml", "-o", "alone"))
    assert_same_traces("run", "alone")


@pytest.mark.slow
def test_ranks_agree_on_a_long_lattice_whose_warm_up_ends_by_itself():
    write_spec(model="sites = 82\nflavors = 3\ncoupling = 1.5", walk="walkers = 300\nsteps = 60")
    assert "on the ranks [0, 1]" in cli(*RUN, "--mpi", **sharing(2)).stderr
    assert_ends_like_an_unbroken_run()


@pytest.mark.parametrize(
    ("first", "second"), [(2, 1), *(pytest.param(*one, marks=pytest.mark.slow) for one in [(3, 2), (2, 5)])]
)
def test_a_run_survives_a_killed_rank_and_resumes_on_other_counts(first, second):
    write_spec(model=RIVALS, walk="walkers = 700\nwarmup = 100\nsteps = 1e9", measure=OBSERVABLES)
    process = running("--mpi", **sharing(first))
    os.kill(descendants(process.pid)[-1], signal.SIGKILL)
    process.communicate(timeout=100)
    assert process.returncode != 0
    process = running("--mpi", **sharing(second))
    process.send_signal(signal.SIGUSR1)
    finish(process, 75)
    assert_goes_on_like_an_unbroken_run()


@pytest.mark.slow
def test_a_rank_that_finishes_joins_the_other():
    write_spec(guide='kind = "alpha"', walk="walkers = [10, 6000]\nsteps = 1200\nwarmup = 20")
    errors = cli(*RUN, "--mpi", "--cores", 1, **sharing(2)).stderr
    assert errors.index("K=6000 beta=1 replica 0 runs on the ranks [0]") < errors.index("on the ranks [0, 1]")
    assert_ends_like_an_unbroken_run()


def test_spare_ranks_go_where_most_work_is_left():
    tasks = list_tasks(spec(sites=66, flavors=6, walkers=[2000, 6000], steps=1000).points)
    teams = dict(Scheduler(list(map(TaskStatus, tasks)), [Capacity(1, 1 << 40)] * 8).assign())
    assert teams == {1: [0, 1, 2, 3, 4, 5], 0: [6, 7]}


def test_ranks_hold_a_population_that_none_could_alone():
    large = spec(sites=258, flavors=8, walkers=100_000, replicas=4)
    memory = memory_bytes(large.points[0]) // 3
    with pytest.raises(gnmc.InputError, match="on each of 2 ranks"):
        checked_tasks(large, PROCESS_BYTES + memory, 2)
    statuses = list(map(TaskStatus, checked_tasks(large, PROCESS_BYTES + memory, 4)))
    assert [team for _, team in Scheduler(statuses, [Capacity(1, memory)] * 4).assign()] == [[0, 1, 2, 3]]


def test_the_ranks_of_a_node_share_its_memory():
    options = {"command": [*mpiexec(2), *GNMC], "env": {"SLURM_MEM_PER_NODE": "1000"}}
    assert "only 524 MB" in cli("run", write_spec(walk="walkers = 1e7"), "--mpi", code=2, **options).stderr


def test_bad_input_is_reported_once():
    assert cli("run", "absent.toml", "--mpi", command=[*mpiexec(3), *GNMC], code=2).stderr.count("absent.toml") == 1


@pytest.mark.slow
def test_ranks_save_on_a_signal():
    write_spec(model="sites = 6\nflavors = 2\ncoupling = [1.0, 2.0]", walk="steps = 1e9")
    process = start("run", "spec.toml", "-o", "run", "--mpi", command=[*mpiexec(2), *GNMC])
    wait_until(lambda: len(list(Path("run").glob("*.h5"))) == 2, process)
    wait_until(lambda: has_rows("run"), process)
    process.send_signal(signal.SIGUSR1)
    finish(process, 75)
    assert saved_steps("run") > 0


def has_rows(folder, first=0):
    """Whether a run has written that row, saved or not."""
    for path in Path(folder).glob("*.h5"):
        with contextlib.suppress(OSError), h5py.File(path, locking=False) as file:
            return file["trace/energy"][first] != 0
    return False


def test_sigterm_does_not_wait_for_the_block():
    """Open MPI kills soon after it. A block here has many steps, and none of them may be finished first."""
    write_spec(
        model="sites = 66\nflavors = 6\ncoupling = 1.5", guide='kind = "alpha"', walk="steps = 1e9\nwalkers = 3000"
    )
    process = start("run", "spec.toml", "-o", "run", "--cores", 1)
    wait_until(lambda: has_rows("run"), process)
    process.terminate()
    finish(process, 75)
    assert saved_steps("run") == block_steps(gnmc.load_spec("spec.toml").points[0])


@pytest.mark.skipif(not OPEN_MPI, reason="needs Debian's openmpi-bin")
def test_open_mpi_saves_before_it_kills():
    write_spec(model="sites = 66\nflavors = 6\ncoupling = 1.5", walk="steps = 1e9", guide='kind = "alpha"')
    command = [OPEN_MPI, "--oversubscribe", "-n", "2", "--mca", "btl", "self,vader", sys.executable, "-m", "gnmc"]
    env = dict.fromkeys(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"], "1")
    env |= {"MPI4PY_LIBMPI": "libmpi.so.40", "GNMC_DEBUG": "1"}
    process = start("run", "spec.toml", "-o", "run", "--mpi", command=command, env=env)
    wait_until(lambda: has_rows("run"), process)
    process.terminate()
    assert "on the ranks [0, 1]" in process.communicate(timeout=100)[1]
    assert saved_steps("run") > 0


def test_srun_without_pmi_names_the_cure():
    step = {"SLURM_STEP_ID": "0", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    assert "--mpi=pmi2" in cli("run", write_spec(), "--mpi", env=step, command=GNMC, code=2).stderr
    assert not Path("runs").exists()


def test_without_mpi4py_the_extra_is_named():
    assert "gnmc[mpi]" in cli("run", write_spec(), "--mpi", sabotage="no_mpi", code=2).stderr


@pytest.mark.slow
def test_ranks_that_round_differently_stay_together():
    write_spec(model=RIVALS, walk="walkers = 700\nwarmup = 60\nsteps = 150", measure=WITH_SIDE_WALKS)
    arguments = [*RUN, "--mpi"]
    cli(
        ":",
        "-n",
        1,
        *sabotaged("other_rounding"),
        *arguments,
        command=[*mpiexec(1), *sabotaged("eager_ranks"), *arguments],
    )
    assert_ends_like_an_unbroken_run()


def test_only_the_first_rank_ends_with_a_code():
    """Slurm's KillOnBadExit ends all ranks once one has."""
    write_spec(walk="steps = 1e9")
    wrapper = ["sh", "-c", '"$@"; echo $? >> codes', "sh", *sabotaged(f"signal_at={signal.SIGUSR1}=1")]
    assert "same command resumes" in cli(*RUN, "--mpi", command=[*mpiexec(2), *wrapper]).stderr
    assert sorted(Path("codes").read_text().split()) == ["0", "75"]


def test_runs_give_back_their_communicators():
    """MPICH has about 2000."""
    script = "import gnmc\nfor _ in range(2100):\n try: gnmc.run({}, mpi=True)\n except gnmc.InputError: pass"
    assert cli("-c", f"{script}\nprint('done')", command=[sys.executable]).stdout == "done\n"


CROSSING_MESSAGES = """
import faulthandler
from gnmc.jobs.ranks import MpiRanks
with MpiRanks() as ranks:
    faulthandler.dump_traceback_later(60, exit=True)
    for number in range(3):
        ranks.send(1 - ranks.rank, bytes([number]) * 1_000_000)
    received = []
    while len(received) < 3:
        received += [message[0] for message in ranks.received()]
    assert received == [0, 1, 2]
    ranks.gather(None)
    if ranks.rank == 0:
        ranks.send(1, bytes(1_000_000))
    while ranks.rank == 1 and not list(ranks.received()):
        pass
"""


def test_messages_that_are_too_large_to_buffer_may_cross():
    """They keep their order, and one that is sent just before its sender leaves still arrives."""
    cli("-c", CROSSING_MESSAGES, command=[*mpiexec(2), sys.executable])


def test_a_kill_soon_after_sigterm_finds_the_work_saved():
    """Open MPI 5 leaves a quarter of a second, and a shared disk may take longer to sync."""
    write_spec(walk="steps = 1e9")
    process = start("run", "spec.toml", "-o", "run", sabotage="killed_while_syncing")
    wait_until(lambda: has_rows("run", 300), process)
    process.terminate()
    finish(process, -signal.SIGKILL)
    assert saved_steps("run") > 0
