"""Heavy and light flavours that repel. The heavy ones can't pass the light ones, so the start decides their order."""

import numpy as np

import gnmc
from gnmc.physics.mean_field import MeanField
from gnmc.solvers.walkers.population import subpopulations
from tests.support import assert_agrees, spec, walk, warning_of

MIXTURE = {
    "name": "hubbard",
    "sites": 7,
    "boundary": "open",
    "particles": [3, 2],
    "u": 28,
    "flavor_hopping": [1, 0.076],
    "potential": [-0.112, -0.075, -0.037, 0, 0.037, 0.075, 0.112],
}


def test_the_heavy_flavor_finds_the_lower_end():
    result = walk(steps=4000, observables=["flavor_density"], **MIXTURE)
    (exact,) = gnmc.diagonalize(spec(**MIXTURE))
    assert_agrees(result.estimates["flavor_density_1_1"], 0.998543974, 0.003)
    assert_agrees(result.energy, exact.energy.value, 1e-3)


def test_a_failed_search_for_starts_is_noticed(monkeypatch):
    """The only start has the heavy particles at the upper end, and one population of 40 has no disordered one."""
    wrong_end = np.array([[0.6] * 5 + [0, 0], [0] * 5 + [1, 1]])
    monkeypatch.setattr(subpopulations, "competing_states", lambda *_: [MeanField(0, wrong_end)])
    steep = {"u": 100, "potential": np.linspace(-0.6, 0.6, 7), "flavor_hopping": [1, 0.01], "particles": [3, 2]}
    result = walk(walkers=40, steps=300, warmup=100, **MIXTURE | steep)
    (exact,) = gnmc.diagonalize(spec(**MIXTURE | steep))
    assert result.energy.sigmas_from(exact.energy) > 10
    assert warning_of(result, "not_lowest", "energy").remedy.method == "exact"
