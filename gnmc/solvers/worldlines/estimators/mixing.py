"""Whether the chains have forgotten their starts, and the middle of time its ends."""

import math
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.physics.mean_field import image_overlap
from gnmc.physics.model import Model
from gnmc.physics.moments import symmetric_columns
from gnmc.solvers.worldlines.estimators.bins import Bins, chain_errors, disagreements, pooled, within_chains
from gnmc.solvers.worldlines.settings import (
    ACTION,
    PROBES,
    SEARCHED_SITES,
    SQUARED_ACTION,
    WorldLinePoint,
    binding_force,
    negligible_excess,
)
from gnmc.solvers.worldlines.tuning import is_varying, lag_correlations, varying_probes
from gnmc.stats.gamma import mean_error
from gnmc.stats.thresholds import ALARM, FEWEST_READINGS, FEWEST_SAMPLES, LIKELY, REACH, ROUNDING
from gnmc.stats.transient import transient_length


@dataclass(frozen=True)
class Mixing:
    autocorrelation_time: float  # of the slowest probe, in bins
    independent: float  # readings of that probe
    disagree: bool  # the chains that are kept do
    chains: int  # that are kept
    dropped_chains: int  # in higher states
    hop_rate: float  # −⟨kinetic energy⟩
    rare_sweeps: float  # for which a rare state may last
    relaxation_time: float  # in imaginary time
    lasts: bool  # some mode outlasts a quarter of the time
    amplitudes: Floats  # by column: the size that such a mode may have

    def unseen_tunnelling(self, model: Model, bins: Bins, is_suspected: bool = False) -> float:
        """The amplitude with which a ground state that stays put may yet tunnel. Tunnellings are made in pairs, which
        come at the rate amplitude² / force, and none need have come."""
        if model.temperature:
            return 0.0
        amplitude = math.sqrt(REACH * binding_force(model) / (bins.beta * bins.sweeps))
        if is_suspected or self.lasts or self.is_frozen:
            return amplitude
        # The probes can't tell a state from its images under a symmetry, so they don't show that it stays put.
        is_hidden = self.has_heavy_clusters(model) and model.sites <= SEARCHED_SITES
        return min(amplitude, self.hop_rate * image_overlap(model)) if is_hidden else 0.0

    def tunnelling_share(self, model: Model, bins: Bins) -> float:
        """Of the time, the part that heavy clusters would spend on their way, if they tunnelled with that amplitude."""
        return model.time_unit * self.unseen_tunnelling(model, bins) * self.has_heavy_clusters(model)

    def rare_share(self, model: Model, bins: Bins) -> float:
        """Of all that the run has seen, the part that one rare state would take."""
        of_the_time = 1 if model.temperature else min(max(self.relaxation_time, model.time_unit) / bins.beta, 1)
        return of_the_time * self.rare_sweeps / bins.sweeps

    @property
    def has_clusters(self) -> bool:
        """That are bound tightly enough to be slow."""
        return self.rare_sweeps > FEWEST_SAMPLES

    def has_heavy_clusters(self, model: Model) -> bool:
        """No loop moves more than two flavours at once."""
        return model.flavors > 2 and self.has_clusters

    @property
    def is_frozen(self) -> bool:
        """Chains that hardly change may share a bias from their warm-up, which their number does not lessen."""
        return self.disagree or self.independent < max(FEWEST_READINGS, FEWEST_SAMPLES * self.chains)


def _watched(point: WorldLinePoint, bins: Bins) -> tuple[list[int], Floats]:
    """The columns that equivalent states share, and their series in the bulk, with the energy's last."""
    columns = [*symmetric_columns(point.model, point.columns), *range(-PROBES, 0)]
    bulk = bins.read("moments")[:, :, 0 if point.model.temperature else 2, columns]
    return columns, np.dstack([bulk, bins.read("totals")[..., ACTION]])


def _drop_higher_chains(point: WorldLinePoint, bins: Bins, energies: Floats) -> None:
    excess = energies.mean(axis=0) - energies.mean(axis=0).min()
    bins.kept = bins.kept[excess <= ALARM * 2**0.5 * chain_errors(energies) + negligible_excess(point)]


def _relaxation_time(bins: Bins) -> float:
    """Of the single mode that would leave the probes' correlation at the shorter lag."""
    correlation = lag_correlations(bins.read("probes").mean(axis=0))[1]
    rates = np.geomspace(1 / bins.plan.strips, 16, 200)  # per strip
    left = np.exp(-bins.plan.probe_lags[1] * rates) * (np.cosh(rates) - 1) / (rates - 1 + np.exp(-rates))
    return float(bins.beta / bins.plan.strips / np.interp(-correlation, -left, rates))


def correlation_over_a_quarter(bins: Bins) -> float:
    """Of the time, as far as it stands out of the noise. It shows a slow mode that faster ones hide at shorter lags."""

    def correlations(moments: Floats) -> Floats:
        return (moments[..., -1, :] - moments[..., 0, :] ** 2) / (moments[..., 2, :] - moments[..., 0, :] ** 2)

    probes = bins.read("probes")
    found = pooled(probes[..., varying_probes(probes.mean(axis=0))]).apply(correlations)
    return float(np.max(found.mean - LIKELY * found.errors(), initial=0))


def autocorrelation_sweeps(bins: Bins) -> float:
    """Of the slowest probe or the energy. Bins may be far longer, so it comes from the error of a mean and the variance
    of single sweeps."""
    probes, totals = bins.read("probes"), bins.read("totals")
    means = np.dstack([probes[:, :, 0], totals[..., ACTION]])
    squares = np.dstack([probes[:, :, 1], totals[..., SQUARED_ACTION]]).mean(axis=(0, 1))
    variances = squares - pooled(means).mean ** 2
    varies = is_varying(variances, squares)
    return float(np.max(bins.sweeps * pooled(means).errors()[varies] ** 2 / (2 * variances[varies]), initial=0.5))


def _rare_sweeps(model: Model, hop_rate: float) -> float:
    """A worm moves one flavour, so a bound cluster's hop is made and unmade kink by kink. A sweep moves it by about the
    time of a virtual hop, and it diffuses for the square of how many of those fit into a unit of time. The tighter
    the binding, the fewer the hops, unless a field is what holds the particles."""
    tightness = REACH * model.movers * model.mean_hopping / max(hop_rate, ROUNDING)
    return 1 + min(tightness, binding_force(model) * model.time_unit) ** 2


def judge_mixing(point: WorldLinePoint, bins: Bins) -> Mixing:
    """Also takes what is left of the transient out of the bins, and the chains that are stuck in higher states."""
    columns, series = _watched(point, bins)
    # A transient is common to the chains. What only a few show is a rare state, which must stay in.
    bins.first = max(map(transient_length, np.median(series[..., -PROBES - 1 :], axis=1).T))
    series = series[bins.first :]
    if disagreements(series).any():
        _drop_higher_chains(point, bins, series[..., -1])
        series = series[:, bins.kept]
    probes, noises = pooled(series[..., -PROBES - 1 :]), chain_errors(series[..., -PROBES - 1 :])
    varying = np.flatnonzero(series[..., -PROBES - 1 :].std(axis=(0, 1)) > noises)
    time = max([0.5, *(mean_error(probes[index].deviations).autocorrelation_time for index in varying)])
    shared = (
        time,
        bins.count * len(bins.kept) / (2 * time),
        bool(disagreements(series).any()),
        len(bins.kept),
        point.walk.chains - len(bins.kept),
        hop_rate := float(series[..., -2].mean() - series[..., -1].mean()),
        min(_rare_sweeps(point.model, hop_rate), bins.count * bins.length),
    )
    if point.model.temperature:
        return Mixing(*shared, 0.0, False, np.zeros(point.columns.moments + PROBES))

    moments, (outer, inner) = (
        bins.read("moments"),
        (bins.plan.strips - 2 * bins.plan.margins[index] for index in (2, 4)),
    )
    quarters = (outer * moments[:, :, 2] - inner * moments[:, :, 4]) / (outer - inner)
    centres = quarters.mean(axis=0)
    covariances = within_chains(moments[:, :, -1] - 2 * centres * quarters + centres**2)
    errors = covariances.errors()
    lasts = covariances.mean > ALARM * errors + ROUNDING * (1 + np.mean(centres**2, axis=0))
    amplitudes = np.sqrt(np.maximum(covariances.mean, 0) + errors)
    return Mixing(*shared, _relaxation_time(bins), bool(lasts[columns].any()), amplitudes)
