"""The choice of a projection time."""

import numpy as np
import pytest

from gnmc.physics.series import waves_of
from gnmc.stats import blocks
from gnmc.walkers.estimators.projections import Projections
from tests.support import point


def test_a_wave_that_no_single_distance_shows_must_settle_too():
    asked = point(sites=64, observables=["density_correlation"])
    plan, waves = asked.forward_plan, waves_of(asked.model, "structure_factor")
    columns, projections = list(plan.span("distances")), np.array(plan.projections)
    noise = np.random.default_rng(1).normal(size=(400, len(projections), plan.columns))
    means = np.zeros(noise.shape[1:])
    means[:, columns] = np.outer(0.1 * (projections < 2), np.cos(2 * np.pi * np.arange(33) / 64))
    ladder = Projections(plan, blocks.Fluctuating(means, [noise - noise.mean(axis=0)]), means, len(projections), False)
    assert projections[ladder.plateau(columns)[0]] == 2
    assert projections[ladder.plateau(columns, ladder.slowest_waves(columns, waves))[0]] == 4


@pytest.mark.parametrize(
    ("ancestors", "shares", "usable", "expected"),
    [
        ([400, 300, 250, 210, 190, 205], 1, 6, 3),
        ([400, 300, 250, 210, 190, 205], 1, 3, 2),
        ([400, 300, 150, 100, 80, 50], 1, 6, 1),
        (500, [1, 0.9, 0.7, 0.5, 0.4, 0.3], 6, 2),
        (500, 1, 6, 5),
    ],
)
def test_a_projection_goes_beyond_its_plateau_while_that_is_cheap(ancestors, shares, usable, expected):
    means, shares = (np.ones((6, 4)) * np.reshape(values, (-1, 1)) for values in (ancestors, shares))
    assert Projections(None, blocks.Fluctuating(means, []), shares, usable, False).cheaply_beyond(1) == expected
