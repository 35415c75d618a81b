"""The kernel of the measuring worms against its plain twin, and runs that have such worms."""

import numpy as np
import pytest

from gnmc.solvers.worldlines.measuring import runner
from gnmc.solvers.worldlines.measuring.runner import Worms
from gnmc.solvers.worldlines.measuring.strands import make_strands
from gnmc.solvers.worldlines.measuring.walk import run_measuring_worms
from gnmc.solvers.worldlines.updates import kinks as bits
from tests.solvers.worldlines.plain_worms import PlainWorms
from tests.solvers.worldlines.test_updates import chains_after, history
from tests.support import (
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    assert_same_traces,
    case_id,
    cli,
    mpiexec,
    point,
    sabotaged,
    spec,
    walk,
    warning_of,
    write_spec,
)

HUBBARD = {"name": "hubbard", "method": "worldlines"}
OF_WORMS = ["hole_correlator", "pair_correlation", "spin_flip_correlation"]
EVERYTHING = f"observables = {[*OF_WORMS, 'flavor_green_function', 'density_covariance', 'bond_susceptibility']}"
MIXED = {"flavors": 3, "flavor_u": [[0, -3, 1], [-3, 0, 2], [1, 2, 0]], "flavor_hopping": [1, 0.7, 1.2]}


@pytest.mark.parametrize(
    "keys",
    [
        HUBBARD | {"sites": 5, "particles": [3, 2], "u": -3, "v": 0.5, "tail": [0.3], "projection_time": 3},
        HUBBARD | MIXED | {"sites": 4, "particles": [2, 2, 1], "bond_hopping": [0.7, 1.3], "temperature": 0.7},
        HUBBARD | {"sites": 4, "u": 3, "mass": 0.3, "boundary": "open", "temperature": 0.8, "mu": 1},
    ],
    ids=case_id,
)
def test_the_kernel_makes_the_moves_and_the_signs_of_its_plain_twin(keys):
    chains = chains_after(32, observables=OF_WORMS, chains=2, **keys)
    workshop, model, lines = chains.new_workshop(), chains.point.model, chains.chains[0].lines
    for kind in chains.point.worm_kinds:
        worms = Worms(workshop, kind, chains.worm_tunings[kind.series], chains.tuning.mu, is_measuring=True)
        task, counts = worms.task_for(lines)._replace(worms=12 if kind.is_single else 60), worms.empty_counts()
        plain, kinks = PlainWorms(model, task, lines, np.zeros_like(counts.crossings)), np.empty(1000, np.int64)
        plain.run()
        count = run_measuring_worms(workshop.lattice, task, lines, make_strands(workshop.lattice, 2000), counts, kinks)
        lines = lines._replace(kinks=np.sort(kinks[:count]))

        assert counts.steps[0] > 100
        counts.crossings[:, task.ensemble.first_band] = 0  # at the lifetime 0 the order of the operators is not defined
        np.testing.assert_array_equal(counts.crossings, plain.crossings)
        times, states, _ = history(model, lines)
        expected = sorted(change.time for change in plain.changes)
        np.testing.assert_allclose(times[1:] * 2 * bits.TICKS, expected, atol=100)
        np.testing.assert_array_equal(states, [plain.state_at(time) for time in (0, *expected)])


@pytest.mark.parametrize(
    "model", ["", pytest.param('temperature = 0.4\nmu = 0.3\nboundary = "open"', marks=pytest.mark.slow)]
)
def test_more_steps_extend_a_run_on_any_number_of_cores(model):
    walk = 'method = "worldlines"\nchains = 3\nsteps = 45\ncross_check = false'
    write_spec(model=f"sites = 4\nflavors = 2\ncoupling = 1.2\n{model}", walk=walk, measure=EVERYTHING)
    cli(*RUN, "--cores", 1)
    assert_ends_like_an_unbroken_run("--set", "steps=80", "--cores", 2)


@pytest.mark.slow
def test_two_ranks_give_the_bits_of_one():
    walk = 'method = "worldlines"\nchains = 3\nsteps = 100\ncross_check = false'
    write_spec(model="sites = 6\nflavors = 2\ncoupling = 1.2", walk=walk, measure=EVERYTHING)
    shared = cli(*RUN, "--mpi", command=[*mpiexec(2), *sabotaged("eager_ranks")], env={"GNMC_DEBUG": "1"})
    assert "ranks [0, 1]" in shared.stderr
    cli("run", "spec.toml", "-o", "alone")
    assert_same_traces("run", "alone")


def test_a_propagator_keeps_its_relative_error_however_far_it_falls_or_grows():
    keys = HUBBARD | {"sites": 4, "flavors": 1, "potential": [150] * 4, "times": [1.5, 4]}
    result = walk(steps=100, observables=["particle_correlator", "hole_correlator"], **keys)
    level = 2**0.5  # of the mode 0 below the potential, and of the mode 1 above it
    for name, exponent in (("particle_correlator_1_0", -150 - level), ("hole_correlator_0_0", 150 - level)):
        assert_agrees(result.estimates[name] / np.exp(1.5 * exponent), 1, 0.1)
    assert "hole_correlator_0_1" not in result.estimates
    assert [note.quantities for note in result.notes if note.code == "overflow"] == [("hole_correlator",)]


def test_worms_that_are_given_up_are_warned_of(monkeypatch):
    monkeypatch.setattr(runner, "_PATIENCE", 1)
    result = walk(sites=4, u=-4, steps=100, observables=["pair_correlation", "green_function"], **HUBBARD)
    assert "green_function_1" not in warning_of(result, "long_worms", "pair_correlation").quantities


def test_a_run_without_the_new_series_keeps_the_plan_under_which_it_was_stored():
    record = point(method="worldlines", observables=["green_function", "density_correlator"]).plan_record()
    assert list(record)[-3:] == ["fitted_times", "counts_lifetimes", "basis"]


@pytest.mark.parametrize("name", ["particle_correlator", "pair_correlation", "bond_susceptibility"])
def test_a_spec_without_a_method_gets_the_cheapest(name):
    assert spec(sites=4, observables=[name]).points[0].method == "exact"
