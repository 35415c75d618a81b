"""Mean-field theory."""

import numpy as np
import pytest

import gnmc
from gnmc.physics.mean_field import competing_states, draw_states, hopping_matrix, relax
from gnmc.physics.variational import quenched_bound, searched_bound
from tests import plain
from tests.support import hard_case, point, spec


def test_the_search_finds_the_lower_of_two_mirror_images():
    keys = {"name": "hubbard", "boundary": "open", "particles": [3, 5], "u": 15.9, "flavor_hopping": [1, 0.178]}
    model = point(potential=[0.35, 0.21, 0.106, 0.037, 0.003, 0.006, 0.043, 0.116, 0.225, 0.368], **keys).model
    for seed in range(10):
        lowest = competing_states(model, 11, np.random.default_rng(seed))[0]
        assert list(np.flatnonzero(lowest.occupations[1] > 0.5)) == [0, 1, 2, 3, 4]


def test_mean_field_finds_both_vacua_unless_a_symmetry_relates_them():
    def condensates(**keys):
        model = point(sites=8, coupling=3, **keys).model
        states = competing_states(model, 11, np.random.default_rng(1))
        return [round(state.occupations.mean(axis=0) @ model.stagger / 4) for state in states]

    assert condensates(mass=1e-7) == [-1, 1]
    assert len(condensates()) == 1


def test_drawn_states_have_the_given_means():
    means = np.array([[0.2, 0.9, 0.4, 0.5], [1, 0, 0, 0]])
    states = draw_states(means, 40_000, np.random.default_rng(1))
    assert np.all(states.sum(axis=2) == [2, 1])
    np.testing.assert_allclose(states.mean(axis=0), means, atol=4 * 0.5 / 200)


def test_a_bound_pair_starts_in_the_best_well_of_a_long_random_potential():
    """Diagonalization puts it on the sites 133 and 134, though the site 18 is deeper."""
    model = point(**hard_case("a bound pair in a long random potential")).model
    centres = [state.occupations[0].argmax() for state in competing_states(model, 11, np.random.default_rng(1))]
    assert {133, 134} & set(centres)


def test_a_heavy_pair_starts_in_a_wide_well_though_narrow_ones_are_deeper():
    potential = np.zeros(60)
    potential[2:40:3], potential[52:57] = np.linspace(-0.16, -0.15, 13), -0.12
    model = point(name="hubbard", sites=60, particles=[2, 1], u=-19, potential=potential).model
    states = competing_states(model, 11, np.random.default_rng(1))
    assert any(52 <= state.occupations[1].argmax() < 57 for state in states)


@pytest.mark.parametrize("seed", range(3))
def test_flavors_that_differ_may_start_apart(seed):
    """The lowest state of all has one flavour on the sites that the other three avoid. No joint move leads there."""
    forces = [[0, 1.2, 6, -3.5], [1.2, 0, 5.3, -0.7], [6, 5.3, 0, 3.2], [-3.5, -0.7, 3.2, 0]]
    model = point(name="hubbard", sites=4, flavors=4, hopping=0.75, u=13, flavor_u=forces).model
    lowest = min(state.energy for state in relax(model, np.array(plain.states(model), float)))
    assert competing_states(model, 11, np.random.default_rng(seed))[0].energy == pytest.approx(lowest, abs=1e-3)


@pytest.mark.parametrize("keys", [{"flavor_hopping": [1, 0.1]}, {}], ids=["differing", "equal"])
def test_a_fermion_does_not_repel_itself(keys):
    """With one fermion in all, mean-field theory is exact."""
    model = point(name="hubbard", sites=5, particles=[1, 0], u=20, potential=[0, -3, 0, 0, 1], **keys).model
    (state,) = competing_states(model, 1, np.random.default_rng(1))
    assert state.energy == pytest.approx(np.linalg.eigvalsh(hopping_matrix(model, 0) + np.diag(model.potential))[0])


def test_equal_flavors_may_form_a_crystal_of_single_fermions():
    model = point(name="hubbard", sites=8, particles=2, u=40, v=12, mass=0.01).model
    states = competing_states(model, 11, np.random.default_rng(1))
    assert {round(state.occupations.sum(axis=0) @ model.stagger) for state in states} == {-4, 4}


@pytest.mark.parametrize("keys", [{"u": 0}, {"u": 5, "v": 2}, {"u": -4, "flavor_hopping": [1, 0.2]}, {"v": -3}])
def test_variational_bounds_lie_above_the_ground_state_and_are_exact_for_free_fermions(keys):
    keys = {"name": "hubbard", "sites": 6, "particles": [3, 2], "potential": [0.3, -1, 0, 0.5, 2, 0]} | keys
    (exact,) = gnmc.diagonalize(spec(**keys))
    for bound in (quenched_bound(exact.model), searched_bound(exact.model)):
        assert -1e-12 < bound - exact.energy.value < (1e-12 if keys.get("u") == 0 else 4)
