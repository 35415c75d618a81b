"""Pictures and tables of the correlations at equal times."""

import numpy as np
import pytest

import gnmc
from gnmc.report.plots import plot_results
from tests.support import assert_draws, spec, walk

CHAIN = {"name": "hubbard", "sites": 6, "u": -4, "particles": [3, 1], "boundary": "open", "method": "exact"}
NAMES = ["pair_correlation", "spin_flip_correlation", "flavor_green_function", "density_covariance"]


def test_each_correlation_is_drawn_with_its_transform():
    result = walk(observables=NAMES, **CHAIN)
    for kind, *names in [
        ("pair-correlation", "pair_correlation", "pair_momentum_distribution"),
        ("spin-flip-correlation", "spin_flip_correlation", "spin_flip_structure_factor"),
    ]:
        by_distance, by_momentum = plot_results([result], kind).axes
        assert_draws(by_distance, range(1, 6), result.array(names[0]))
        assert_draws(by_momentum, np.arange(4) / 3, result.array(names[1]))
    _, by_momentum = plot_results([result], "flavor-green-function").axes
    drawn = [container.lines[0].get_ydata() for container in by_momentum.containers]
    np.testing.assert_allclose(np.array(drawn, float), result.array("flavor_momentum_distribution").value)
    (image,) = plot_results([result], "density-covariance").axes[0].images
    np.testing.assert_allclose(image.get_array(), result.array("density_covariance").value)


def test_json_and_csv_name_each_value():
    result = walk(observables=NAMES, **CHAIN)
    (record,), (row,) = gnmc.to_records(result), gnmc.to_rows(result)
    assert record["arrays"]["flavor_green_function"]["axes"] == {"flavor": [0, 1], "distance": [1, 2, 3, 4, 5]}
    assert list(record["arrays"]["density_covariance"]["axes"]) == ["site", "other_site"]
    assert row["flavor_green_function_1_5"] == result.array("flavor_green_function")[1, 4].value
    assert row["density_covariance_0_5"] == result.array("density_covariance")[0, 5].value


@pytest.mark.parametrize(
    ("name", "helper"),
    [
        ("density_correlation", "density"),
        ("density_correlation", "density_covariance"),
        ("flavor_correlation", "flavor_density"),
    ],
)
def test_an_open_chain_shows_the_connected_part(name, helper):
    result = walk(observables=[name, helper], **CHAIN)
    state = result.state
    fillings = state.basis.mean(axis=1, keepdims=True)
    values = fillings if name == "density_correlation" else state.basis - fillings
    deviations = values - np.tensordot(state.vector**2, values, 1)
    covariance = np.einsum("s,sai,saj->ij", state.vector**2, deviations, deviations) / values.shape[1]
    waves = np.exp(1j * np.outer(np.arange(1, 4) * np.pi / 3, np.arange(6)))

    by_distance, by_momentum = plot_results([result], name.replace("density_", "").replace("_", "-")).axes
    assert list(by_distance.lines[0].get_ydata()) == pytest.approx([covariance.diagonal(R).mean() for R in range(6)])
    assert list(by_momentum.lines[0].get_ydata()) == pytest.approx((waves @ covariance @ waves.conj().T).diagonal() / 6)
    assert "connected" in by_momentum.get_ylabel()


def test_a_picture_without_the_profile_says_what_it_lacks():
    result = walk(observables=["density_correlation"], **CHAIN)
    assert '"density"' in plot_results([result], "correlation").axes[0].get_title()


def test_the_kind_entropy_draws_a_thermal_entropy_against_the_temperature():
    keys = CHAIN | {"sites": 4, "temperature": [0.5, 1], "observables": ["entropy"]}
    results = gnmc.run(spec(**keys), "run", cores=1)
    assert_draws(plot_results(results, "entropy").axes[-1], [0.5, 1], [one.observables["entropy"] for one in results])
