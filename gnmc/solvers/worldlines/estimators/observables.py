"""The observables of one replica. In the ground state each is read as far from the ends of time as it needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gnmc.analysis.dispersion import analyse_dispersion
from gnmc.analysis.estimates import above_rounding, biases_of_values, longest_visits, random_distances, stacked_values
from gnmc.analysis.gap import EffectiveMass, analyse_gap, mean_slopes
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.green_function import green_function
from gnmc.observables.kinds import FromMoments, Need
from gnmc.observables.lookup import OBSERVABLES, value_names
from gnmc.observables.series import names_of
from gnmc.physics.correlators import connected, wave_count
from gnmc.physics.entanglement import short_chain_notes
from gnmc.physics.moments import SIGMA
from gnmc.solvers.worldlines.estimators.bins import Bins, pooled
from gnmc.solvers.worldlines.estimators.entropy import entropies, hidden_coherence
from gnmc.solvers.worldlines.estimators.mixing import Mixing, correlation_over_a_quarter
from gnmc.solvers.worldlines.settings import WorldLinePoint, unseen_level
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import event_size, has_rare_events, student_factor
from gnmc.stats.thresholds import ALARM, DELOCALISED, FEWEST_READINGS, NOTEWORTHY, REACH


@dataclass
class Observed:
    estimates: dict[str, Estimate] = field(default_factory=dict)
    unprojected: list[str] = field(default_factory=list)  # they still change at the furthest reading
    rare: list[str] = field(default_factory=list)  # much of their errors is that of events too rare to see
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    effective_masses: dict[str, EffectiveMass] = field(default_factory=dict)
    dispersion_curves: dict[str, EffectiveMass] = field(default_factory=dict)


class Reader:
    def __init__(self, point: WorldLinePoint, bins: Bins, mixing: Mixing) -> None:
        self.point, self.model, self.bins, self.mixing, self.found = point, point.model, bins, mixing, Observed()
        self.moments = bins.read("moments")[:, :, : len(self.bins.plan.margins), : point.columns.moments]
        self.margins = np.array(self.bins.plan.margins[: self.moments.shape[2]]) * bins.beta / self.bins.plan.strips
        self.share, self.tunnelling = mixing.rare_share(self.model, bins), mixing.unseen_tunnelling(self.model, bins)
        self.tunnelling_share = mixing.tunnelling_share(self.model, bins)

    @property
    def is_projected(self) -> bool:
        return not (self.mixing.lasts or self.mixing.is_frozen)

    def observe(self) -> Observed:
        for observable in map(OBSERVABLES.__getitem__, self.point.measure.observables):
            if observable.need is Need.TWIST and not self.model.temperature:
                self._stiffness()
            elif isinstance(observable, FromMoments):
                self._static(observable)
            elif observable.need is Need.ONE_BODY:
                self._green()
            elif observable.need is Need.SIGMA_IN_TIME:
                self._gap()
            elif observable.need is Need.PURITY:
                self._entropy()
            elif observable.need is Need.WAVES_IN_TIME:
                self._correlator(observable.name)
            elif observable.need is Need.PARTNERS and observable.name not in self.point.differences:
                self._mass()  # the worms give it, in place of a partner
        return self.found

    def _read(
        self,
        names: list[str],
        times: Floats,
        series: Floats,
        values: Callable[[Floats], Floats],
        unseen: Floats,
        lasting: Floats | float,
        distances: Floats | None = None,
    ) -> int:
        """`series` is [bin, chain, time, column], and `values` takes its columns to the named ones. `unseen` is what
        one rare event would add to each of those, and `lasting` the bias from a mode that outlasts the time.
        `distances` are those of a rare state, if they are known. Returns the time at which it has read them."""
        curves, mixing = pooled(series).apply(values), self.mixing
        is_known, index, biases = np.isfinite(curves.mean).all(axis=0), 0, np.zeros(len(names))
        if len(times) > 1 and is_known.any():
            limit = find_limit(times, curves[:, is_known], min(2 * mixing.relaxation_time, times[-2]))
            index, biases[is_known] = limit.index, limit.bias
            if mixing.lasts or not limit.is_reached:
                change = np.abs(curves.mean[-1] - curves.mean[-3])
                biases = np.hypot(biases, np.maximum(lasting, change))
                self.found.unprojected += names
        if mixing.is_frozen and len(self.bins.kept) > 1:
            with np.errstate(invalid="ignore", divide="ignore"):
                by_chain = np.nan_to_num(values(series[:, :, index].mean(axis=0)))
            # About the result, and not their own mean: a variance over all chains lies beyond that of each.
            biases = np.hypot(biases, np.sqrt(np.sum((by_chain - curves.mean[index]) ** 2, 0) / (len(by_chain) - 1)))
        errors = curves[index].errors() * student_factor(max(round(mixing.independent), 2), REACH)
        readings = curves[index].estimates(errors)
        distances = np.zeros(len(names)) if distances is None else distances
        longest = longest_visits(errors, distances * is_known)
        for column in np.flatnonzero(is_known):
            name, deviations = names[column], curves[index, column].deviations
            estimate = readings[column]
            if unseen[column]:
                # Of events that come at random, a run may see none where it should see several.
                is_rare = has_rare_events(deviations) or errors[column] < max(unseen[column], longest[column])
                rare = max(REACH * unseen[column], longest[column]) if is_rare else unseen[column]
                rare = math.hypot(rare, REACH * event_size(deviations), self.tunnelling_share * distances[column])
                self.found.rare += [name] if rare > NOTEWORTHY * estimate.error else []
                estimate = estimate.allowing(rare).allowing(biases[column])
            self.found.estimates[name] = above_rounding(estimate) if estimate.error else estimate
        return index

    def _static(self, observable: FromMoments) -> None:
        point, name, mean = self.point, observable.name, self.moments[:, :, -1].mean(axis=(0, 1))
        distances = random_distances(point, name, mean)
        unseen = np.array(list(distances.values()))
        if self.mixing.has_clusters and not self.model.is_grand_canonical:
            unseen = np.maximum(unseen, list(random_distances(point, name, mean, are_clustered=True).values()))
        # A cluster of all flavours that comes or goes, and an excited level: a low one that lasts, or a high one.
        heat = max(unseen_level(self.model, self.bins.sweeps) ** 2 / (self.share * self.bins.sweeps), 1)
        thermal = {"filling": 1, "compressibility": self.model.flavors**2 * self.bins.beta, "specific_heat": heat}
        unseen = np.array([thermal[name] / self.model.sites]) if name in thermal else unseen
        if (
            observable.need is Need.TWIST
        ):  # the least event is a whole turn, and the squared winding is at most the hops' number
            turn = self.model.sites * (self.model.flavors if self.mixing.has_clusters else 1)
            most = self.mixing.hop_rate / (REACH * self.share)
            unseen = np.maximum(unseen, min(turn**2 / self.bins.beta, most) / (2 * self.model.sites))
        amplitudes = self.mixing.amplitudes[: len(mean)]
        lasting = np.array(list(biases_of_values(point, name, mean, amplitudes).values()))
        self._read(
            list(distances),
            self.margins,
            self.moments,
            partial(stacked_values, point, name),
            self.share * unseen,
            lasting,
            None if name in thermal else unseen,
        )
        divisor, column = observable.divisor or ("", 0)
        spread = np.hypot(amplitudes[column] * self.mixing.lasts, self.moments[:, :, -1, column].mean(axis=0).std())
        if divisor and mean[column] <= (REACH + 1) * spread:
            message = f"It divides by {divisor}, whose error reaches zero."
            self.found.warnings.append(Diagnostic("unbounded_ratio", message, (name,), remedy=raising(STEPS)))

    def _green(self) -> None:
        def values(columns: Floats) -> Floats:
            return np.stack(list(green_function(self.model, columns).values()), axis=-1)

        series = self.bins.read("green")
        names, count = value_names(self.model, "green_function"), series.shape[-1]
        slopes = np.abs(values(np.eye(count)) - values(np.zeros(count)))
        # No covariance is measured here, so a lasting mode may take all that the ends of time have changed.
        lasting = np.abs(series[:, :, -1] - series[:, :, 0]).mean(axis=(0, 1)) @ slopes
        # A worm can finish the hop of a cluster whose other flavours are on the way. That adds their amplitude.
        amplitude = (self.share / self.mixing.rare_sweeps) ** 0.5 * self.mixing.has_heavy_clusters(self.model)
        share = self.share + max(amplitude, self.tunnelling_share)
        unseen = share / self.model.sites * slopes.max(axis=0)
        # A worm that gets to a distance stays for many crossings. The rare ones that got no further show how many.
        columns = [pooled(series[:, :, -1, column]).deviations for column in range(count)]
        events = np.array([event_size(one) if has_rare_events(one) else 0 for one in columns])
        distances = np.arange(count) % self.model.farthest
        events = np.max(events * (distances <= distances[:, None]), axis=1)
        unseen = np.maximum(unseen, np.max(events[:, None] * slopes, axis=0))
        self._read(names, self.margins, series, values, unseen, lasting)
        # A transform's own noise hides that one distance is seldom reached, so it has at least the bounds of them all.
        bounds = np.array([self.found.estimates[name].bound for name in names[: self.model.farthest]])
        by_distance = (distances == np.arange(self.model.farthest)[:, None]) @ slopes
        for name, least in zip(names, np.linalg.norm(bounds[:, None] * by_distance, axis=0), strict=True):
            found = self.found.estimates[name]
            self.found.estimates[name] = found.allowing(max(least**2 - found.bound**2, 0) ** 0.5)
            self.found.rare += [name] if least > found.error else []

    def _stiffness(self) -> None:
        """Until they have wound far enough, the particles may be localised, and a stiffness is only an upper bound."""
        model, times = self.model, 1.5 * np.array(self.bins.plan.windows) * self.bins.beta / self.bins.plan.strips
        slide = model.movers**2 / (2 * model.sites)  # the square of the winding if all go on by one site
        unseen = np.array([slide * self.share / model.time_unit])
        frozen = slide / self.bins.beta * self.mixing.lasts
        self._read(["stiffness"], times, self.bins.read("windings")[..., None], lambda row: row, unseen, frozen)
        found = self.found.estimates["stiffness"]
        is_bound = self.mixing.lasts and found.value * times[-1] < DELOCALISED
        self.found.estimates["stiffness"] = found.allowing(
            np.hypot(found.value * is_bound, 2 * slide * self.tunnelling)
        )

    def _correlator(self, name: str) -> None:
        point, model, series = self.point, self.model, self.bins.read("correlators")
        whole, asked = partial(connected, model, point.channels, name), np.searchsorted(point.lags, point.measure.times)
        variances = np.repeat(whole(series[:, :, -1].mean(axis=(0, 1)))[:, 0], len(asked))
        # A wave that tells a state from its image decays by each tunnelling between the two times.
        spans = np.tile(1 + np.array(point.measure.times) / model.time_unit, wave_count(model))
        unseen = self.share * (variances + model.flavors**2) + self.tunnelling_share * spans * variances / REACH
        index = self._read(
            names_of(name, (wave_count(model), len(asked))),
            np.array(self.bins.plan.path_margins[: series.shape[2]]) * self.bins.beta / self.bins.plan.strips,
            series,
            lambda rows: whole(rows)[..., asked].reshape(*rows.shape[:-1], -1),
            unseen * bool(model.mobile_fillings),
            np.hypot(variances, model.sites * model.flavors**2 * self.mixing.amplitudes[SIGMA] ** 2),
        )
        if not model.temperature:
            curves = pooled(series[:, :, index]).apply(whole)[:, np.searchsorted(point.lags, point.plan.fitted_times)]
            found = analyse_dispersion(
                model, name, np.array(point.plan.fitted_times), curves, self.mixing.hop_rate, self.is_projected
            )
            hidden = self.mixing.unseen_tunnelling(model, self.bins, is_suspected=True)  # a wave may tell vacua apart
            for key, one in found.estimates.items():
                self.found.estimates[key] = one.allowing(REACH * (hidden if one < REACH * hidden else self.tunnelling))
            self.found.dispersion_curves |= found.curves
            self.found.notes += found.notes

    def _entropy(self) -> None:
        """Each chain has a quarter of the time to relax. Two states that it can't pass between may be mixed or not."""
        model, series = self.model, self.bins.read("gluings")
        names = value_names(model, "renyi_entropy")[:-1]
        self.found.notes += short_chain_notes(model)
        if series.sum(axis=(0, 1))[1, :-1].min() * self.bins.length < FEWEST_READINGS:
            message = "Some blocks were hardly ever reached."
            self.found.warnings.append(
                Diagnostic("observables_too_short", message, (*names, "central_charge"), remedy=raising(STEPS))
            )
            return
        unseen = np.full(
            len(names), self.share + model.flavors / (series[:, :, 0].sum(axis=(0, 1)).mean() * self.bins.length)
        )
        self._read(names, np.zeros(1), series[:, :, None], partial(entropies, model.flavors), unseen, 0.0)
        left = max(np.exp(-self.bins.beta / 4 / self.mixing.relaxation_time), correlation_over_a_quarter(self.bins))
        bias = left if self.is_projected else np.log(2)
        self.found.unprojected += [*names, "central_charge"] if self.mixing.lasts else []
        unseen = hidden_coherence(model, len(names)) * self.mixing.has_clusters
        self.found.rare += [name for name, one in zip(names, unseen, strict=True) if one]
        for name, one in zip(names, unseen, strict=True):
            self.found.estimates[name] = self.found.estimates[name].allowing(max(bias, one))

    def _gap(self) -> None:
        times = np.array(
            [lag for lag in self.bins.plan.separations if 4 * lag * self.bins.sample <= 1.001 * self.bins.beta]
        )
        means = pooled(self.bins.read("sigmas"))[: 1 + len(times)]
        gap = analyse_gap(self.point, times * self.bins.sample, means, True, self.mixing.hop_rate, self.is_projected)
        self.found.estimates |= {"chiral_gap": gap.estimate.allowing(REACH * self.tunnelling)} if gap.estimate else {}
        self.found.effective_masses |= {"chiral_gap": gap.curve} if gap.curve else {}
        self.found.warnings += [one.about(["chiral_gap"]) for one in gap.warnings]
        self.found.notes += [one.about(["chiral_gap"]) for one in gap.notes]

    def _mass(self) -> None:
        """Worms reach a lifetime τ with the chance exp(−(M − boost) τ). The last mark is a wall, beyond which they
        can't change the path. That gives the counts near it a heavy tail, so those are left out."""
        series, bins = self.bins.read("lifetimes")[..., :-2], self.bins
        counts = pooled(series)
        marks = int(np.cumprod(counts.mean > ALARM * counts.errors()).sum())
        if marks < bins.trace.series["lifetimes"].axes["mark"] // 2:
            message = "Too few worms live long enough to show the fermion's decay."
            self.found.warnings.append(Diagnostic("gap_lost", message, ("fermion_mass",), remedy=raising(STEPS)))
            return

        def slopes(row: Floats) -> Floats:
            return bins.boost - np.diff(np.log(row)) / bins.stride

        local, times = counts[:marks].apply(slopes), bins.stride * np.arange(1, marks + 1)
        chosen, limit = mean_slopes(times[:-1], local, 1 / np.average(local.mean, weights=local.errors() ** -2))
        mass = chosen.estimate().widened(REACH * event_size(chosen.deviations)).allowing(limit.bias[0])
        self.found.estimates["fermion_mass"] = mass
        masses = local.estimates()
        self.found.effective_masses["fermion_mass"] = EffectiveMass(times.tolist(), masses, limit.index)
        self.found.unprojected += [] if limit.is_reached else ["fermion_mass"]
