"""Long or strongly coupled chains, where a mode is slower than the window or the run."""

import numpy as np
import pytest

from gnmc.physics import single_mode
from gnmc.physics.mean_field import free_state
from gnmc.solvers.walkers.tuning.long_waves import _stiffnesses
from studies.exact_chains import hubbard_energy
from studies.pulls import diagonalized
from tests.support import assert_agrees, case_id, is_warned, point, walk, warning_of

HUBBARD = {"name": "hubbard", "flavors": 2}
PAIR = HUBBARD | {"particles": 1, "observables": ["density"]}
TEN_SEEDS = pytest.param(range(1, 11), marks=pytest.mark.slow, id="ten")


def assert_warns_of_a_long_wave(result):
    """Check that the run is too short for its slowest wave, and that the remedy asks for enough steps."""
    warning = warning_of(result, "too_short", "energy")
    remedy = warning.remedy
    assert "a long wave" in warning.cause
    assert remedy.increase == ("walk.steps",)
    assert remedy.at_least > max(result.measured_steps, result.diagnostics["relaxation_time"] / result.walk.beta)


@pytest.mark.parametrize("particles", [13, 6])
def test_the_bound_is_met_by_the_sound_waves_of_free_fermions(particles):
    """The slowest mode without momentum is a phonon each way."""
    result = walk(name="hubbard", sites=26, flavors=1, particles=particles, steps=2000)
    phonon = 4 * np.sin(np.pi * particles / 26) * np.sin(np.pi / 26)
    assert result.diagnostics["relaxation_time"] == pytest.approx(1 / (2 * phonon), rel=0.2)


def test_flavours_relax_as_slowly_as_they_are_exchanged():
    random = np.random.default_rng(1)
    order = random.random((4000, 40)).argsort()
    states = np.stack([order < 10, (order >= 10) & (order < 20)], axis=1).astype(np.uint8)
    models = (point(sites=40, particles=10, u=u, **HUBBARD).model for u in (1e3, 1e4))
    moments = [single_mode.wave_moments(model, states, np.random.default_rng(2))[None] for model in models]
    fast, slow = (single_mode.relaxation_time(one, hop_rate=25) for one in moments)
    assert slow / fast == pytest.approx(10, rel=0.01)


def test_the_free_state_has_one_stiffness_in_all_long_waves():
    model = point(sites=400, flavors=1).model
    profile = free_state(model)[0][0, :201] * np.append(np.ones(200), 0.5)
    found = profile @ _stiffnesses(model, 2 * np.pi / 400 * np.arange(1, 4))
    assert found[:2] - np.diff(found) * [1, 2] == pytest.approx(
        1, abs=1e-3
    )  # the short range adds a part that goes as k


@pytest.mark.slow
@pytest.mark.parametrize("u", [16, 8])
def test_a_long_mott_insulator_is_right_and_silent(u):
    for seed in range(1, 11):
        result = walk(f"run{seed}", sites=98, u=u, seed=seed, **HUBBARD)
        assert_agrees(result.energy, hubbard_energy(98, 49, 49, u), 1.5e-3)
        assert result.warnings == []
        if (
            u == 16
        ):  # the spins are Heisenberg's, with the velocity 2π/u, and a guide that held them down would hide that
            assert 0.55 < result.diagnostics["relaxation_time"] * 2 * (2 * np.pi / u) * (2 * np.pi / 98) < 1


@pytest.mark.parametrize("seeds", [(1,), TEN_SEEDS])
@pytest.mark.parametrize(("sites", "particles"), [(8, 2), (60, 15)])
def test_spins_that_barely_move_are_warned_of(sites, particles, seeds):
    for seed in seeds:
        result = walk(f"run{seed}", sites=sites, particles=particles, u=1e4, steps=1000, seed=seed, **HUBBARD)
        assert_warns_of_a_long_wave(result)


@pytest.mark.slow
def test_the_steps_that_the_warning_asks_for_make_it_right():
    keys = HUBBARD | {"sites": 8, "particles": 2, "u": 1e4}
    warning = warning_of(walk(steps=1000, **keys), "too_short", "energy")
    result = walk(steps=warning.remedy.at_least, **keys)
    assert_agrees(result.energy, hubbard_energy(8, 2, 2, 1e4), 3e-4)
    assert result.warnings == []


@pytest.mark.parametrize("seeds", [(2,), TEN_SEEDS])
@pytest.mark.parametrize(
    "keys",
    [{"sites": 100, "u": -12, "potential": [0] * 40 + [-0.1] + [0] * 59}, {"sites": 60, "u": -20, "boundary": "open"}],
    ids=["in a well", "on an open chain"],
)
def test_a_heavy_pair_is_right_or_asks_for_more_steps(keys, seeds):
    exact = diagonalized(PAIR | keys)
    for seed in seeds:
        result = walk(f"run{seed}", seed=seed, steps=5000, **PAIR | keys)
        assert all(warning.remedy.needs_steps for warning in result.warning_details)
        assert_agrees(result.energy, exact["energy"], 1e-3)
        # On the open chain the pair is too slow to spread, and the errors have the amplitude of that mode.
        largest_error = 0.1 if "potential" in keys else 0.25
        for site, density in enumerate(result.array("density")):
            if not is_warned(result, f"density_{site}"):
                assert_agrees(density.widened(1e-8), exact[f"density_{site}"], largest_error)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"sites": 34, "flavors": 2}, {"sites": 66, "flavors": 1}], ids=case_id)
def test_the_free_green_function_has_errors_of_the_right_size(keys):
    pulls, sites = [], keys["sites"]
    for seed in (1, 2, 3):
        found = walk(
            f"run{seed}", coupling=0, steps=3000, seed=seed, observables=["green_function"], **keys
        ).observables
        exact = {r: np.sin(np.pi * r / 2) / (sites * np.sin(np.pi * r / sites)) for r in range(1, sites // 2)}
        pulls += [found[f"green_function_{r}"].sigmas_from(value) for r, value in exact.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


@pytest.mark.slow
def test_a_wave_that_is_still_growing_is_warned_of():
    """Its spins start in order, and would take five times the run to leave it."""
    result = walk(sites=132, u=1230, steps=5000, **HUBBARD)
    assert_warns_of_a_long_wave(result)


@pytest.mark.slow
def test_noise_builds_no_wall_between_dilute_particles():
    """A guide that keeps them apart is the ground state of another model, and has a small variance."""
    for seed in (20261226, 1, 2):
        result = walk(f"run{seed}", sites=204, particles=9, u=0.779, steps=1500, seed=seed, **HUBBARD)
        assert_agrees(result.energy, hubbard_energy(204, 9, 9, 0.779), 1e-3)
