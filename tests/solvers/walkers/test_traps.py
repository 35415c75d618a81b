"""Where several nearly classical states compete, walkers are right or say that they may not be."""

import numpy as np
import pytest

import gnmc
from gnmc.physics.mean_field import MeanField, competing_states
from gnmc.solvers.walkers.population import reconfigure, review, subpopulations
from gnmc.stats.fits import weighted_mean
from studies import pulls, sweep
from tests.support import (
    assert_agrees,
    assert_at_most_asks_for_steps,
    case_id,
    hard_case,
    is_warned,
    point,
    spec,
    walk,
    warning_of,
)

CONDENSATES = {"steps": 3000, "observables": ["condensate", "condensate_squared"]}
CLUSTERS = {"sites": 8, "flavors": 3, "coupling": 2.27, "boundary": "open", "mass": -0.5, "particles": 2}
SLOW_VACUA = [
    {"sites": 8, "flavors": 2, "coupling": 3.0, "mass": 1e-5},
    {"sites": 8, "flavors": 2, "coupling": 2.45, "boundary": "open", "mass": 0.0027},
    {"sites": 8, "flavors": 2, "coupling": 3.72, "mass": 1.6e-6},
    {"sites": 10, "flavors": 5, "coupling": 3.49, "boundary": "open", "mass": 0.033, "particles": 9},
]
HUBBARD = {"name": "hubbard", "flavors": 6, "boundary": "open"}
OTHER_TRAPS = {
    "a metastable state that the first guide sweeps away": HUBBARD | {"sites": 4, "u": 1.91, "v": 3.47, "mass": -0.032},
    "too many metastable states for each to have its mirror image": HUBBARD
    | {"sites": 6, "hopping": 2.01, "u": -11.07, "mass": -3.4e-6, "particles": [5, 3, 5, 5, 5, 4]},
    "a pattern that is slow to go round an odd ring": HUBBARD
    | {"sites": 5, "u": -2.35, "v": 1.58, "boundary": "auto", "particles": [4, 2, 1, 3, 3, 1]},
    "metastable states that barely differ": {"sites": 7, "flavors": 4, "coupling": 2.91, "mass": -1.1, "particles": 6},
    "a correlation that only rare states change": CLUSTERS | {"sites": 10, "flavors": 4, "mass": 0, "particles": 1},
    "a turning point that looks flat": {"sites": 12, "coupling": 2.81, "mass": 0.88, "particles": [5, 4]},
    "a softer wave than the staggered one": HUBBARD | {"sites": 4, "flavors": 5, "u": -2.18, "v": -1.16},
    "metastable states with and without a condensate": HUBBARD
    | {"sites": 6, "hopping": 2.08, "u": -7.33, "particles": 4, "observables": CONDENSATES["observables"]},
    "a bound cluster that is slow to spread": CLUSTERS
    | {"sites": 10, "flavors": 5, "coupling": 2.96, "mass": 1.6e-5, "particles": 1},
    "levels of the flavours below the gap": HUBBARD | {"sites": 6, "flavors": 2, "u": 4.68, "v": 3.25, "tail": [0.79]},
    "a rare state that carries a high moment": CLUSTERS
    | {"sites": 5, "flavors": 6, "coupling": 2.66, "mass": -6.1e-6, "particles": [4, 4, 4, 1, 2, 4]},
    "a slow move that no moment feels": {
        "sites": 7,
        "flavors": 4,
        "coupling": 3.65,
        "mass": 1.3,
        "particles": [2, 4, 5, 2],
    },
    "bound clusters with many places of one classical energy": HUBBARD
    | {"sites": 7, "flavors": 5, "u": -3.89, "v": 3.13, "mass": -0.25, "particles": 2},
    "a flat correlator in a higher state": {"sites": 5, "flavors": 5, "coupling": 2.69, "mass": 0.0065, "particles": 2},
    "a faint tail in the energy's autocorrelation": CLUSTERS
    | {"sites": 4, "flavors": 6, "coupling": 2.3, "mass": 0.0014, "particles": 3},
    "a false vacuum that sigma does not reach": {"sites": 6, "flavors": 5, "coupling": 3.97, "mass": 1.8e-6},
}
LOCALISED = {
    "on an odd ring": ({"sites": 5, "flavors": 6, "coupling": 2.9, "mass": 0.67, "particles": 3}, 0.01),
    "in a trap": (
        {"sites": 6, "flavors": 4, "coupling": 3.97, "particles": 5, "potential": [0.9, 0.3, 0, 0, 0.3, 0.9]},
        0.01,
    ),
    "between mirror images": ({"sites": 6, "flavors": 5, "coupling": 3.91, "particles": [2, 2, 3, 1, 1]}, 0.01),
    "felt by no moment": (
        {"sites": 6, "flavors": 6, "coupling": 2.39, "mass": -1.4, "particles": [5, 3, 4, 1, 4, 5]},
        0.02,
    ),
}
DILUTE_RING = {"sites": 18, "flavors": 8, "coupling": 2.0, "particles": 4}
OBSERVABLES = ["condensate", "condensate_squared", "binder", "density_correlation", "chiral_gap", "density"]
SEEDS = [(1,), pytest.param(range(1, 21), marks=pytest.mark.slow)]


def assert_right(result, exact):
    """Check each value that has no warning, and each upper limit."""
    found = {"energy": result.energy, **result.observables}
    for name, truth in {"energy": exact.energy, **exact.observables}.items():
        if not is_warned(result, name):
            assert abs(found[name].widened(1e-8).sigmas_from(truth)) <= 4, (result.walk.seed, name, found[name], truth)
            assert truth <= result.upper_limits.get(name, np.inf), (result.walk.seed, name, found[name], truth)


def assert_right_and_silent(result, exact):
    """Check the walk by itself, and that its cross-check leaves no warning."""
    assert_right(result, exact)
    keys = {**result.point.as_tables()["model"], "seed": result.walk.seed, "steps": result.walk.steps}
    checked = walk(
        result.recordings[0].path.parent, observables=result.point.measure.observables, cross_check=True, **keys
    )
    assert_right(checked, exact)
    assert checked.warnings == []


@pytest.mark.parametrize("seeds", SEEDS, ids=len)
def test_heavy_clusters_find_their_ground_state(seeds):
    exact = gnmc.diagonalize(spec(**CLUSTERS | CONDENSATES))[0]
    for seed in seeds:
        result = walk(f"run{seed}", seed=seed, **CLUSTERS | CONDENSATES)
        assert_agrees(result.energy_per_flavor, -3.8590477, 1e-4)
        for name, value in exact.observables.items():
            assert_agrees(result.observables[name], value, 2e-3)
        assert result.warnings == []


@pytest.mark.parametrize("seeds", SEEDS, ids=len)
@pytest.mark.parametrize("keys", SLOW_VACUA, ids=case_id)
def test_slow_vacua_are_right_and_silent(keys, seeds):
    exact = gnmc.diagonalize(spec(**keys | CONDENSATES))[0]
    for seed in seeds:
        result = walk(f"run{seed}", seed=seed, **keys | CONDENSATES)
        assert_right_and_silent(result, exact)
        assert result.energy_per_flavor.error < 5e-4
        assert result.observables["condensate_squared"].error < 0.01


@pytest.mark.parametrize("seeds", [(1,), pytest.param(range(2, 8), marks=pytest.mark.slow)], ids=len)
@pytest.mark.parametrize("name", OTHER_TRAPS)
def test_other_traps(name, seeds):
    keys = {"steps": 3000, "observables": OBSERVABLES} | OTHER_TRAPS[name]
    exact = gnmc.diagonalize(spec(**keys))[0]
    results = [walk(f"run{seed}", seed=seed, **keys) for seed in seeds]
    for result in results:
        assert_right(result, exact)
        assert result.energy.error < 1e-4 * abs(result.energy.value) + 1e-3
    # The walks are far shorter than the default, so the energy may still ask for more steps.
    assert all(
        one.remedy.needs_steps for result in results for one in result.warning_details if "energy" in one.quantities
    )


@pytest.mark.parametrize("seeds", [3, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("u", "steps"), [(9.67, 3000), (11.5, 1000)])
def test_a_guide_that_is_exact_but_for_one_rare_and_brief_state(u, steps, seeds):
    """Four holes on one site. The first case visits it only between the ends of steps, and the second often never."""
    keys = {"name": "hubbard", "sites": 4, "flavors": 4, "u": u, "particles": 3}
    exact = gnmc.diagonalize(spec(**keys))[0]
    results = [walk(f"run{seed}", seed=seed, steps=steps, **keys) for seed in range(1, seeds + 1)]
    for result in results:
        assert_agrees(result.energy, exact.energy, 1e-4)
        assert_at_most_asks_for_steps(result, {"drift"})
    assert sum(bool(result.warnings) for result in results) <= seeds // 5


@pytest.mark.slow
def test_a_drift_too_faint_for_one_run_to_see_leaves_no_bias():
    """Here σ² starts two errors high, and decays over six units of time."""
    keys = {"sites": 5, "flavors": 5, "coupling": 1.91, "boundary": "open", "particles": [4, 1, 3, 4, 1], "steps": 3000}
    keys |= {"potential": [2.453, 0.613, 0, 0.613, 2.453], "observables": ["condensate_squared"]}
    exact = gnmc.diagonalize(spec(**keys))[0].observables["condensate_squared"]
    results = [walk(f"run{seed}", seed=seed, **keys) for seed in range(1, 41)]
    fit = weighted_mean([result.observables["condensate_squared"] for result in results])
    assert_agrees(fit.intercept, exact, 3e-6)


def test_walkers_in_the_disfavoured_vacuum_are_found_out(monkeypatch):
    monkeypatch.setattr(review, "starting_states", lambda *_: [np.tile([1.0, 0.0], (2, 8))])
    result = walk(sites=16, coupling=4, mass=1e-3, **CONDENSATES)
    assert [
        diagnostic.quantities[2:] for diagnostic in result.warning_details if diagnostic.code == "false_vacuum"
    ] == [("energy", "energy_per_site", "condensate")]


def test_a_frozen_condensate_is_warned_of_and_spans_both_vacua_and_spares_the_rest():
    (record,) = gnmc.to_records([walk(**SLOW_VACUA[2] | CONDENSATES)])
    assert record["observables"]["condensate"]["error"] > 0.3
    assert record["diagnostics"]["rival_states"] > 1
    assert [one["quantities"] for one in record["warning_details"]] == [["condensate"]]
    (note,) = (note for note in record["notes"] if note["code"] == "slow_mode")
    assert note["quantities"] == ["condensate", "condensate_squared"]


def test_a_review_drops_a_false_ground_state(monkeypatch):
    """Most walkers start in a state that lies higher, and that they never leave."""
    clusters = [1.0 * np.isin(np.arange(8), sites) for sites in ((0, 2), (4, 6), (0, 6), (0, 4), (2, 6), (2, 4))]
    monkeypatch.setattr(
        subpopulations, "competing_states", lambda *_: [MeanField(0, np.tile(one, (3, 1))) for one in clusters]
    )
    result = walk(steps=3000, **CLUSTERS)
    assert_agrees(result.energy_per_flavor, -3.8590477, 1e-4)
    assert (result.diagnostics["starts"], result.warnings) == (7, [])


@pytest.mark.parametrize("seeds", SEEDS, ids=len)
def test_a_review_keeps_a_subpopulation_that_is_slow_to_relax(seeds):
    """A cluster on site 1 has the energy of those on 3 and 5, and the first guides may tear it apart."""
    keys = HUBBARD | {"sites": 11, "hopping": 1.62, "u": -6.29, "v": 1.22, "mass": 0.0078, "particles": 1}
    keys |= {"boundary": "auto", "steps": 3000, "observables": ["density"]}
    exact = gnmc.diagonalize(spec(**keys))[0]
    for seed in seeds:
        result = walk(f"run{seed}", seed=seed, **keys)
        assert_right_and_silent(result, exact)
        assert result.energy.error < 2e-3


@pytest.mark.parametrize(("fallen", "ground"), [(0, 1), (1, 0)])
def test_a_subpopulation_that_falls_into_the_ground_state_does_not_take_it_along(fallen, ground):
    ensemble, other = reconfigure.make_ensemble(48, 3), 2
    contest = subpopulations.Subpopulations(point(sites=4, boundary="open", mass=0.1, walkers=96), ensemble)
    contest.begin(3)
    energies, profiles = np.zeros(3), np.array([[2.0, 0, 2, 0]] * 3)
    energies[[fallen, other]], profiles[other] = (0.5, 1e-3), [0, 2, 0, 2]
    profiles[fallen] = [2, 2, 0, 0]
    for reviews in range(1, 5):
        if reviews == 4:  # the first that can drop a subpopulation
            profiles[fallen] = profiles[ground]
        ensemble.subpopulation_sums[:, reconfigure.MEMBERS], ensemble.subpopulation_sums[:, reconfigure.GROWTH] = (
            1,
            -energies,
        )
        states = np.stack([profiles / 2] * 2, axis=1)
        contest.review(100 * reviews, 100, states[ensemble.subpopulation], ensemble.subpopulation.copy())
    assert list(ensemble.subpopulation_sums[:, reconfigure.SHARE]) == [0.5, 0, 0.5]


@pytest.mark.parametrize("seeds", SEEDS, ids=len)
def test_a_merger_keeps_the_ground_state_of_a_real_walk(seeds):
    """Subpopulations fall into each other's states in the walk with a changed flavour."""
    keys = HUBBARD | {"sites": 4, "flavors": 5, "u": -4.1, "mass": -0.094, "steps": 3000, "observables": ["flavor_gap"]}
    exact = gnmc.diagonalize(spec(**keys))[0]
    for seed in seeds:
        result = walk(f"run{seed}", seed=seed, **keys)
        assert_right_and_silent(result, exact)
        assert result.observables["flavor_gap"].error < 1e-3


def test_mean_field_finds_the_best_places_for_clusters():
    model = point(**OTHER_TRAPS["bound clusters with many places of one classical energy"]).model
    for seed in range(20):
        lowest = competing_states(model, 11, np.random.default_rng(seed))[0]
        assert list(np.flatnonzero(lowest.occupations[0] > 0.5)) == [2, 4]


@pytest.mark.parametrize("name", LOCALISED)
def test_a_cluster_that_tunnels_to_and_fro_is_no_stiffness(name):
    keys, largest_error = LOCALISED[name]
    keys = keys | {"steps": 2000, "observables": ["stiffness"]}
    exact = gnmc.diagonalize(spec(**keys))[0]
    assert_right_and_silent(result := walk(**keys), exact)
    assert result.observables["stiffness"].error <= largest_error


def test_a_hop_back_from_a_rare_state_counts_in_the_green_function():
    keys = HUBBARD | {"sites": 4, "hopping": 0.46, "u": -2.61, "mass": -1.3, "particles": 3, "boundary": "auto"}
    found = walk(steps=3000, observables=["green_function"], **keys).observables
    assert_agrees(found["green_function_2"], -0.00147099, 1e-4)


def test_a_distance_that_no_walker_has_seen_is_not_exact():
    keys = {"sites": 13, "flavors": 2, "hopping": 1.25, "u": -2.52, "v": 0.75, "mass": 0.3, "particles": 12}
    keys = HUBBARD | keys | {"steps": 3000, "observables": ["flavor_correlation"]}
    found, exact = walk(**keys).observables, gnmc.diagonalize(spec(**keys))[0].observables
    for name in ("flavor_correlation_11", "flavor_correlation_12"):
        assert_agrees(found[name], exact[name], 3 * 2e-6)  # three events


def test_a_bond_that_no_walker_has_crossed_is_allowed_three_hops():
    keys = {"sites": 8, "flavors": 1, "particles": 1, "potential": list(range(0, 32, 4)), "steps": 3000}
    keys = HUBBARD | keys | {"observables": ["bond_energy"]}
    result, (exact,) = walk(**keys), gnmc.diagonalize(spec(**keys))
    found, settings = result.array("bond_energy"), result.point.walk
    assert found[6].value == 0
    assert 3 <= found[6].error * settings.walkers * settings.steps * settings.beta < 12
    for bond in range(7):
        assert_agrees(found[bond], exact.array("bond_energy")[bond], 2e-3)


@pytest.mark.slow
def test_a_hole_that_seldom_passes_the_others_is_missed_within_the_error():
    """The first flavour's hole is on site 4 with a chance of 10⁻⁴, in visits so long that a run may have none."""
    distances = np.abs(np.subtract.outer(range(6), range(6)))
    keys = HUBBARD | {"sites": 6, "flavors": 4, "particles": 5, "boundary": "open", "u": 9.64, "v": -0.7, "mass": 1.5}
    keys |= {"pair": np.round(2.899 / (1 + 2 * distances), 3).tolist(), "steps": 3000}
    keys["observables"] = ["flavor_density", "green_function", "chiral_gap"]
    keys["flavor_potential"] = [
        [-0.024, 1.756, -0.149, -1.556, 1.3, 1.209],
        [-1.942, -1.09, -1.03, 1.15, 0.454, 0.319],
        [0, 0, 0, 0, 0, 0],
        [-1.226, -1.445, -1.55, -1.861, -0.087, 1.441],
    ]
    exact = gnmc.diagonalize(spec(**keys))[0].estimates["flavor_density_0_4"]
    for seed in range(1, 17):
        assert_agrees(walk(f"run{seed}", seed=seed, **keys).estimates["flavor_density_0_4"], exact, 1e-3)


@pytest.mark.slow
def test_a_dilute_ring_of_many_flavours_has_one_energy():
    results = [gnmc.run(spec(seed=seed, **DILUTE_RING), f"run{seed}")[0] for seed in range(1, 11)]
    (large,) = gnmc.run(spec(walkers=4 * results[0].walk.walkers, **DILUTE_RING), "large")
    fit = weighted_mean([result.energy_per_flavor for result in results])
    print(*(result.energy_per_flavor for result in (*results, large)), fit)
    assert [result.warnings for result in (*results, large)] == [[]] * 11
    assert fit.p_value > 1e-3
    assert_agrees(large.energy_per_flavor, fit.intercept, 5e-5)


@pytest.mark.parametrize("keys", [CLUSTERS, SLOW_VACUA[0]], ids=case_id)
def test_the_sweep_tells_right_from_wrong(keys):
    (record,), exact = gnmc.to_records(walk(**keys | CONDENSATES)), pulls.diagonalized(keys | CONDENSATES)
    assert pulls.compare(keys, record, exact).beyond(pulls.WRONG, unless_warned=True) == {}
    shifted = exact | {"energy": record["energy"]["value"] + 6 * record["energy"]["error"]}
    assert pulls.compare(keys, record, shifted).beyond(pulls.WRONG) == {"energy": -6}


def test_the_sweep_draws_valid_models():
    models = {gnmc.load_spec({}, sweep.draw_keys(1, "walkers", index)).points[0].model for index in range(12)}
    assert len(models) == 12


@pytest.mark.slow
def test_walkers_keep_a_cluster_or_say_that_a_poor_guide_swept_them_out_of_it():
    """Six holes are bound on one site, and the first guide may scatter them."""
    keys = hard_case("six holes that are bound on one site")
    result, (exact,) = walk(steps=1000, **keys), gnmc.diagonalize(spec(**keys))
    if result.warnings:
        assert warning_of(result, "not_lowest", "energy").remedy.method == "exact"
        assert result.energy.sigmas_from(exact.energy) > 4
    else:
        assert_agrees(result.energy, exact.energy, 1e-3)
    assert_agrees(walk("lines", method="worldlines", steps=200, **keys).energy, exact.energy.value, 0.02)
