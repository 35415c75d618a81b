"""Propagators, the correlations of pairs, spin flips and densities, and the bonds' response, against exact values."""

import json

import numpy as np
import pytest

import gnmc
from gnmc.base.text import stem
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


@pytest.mark.parametrize(
    "row", [row if index in _QUICK_ROWS else slow(row) for index, row in enumerate(ROWS)], ids=case_id
)
def test_the_reference_values(row):
    scalars = row.get("observables", {})
    result = lines(**row["model"], observables=[*row["arrays"], *scalars], times=row.get("times"), steps=400)
    assert_agrees(result.energy, row["energy"], 0.05)
    for name, values in row["arrays"].items():
        for found, expected in zip(result.array(name).estimates.flat, np.ravel(values), strict=True):
            assert_agrees(found, expected, 0.02 * max(abs(expected), 1))
    for name, expected in scalars.items():
        assert_agrees(result.observables[name], expected, 0.15 * expected)


@pytest.mark.parametrize(
    "keys",
    [
        HUBBARD | {"sites": 6, "u": 3, "particles": [3, 2], "temperature": 0.5, "observables": STATIC + PROPAGATORS},
        HUBBARD | {"sites": 4, "u": -2, "temperature": 0.8, "mu": -1.4, "observables": STATIC},
        HUBBARD
        | {"sites": 4, "u": 4, "temperature": 0.4, "mu": 1, "boundary": "open", "observables": PROPAGATORS}
        | {"times": [0, 0.3, 1.25, 2, 2.5]},
        slow(HUBBARD | {"sites": 8, "u": -16, "particles": [3, 3], "observables": AT_EQUAL_TIMES}),
        slow(HUBBARD | {"sites": 8, "u": 12, "observables": ["spin_flip_correlation", *PROPAGATORS]}),
        slow(HUBBARD | {"sites": 6, "u": 2, "particles": [0, 3], "observables": [*STATIC, "particle_correlator"]}),
        slow(HUBBARD | {"sites": 8, "u": 3, "bond_hopping": [1.3, 0.7], "trap": 1, "observables": STATIC}),
    ],
    ids=case_id,
)
def test_temperatures_rings_and_strong_forces(keys):
    result = lines(steps=600, **keys)
    trial = compare(keys, gnmc.to_records(result)[0], diagonalized(keys))
    assert (trial.warnings, trial.beyond(4)) == ([], {})
    for name, found in result.estimates.items():
        if stem(name) in keys["observables"] or name in keys["observables"]:
            assert found.error < (0.2 if name == "bond_susceptibility" else 0.03) * max(abs(found.value), 1), name


@pytest.mark.slow
def test_the_pairs_of_an_imbalanced_gas_have_the_difference_of_the_fermi_momenta():
    keys = HUBBARD | {"sites": 20, "particles": [7, 3], "u": -8, "boundary": "open"}
    found = lines(observables=["pair_correlation"], steps=300, **keys).array("pair_momentum_distribution")
    assert found.axes["momentum"][found.value.argmax()] == pytest.approx(np.pi * (7 - 3) / 20)
    assert found.error.max() < 0.05 * found.value.max()
