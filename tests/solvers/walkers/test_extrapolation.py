"""The paper's limits."""

import gnmc
from tests.support import EXACT_AT_G2, assert_agrees, spec, warning_of


def test_infinite_walkers():
    gnmc.run(spec(kind="alpha", walkers=[20, 40, 160], beta=[0.5, 1], target_error=3e-4), "run")
    for one in gnmc.extrapolate("run", order=1):
        assert_agrees(one.infinite_walkers, EXACT_AT_G2, 6e-4)
        assert_agrees(one.energy_per_flavor, EXACT_AT_G2, 3e-4)
        assert one.warnings == []


def test_values_of_beta_that_disagree_warn():
    gnmc.run(spec(kind="alpha", walkers=10, beta=[0.1, 2], steps=300_000), "run")
    (one,) = gnmc.extrapolate("run", order=0, window=0)
    assert warning_of(one, "betas", "energy_per_flavor").remedy.increase == ("walk.walkers", "walk.warmup")
    assert warning_of(one, "fit", "polynomial").quantities == ("polynomial",)


def test_a_line_through_two_small_populations_allows_for_its_bend():
    gnmc.run(spec(kind="alpha", walkers=[4, 8], beta=1, steps=100_000), "run", cores=1)
    assert_agrees(gnmc.extrapolate("run")[0].infinite_walkers, EXACT_AT_G2, 0.05)
