"""Auxiliary fields have all that other runs have: resuming, cores, ranks, targets, plots and errors of input."""

import signal

import pytest

import gnmc
from tests.support import (
    RUN,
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
    spec,
    texts_in,
    walk,
    warning_of,
    without_cost,
    write_spec,
)

FIELDS = 'method = "fields"\nchains = 3\nprojection_time = 24\ncross_check = false\n'
MUCH = 'observables = ["binder", "green_function", "pair_correlation", "hole_correlator"]\ntimes = [0, 2, 4]'
MODEL = "sites = 6\nflavors = 2\ncoupling = 1.2"


def test_a_run_that_is_killed_ends_in_the_same_bits():
    write_spec(model=MODEL, walk=FIELDS + "steps = 1e9", measure=MUCH)
    for _ in range(2):
        process = running()
        process.kill()
        finish(process, -signal.SIGKILL)
    assert_ends_like_an_unbroken_run("--set", f"steps={saved_steps('run') + 10}")


def test_more_steps_extend_a_run_on_any_number_of_cores_and_it_is_drawn():
    write_spec(model=MODEL, walk=FIELDS + "steps = 13", measure=MUCH)
    cli(*RUN, "--cores", 1)
    assert_ends_like_an_unbroken_run("--set", "steps=32", "--cores", 2)
    cli("plot", "run", "--kind", "traces", "-o", "all.svg")
    assert f"result: {gnmc.load_results('run')[0].energy_per_flavor}" in texts_in("all.svg")


def test_two_ranks_give_the_bits_of_one():
    write_spec(model=MODEL, walk=FIELDS + "steps = 16", measure=MUCH)
    shared = cli(*RUN, "--mpi", command=[*mpiexec(2), *sabotaged("eager_ranks")], env={"GNMC_DEBUG": "1"})
    assert "ranks [0, 1]" in shared.stderr
    assert without_cost(cli_json("run", "spec.toml", "-o", "alone")) == without_cost(cli_json("show", "run"))
    assert_same_traces("run", "alone")


@pytest.mark.slow
def test_a_target_below_the_error_of_the_time_step_ends_the_run_and_names_the_cure():
    keys = {"sites": 6, "flavors": 3, "coupling": 1.8, "projection_time": 48, "observables": ["condensate_squared"]}
    result = walk(method="fields", time_step=0.5, target_error={"condensate_squared": 1e-5}, **keys)
    assert "walk.time_step" in warning_of(result, "target_missed", "condensate_squared").message
    assert result.measured_steps < 2000


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({"sites": 202, "flavors": 4, "coupling": 0.98, "observables": ["fermion_mass"]}, "fields"),
        ({"sites": 130, "flavors": 32, "coupling": 0.95, "target_error": {"fermion_mass": 1e-4}}, "fields"),
        ({"sites": 66, "flavors": 6, "coupling": 1.5, "observables": ["green_function"]}, "fields"),
        ({"sites": 66, "flavors": 6, "coupling": 1.5, "target_error": 1e-4}, "walkers"),
        ({"name": "hubbard", "sites": 66, "u": 4, "observables": ["green_function"]}, "worldlines"),
    ],
    ids=str,
)
def test_auto_takes_fields_where_they_are_cheapest(keys, method):
    observables = list(keys["target_error"]) if isinstance(keys.get("target_error"), dict) else []
    assert point(method="auto", **{"observables": observables} | keys).method == method


def test_the_advice_names_only_the_best_method():
    write_spec(model="sites = 202\nflavors = 4\ncoupling = 0.98", measure='observables = ["fermion_mass"]')
    advice = cli("check", "spec.toml").stderr
    assert ('"fields"' in advice, '"worldlines"' in advice) == (True, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "hubbard", "u": 4}, "only the Gross-Neveu model"),
        ({"temperature": 0.5}, "only the ground state"),
        ({"bond_hopping": [1, 0.5]}, "no term but a potential"),
        ({"boundary": "antiperiodic"}, "sign problem"),
        ({"observables": ["stiffness"]}, "can't give stiffness"),
        ({"time_step": 2}, "time_step"),
        ({"time_step": 0.3, "observables": ["hole_correlator"], "times": [0, 1]}, "multiples of twice"),
        ({"projection_time": 1e7}, "Lower walk.projection_time"),
    ],
)
def test_what_fields_cannot_do_is_refused(keys, message):
    with pytest.raises(gnmc.InputError, match=message):
        gnmc.run(spec(method="fields", **keys), "run")
