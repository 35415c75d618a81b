"""Whether chains agree, on made-up series."""

from dataclasses import dataclass

import numpy as np
import pytest

from gnmc.analysis.mixing import settled
from gnmc.analysis.sampled import Monitors, Sampled
from tests.support import ar1


@dataclass
class Chains(Sampled):
    values: np.ndarray  # [step, chain]
    energy = None

    @property
    def steps(self):
        return [self.values.size]

    def monitors(self):
        return [Monitors(self.values[..., None], np.array([self.values.var()]), block_steps=1)]

    def without(self, blocks):
        return Chains(self.values[blocks[0] :])


def codes_of(values):
    return [warning.code for warning in settled(Chains(values))[1].warnings]


@pytest.mark.parametrize("chains", [4, 64])
def test_sound_chains_with_correlated_steps_rarely_raise_an_alarm(chains):
    runs = (ar1(2, 128 * chains, seed).reshape(chains, -1).T for seed in range(100))
    assert sum("chains_disagree" in codes_of(values) for values in runs) <= 2


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stuck_chain_is_noticed_and_not_dropped_whichever_side_it_is_on(sign):
    values = ar1(1, 8 * 512).reshape(8, -1).T + sign * (np.arange(8) == 0)
    assert "chains_disagree" in codes_of(values)
    assert settled(Chains(values))[0].values.shape == values.shape


def test_chains_that_are_too_slow_for_a_test_are_held_to_the_customary_limit():
    runs = [ar1(15, 8 * 80, seed).reshape(8, -1).T for seed in range(20)]
    assert all(codes_of(values) == ["too_short", "chains_disagree"] for values in runs)
