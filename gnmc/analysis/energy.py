"""This module estimates the energy of a Monte Carlo run, and tests its correcting weights."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnmc.analysis.reading import Reader, Reading, above_rounding, usable, usable_count
from gnmc.analysis.sampled import Projected
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic, Remedy, raising
from gnmc.base.estimate import DECAY, Estimate
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import gamma_method
from gnmc.stats.pareto import has_heavy_tail, pareto_k
from gnmc.stats.thresholds import DECAYS, LEAST_WEIGHT_SHARE, UNSEEN_EVENTS

_SHARES = np.linspace(0, 1, 11)  # the weights that are tried for a second estimator of the energy


@dataclass(frozen=True)
class Energy:
    """This holds the total energy, and the intermediate results of its analysis."""

    estimate: Estimate
    uncorrected: Estimate | None
    scan: Projected  # the energy at every window, in one column
    window: float
    weight_share: float
    pareto_k: float | None
    by_replica: list[Estimate]  # each with the pooled noise, scaled to its length
    warnings: list[Diagnostic]  # these concern only the energy
    weight_warnings: list[Diagnostic]  # these concern all results


def _quietest_shares(reader: Reader, series: Projected) -> list[float]:
    """Return the second estimator's weight for each half of the run. It minimises the other half's error."""
    if series.means.mean.shape[1] == 1:
        return [0.0, 0.0]
    blends, shares = np.array([1 - _SHARES, _SHARES]), []
    floors = UNSEEN_EVENTS * (series.ranges @ blends) / reader.samples(series)
    for half in reversed(series.means[0].halves()):
        losses = half.apply(lambda pair: pair @ blends).errors() ** 2 / 2 + floors**2
        shares.append(float(_SHARES[losses.argmin()]))
    return shares


def _blended(series: Projected, shares: list[float]) -> Projected:
    """Return the series with one column, in which each half of the run has its own share of a second estimator."""

    def blend(share: float, columns: Floats) -> Floats:
        return (1 - share) * columns[..., :1] + share * columns[..., -1:]

    earlier, later = (series.means.linear(partial(blend, share)) for share in shares)
    ranges = blend(float(np.mean(shares)), np.atleast_1d(series.ranges))
    return replace(series, means=earlier.spliced(later), ranges=ranges)


def _estimate(reader: Reader, series: Projected) -> tuple[Estimate, Reading]:
    reading = reader.read(series, lambda columns: columns, reader.sampled.relaxation_time)
    (estimate,) = reader.estimates(series, reading, np.atleast_1d(series.ranges), "window")
    return above_rounding(estimate.widened(reader.sampled.energy_spread, DECAY), reader.sampled.rounding), reading


def _by_replica(means: Fluctuating, estimate: Estimate, replicas: int) -> list[Estimate]:
    """Return each replica's energy. Its error comes from the pooled fluctuations of all about their own means."""
    if replicas == 1:
        return [estimate]
    noise = np.hypot(gamma_method([one - one.mean() for one in means.deviations]).errors[0], estimate.bound)
    return [
        above_rounding(Estimate(means.mean[0] + one.mean(), noise * (means.blocks / len(one)) ** 0.5))
        for one in means.deviations
    ]


def _window_warnings(chosen: Projected, estimate: Estimate, plateau: Estimate, flavors: int) -> list[Diagnostic]:
    """Return the warnings about a window that the user has chosen."""
    if chosen.weight_shares is not None and chosen.weight_shares[0] < LEAST_WEIGHT_SHARE:
        cause = "The correcting weights collapse in this window."
        return [Diagnostic("window", cause, remedy=Remedy("Choose a shorter --window."))]
    if abs(estimate.value - plateau.value) > estimate.error:
        cause = f"This window is off the plateau, which lies at {plateau.scaled(1 / flavors)}."
        return [Diagnostic("window", cause, remedy=Remedy("Leave out --window."))]
    return []


def analyse_energy(reader: Reader, wave_time: float, window: float | None) -> Energy:
    """Return the energy at the window that its decay calls for, or at the one that is given.

    `wave_time` is the relaxation time of the long waves, for which the run's imaginary time must leave room.
    """
    sampled, point, both = reader.sampled, reader.sampled.point, reader.sampled.energy()
    shares = _quietest_shares(reader, both)
    scan = _blended(both, shares)
    if len(scan.times) > 1:
        scan = replace(
            scan, shortest=max(scan.shortest, DECAYS * reader.mixing.autocorrelation_time * sampled.step_time)
        )
    estimate, reading = _estimate(reader, usable(scan))
    time = reading.time
    weight_share = 1.0 if scan.weight_shares is None else scan.weight_shares[reading.limit.index]

    log_weights = sampled.log_weights(time)
    lacks_weight = usable_count(scan) < len(scan.times)
    warnings, weight_warnings = [], []
    if has_heavy_tail(log_weights) or (lacks_weight and not reading.limit.is_reached):
        cause = "The correcting weights collapse before the energy reaches a plateau, so a population bias remains."
        remedy = raising(point.width_key, at_least=4 * point.width)
        weight_warnings.append(Diagnostic("weights_collapse", cause, remedy=remedy))
    elif DECAYS * wave_time > sampled.time_spanned or not (reading.limit.is_reached or reader.mixing.warnings):
        warnings.append(sampled.no_plateau(None))

    if window is not None and (chosen := sampled.energy_at(window)):
        plateau, chosen = estimate, _blended(chosen, shares)
        estimate, reading = _estimate(reader, chosen)
        time, weight_share = reading.time, 1.0 if chosen.weight_shares is None else chosen.weight_shares[0]
        if not (warnings or weight_warnings):
            warnings = _window_warnings(chosen, estimate, plateau, point.model.flavors)

    warnings += reader.cluster_warnings(scan, [estimate], np.atleast_1d(scan.ranges))
    plain = sampled.uncorrected_energy()
    return Energy(
        estimate=estimate,
        uncorrected=_estimate(reader, plain)[0] if plain else None,
        scan=scan,
        window=time,
        weight_share=float(weight_share),
        pareto_k=pareto_k(log_weights),
        by_replica=_by_replica(reading.means, estimate, len(sampled.steps)),
        warnings=warnings,
        weight_warnings=weight_warnings,
    )
