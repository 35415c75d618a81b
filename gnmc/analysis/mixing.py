"""This module tests whether Markov chains have reached equilibrium, and measures their autocorrelation time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.sampled import Monitors, Sampled
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.rhat import rhat_limit, split_rhat
from gnmc.stats.thresholds import (
    AUTOCORRELATION_TIMES,
    CUSTOMARY_R_HAT,
    FEWEST_BLOCKS,
    FEWEST_BLOCKS_IN_A_CHAIN,
    FEWEST_READINGS,
    LEAST_DISAGREEMENT,
    R_HAT_ALARM_RATE,
    ROUNDING,
)
from gnmc.stats.transient import transient_length

_DIGITS = round(-np.log10(ROUNDING)) - 3  # the digits that are still right after a sum over many steps


@dataclass(frozen=True)
class Mixing:
    """This holds the outcome of the tests of convergence."""

    autocorrelation_time: float  # the integrated one of the slowest monitor, in steps
    slowest_steps: float  # the time of the slowest mode, whether measured or known
    r_hat: float | None  # the largest split R̂ of any monitor
    warnings: list[Diagnostic]


def _rounded(values: Floats) -> Floats:
    """Return the values without their rounding errors, which would have ranks and trends of their own."""
    scale = 10.0 ** np.ceil(np.log10(np.maximum(np.abs(values).max(axis=(0, 1)), 1)))
    return np.round(values / scale, _DIGITS) * scale


def _transient(monitors: Monitors) -> int:
    """Return the number of first blocks that are out of equilibrium, and must be dropped.

    The median over the chains is tested, because what only a few chains show is no transient, and must stay in.
    """
    timed = monitors.values[..., monitors.variances > 0]
    return max(map(transient_length, np.median(timed, axis=1).T), default=0)


def _autocorrelation_time(replicas: Sequence[Monitors]) -> float:
    """Return the largest integrated autocorrelation time τ = N σ² / (2 Var) of any monitor, in steps.

    σ is the error of the mean of N steps, and Var the variance of one step. This holds even if a block is far longer
    than τ.
    """
    steps = np.array([one.values[..., 0].size * one.block_steps for one in replicas])
    squares = np.array([Fluctuating.of_chains(one.values).errors() ** 2 for one in replicas])
    variances = steps @ np.array([one.variances for one in replicas])
    return float(np.max((steps**2 @ squares)[variances > 0] / (2 * variances[variances > 0]), initial=0.5))


def _r_hat(monitors: Monitors, chance: float) -> tuple[float, bool]:
    """Return the largest R̂, and whether it is too large. The blocks are made long, so that they are independent."""
    blocks, chains, _ = monitors.values.shape
    length = max(blocks // max(FEWEST_BLOCKS // chains, FEWEST_BLOCKS_IN_A_CHAIN), 1)
    draws = monitors.values[blocks % length :].reshape(blocks // length, length, chains, -1).mean(axis=1)
    draws = _rounded(draws)
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    if not draws.size:
        return 1.0, False
    largest = float(split_rhat(draws).max())
    return largest, largest > rhat_limit(len(draws), chains, chance / draws.shape[-1], LEAST_DISAGREEMENT)


def _too_short(sampled: Sampled, replicas: Sequence[Monitors], time: float) -> list[Diagnostic]:
    """Return a warning if the run is too short for its autocorrelation time, or for a mode that is known to be slow."""
    chains = sum(one.values.shape[1] for one in replicas)
    needed = max(
        AUTOCORRELATION_TIMES * max(time, 1) / chains,
        FEWEST_READINGS * max(2 * time, min(one.block_steps for one in replicas)),
    )
    if sum(sampled.steps) / chains < sampled.steps_to_relax:
        slowest = f"a long wave that takes {sampled.relaxation_steps:.0f} steps or more to relax"
        needed = max(needed, 3 * sampled.steps_to_relax)  # a wave that has not relaxed seems faster than it is
    elif sum(sampled.steps) / chains < needed:
        slowest = f"its autocorrelation time of {time:.1f} steps"
    else:
        return []
    cause = f"The run is too short for {slowest}, so the errors may be too small."
    return [Diagnostic("too_short", cause, remedy=raising(STEPS, at_least=3 * round(needed)))]


def settled(sampled: Sampled) -> tuple[Sampled, Mixing]:
    """Drop any steps that are out of equilibrium. Return the rest, and the outcome of the tests on it."""
    replicas = sampled.monitors()
    cuts = list(map(_transient, replicas))
    goes_on = all(0 < len(one.values) // 2 <= cut for one, cut in zip(replicas, cuts, strict=True))
    if any(cuts):
        sampled = sampled.without(cuts)
        replicas = sampled.monitors()
    time = _autocorrelation_time(replicas)
    tests = [_r_hat(one, R_HAT_ALARM_RATE / len(replicas)) for one in replicas if len(one.values) >= FEWEST_READINGS]
    warnings, disagree = _too_short(sampled, replicas, time), any(fails for _, fails in tests)
    r_hat = max((largest for largest, _ in tests), default=None)
    is_too_slow_to_tell = bool(warnings) and (r_hat or 1) > CUSTOMARY_R_HAT
    if (disagree or is_too_slow_to_tell) and replicas[0].values.shape[1] > 1:
        cause = "Chains that began in different states do not agree, or they change too slowly to tell."
        warnings.append(Diagnostic("chains_disagree", cause, remedy=raising(STEPS, "walk.warmup"), is_inherent=True))
    elif goes_on or (disagree and not warnings):
        remedy = raising(STEPS, otherwise="raise walk.warmup, in a new folder")
        warnings.append(Diagnostic("drift", "The energy still drifts.", remedy=remedy))
    return sampled, Mixing(time, max(time, sampled.relaxation_steps), r_hat, warnings)
