"""Profiles, flavour correlations, the Green function, the stiffness and differences of energies, by walkers."""

from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.observables.series import values_named
from gnmc.solvers import target as targets
from gnmc.spec.tasks import list_tasks
from studies.sun import lieb_wu
from tests.support import assert_agrees, case_id, chain_rows, observables_in, spec, traces, walk

ROWS = [row for row in chain_rows("diagonalization") if "observables" in row]
SMALL = {"name": "hubbard", "sites": 6, "u": 4}


def assert_matches(row, largest_error, **keys):
    (result,) = gnmc.run(spec(observables=observables_in(row), **row["model"] | keys), "run")
    assert result.warnings == []
    for name, value in row["observables"].items():
        assert_agrees(result.observables[name].widened(1e-8), value, largest_error)


@pytest.mark.parametrize("row", [ROWS[1], ROWS[2], ROWS[-1]], ids=case_id)
def test_short_walks(row):
    assert_matches(row, 0.01, steps=1000)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=case_id)
def test_long_walks(row):
    assert_matches(row, 0.005, walkers=1000, steps=20_000)


@pytest.mark.slow
@pytest.mark.parametrize(("particles", "flavors", "steps", "error"), [(33, 1, 2500, 0.04), (22, 2, 20_000, 0.01)])
def test_free_fermions(particles, flavors, steps, error):
    names = ["green_function", "stiffness"]
    result = walk(sites=66, flavors=flavors, particles=particles, coupling=0, steps=steps, observables=names)
    distances, found = np.arange(1, 34), result.observables
    expected = np.sin(np.pi * particles * distances / 66) / (66 * np.sin(np.pi * distances / 66))
    for estimate, value in zip(values_named("green_function", found).values(), expected, strict=True):
        assert_agrees(estimate, value, error / 8)
    for index, estimate in enumerate(values_named("momentum_distribution", found).values()):
        assert_agrees(estimate, index < particles / 2, error)
    assert_agrees(found["stiffness"], flavors * expected[0] / 2, error / 2)
    assert result.warnings == []


def test_a_walk_that_several_differences_need_is_run_once():
    tasks = list_tasks(spec(observables=["fermion_mass", "charge_gap", "flavor_gap", "kink_mass"]).points)
    assert [(task.partner, task.walked.model.sites, task.walked.model.particles) for task in tasks] == [
        ("", 10, (5, 5)),
        ("plus1", 10, (6, 5)),
        ("minus1", 10, (4, 5)),
        ("flip", 10, (6, 4)),
        ("kink", 11, (6, 5)),
        ("longer", 12, (6, 6)),
    ]


def test_a_difference_can_join_a_stored_run():
    walk(steps=300, observables=["fermion_mass"], **SMALL)
    before = traces("run")
    result = walk(steps=300, observables=["fermion_mass", "charge_gap"], **SMALL)
    assert len(list(Path("run").glob("*.h5"))) == 3
    assert all(np.array_equal(values, traces("run")[key]) for key, values in before.items())
    exact = gnmc.diagonalize(spec(observables=["charge_gap"], **SMALL))[0]
    assert_agrees(result.observables["charge_gap"], exact.observables["charge_gap"], 2e-3)


@pytest.mark.parametrize(
    ("name", "asked", "target"),
    [
        ("double_occupancy", "double_occupancy", 1e-4),
        pytest.param("flavor_structure_factor_3", "flavor_correlation", 6e-4, marks=pytest.mark.slow),
        pytest.param("green_function", "green_function", 1e-3, marks=pytest.mark.slow),
        ("flavor_gap", "flavor_gap", 1.2e-4),
    ],
)
def test_a_run_goes_on_to_the_target_of_an_observable(name, asked, target):
    result = walk(observables=[asked], target_error={name: target}, **SMALL)
    assert target / 2 < max(one.error for one in values_named(name, result.observables).values()) <= target
    assert (result.complete, result.warnings) == (True, [])


def test_a_missed_target_names_its_observable():
    result = walk(observables=["double_occupancy"], target_error={"double_occupancy": 1e-7}, steps=1000, **SMALL)
    assert [(one.code, one.quantities) for one in result.warning_details] == [("target_missed", ("double_occupancy",))]


def test_a_run_that_more_steps_cannot_bring_to_its_target_ends(monkeypatch):
    monkeypatch.setattr(targets, "PATIENCE", 10)  # to keep the run short
    keys = {"sites": 8, "coupling": 4.0, "mass": 1e-8, "walkers": 64}  # no walker passes between its two vacua
    result = walk(observables=["condensate"], target_error={"condensate": 1e-3}, **keys)
    assert (result.complete, result.unresolved) == (True, ("condensate",))
    assert ("target_missed", ("condensate",)) in [(one.code, one.quantities) for one in result.warning_details]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"observables": ["stiffness"], "boundary": "open"}, "needs a ring"),
        ({"observables": ["flavor_gap"], "flavors": 1}, "two flavours"),
        ({"observables": ["flavor_gap"], "particles": [3, 0]}, "from flavour 2"),
        ({"observables": ["charge_gap"], "particles": [10, 3]}, "from 1 to 9"),
        ({"observables": ["kink_mass"], "name": "hubbard"}, "Gross-Neveu"),
        ({"observables": ["kink_mass"], "particles": 4}, "half filling"),
        ({"target_error": {"momentum_distribution": 0.1}}, 'Add "green_function"'),
        ({"target_error": {"stifness": 0.1}, "observables": ["stiffness"]}, "stiffness"),
        ({"target_error": {"density_10": 0.1}, "observables": ["density"]}, "density_10"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_meaning_is_refused(keys, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        spec(**keys)


def test_files_grow_with_the_number_of_values():
    def columns(sites, *names):
        return spec(sites=sites, boundary="open", mass=0.1, observables=names).points[0].forward_plan.columns

    assert spec(observables=["charge_gap"]).points[0].forward_plan is None
    assert columns(100, "double_occupancy") == columns(100, "kinetic_energy") == columns(10, "binder") + 1
    assert columns(100, "density", "flavor_correlation") <= columns(10, "binder") + 200


def test_the_integrals_of_lieb_and_wu():
    slope = (lieb_wu(4.001)["energy_per_site"] - lieb_wu(3.999)["energy_per_site"]) / 0.002
    known = {"energy_per_site": -0.573729, "double_occupancy": slope, "charge_gap": 1.28673}
    assert lieb_wu(4) == pytest.approx(known, abs=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"particles": [3, 2]},
        {"particles": [3, 0]},
        {"sites": 3, "flavors": 1, "particles": 1},
        {"sites": 3, "particles": [2, 1]},
    ],
    ids=case_id,
)
def test_momenta_on_rings_of_both_kinds(keys):
    keys = SMALL | {"observables": ["green_function"], "steps": 2000} | keys
    found = walk(**keys).observables
    for name, value in gnmc.diagonalize(spec(**keys))[0].observables.items():
        assert_agrees(found[name], value, 6e-3)


@pytest.mark.parametrize(("boundary", "hopping"), [("open", 1), ("auto", 2)])
def test_the_hubbard_dimer(boundary, hopping):
    """A ring of two sites joins them by two bonds."""
    keys = {"name": "hubbard", "sites": 2, "u": 4, "boundary": boundary, "observables": ["double_occupancy"]}
    root, result = np.hypot(4, 4 * hopping), walk(steps=1000, **keys)
    assert gnmc.diagonalize(spec(**keys))[0].energy.value == pytest.approx((4 - root) / 2)
    assert_agrees(result.energy, (4 - root) / 2, 1e-4)
    assert_agrees(result.observables["double_occupancy"], (1 - 4 / root) / 4, 1e-3)
