"""The fast action against its plain twin, and the identities on which the method rests."""

import numpy as np
import pytest

from gnmc.physics.plain_fields import PlainFields
from gnmc.solvers.fields.action import Action
from gnmc.solvers.fields.determinant import Determinant, trial_state
from gnmc.solvers.fields.modes import in_time, waves_of
from gnmc.solvers.fields.plan import species_of
from gnmc.solvers.fields.tunnelling import Tunnelling
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.controls import controlled
from tests.support import assert_agrees, case_id, point

STEP, KICKS = 0.25, 24
MODELS = [
    {"sites": 6, "flavors": 3, "coupling": 1.3},
    {"sites": 8, "flavors": 2, "coupling": 2.0, "mass": 0.2},
    {"sites": 7, "flavors": 1, "coupling": 1.0, "particles": 2, "boundary": "open"},
    {"sites": 2, "flavors": 2, "coupling": 1.0, "boundary": "open"},
    {"sites": 37, "flavors": 4, "coupling": 1.5, "particles": 19, "potential": np.sin(np.arange(37)).tolist()},
]


def fast(model, blocks):
    (species,) = species_of(model)
    return Action(model, STEP, KICKS), Determinant(species, trial_state(species, model.site_energies), blocks, KICKS)


def random_modes(model, seed):
    return np.random.default_rng(seed).standard_normal((KICKS, model.sites - 1), np.float32)


@pytest.mark.parametrize("blocks", [3, 12])
@pytest.mark.parametrize("keys", MODELS, ids=case_id)
def test_the_action_its_gradient_and_the_states_are_those_of_the_plain_twin(keys, blocks):
    model = point(method="fields", **keys).model
    (action, determinant), plain, shapes = fast(model, blocks), PlainFields(model, STEP), waves_of(model).shapes
    differences = []
    for seed in (1, 2):
        field = action(random_modes(model, seed), [determinant])
        value, gradient, matrices = plain.action(in_time(field.modes) @ shapes.T)
        np.testing.assert_allclose(in_time(field.gradient), gradient @ shapes, atol=2e-3)
        differences.append(field.action - value)
        determinant.normalise()
        right, left = determinant.orbitals.right[1], determinant.orbitals.left[1]
        np.testing.assert_allclose(right @ left.T, matrices[KICKS // 2 // blocks - 1], atol=1e-3)
    assert differences[0] == pytest.approx(differences[1], abs=5e-3)  # the two actions differ by a constant


def test_the_plain_twin_finds_the_exact_energy():
    plain = PlainFields(point(sites=6, flavors=3, coupling=1.3).model, 0.25)
    energies = np.array(list(plain.energies(6, 170, np.random.default_rng(1), leaps=3))[10:])
    assert_agrees(Fluctuating.of_chains(energies[:, None]).estimate(), -7.135723114, 0.03)


def test_the_tunnelling_move_only_translates_earlier_parts_of_the_field():
    model = point(method="fields", sites=6, flavors=2, coupling=1.0).model
    (action, determinant), modes = fast(model, 6), random_modes(model, 1)
    action(modes, [determinant])
    moved = Tunnelling(model, determinant.species.seam).moved(modes, action, determinant, np.random.default_rng(1))
    before, after = action.on_sites(modes), action.on_sites(moved)
    shifts = [
        [np.allclose(np.roll(old, by), new, atol=1e-5) for by in range(6)]
        for old, new in zip(before, after, strict=True)
    ]
    assert np.any(shifts, axis=1).all()
    assert shifts[-1][0]
    assert not np.all(shifts, axis=0)[0]


def test_control_variates_remove_their_part_of_the_noise_and_leave_the_mean():
    random = np.random.default_rng(1)
    controls = random.standard_normal((64, 4, 2, 3))
    series = 5 + controls @ [1.0, -2.0, 0.0] + 0.1 * random.standard_normal((64, 4, 2))
    found = Fluctuating.of_chains(controlled(series, controls, 2).mean(axis=2)).estimate()
    assert_agrees(found, 5, 0.006)
