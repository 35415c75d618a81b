"""Pairs, spin flips, each flavour's Green function, the covariance, the bond susceptibility and the potentials."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import gnmc
from gnmc.observables.kinds import FromColumns
from gnmc.observables.lookup import OBSERVABLES, of_kind
from gnmc.solvers.exact import sectors
from tests.plain_operators import FockSpace, arrays_in
from tests.support import DATA, assert_agrees, case_id, point, spec, walk

OF_A_STATE = ["pair_correlation", "spin_flip_correlation", "flavor_green_function", "density_covariance"]
BOND = "bond_susceptibility"
ROWS = json.loads((DATA / "operators.json").read_text())
HUBBARD = {"name": "hubbard", "u": 3}
UNEVEN = [1, 0.7, 0.9, 1.2, 1, 0.5]
GROUND_STATES = {
    "a half-filled ring": HUBBARD | {"sites": 6, "v": 1},
    "both rings": HUBBARD | {"sites": 6, "u": -4, "particles": [3, 2]},
    "an odd ring": HUBBARD | {"sites": 5, "particles": [2, 1], "potential": [0.4, 0, -0.2, 0, 0.1]},
    "a sign problem": HUBBARD | {"sites": 6, "particles": [2, 3], "boundary": "periodic", "bond_hopping": UNEVEN},
    "an open chain": HUBBARD | {"sites": 5, "particles": [3, 1], "boundary": "open", "flavor_hopping": [1, 0.5]},
    "three flavours": HUBBARD | {"sites": 4, "flavors": 3, "particles": [2, 1, 2], "boundary": "open"},
    "two tensors a site": {"sites": 3, "flavors": 4, "particles": [1, 2, 1, 2], "mass": 0.2},
}
DEGENERATE = {
    "an open shell": HUBBARD | {"sites": 6, "particles": [2, 1], "boundary": "periodic"},
    "a dimerised ring": HUBBARD | {"sites": 6, "particles": [2, 3], "boundary": "periodic", "bond_hopping": [1, 0.7]},
    "equal flavours with a sign": HUBBARD | {"sites": 4, "flavors": 3, "particles": 1, "boundary": "antiperiodic"},
}
THERMAL = {
    "fixed numbers": HUBBARD | {"sites": 6, "particles": [3, 2], "temperature": 0.6},
    "changing rings": HUBBARD | {"sites": 4, "temperature": 0.7, "chemical_potential": 0.9, "bond_hopping": [1, 0.6]},
    "three free flavours": HUBBARD | {"sites": 3, "flavors": 3, "temperature": 0.5, "chemical_potential": 0.4},
    "unequal free flavours": HUBBARD
    | {"sites": 4, "boundary": "open", "temperature": 0.3, "chemical_potential": 1, "flavor_hopping": [1, 0.4]},
}


def with_observables(keys):
    is_odd_ring = keys["sites"] % 2 and keys.get("boundary") != "open"
    potentials = ["free_energy", "entropy"] if "temperature" in keys else []
    return keys | {"observables": OF_A_STATE + potentials + ([] if is_odd_ring else [BOND])}


def plain_values(result):
    """Return the arrays and the scalars of a result's model, from dense matrices in each sector."""
    model, temperature = result.model, result.model.temperature
    momenta = {name: one.axes["momentum"] for name, one in result.arrays.items() if "momentum" in one.axes}
    counts = itertools.product(range(model.sites + 1), repeat=model.flavors)
    spaces = [
        FockSpace(replace(model, particles=one)) for one in (counts if model.is_grand_canonical else [model.particles])
    ]

    def spectra(dimerisation):
        for space in spaces:
            levels, vectors = np.linalg.eigh(space.hamiltonian(dimerisation))
            yield levels - (model.chemical_potential or 0) * sum(space.model.particles), vectors

    def free_energy(dimerisation):
        levels = np.concatenate([levels for levels, _ in spectra(dimerisation)])
        return -temperature * logsumexp(-levels / temperature) if temperature else levels.min()

    free, found, energy, density, products = free_energy(0), {}, 0, 0, 0
    for space, (levels, vectors) in zip(spaces, spectra(0), strict=True):
        is_lowest = levels < free + 1e-9
        chances = np.exp((free - levels) / temperature) if temperature else is_lowest / is_lowest.sum()
        matrix, densities = (vectors * chances) @ vectors.T, space.basis.sum(axis=1, dtype=float)
        found = {name: found.get(name, 0) + one for name, one in arrays_in(space, matrix, momenta).items()}
        energy, density = energy + chances @ levels, density + matrix.diagonal() @ densities
        products = products + (densities.T * matrix.diagonal()) @ densities
    step = 1e-3  # the differences below leave an error of order step⁴
    curvature = np.dot([-1, 16, -30, 16, -1], [free_energy(step * one) for one in range(-2, 3)]) / (12 * step**2)
    scalars = {BOND: -curvature / model.sites, "free_energy": free, "entropy": (energy - free) / (temperature or 1)}
    return found | {"density_covariance": products - np.outer(density, density)}, scalars


@pytest.mark.parametrize("case", GROUND_STATES | DEGENERATE | THERMAL)
def test_diagonalization_agrees_with_fermion_operators(case):
    (result,) = gnmc.diagonalize(spec(**with_observables((GROUND_STATES | DEGENERATE | THERMAL)[case])), cores=1)
    arrays, scalars = plain_values(result)
    assert result.arrays.keys() == arrays.keys()
    for name, expected in arrays.items():
        np.testing.assert_allclose(result.array(name).value, expected, atol=1e-9, err_msg=name)
    assert (result.degeneracy > 1) == (case in DEGENERATE) or case in THERMAL
    for name, estimate in result.observables.items():
        assert estimate.value == pytest.approx(scalars[name], abs=1e-7), name
        assert estimate.error < 1e-7


def test_sectors_of_definite_momentum_give_the_same(monkeypatch):
    keys = DEGENERATE["an open shell"] | {"observables": OF_A_STATE}
    (by_parity,) = gnmc.diagonalize(spec(**keys), cores=1)
    monkeypatch.setattr(sectors, "_LEAST_FOR_MOMENTA", 0)
    (by_momentum,) = gnmc.diagonalize(spec(**keys), cores=1)
    assert by_momentum.reduced_dimension != by_parity.reduced_dimension
    for name, array in by_parity.arrays.items():
        np.testing.assert_allclose(by_momentum.array(name).value, array.value, atol=1e-9, err_msg=name)


def test_a_level_that_dimerisation_splits_has_no_susceptibility():
    keys = {"name": "hubbard", "sites": 8, "flavors": 1, "boundary": "periodic", "observables": [BOND]}
    (result,) = gnmc.diagonalize(spec(**keys), cores=1)
    assert BOND not in result.observables
    assert [note.quantities for note in result.notes if note.code == "cusp"] == [(BOND,)]
    result = walk(method="dmrg", **keys)
    assert BOND not in result.observables
    assert any(BOND in warning.quantities for warning in result.warning_details)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=() if case == "both rings" else pytest.mark.slow) for case in GROUND_STATES]
)
def test_dmrg_agrees_with_diagonalization(case):
    keys = with_observables(GROUND_STATES[case])
    (exact,), result = gnmc.diagonalize(spec(**keys), cores=1), walk(method="dmrg", **keys)
    assert result.estimates.keys() == exact.estimates.keys()
    assert result.warnings == []
    for name, estimate in result.estimates.items():
        assert estimate.error < 1e-3, name
        assert abs(estimate.sigmas_from(exact.estimates[name])) < 3, name
        assert estimate.budget["truncation"] == estimate.error


def reference_cases():
    for row in ROWS:
        yield pytest.param("exact", row, id=f"exact-{case_id(row)}")
        if "times" not in row and "temperature" not in row["model"]:
            yield pytest.param("dmrg", row, id=f"dmrg-{case_id(row)}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("method", "row"), [case for case in reference_cases() if "times" not in case.values[1]])
def test_reference_values(method, row):
    """The rows with times are those of tests/solvers/exact/test_propagators.py."""
    expected = row.get("arrays", {}) | row.get("observables", {})
    result = walk(method=method, observables=list(expected), **row["model"])
    found = {"energy": result.energy} | result.observables | result.arrays
    assert result.warnings == []
    for name, values in (expected | {"energy": row["energy"]}).items():
        scale = values if name == BOND else 1  # the others are of order 1 or less
        assert np.max(found[name].error) < (1e-7 if method == "exact" else 5e-3) * scale, name
        # The reference has nine decimals. Its susceptibilities are finite differences at δ = 0.002 and 0.004, which
        # leave up to 4e-7. Differences of higher order confirm our value to 2e-9.
        own_error = 4e-7 if name == BOND else 1e-9
        assert np.all(np.abs(found[name].value - np.array(values)) <= 3 * found[name].error + own_error), name


@pytest.mark.parametrize("case", ["both rings", "three flavours", "changing rings"])
def test_formulas_keep_leading_axes_and_name_all_values(case):
    model = point(method="exact", **(GROUND_STATES | THERMAL)[case]).model
    for observable in of_kind(OBSERVABLES, FromColumns):
        columns = np.random.default_rng(0).normal(size=(2, 3, observable.count(model)))
        many, one = observable.formula(model, columns), observable.formula(model, columns[1, 2])
        assert list(many) == observable.value_names(model)
        np.testing.assert_allclose([values[1, 2] for values in many.values()], list(one.values()), atol=1e-12)


def test_a_pair_on_two_kinds_of_ring_has_half_integer_momenta():
    (result,) = gnmc.diagonalize(spec(**GROUND_STATES["both rings"], observables=OF_A_STATE), cores=1)
    assert result.array("pair_momentum_distribution").axes["momentum"] == pytest.approx(np.pi / 6 * np.array([1, 3, 5]))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("pair_correlation", {"flavors": 1}, "needs two flavours"),
        ("spin_flip_correlation", {"flavors": 1}, "needs two flavours"),
        ("entropy", {}, "needs a temperature"),
        ("free_energy", {}, "needs a temperature"),
        (BOND, {"sites": 7, "particles": 3}, "odd ring"),
    ],
)
def test_a_model_without_the_observable_is_refused(name, keys, words):
    with pytest.raises(gnmc.InputError, match=f"{name} .*{words}"):
        spec(observables=[name], **keys)


@pytest.mark.parametrize("case", ["both rings", pytest.param("three flavours", marks=pytest.mark.slow)])
def test_walkers_agree_with_diagonalization(case):
    keys = GROUND_STATES[case] | {"observables": ["green_function", "flavor_green_function", "density_covariance"]}
    (exact,), result = gnmc.diagonalize(spec(**keys), cores=1), walk(method="walkers", steps=6000, **keys)
    assert result.estimates.keys() == exact.estimates.keys()
    for name, estimate in result.estimates.items():
        assert_agrees(estimate.widened(1e-9), exact.estimates[name], 0.02)
