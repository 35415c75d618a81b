"""The long sweep, and the exact answers that it rests on."""

import numpy as np
import pytest

import gnmc
from studies import exact_chains, long_sweep
from studies.pulls import diagonalized
from studies.store import Store


@pytest.mark.parametrize(
    ("sites", "up", "down", "u"),
    [(8, 4, 4, 4), (8, 2, 2, 1e4), (8, 3, 2, 0.5), (8, 7, 4, 9), (8, 3, 3, -5), (6, 4, 1, -2), (7, 4, 1, 3)],
)
def test_lieb_and_wu_agree_with_lanczos(sites, up, down, u):
    keys = {"name": "hubbard", "sites": sites, "flavors": 2, "particles": [up, down], "u": u}
    exact = diagonalized(keys | {"observables": ["double_occupancy"]})
    assert exact_chains.hubbard_energy(sites, up, down, u) == pytest.approx(exact["energy"], abs=1e-8)
    found = exact_chains.hubbard_double_occupancy(sites, up, down, u)
    assert found == pytest.approx(exact["double_occupancy"], abs=1e-7)


@pytest.mark.parametrize(("particles", "v"), [(6, 4), (6, -1.8), (5, 3), (9, 1)])
def test_the_t_v_ring_agrees_with_lanczos(particles, v):
    exact = diagonalized({"name": "hubbard", "sites": 12, "flavors": 1, "particles": particles, "v": v})
    assert exact_chains.t_v_energy(12, particles, v) == pytest.approx(exact["energy"], abs=1e-9)


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_free_fermions_agree_with_lanczos(boundary):
    keys = {"particles": [3, 2], "potential": np.random.default_rng(1).normal(size=7).tolist(), "boundary": boundary}
    keys |= {"name": "hubbard", "sites": 7, "flavors": 2, "observables": ["density"]}
    exact = diagonalized(keys)
    assert long_sweep.exact_values(keys, "free") == pytest.approx(exact, abs=1e-7)


def test_the_bethe_equations_converge_on_the_models_that_are_drawn():
    for index in range(25):
        keys, kind = long_sweep.draw_model(1, index), long_sweep.KINDS[index % len(long_sweep.KINDS)]
        assert 30 <= gnmc.load_spec({}, keys).points[0].model.sites <= 260
        assert kind == "few" or np.isfinite(long_sweep.exact_values(keys, kind)["energy"])


def test_a_model_is_walked_once_and_then_only_analysed(tmp_path, monkeypatch):
    keys = {"name": "hubbard", "sites": 8, "flavors": 2, "particles": [3, 3], "u": 2, "observables": []}
    monkeypatch.setattr(long_sweep, "draw_model", lambda *_: keys)
    store = Store.of_present_code(tmp_path)
    trial = long_sweep.try_model(store, 1, "walkers", 0)
    (file,) = tmp_path.glob("open-*/*/*.h5")
    written = file.read_bytes()
    assert abs(trial.default.pulls["energy"]) < 4
    monkeypatch.setattr(long_sweep, "exact_values", lambda *_: pytest.fail("The exact values were not kept."))
    assert (long_sweep.try_model(store, 1, "walkers", 0), file.read_bytes()) == (trial, written)


def test_a_particle_is_shared_between_two_wells_that_a_barrier_parts():
    density = exact_chains.free_fermions([0] * 5 + [50] * 20 + [0] * 5, [3], is_ring=False)[1]
    np.testing.assert_allclose(density, density[::-1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("index", [279, 313], ids=["a heavy pair in a wide well", "a particle in the wrong orbital"])
def test_disorder_that_hides_the_ground_state(index, tmp_path):
    assert long_sweep.try_model(Store.of_present_code(tmp_path), 20261227, "walkers", index).default.beyond(4) == {}
