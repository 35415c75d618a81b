"""The Green function, from made-up side walks whose limit is known."""

import numpy as np
import pytest

from gnmc.solvers.contract import solver_of
from gnmc.spec.tasks import Task
from tests.support import assert_agrees, point

GREEN = np.array([0.3, 0.0, -0.1])


class SideWalks:
    """They start 0.05 too high, and relax in `time` bins. The control variate knows the noise that they share."""

    hops = 10**6

    def __init__(self, count, time, seed=1, ancestors=100):
        asked = point(sites=6, kind="alpha", adapt="never", walkers=60, warmup=0, observables=["green_function"])
        self.task, plan, random = Task(asked, 0), asked.forward_plan, np.random.default_rng(seed)
        self.steps, self.series = count * plan.side_walk_steps, asked.series()
        self.records = np.zeros((count, *plan.side_walk_shape))
        curve = GREEN + 0.05 * np.exp(-np.array(plan.projections)[:, None] / time)
        self.records[:, :-2, :-2] = curve + random.normal(0, 0.5, (count, 1, 3))
        self.records[:, 1:-2, :-2] += random.normal(0, 0.02, (count, len(curve) - 1, 3))
        self.records[:, :-2, -1], self.records[:, -2, :-2], self.records[:, -1, :-2] = ancestors, curve[0], 1

    def read(self, name, start, stop, stride=1):
        shape = self.series[name].row_shape
        if name == "energy":  # below any variational bound
            return np.full(stop - start, -100.0)
        return self.records[start:stop:stride] if name == "detours" else np.zeros((stop - start, *shape))[::stride]

    def analyse(self):
        return solver_of(self.task.point).analyse(self.task.point, [self])


def test_the_limit_is_found_with_an_honest_error():
    found = [SideWalks(400, 0.7, seed).analyse() for seed in range(30)]
    estimates = [[one.observables[f"green_function_{distance}"] for distance in (1, 2, 3)] for one in found]
    pulls = [one.sigmas_from(value) for row in estimates for one, value in zip(row, GREEN, strict=True)]
    assert not any(one.warnings for one in found)
    assert np.median([one.error for row in estimates for one in row]) == pytest.approx(0.02 / 400**0.5, rel=0.2)
    assert abs(np.mean(pulls)) < 4 / 90**0.5
    assert np.std(pulls) == pytest.approx(1, abs=4 / 180**0.5)
    assert_agrees(found[0].observables["momentum_distribution_0"], 0.5 + 2 * 0.3 - 0.1, 5e-3)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [((10, 1), "observables_too_short"), ((4000, 4), "no_projection_plateau"), ((400, 1, 1, 2), "few_ancestors")],
)
def test_what_the_side_walks_cannot_tell_is_warned_of(arguments, code):
    assert [one.code for one in SideWalks(*arguments).analyse().warnings if "green_function_1" in one.quantities] == [
        code
    ]
