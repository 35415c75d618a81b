"""Two unbiased estimates of the energy from the same steps, and the blend of them that has the least noise.

A step's mean weight is exp(−β × ω averaged over the whole step), so its growth has less noise than ω at the step's end.
The trial function's local energy is taken only at the end, but it scatters far less than ω.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import has_rare_events

# Sums over the steps of a block, each with its correcting weight w. The last four leave out steps without a trial.
_GROWTH, WEIGHTS, SQUARES, _TRIED_GROWTH, _TRIED_WEIGHTS, _TRIAL_ENERGY, _TRIAL_WEIGHTS = range(7)


def quietest_blend(noise: Callable[[float], float]) -> tuple[float, float]:
    """The least noise, and the trial function's share there. A coarse choice leaves no room to fit the noise."""
    return min((noise(share), share) for share in np.linspace(0, 1, 6).tolist())


def least_variance(growth: float, trial: float, both: float) -> float:
    """Of any blend, from the two variances and the covariance."""
    share = np.clip((growth - both) / max(growth + trial - 2 * both, 1e-300), 0, 1)
    return (1 - share) ** 2 * growth + 2 * share * (1 - share) * both + share**2 * trial


@dataclass(frozen=True)
class Estimators:
    """Of the energy per flavour, from each replica's sums [block, kind, window]."""

    origin: float  # the energy from which the sums measure
    scale: float  # energy per log weight

    def _ratio(self, replicas: Sequence[Floats], top: int, bottom: int) -> Fluctuating:
        return Fluctuating.ratio([sums[:, top] for sums in replicas], [sums[:, bottom] for sums in replicas])

    def _from_growth(self, growth: Fluctuating) -> Fluctuating:
        return Fluctuating(
            self.origin + self.scale * np.log1p(growth.mean),
            [self.scale * blocks / (1 + growth.mean) for blocks in growth.deviations],
        )

    def blend(self, replicas: Sequence[Floats], share: float) -> Fluctuating:
        """In the steps that have a trial function, it takes this share."""
        energy = self._from_growth(self._ratio(replicas, _GROWTH, WEIGHTS))
        totals = np.concatenate(replicas).sum(axis=0)
        if not (share and totals[_TRIED_WEIGHTS].all()):
            return energy
        trial = self._ratio(replicas, _TRIAL_ENERGY, _TRIAL_WEIGHTS)
        excess = self._from_growth(self._ratio(replicas, _TRIED_GROWTH, _TRIED_WEIGHTS)) - trial
        weight = share * totals[_TRIED_WEIGHTS] / totals[WEIGHTS]
        return energy - Fluctuating(weight * (excess.mean - self.origin), [weight * d for d in excess.deviations])

    def best_share(self, replicas: Sequence[Floats], unseen: float) -> float:
        """Judged without correcting factors. `unseen` is what one walker in a brief state would do to the trial's."""
        plain = [sums[..., :1] for sums in replicas]
        # The growth feels every visit to a rare and short-lived state. The ends of the steps may miss them all, and the
        # trial function then only seems to have less noise.
        if has_rare_events(self.blend(plain, 0)[0].deviations):
            return 0.0
        return quietest_blend(lambda share: self.blend(plain, share)[0].estimate().widened(share * unseen).error)[1]
