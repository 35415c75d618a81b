"""Long checks of the walk against independent values, for make validate-long."""

import numpy as np
import pytest

import gnmc
from gnmc import Estimate
from gnmc.stats.fits import polynomial_fit
from tests.support import assert_agrees, case_id, reference_rows, spec, walk, warning_of

pytestmark = pytest.mark.slow


def on_all_cores(folder="run", **keys):
    return gnmc.run(spec(**keys), folder)


def test_six_flavours_agree_with_the_yardstick():
    expected = [(-3.274132, 2e-6), (-3.40813, 2e-5), (-5.70202, 2e-5), (-8.26650, 3e-5), (-11.56641, 4e-5)]
    results = on_all_cores(flavors=6, coupling=[0.5, 1, 2, 2.5, 3])
    for result, pair in zip(results, expected, strict=True):
        assert_agrees(result.energy_per_flavor, Estimate(*pair), 2e-5)
        assert result.warnings == []


@pytest.mark.parametrize(
    ("keys", "row"), [pair for pair in reference_rows("energies.csv") if int(pair[1]["sites"]) >= 66], ids=case_id
)
def test_long_rings_agree_with_the_bethe_ansatz(keys, row):
    (result,), expected = on_all_cores(**keys), float(row["energy_per_flavor"])
    assert_agrees(result.energy_per_flavor, expected, 1e-5 * abs(expected))
    assert result.warnings == []


@pytest.fixture(scope="module")
def converged(tmp_path_factory):
    (result,) = on_all_cores(tmp_path_factory.mktemp("converged"), sites=66, flavors=6, coupling=1.5, steps=4000)
    assert result.warnings == []
    assert result.energy_per_flavor.error < 1e-4
    return result.energy_per_flavor


@pytest.mark.parametrize("alpha", [0.019, 0.022, 0.025, 0.028, 0.031])
def test_a_poor_guide_on_a_large_lattice_agrees_or_warns_of_its_population_bias(alpha, converged):
    keys = {"sites": 66, "flavors": 6, "coupling": 1.5, "walkers": 500, "beta": 0.5, "steps": 4000}
    (result,) = on_all_cores(kind="alpha", adapt="never", start={"alpha": alpha}, **keys)
    energy = result.energy_per_flavor
    print(alpha, energy, converged, result.warnings)
    if result.warnings:
        warning = warning_of(result, "weights_collapse", "energy_per_flavor")
        assert result.warning_details == [warning]
        assert warning.remedy.increase == ("walk.walkers",)
        # A population bias raises the energy.
        assert energy.sigmas_from(converged) > -3
        assert energy.value - converged.value < 0.05
        assert energy.error < 0.02
    else:
        assert abs(energy.sigmas_from(converged)) < 3
        assert energy.error < 0.005


def test_many_flavours_extrapolate_to_the_large_nf_limit():
    results = on_all_cores(flavors=[4, 8, 16, 32], steps=5000)
    fit = polynomial_fit(
        [1 / result.model.flavors for result in results], [result.energy_per_flavor for result in results], 3
    )
    print(fit.intercept, results[0].large_nf)
    assert_agrees(fit.intercept, results[0].large_nf.energy_per_flavor, 2e-4)


def test_the_error_of_alpha_matches_its_scatter():
    alphas = [
        walk(f"run{seed}", kind="alpha", adapt="always", steps=2000, seed=seed).parameters["alpha"]
        for seed in range(1, 101)
    ]
    scatter = np.std([alpha.value for alpha in alphas], ddof=1)
    assert np.mean([alpha.error for alpha in alphas]) == pytest.approx(scatter, rel=4 / np.sqrt(2 * 99))
