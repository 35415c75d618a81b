"""Propagators, the correlations of pairs, spin flips and densities, and the bonds' response, against exact values."""

import json

import numpy as np
import pytest

import gnmc
from studies.pulls import compare, diagonalized
from tests.support import DATA, assert_agrees, case_id, walk

HUBBARD = {"name": "hubbard", "flavors": 2}
PROPAGATORS = ["particle_correlator", "hole_correlator"]
AT_EQUAL_TIMES = ["pair_correlation", "spin_flip_correlation", "flavor_green_function", "density_covariance"]
STATIC = [*AT_EQUAL_TIMES, "bond_susceptibility"]
ROWS = [
    row
    for row in json.loads((DATA / "operators.json").read_text())
    if {*PROPAGATORS, *STATIC} & row.get("arrays", {}).keys()
]
_QUICK_ROWS = 5, 9


def lines(**keys):
    return walk(**{"method": "worldlines"} | keys)


def slow(keys):
    return pytest.param(keys, marks=pytest.mark.slow)


@pytest.fixture
def steps(request):
    return 1200 if request.node.get_closest_marker("slow") else 300


def assert_small_errors(result, names):
    """Bound the errors. All modes of a propagator share the error of the largest, which may grow with time."""
    for name in names:
        if name == "bond_susceptibility":
            assert result.observables[name].error < 0.2 * result.observables[name].value
        else:
            found = result.array(name)
            assert np.all(found.error < 0.03 * np.maximum(np.abs(found.value).max(axis=0), 1)), name


@pytest.mark.parametrize(
    "row", [row if index in _QUICK_ROWS else slow(row) for index, row in enumerate(ROWS)], ids=case_id
)
def test_the_reference_values(row, steps):
    scalars = row.get("observables", {})
    result = lines(**row["model"], observables=[*row["arrays"], *scalars], times=row.get("times"), steps=steps)
    assert_agrees(result.energy, row["energy"], 0.05)
    assert_small_errors(result, [*row["arrays"], *scalars])
    for name, values in row["arrays"].items():
        found = result.array(name)
        assert np.all(np.abs(found.value - values) <= 4 * found.error), name
    for name, expected in scalars.items():
        assert abs(result.observables[name].sigmas_from(expected)) <= 4


@pytest.mark.parametrize(
    "keys",
    [
        HUBBARD | {"sites": 6, "u": 3, "particles": [3, 2], "temperature": 0.5, "observables": STATIC + PROPAGATORS},
        HUBBARD | {"sites": 4, "u": -2, "temperature": 0.8, "mu": -1.4, "observables": STATIC},
        HUBBARD
        | {"sites": 4, "u": 4, "temperature": 0.4, "mu": 1, "boundary": "open", "observables": PROPAGATORS}
        | {"times": [0, 0.3, 1.25, 2, 2.5]},
        slow(HUBBARD | {"sites": 8, "u": -16, "particles": [3, 3], "observables": AT_EQUAL_TIMES}),
        slow(HUBBARD | {"sites": 8, "u": 12, "observables": ["spin_flip_correlation"]}),
        slow(HUBBARD | {"sites": 6, "u": 2, "particles": [0, 3], "observables": [*STATIC, "particle_correlator"]}),
        slow(HUBBARD | {"sites": 8, "u": 3, "bond_hopping": [1.3, 0.7], "trap": 1, "observables": STATIC}),
    ],
    ids=case_id,
)
def test_temperatures_rings_and_strong_forces(keys, steps):
    result = lines(steps=steps, **keys)
    trial = compare(keys, gnmc.to_records(result)[0], diagonalized(keys))
    assert (trial.warnings, trial.beyond(4)) == ([], {})
    assert_small_errors(result, keys["observables"])


@pytest.mark.slow
def test_the_propagators_of_a_mott_insulator_whose_other_flavour_must_make_way():
    keys = HUBBARD | {"sites": 8, "u": 12, "observables": PROPAGATORS}
    result, exact = lines(steps=1200, **keys), diagonalized(keys)
    for name in PROPAGATORS:  # the particle's falls to 10⁻¹⁸, and the hole's grows to 100
        found = result.array(name)
        expected = np.reshape([value for key, value in exact.items() if key.startswith(name)], found.shape)
        assert np.all(np.abs(found.value - expected) <= 4 * found.error)
        assert np.all(found.error < 0.2 * expected.max(axis=0))


@pytest.mark.slow
def test_the_pairs_of_an_imbalanced_gas_have_the_difference_of_the_fermi_momenta():
    keys = HUBBARD | {"sites": 20, "particles": [7, 3], "u": -8, "boundary": "open"}
    found = lines(observables=["pair_correlation"], steps=300, **keys).array("pair_momentum_distribution")
    assert found.axes["momentum"][found.value.argmax()] == pytest.approx(np.pi * (7 - 3) / 20)
    assert found.error.max() < 0.05 * found.value.max()
