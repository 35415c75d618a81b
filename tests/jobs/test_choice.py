"""Which method a spec gets, and which one solves a partner that has a sign problem."""

from pathlib import Path

import pytest

import gnmc
from gnmc.spec import tasks
from gnmc.spec.tasks import list_tasks
from tests.support import RUN, assert_agrees, cli, cli_json, point, spec, walk, write_spec

OPEN = {"name": "hubbard", "sites": 60, "u": 4, "particles": 20, "boundary": "open"}
PERIODIC = {"sites": 6, "flavors": 1, "boundary": "periodic", "mass": 0.3, "observables": ["charge_gap"]}


@pytest.mark.parametrize(
    ("keys", "method"),
    [
        ({"sites": 8}, "exact"),
        ({"sites": 66, "flavors": 8, "coupling": 1.2}, "walkers"),
        ({"sites": 50, "flavors": 2, "coupling": 1.3, "target_error": 1e-4}, "walkers"),
        (OPEN | {"target_error": 1e-5}, "dmrg"),
        (OPEN | {"observables": ["density_correlator"], "target_error": 1e-5}, "walkers"),
        (OPEN | {"observables": ["density_correlator"], "target_error": {"density_dispersion_1": 1e-4}}, "dmrg"),
        (OPEN | {"temperature": 0.5}, "worldlines"),
        ({"sites": 40, "flavors": 1, "boundary": "periodic"}, "dmrg"),
    ],
)
def test_auto_picks_the_cheapest_able_method(keys, method):
    assert point(method="auto", **keys).method == method


def test_without_a_method_monte_carlo_comes_first():
    assert point(sites=8).method == "walkers"
    assert point(sites=4, temperature=1).method == "worldlines"
    assert [one.method for one in spec(sites=[6, 40], flavors=1, observables=["levels"]).points] == ["exact", "dmrg"]


def test_a_stored_run_keeps_its_choice():
    walk(sites=6, steps=50, warmup=20)
    result = walk(sites=6, steps=80, warmup=20, method="auto")
    assert (result.method, result.measured_steps) == ("walkers", 80)
    assert gnmc.to_records([walk("other", sites=6, method="auto")])[0]["method"] == "exact"


def test_check_says_in_one_line_if_another_method_is_ten_times_cheaper():
    model = 'name = "hubbard"\nsites = 60\nflavors = 2\nu = 4\nparticles = 20\nboundary = "open"'
    write_spec(model=model, walk="target_error = 1e-5")
    assert cli("check", "spec.toml").stderr == 'method = "dmrg" would be at least ten times cheaper for this spec.\n'
    assert cli("check", "spec.toml", "--set", "target_error=1e-2").stderr == ""


def test_a_partner_with_a_sign_problem_is_solved_on_its_own_ring():
    (exact,) = gnmc.diagonalize(spec(**PERIODIC))
    (other_rings,) = gnmc.diagonalize(spec(**PERIODIC | {"boundary": "auto"}))
    for steps in (500, 1000):
        result = walk(steps=steps, replicas=2, **PERIODIC)
    assert (result.complete, result.warnings) == (True, [])
    assert_agrees(result.observables["charge_gap"], exact.observables["charge_gap"], 1e-3)
    assert abs(result.observables["charge_gap"].sigmas_from(other_rings.observables["charge_gap"])) > 20
    assert gnmc.to_records(gnmc.load_results("run")) == gnmc.to_records([result])
    assert len(list(Path("run").glob("*_exact_r0.h5"))) == 2


def test_a_stored_partner_from_another_ring_warns_until_it_is_solved_again(monkeypatch):
    with monkeypatch.context() as patch:
        for module in (tasks, gnmc.jobs.plan):
            patch.setattr(module, "has_other_ring", lambda *_: False)
        assert [warning.code for warning in walk(steps=500, **PERIODIC).warning_details] == ["other_ring"] * 2
    result = walk(steps=500, **PERIODIC)
    assert result.warnings == []
    assert gnmc.to_records(gnmc.load_results("run")) == gnmc.to_records([result])


def test_a_longer_ring_gives_its_partners_to_dmrg():
    assert [task.walked.method for task in list_tasks(spec(**PERIODIC | {"sites": 42}).points)] == [
        "walkers",
        "dmrg",
        "dmrg",
    ]


def test_a_partner_that_nothing_reaches_is_refused():
    write_spec(
        model='sites = 50\nflavors = 4\ncoupling = 1\nboundary = "periodic"', measure='observables = ["charge_gap"]'
    )
    assert 'Use boundary = "auto"' in cli(*RUN, code=2).stderr
    assert len(cli_json("check", "spec.toml", "--set", "boundary=auto")) == 3
