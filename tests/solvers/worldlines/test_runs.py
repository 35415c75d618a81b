"""All that a run of walkers has: resuming, targets, cores, ranks, plots and errors of input."""

import random
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.jobs import compare
from gnmc.report.plots import plot_results
from gnmc.solvers.worldlines.starts import starting_states
from tests.support import (
    GNMC,
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    assert_same_traces,
    cli,
    cli_json,
    finish,
    mpiexec,
    point,
    running,
    sabotaged,
    saved_steps,
    start,
    texts_in,
    walk,
    without_cost,
    write_spec,
)

LINES = 'method = "worldlines"\nchains = 3\n'
MUCH = 'observables = ["binder", "green_function", "stiffness", "bond_energy", "density_correlator", "snapshots"]'
MODEL = "sites = 6\nflavors = 2\ncoupling = 1.2"


def test_a_run_that_is_killed_ten_times_ends_in_the_same_bits():
    write_spec(model=MODEL, walk=LINES + "steps = 1e9", measure=MUCH)
    chance = random.Random(1)
    for kill in range(10):
        if kill % 2:
            process = running()
            time.sleep(chance.uniform(0, 0.05))
            process.kill()
        else:
            process = start(*RUN, sabotage=f"tear_write={chance.randint(1, 30)}")
        finish(process, -signal.SIGKILL)
    assert_ends_like_an_unbroken_run("--set", f"steps={saved_steps('run') + 50}")


@pytest.mark.parametrize(
    ("model", "measure"),
    [("", MUCH), ("temperature = 0.2\nmu = 0.3", 'observables = ["filling"]'), ("", 'observables = ["renyi_entropy"]')],
)
def test_more_steps_extend_a_run_on_any_number_of_cores(model, measure):
    write_spec(model=f"{MODEL}\n{model}", walk=LINES + "steps = 77", measure=measure)
    cli(*RUN, "--cores", 1)
    assert_ends_like_an_unbroken_run("--set", "steps=150", "--cores", 2)


def test_two_ranks_give_the_bits_of_one():
    write_spec(model=MODEL, walk=LINES + "steps = 200", measure=MUCH)
    shared = cli(*RUN, "--mpi", command=[*mpiexec(2), *sabotaged("eager_ranks")], env={"GNMC_DEBUG": "1"})
    assert "ranks [0, 1]" in shared.stderr
    assert without_cost(cli_json("run", "spec.toml", "-o", "alone")) == without_cost(cli_json("show", "run"))
    assert_same_traces("run", "alone")


def test_a_target_ends_a_run():
    result = walk(
        sites=6,
        coupling=1.2,
        method="worldlines",
        target_error={"condensate_squared": 3e-4},
        observables=["condensate_squared"],
    )
    (exact,) = gnmc.diagonalize({"model": result.model.as_keys(), "measure": {"observables": ["condensate_squared"]}})
    assert_agrees(result.observables["condensate_squared"], exact.observables["condensate_squared"], 3e-4)
    assert result.complete


def test_the_fields_of_the_other_method_are_null_and_plots_are_drawn():
    (record,) = cli_json("run", write_spec(model=MODEL, walk=LINES + "steps = 200", measure=MUCH), "-o", "run")
    assert (record["method"], record["guide"], record["parameters"], record["walk"]["walkers"]) == (
        "worldlines",
        None,
        None,
        None,
    )
    assert (record["diagnostics"]["variance"], record["uncorrected_energy_per_flavor"]) == (None, None)
    cli("plot", "run", "-o", "all.svg")
    (result,) = gnmc.load_results("run")
    titles = {f"result: {result.energy_per_flavor}", "$E_0/N_f$ of each chain", "least time from an end", "bond $n$"}
    assert texts_in("all.svg") >= titles
    _, energies, _ = plot_results([result], "traces").axes
    assert len(energies.lines) == 3  # one for each chain
    assert np.mean([line.get_ydata() for line in energies.lines]) == pytest.approx(result.energy_per_flavor.value)
    (task,) = cli_json("check", "spec.toml")
    assert task["disk_bytes"] > next(Path("run").glob("*.h5")).stat().st_size
    assert task["cpu_seconds"] > 0


def test_compare_holds_five_solvers_against_each_other():
    write_spec(
        model=MODEL, walk="steps = 1500", measure='observables = ["density_correlation", "entanglement_entropy"]'
    )
    (record,) = cli_json("compare", "spec.toml")
    assert record["results"].keys() == {"exact", "walkers", "worldlines", "fields", "dmrg"}
    assert all(record["results"].values())
    assert record["results"]["fields"]["walk"]["steps"] == 512
    assert 0.1 < record["largest_pull"] < 4
    assert record["warnings"] == []
    assert "pull" in cli("compare", "spec.toml").stdout


def test_compare_leaves_out_a_solver_that_cannot_take_the_model():
    (comparison,) = gnmc.compare({"model": {"L": 4, "Nf": 2, "g": 1, "temperature": 0.3}, "walk": {"seed": 1}}, "run")
    assert comparison.results["walkers"] is None
    assert comparison.largest_pull < 4


def test_compare_does_not_hold_world_lines_to_a_target_that_suits_walkers(monkeypatch):
    monkeypatch.setattr(compare, "_GUEST_SECONDS", 0.1)
    (found,) = gnmc.compare(write_spec(model=MODEL, walk="target_error = 2e-5"), "run")
    assert found.results["walkers"].energy_per_flavor.error <= 2e-5
    assert found.results["worldlines"].measured_steps == 2000
    assert [warning.code for warning in found.warning_details] == ["target_missed"] * 2  # of world lines and of fields
    assert found.results["fields"].measured_steps == 512
    lines, others = found.results["worldlines"].energy, (found.results[name].energy for name in ("exact", "walkers"))
    assert min(abs(lines.sigmas_from(other)) for other in others) <= found.largest_pull < 4


def test_the_autocorrelation_time_does_not_grow_with_the_bins():
    short, long = (walk(sites=6, coupling=1.2, method="worldlines", steps=steps).diagnostics for steps in (500, 4000))
    assert long["autocorrelation_time"] == pytest.approx(short["autocorrelation_time"], rel=0.5)
    assert long["effective_samples"] == pytest.approx(8 * 4000 / (2 * long["autocorrelation_time"]), rel=0.1)


def test_walkers_are_told_what_world_lines_give_cheaper():
    write_spec(model="sites = 34\nflavors = 2\ncoupling = 1", measure='observables = ["green_function"]')
    assert 'method = "worldlines" would give green_function' in cli("check", "spec.toml").stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"temperature": 0.1, "method": "walkers"}, 'only the ground state. Set method = "worldlines"'),
        ({"method": "worldlines", "walkers": 100}, "'walkers' is a key of the method walkers"),
        ({"chains": 4}, 'set method = "worldlines"'),
        ({"mu": 0.1}, "needs a temperature"),
        ({"mu": 0.1, "temperature": 1, "particles": 2}, "both decide"),
        ({"observables": ["specific_heat"]}, "Give model.temperature"),
        ({"temperature": 1, "observables": ["charge_gap"]}, "belongs to the ground state"),
        ({"temperature": 1, "projection_time": 8}, "is for the ground state"),
        ({"name": "schwinger", "coupling": 1, "method": "worldlines"}, 'Set method = "walkers"'),
        ({"name": "schwinger", "coupling": 1, "temperature": 1, "sites": 4, "method": "walkers"}, 'method = "exact"'),
        ({"name": "schwinger", "coupling": 1, "temperature": 1, "sites": 30}, "No other method"),
        ({"observables": ["entanglement_entropy"], "method": "walkers"}, 'method = "exact"'),
    ],
)
def test_what_a_method_cannot_do_is_refused(keys, message):
    with pytest.raises(gnmc.InputError, match=message):
        walk(**keys)


def test_exact_refuses_a_spectrum_that_is_too_large():
    assert (
        "whole spectrum"
        in cli("exact", write_spec(model="L = 12\nNf = 2\ng = 1\ntemperature = 1"), code=2, command=GNMC).stderr
    )


def test_chains_begin_with_all_flavours_in_one_vacuum():
    model = point(sites=66, flavors=6, coupling=1.5).model
    states, _ = starting_states(model, 16, np.random.default_rng(1))
    np.testing.assert_array_equal(np.abs(states.sum(axis=1, dtype=int) @ model.stagger), 33 * 6)
    assert len(np.unique(states, axis=0)) == 2
