"""Whole runs against independent values. The long ones are in test_validation.py."""

import numpy as np
import pytest

import gnmc
from tests.support import (
    EXACT_AT_G2,
    assert_agrees,
    case_id,
    point,
    population,
    reference_observables,
    reference_rows,
    spec,
    traces,
    walk,
    warning_of,
)

ROWS = [
    (keys, row)
    for keys, row in reference_rows("energies.csv")
    if int(row["sites"]) < 66 and point(**keys).model.is_sign_free
]


@pytest.mark.parametrize(("keys", "row"), ROWS, ids=case_id)
def test_reference_energies(keys, row):
    expected = float(row["energy_per_flavor"])
    result = walk(steps=2500 if int(keys["sites"]) > 14 else 1500, **keys)
    # The table's ten decimals are its own error.
    assert_agrees(result.energy_per_flavor, gnmc.Estimate(expected, 5e-11), 5e-5 * abs(expected))
    assert result.warnings == []


def test_open_chain_agrees_with_dmrg():
    result = walk(sites=34, coupling=1.5, boundary="open", steps=1500)
    assert_agrees(result.energy_per_flavor, gnmc.Estimate(-14.760606, 1e-6), 4e-4)


@pytest.mark.parametrize("kind", ["alpha", "six", "jastrow"])
@pytest.mark.parametrize(("sites", "boundary"), [(10, "periodic"), (8, "antiperiodic"), (8, "open")])
def test_free_fermions_have_no_variance(kind, sites, boundary):
    result = walk(sites=sites, boundary=boundary, coupling=0, kind=kind, steps=50, warmup=50)
    free = -1 / np.sin(np.pi / sites) if boundary != "open" else -np.cos(np.pi * np.arange(1, 5) / 9).sum()
    assert result.energy_per_flavor.value == pytest.approx(free, abs=1e-12)
    assert result.uncorrected_energy_per_flavor.value == pytest.approx(free, abs=1e-12)
    assert result.diagnostics["variance"] < 1e-24
    assert result.warnings == []


@pytest.mark.parametrize(
    ("coupling", "alpha", "variance"), [(0.5, 0.0054997, 0.00063), (2, 0.1002576, 0.382), (3, 0.1852507, 0.493)]
)
def test_alpha_finds_its_fixed_point(coupling, alpha, variance):
    result = walk(coupling=coupling, kind="alpha", adapt="always", beta=0.5, steps=3000)
    assert_agrees(result.parameters["alpha"], alpha, 0.005 * alpha)
    assert result.diagnostics["variance"] == pytest.approx(variance, rel=0.05)


def test_six_parameters_find_their_fixed_point():
    result = walk(kind="six", adapt="always", steps=8000)
    expected = {"a1": -0.3616, "a2": -0.1046, "a3": -0.1145, "b0": 0.2373, "b1": -0.0128, "b2": 0.1265}
    for name, value in expected.items():
        assert_agrees(result.parameters[name], value, 0.0025)
    assert_agrees(result.energy_per_flavor, EXACT_AT_G2, 2e-4)


@pytest.mark.parametrize(("adapt", "rows"), [("never", 1), ("warmup", 31), ("always", 81)])
def test_adapt_modes(adapt, rows):
    result = walk(kind="alpha", adapt=adapt, start={"alpha": 0.08}, warmup=30, steps=50)
    (alphas,) = (values[:, 0] for (_, name), values in traces("run").items() if name == "parameters")
    assert len(set(alphas)) == len(alphas) == rows
    assert (alphas[0], alphas[-1]) == (0.08, result.parameters["alpha"].value)


def test_correcting_factors_remove_the_bias_of_ten_walkers():
    result = walk(kind="alpha", walkers=10, beta=0.5, steps=800_000)
    assert result.uncorrected_energy_per_flavor.value - EXACT_AT_G2 > 0.01
    assert_agrees(result.energy_per_flavor, EXACT_AT_G2, 3e-4)
    assert result.warnings == []

    (short,) = gnmc.load_results("run", window=1)
    assert short.energy_per_flavor.value - EXACT_AT_G2 > 0.002
    assert str(result.energy_per_flavor) in warning_of(short, "window", "energy").cause  # where the plateau lies


@pytest.mark.slow
def test_replicas_shrink_the_error_but_not_the_bias():
    one, many = (walk(f"run{count}", kind="alpha", walkers=10, steps=20_000, replicas=count) for count in (1, 16))
    assert many.energy_per_flavor.error == pytest.approx(one.energy_per_flavor.error / 4, rel=0.3)
    assert many.uncorrected_energy_per_flavor.value - EXACT_AT_G2 > 0.01
    assert_agrees(many.energy_per_flavor, EXACT_AT_G2, 4e-4)


@pytest.mark.parametrize("replicas", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_target_error_stops_the_run(replicas):
    result = walk(target_error=2e-5, replicas=replicas)
    assert_agrees(result.energy_per_flavor, EXACT_AT_G2, 2e-5)
    assert result.energy_per_flavor.error > 1.5e-5


@pytest.mark.parametrize("kind", ["alpha", "jastrow"])
@pytest.mark.parametrize("coupling", [1.0, 1.5, 2.0])
def test_forward_walking(kind, coupling):
    keys, expected = reference_observables(coupling)
    del expected["gap"]
    result = walk(
        kind=kind, steps=4000, observables=["condensate", "condensate_squared", "binder", "density_correlation"], **keys
    )
    for name, value in expected.items():
        assert_agrees(result.observables[name], value, 2e-3)
    assert result.observables["condensate_squared"].error < 0.005 * expected["condensate_squared"]
    assert result.warnings == []


@pytest.mark.parametrize(("steps", "precision"), [(15_000, 0.06), pytest.param(60_000, 0.03, marks=pytest.mark.slow)])
def test_chiral_gap(steps, precision):
    result = walk(coupling=1, steps=steps, observables=["chiral_gap"])
    assert_agrees(result.observables["chiral_gap"], 0.469973773, precision * 0.47)
    assert result.warnings == []


@pytest.mark.slow
def test_chiral_gap_with_a_mass():
    keys = {"coupling": 1.5, "mass": 0.2, "observables": ["chiral_gap"]}
    exact = gnmc.diagonalize(spec(**keys))[0].observables["chiral_gap"]
    assert_agrees(walk(steps=30_000, **keys).observables["chiral_gap"], exact, 0.3)


def test_a_band_of_levels_does_not_pass_for_the_chiral_gap():
    """With a large mass, σ connects least to the lowest level, and its effective mass looks flat far above it."""
    keys = {"sites": 8, "flavors": 1, "coupling": 0.2, "mass": 1.2, "observables": ["chiral_gap"]}
    exact = gnmc.diagonalize(spec(**keys))[0].observables["chiral_gap"]
    found = walk(steps=10_000, **keys).observables["chiral_gap"]
    if found.upper_limit is None:
        assert_agrees(found, exact, 0.1)
    else:
        assert exact.value < found.upper_limit < 1.3 * exact.value


def test_a_tiny_gap_is_an_upper_limit():
    result = walk(coupling=3, steps=10_000, observables=["chiral_gap"])
    assert 3.5e-5 < result.upper_limits["chiral_gap"] < 2e-3
    assert result.warnings == []


def test_fermion_mass():
    result = walk(coupling=1.5, steps=2000, observables=["fermion_mass"])
    assert_agrees(result.observables["fermion_mass"], 0.33160, 0.01 * 0.3316)


def test_observables_leave_the_walk_alone():
    plain, measured = walk("plain", steps=300), walk("measured", steps=300, observables=["binder"])
    assert plain.energy_per_flavor == measured.energy_per_flavor


@pytest.mark.parametrize("keys", [{"coupling": 3}, {"coupling": 1.7}, {"coupling": 1.5, "walkers": 20}], ids=case_id)
@pytest.mark.parametrize("seeds", [8, pytest.param(40, marks=pytest.mark.slow)])
def test_the_default_guide_never_runs_away(keys, seeds):
    """Same-flavour terms can suppress rare states until no walker sees them, and then nothing pulls them back."""
    ends = []
    for seed in range(1, seeds + 1):
        walkers = population(seed=seed, **keys)
        ends.append(walkers.advance(walkers.point.walk.warmup).rows["parameters"][-1])
    assert np.ptp(ends, axis=0).max() < 1
