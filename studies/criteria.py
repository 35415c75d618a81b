"""The ranges in which the statistics of a validation must lie, for a sample of any size.

A range is as wide as the scatter of a sound sample makes necessary: such a sample leaves it with the chance
`FALSE_ALARM`. The results of one run are correlated, so the scatter comes from the number of independent runs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from gnmc.base.arrays import Floats

FALSE_ALARM = 1e-3  # of one check

Pulls = Sequence[Sequence[float]]  # by independent run, and then by result


@dataclass(frozen=True)
class Check:
    """A number that was found, and the range in which it must lie."""

    name: str
    value: float
    low: float
    high: float

    @property
    def passes(self) -> bool:
        return bool(self.low <= self.value <= self.high)

    def accepting(self, low: float, high: float) -> "Check":
        """Return the check with a range that includes these limits, however large the sample is."""
        return Check(self.name, self.value, min(self.low, low), max(self.high, high))

    def __str__(self) -> str:
        verdict = "within" if self.passes else "OUTSIDE"
        return f"{self.name}: {self.value:.3g}, {verdict} {self.low:.3g} to {self.high:.3g}"


def none_of(name: str, count: int) -> Check:
    return Check(name, count, 0, 0)


def rare_share(name: str, events: Sequence[bool], chance: float, false_alarm: float = FALSE_ALARM) -> Check:
    """Check that independent events are no more frequent than this chance allows, by the binomial distribution."""
    if not events:
        return Check(name, math.nan, 0, 0)
    return Check(name, sum(events) / len(events), 0, stats.binom.isf(false_alarm, len(events), chance) / len(events))


def common_share(name: str, events: Sequence[bool], chance: float) -> Check:
    """Check that independent events are no rarer than this chance allows."""
    rest = rare_share(name, [not event for event in events], 1 - chance)
    return Check(name, 1 - rest.value, 1 - rest.high, 1)


def normal_share(name: str, pulls: Sequence[float], sigmas: float, false_alarm: float = FALSE_ALARM) -> Check:
    """Check the share of independent pulls that lie within so many errors, against that of a normal distribution."""
    low, high = stats.binom.interval(1 - false_alarm, len(pulls), math.erf(sigmas / math.sqrt(2)))
    return Check(name, float(np.mean(np.abs(pulls) <= sigmas)), low / len(pulls), high / len(pulls))


def independent_mean(name: str, pulls: Sequence[float], false_alarm: float = FALSE_ALARM) -> Check:
    """Check that independent pulls have the mean zero. The mean of n of them has the standard deviation 1/√n."""
    if not pulls:
        return Check(name, math.nan, 0, 0)
    reach = stats.norm.isf(false_alarm / 2) / math.sqrt(len(pulls))
    return Check(name, float(np.mean(pulls)), -reach, reach)


def pooled_mean(name: str, pulls: Pulls, tolerance: float) -> Check:
    """Check that the true mean of all pulls is within ± `tolerance`."""
    mean, reach = _jackknife(pulls, power=1, transform=lambda means: means)
    return Check(name, mean, -tolerance - reach, tolerance + reach)


def pooled_rms(name: str, pulls: Pulls, low: float, high: float) -> Check:
    """Check that the true rms of all pulls lies between two limits. Its logarithm is taken to scatter normally."""
    log_rms, reach = _jackknife(pulls, power=2, transform=lambda means: np.log(means) / 2)
    return Check(name, math.exp(log_rms), low * math.exp(-reach), high * math.exp(reach))


def _jackknife(pulls: Pulls, power: int, transform: Callable[[Floats], Floats]) -> tuple[float, float]:
    """Return a function of the mean of pull^power, and how far chance can move it.

    The jackknife leaves out one whole run at a time, which allows for any correlation within a run. Its error is
    multiplied by a quantile of Student's t. With fewer than two runs both numbers are NaN, and a check fails.
    """
    runs = [np.asarray(run) ** power for run in pulls if len(run)]
    if len(runs) < 2:
        return math.nan, math.nan
    sums, counts = np.array([run.sum() for run in runs]), np.array([len(run) for run in runs])
    with np.errstate(invalid="ignore", divide="ignore"):  # a missing result has an infinite pull
        without_one = transform((sums.sum() - sums) / (counts.sum() - counts))
        error = math.sqrt((len(runs) - 1) * without_one.var())
        return float(transform(sums.sum() / counts.sum())), error * stats.t.isf(FALSE_ALARM / 2, len(runs) - 1)
