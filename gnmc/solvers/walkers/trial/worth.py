"""The test of whether the trial function saves more CPU time than it costs.

It may not if hops are few and the noise comes from rare states. A sample of walkers would miss those states, so the
test uses the measured steps themselves.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.solvers.walkers.costs import trial_slowdown
from gnmc.solvers.walkers.settings import WalkerPoint

_BIN_STEPS, _FEWEST_BINS = 4, 100


def _least_variance(growth: float, trial: float, both: float) -> float:
    """Return the least variance of any blend of two estimators, from their variances and their covariance."""
    share = np.clip((growth - both) / max(growth + trial - 2 * both, 1e-300), 0, 1)
    return (1 - share) ** 2 * growth + 2 * share * (1 - share) * both + share**2 * trial


class Worth:
    """The running covariance of two estimates of the energy: from the weights' growth, and from the trial function."""

    def __init__(self, point: WalkerPoint) -> None:
        self._point = point
        self._origin, self._sums, self._is_lost = np.zeros(()), np.zeros((3, 3)), np.zeros((), bool)
        self.state: dict[str, Array] = {
            "trial_origin": self._origin,
            "trial_sums": self._sums,  # sums over bins of the products of (1, growth estimate, trial estimate)
            "trial_dropped": self._is_lost,
        }

    @property
    def is_lost(self) -> bool:
        """Whether the trial function has been turned off for the rest of the run."""
        return bool(self._is_lost)

    def observe(self, log_weights: Floats, trials: Floats) -> None:
        """Add some steps' rows of the series `log_weight` and `trial`. All or none of them must have used the trial."""
        bins = len(trials) // _BIN_STEPS
        if not (bins and trials[0, 1]):
            return
        growth = log_weights / (-self._point.walk.beta * self._point.model.flavors)
        if not self._sums.any():
            self._origin[...] = growth.mean()
        rows = np.column_stack([np.ones(len(growth)), growth - self._origin, trials[:, 0] - self._origin])
        means = rows[: bins * _BIN_STEPS].reshape(bins, _BIN_STEPS, 3).mean(axis=1)
        self._sums += np.einsum("bi,bj->ij", means, means)

    def judge(self, rate: float) -> None:
        """Turn the trial function off for good if it lowers the variance by less than it slows a step down.

        `rate` is the walkers' mean total rate of hops, which sets the cost of a step.
        """
        if (bins := self._sums[0, 0]) >= _FEWEST_BINS:
            (growth, both), (_, trial) = self._sums[1:, 1:] - np.outer(self._sums[0, 1:], self._sums[0, 1:]) / bins
            self._is_lost |= growth <= _least_variance(growth, trial, both) * trial_slowdown(self._point, rate)
