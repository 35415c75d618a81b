"""Correlators, entropies, snapshots and limits, through the public interface."""

from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.physics import correlators
from gnmc.physics.packing import pack, unpack
from gnmc.report.plots import plot_results
from tests import plain
from tests.support import (
    RUN,
    WITH_PATHS,
    assert_agrees,
    assert_draws,
    assert_ends_like_an_unbroken_run,
    assert_same_traces,
    case_id,
    cli,
    cli_json,
    mpiexec,
    point,
    sabotaged,
    spec,
    texts_in,
    walk,
    write_spec,
)

FREE = {"name": "hubbard", "flavors": 1}
METHODS = [{"steps": 6000}, {"method": "worldlines", "steps": 300}]


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 6, "particles": [2, 3], "boundary": "periodic", "mass": 0.2},
        {"sites": 4, "boundary": "periodic", "coupling": 0},
        {"sites": 5, "flavors": 3, "particles": [1, 1, 2], "boundary": "open", "flavor_hopping": [1, 1, 0.5]},
        {"sites": 4, "mass": 0.3, "temperature": 0.4},
    ],
    ids=case_id,
)
def test_exact_correlators_and_levels_match_dense_matrices(keys):
    (result,) = gnmc.diagonalize(spec(observables=list(correlators.CORRELATORS), times=[0, 0.7, 2], **keys))
    model = result.model
    (basis, matrix), site = plain.hamiltonian(model), np.arange(model.sites)
    levels, vectors = np.linalg.eigh(matrix)
    chances = np.exp((levels[0] - levels) / (model.temperature or 1e-6))
    chances, gaps, density = chances / chances.sum(), levels - levels[:, None], basis.sum(axis=1, keepdims=True)
    for name, fields in (("density", density), ("flavor", basis - density / model.flavors)):
        for j, row in enumerate(result.array(f"{name}_correlator").value, 1):
            wave = (
                np.exp(2j * np.pi * j * site / model.sites)
                if model.is_ring
                else 2**0.5 * np.cos(np.pi * j * (site + 0.5) / model.sites)
            )
            operators = [vectors.T @ (one[:, None] * vectors) for one in (fields @ wave).T / model.sites**0.5]
            weights = (
                np.mean([np.abs(one - chances @ one.diagonal() * np.eye(len(one))) ** 2 for one in operators], axis=0)
                * chances[:, None]
            )
            assert row == pytest.approx([np.sum(weights * np.exp(-time * gaps)) for time in (0, 0.7, 2)], abs=1e-7)
            if not model.temperature:
                assert result.array(f"{name}_dispersion").value[j - 1] == pytest.approx(
                    gaps[weights > 1e-12].min(), abs=1e-6
                )


def test_a_row_has_the_mean_products():
    model, random = point(sites=6, flavors=3).model, np.random.default_rng(1)
    paths, pairs = random.integers(2, size=(2, 50, 6, 3, 6), dtype=np.uint8), np.array([[[0, 1], [2, 4], [3, 5]]])
    waves = paths.sum(axis=3) @ np.exp(2j * np.pi * np.outer(range(6), (1, 2, 3)) / 6) / 6**0.5
    first, later = waves[:, :, pairs[0, :, :1]], waves[:, :, pairs[0]]
    ends = np.abs(first.mean(axis=(1, 2))) ** 2 - np.abs(later.mean(axis=(1, 2))) ** 2
    expected = np.mean(first * later.conj(), axis=(1, 2)).real + ends / 2
    found = correlators.row_of(model, ["density_correlator"], paths, pairs)[:, 0, 6:]
    np.testing.assert_allclose(found, expected.swapaxes(1, 2).reshape(2, -1), atol=1e-5)


def test_packing_loses_nothing():
    states = np.random.default_rng(1).integers(2, size=(5, 2, 3, 34), dtype=np.uint8)
    model = point(sites=34, flavors=3).model
    np.testing.assert_array_equal(unpack(model, pack(model, states)), states)


@pytest.mark.parametrize("method", METHODS, ids=case_id)
def test_the_velocity_of_free_fermions(method):
    result = walk(sites=26, observables=["density_correlator"], **FREE, **method)
    levels = result.array("density_dispersion")
    assert_agrees(levels[0], 4 * np.sin(np.pi / 26), 0.015)
    assert levels[12].bound >= levels[12].value  # the level at π is as low, but has little weight
    assert abs(levels[12].sigmas_from(4 * np.sin(np.pi / 26))) < 1
    assert ("gap_bound", ("density_dispersion",)) in [(note.code, note.quantities) for note in result.notes]


def test_a_mass_lets_the_longest_wave_of_a_metal_reach_the_level_at_twice_the_fermi_momentum():
    keys = FREE | {"sites": 14, "particles": 6, "v": 2, "mass": 0.02, "observables": ["density_correlator"]}
    exact = gnmc.diagonalize(spec(**keys))[0].array("density_dispersion")
    assert exact.value[0] == pytest.approx(exact.value[5])
    assert_agrees(walk(steps=6000, **keys).array("density_dispersion")[0], exact[0], 1.5)


@pytest.mark.parametrize("method", METHODS, ids=case_id)
def test_snapshots_come_from_the_true_distribution_with_its_symmetries(method):
    keys = {"sites": 8, "coupling": 2.5, "observables": ["condensate_squared", "snapshots"]}
    result = walk(
        **keys, **method, **({} if "method" in method else {"kind": "alpha", "adapt": "never", "start": {"alpha": 0.1}})
    )
    (exact,), stagger = gnmc.diagonalize(spec(**keys)), result.model.stagger / 16
    powers = result.expect(lambda n: (n.sum(axis=1) @ stagger)[:, None] ** [1, 2])
    assert_agrees(powers[0], 0, 0.01)
    assert_agrees(powers[1], exact.observables["condensate_squared"], 2e-3)
    assert np.all(result.snapshots.sum(axis=2) == 4)
    assert np.average((result.snapshots.sum(axis=1) @ stagger) ** 2, weights=result.snapshot_weights) == pytest.approx(
        powers[1].value
    )
    with pytest.raises(gnmc.InputError, match="a real number"):
        result.expect(lambda n: n.sum())


def test_paths_survive_a_stop_and_ranks():
    write_spec(
        model="L = 6\nNf = 2\ng = 1\nbond_hopping = [1, 0.7]", walk="walkers = 300\nsteps = 777", measure=WITH_PATHS
    )
    cli(*RUN)
    assert_ends_like_an_unbroken_run("--set", "steps=1400")
    cli(
        "run",
        "spec.toml",
        "-o",
        "shared",
        "--set",
        "steps=1400",
        "--mpi",
        command=[*mpiexec(2), *sabotaged("eager_ranks")],
    )
    assert_same_traces("run", "shared")


def test_an_array_has_the_covariance_of_its_estimates():
    result = walk(sites=6, boundary="open", particles=2, steps=3000, observables=["density", "flavor_density"])
    density, again = result.array("density"), gnmc.load_results("run")[0].array("density")
    np.testing.assert_allclose(np.diag(density.covariance), density.error**2)
    assert (density[0] - density[5]).error < 0.5 * density[0].error  # mirror images, whose bounds alone are taken apart
    assert (density[1] - again[1]).error < 0.5 * density[1].error
    assert result.array("flavor_density")[0, 1].value == pytest.approx(density[1].value / 2)
    with pytest.raises(gnmc.InputError, match='Add "bond_energy"'):
        result.array("bond_energy")


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"steps": 2000, "walkers": 100}, {"method": "worldlines", "steps": 320}])
def test_the_error_of_a_ratio_of_correlated_estimates_covers(method):
    def ratio(result):
        return result.observables["condensate_squared"] / result.observables["density_correlation_2"]

    keys, seeds = {"sites": 6, "coupling": 1.5, "observables": ["condensate_squared", "density_correlation"]}, 100
    results = [walk(f"run{seed}", seed=seed, **keys, **method) for seed in range(seeds)]
    exact = ratio(gnmc.diagonalize(spec(**keys))[0])
    assert np.sqrt(np.mean([ratio(one).sigmas_from(exact) ** 2 for one in results])) == pytest.approx(
        1, abs=4 / (2 * seeds) ** 0.5
    )
    pairs = (map(one.observables.get, ("condensate_squared", "density_correlation_2")) for one in results)
    apart = [np.hypot(*(part.error / part.value for part in pair)) * exact.value for pair in pairs]
    assert np.mean([ratio(one).error for one in results]) < 0.7 * np.mean(apart)  # so the correlation matters


@pytest.mark.slow
def test_replicas_that_cannot_tunnel_still_find_the_entropy_of_two_vacua():
    keys = {"sites": 4, "flavors": 4, "coupling": 3, "observables": ["renyi_entropy"]}
    (exact,) = gnmc.diagonalize(spec(**keys))
    assert_agrees(walk(steps=400, **keys).array("renyi_entropy")[1], exact.array("renyi_entropy")[1], 0.12)


def test_a_lone_particle_on_a_ring_has_an_entropy_though_none_of_its_probes_varies():
    keys = {"name": "hubbard", "sites": 8, "flavors": 1, "particles": 1, "observables": ["renyi_entropy"]}
    entropies = walk(steps=400, **keys).array("renyi_entropy")
    for size in (2, 4):
        assert_agrees(entropies[size - 1], -np.log((size / 8) ** 2 + (1 - size / 8) ** 2), 0.05)


@pytest.mark.slow
def test_the_entropy_of_a_heavy_cluster_counts_all_its_places():
    keys = {"sites": 4, "flavors": 5, "coupling": 2.92, "particles": 1, "observables": ["renyi_entropy"]}
    (exact,) = gnmc.diagonalize(spec(**keys))
    found, expected = walk(steps=1000, **keys).array("renyi_entropy"), exact.array("renyi_entropy")
    assert_agrees(found[0], expected[0], 0.04)
    assert_agrees(found[1], expected[1], 0.8)  # it has the bound of ln 2 for a hop that no sweep makes


def test_a_scan_of_sizes_has_a_limit_and_a_plot():
    write_spec(
        model='name = "hubbard"\nL = [6, 10, 14, 22]\nNf = 1\nv = 1',
        walk="steps = 2000",
        measure='observables = ["density_correlation"]',
    )
    cli(*RUN)
    (record,) = cli_json("extrapolate", "run")
    assert_agrees(gnmc.Estimate(**record["infinite_size"]["energy_per_site"]), -0.5, 1e-3)  # Bethe's
    assert (record["sizes"], record["polynomial"]) == ([6, 10, 14, 22], None)
    assert cli_json("extrapolate", "run", "--form", "1/L")[0]["forms"]["energy_per_site"] == "1/L"
    assert "--form can't be" in cli("extrapolate", "run", "--form", "L", code=2).stderr
    assert "L -> inf" in cli("extrapolate", "run").stdout
    cli("plot", "run", "-o", "limit.svg")
    assert texts_in("limit.svg") >= {"$1/L$", "energy per site"}
    results = sorted(gnmc.load_results("run"), key=lambda result: result.model.sites)
    (axes,) = (axes for axes in plot_results(results).axes if axes.get_ylabel() == "energy per site")
    assert_draws(axes, [1 / 6, 1 / 10, 1 / 14, 1 / 22], [result.energy_per_site for result in results])
    limit = gnmc.Estimate(**record["infinite_size"]["energy_per_site"])
    (band,) = axes.patches
    assert (band.get_y(), band.get_height()) == pytest.approx((limit.value - limit.error, 2 * limit.error))


def test_correlators_are_exported_and_drawn():
    result = walk(sites=6, steps=2000, times=[0, 0.5, 1], observables=["density_correlator", "flavor_density"])
    folder, row = Path(cli("export", "run").stdout.strip()), result.array("density_correlator")[1]
    np.testing.assert_allclose(
        np.loadtxt(folder / "density_correlator_2.dat").T,
        [[0, 0.5, 1], *np.array([(one.value, one.error) for one in row]).T],
    )
    np.testing.assert_allclose(np.loadtxt(folder / "density_correlator_2.cov")[::4, 2], [one.error**2 for one in row])

    correlator, dispersion = plot_results([result], "density-correlator").axes
    assert_draws(correlator, [0, 0.5, 1], result.array("density_correlator")[0])
    levels = [level for points in dispersion.containers for level in points.lines[0].get_ydata()]
    assert sorted(levels) == sorted(result.array("density_dispersion").value)
    (masses,) = plot_results([result], "effective-mass").axes
    curve = result.own.effective_masses["density_dispersion_1"]
    assert_draws(masses, (np.array(curve.separations[:-1]) + curve.separations[1:]) / 2, curve.masses)
    cli("plot", "run", "--kind", "flavor-density", "-o", "profile.svg")
    assert texts_in("profile.svg") >= {"site $n$", "flavour 0"}
    assert_draws(plot_results([result], "flavor-density").axes[0], range(6), result.array("flavor_density")[0])


@pytest.mark.slow
def test_a_velocity_a_central_charge_and_a_string_order_come_from_one_run():
    keys = FREE | {"sites": 16, "v": 1.0}
    result = walk(**keys, observables=["density_correlator", "renyi_entropy", "snapshots"])
    assert not result.warnings
    (exact,) = gnmc.diagonalize(spec(**keys, observables=["density_correlator", "renyi_entropy"]))
    velocities = (one.array("density_dispersion")[0] * 16 / (2 * np.pi) for one in (result, exact))
    assert_agrees(*velocities, 0.08)
    assert_agrees(result.observables["central_charge"], exact.observables["central_charge"], 0.3)
    string = result.expect(lambda n: (-1) ** n[:, :, :6].sum(axis=(1, 2)))
    assert string.error < 0.01 < abs(string.value)
