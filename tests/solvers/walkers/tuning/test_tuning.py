"""Derivatives of the guide, and its updates."""

import numpy as np
import pytest

from gnmc.compiler.jit import Kernel
from gnmc.physics import plain_walk
from gnmc.solvers.walkers.guides import GAIN, gain_delay
from gnmc.solvers.walkers.tuning.adapt import update_parameters
from gnmc.solvers.walkers.tuning.newton import MeanCurvature
from gnmc.solvers.walkers.tuning.survey import hop_at_random, survey
from tests import plain
from tests.solvers.walkers.cases import CASES, wandered
from tests.support import case_id, point, population


def finite_differences(function, parameters, directions):
    return np.array([(function(parameters + 1e-5 * d) - function(parameters - 1e-5 * d)) / 2e-5 for d in directions])


@pytest.mark.parametrize("keys", CASES, ids=case_id)
def test_derivatives_match_finite_differences(keys):
    walkers = wandered(**keys)
    model, parameters, occupation = walkers.point.model, walkers.factors.parameters, walkers.occupation[3]
    directions = np.random.default_rng(2).uniform(-1, 1, (1, len(parameters)))
    result = survey(walkers.lattice, walkers.factors, parameters, occupation[None], derivatives=True)
    assert result.energy[0] == pytest.approx(plain.local_energy(model, keys["kind"], parameters, occupation))
    found = result.slopes[0], result.terms[0]
    for gradient, function in zip(found, (plain.local_energy, plain.log_guide), strict=True):
        expected = finite_differences(
            lambda p, f=function: f(model, keys["kind"], p, occupation), parameters, directions
        )
        np.testing.assert_allclose(directions @ gradient, expected, rtol=1e-5, atol=1e-6)


def test_an_update_is_a_gauss_newton_step_on_the_variance():
    walkers = population(sites=6, kind="alpha", start={"alpha": 0.05}, walkers=300, beta=1)
    walkers.advance(1)

    damped_gain = GAIN / gain_delay(1) / (1 + 1 / 300)
    expected = plain_walk.update(walkers.point.model, 0.05, walkers.occupation.astype(int), damped_gain)
    assert walkers.factors.parameters[0] - 0.05 == pytest.approx(expected - 0.05, rel=1e-4)


def test_an_update_of_six_parameters_solves_the_damped_system():
    walkers = population(sites=10, kind="six", walkers=300, beta=0.1)
    before = walkers.factors.parameters.copy()
    walkers.advance(1)

    found = survey(walkers.lattice, walkers.factors, before, walkers.occupation, derivatives=True)
    covariance, metric = np.cov(found.slopes.T, found.energy, bias=True), walkers.optimizer.metric
    curvature, gradient = covariance[:6, :6], covariance[:6, 6]
    damping = (1e-6 + np.mean(np.diag(curvature) / np.diag(metric))) * (1e-6 + 6 / 300)
    expected = -GAIN / walkers.point.plan.delay * np.linalg.solve(curvature + damping * metric, gradient)
    np.testing.assert_allclose(walkers.factors.parameters - before, expected, rtol=1e-7)


@Kernel
def late_update(optimizer, parameters):
    update_parameters(optimizer, parameters, 100, 1000)


def step_with_curvature(curvature):
    """Return the step of the paper's rule from this mean curvature, if Cov(∂ω, ω) is positive for each parameter."""
    optimizer, parameters = population(kind="six", walkers=100).optimizer, np.zeros(6)
    optimizer.curvature[:] = curvature
    optimizer.moments[0, :6, 6], optimizer.moments[0, 6, 7] = 1, 100
    late_update(optimizer, parameters)
    return parameters


def test_a_negative_curvature_is_damped_until_the_step_goes_downhill():
    assert step_with_curvature(-np.eye(6)).sum() < 0


@pytest.mark.parametrize("entry", [(0, 0), (3, 1)])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_overflow_leaves_the_parameters_alone(entry, value):
    curvature = np.eye(6)
    curvature[entry] = value
    assert not step_with_curvature(curvature).any()


@pytest.mark.parametrize(("gain", "weights"), [(1, [1, 1, 1]), (2, [1, 2, 3])])
def test_the_mean_curvature_weights_later_samples_more(gain, weights):
    mean, samples = MeanCurvature(2, gain), np.random.default_rng(1).random((3, 2, 2))
    saved_matrix, saved_count = mean.matrix, mean.samples
    mean.add(np.ones((2, 2)))
    mean.restart()
    for sample in samples:
        mean.add(sample)
    np.testing.assert_allclose(saved_matrix, np.average(samples, axis=0, weights=weights))
    assert saved_count == 3


def test_random_hops_are_drawn_evenly():
    model = point(sites=6, particles=[3, 1], boundary="open").model
    start = np.array([[1, 0, 1, 1, 0, 0], [0, 0, 0, 0, 0, 1]], np.uint8)
    expected = sorted(after.tobytes() for _, _, after, _ in plain.hops(model, start))
    states, choices = np.tile(start, (4, 1, 1)), np.zeros(4, np.int64)
    hop_at_random(states, model.bonds, np.ones(4, np.int64), (np.arange(4.0)[:, None] + 0.5) / 4, choices)
    assert (sorted(state.tobytes() for state in states), list(choices)) == (expected, [4] * 4)


@pytest.mark.parametrize("bonds", [39, 40])
def test_random_hops_on_a_long_lattice_stay_together(bonds):
    start, random = np.tile(np.array([[1, 0], [0, 1]], np.uint8), 20), np.random.default_rng(1)
    states = np.tile(start, (300, 1, 1))
    hop_at_random(states, bonds, np.full(300, 5), random.random((300, 5)), np.zeros(300, np.int64))
    changed = (states != start).any(axis=1)
    untouched = np.sum([np.roll(changed, shift, axis=1) for shift in range(32)], axis=0) == 0
    assert np.all(states.sum(axis=2) == 20)
    assert changed.any(axis=0).all()
    assert untouched.any(axis=1).all()  # all changes lie within eight sites
