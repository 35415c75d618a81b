"""The observables of a Monte Carlo run. Each is read from the series that serves its need, at its own time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from gnmc.analysis.dispersion import Dispersion, analyse_dispersion
from gnmc.analysis.energy import Energy
from gnmc.analysis.gap import EffectiveMass, Gap, analyse_gap, analyse_mass
from gnmc.analysis.ground_state import mirror_warnings
from gnmc.analysis.lowest_level import analyse_basis, best_of, unvisited_level
from gnmc.analysis.memory import Relaxation
from gnmc.analysis.panel import Panel
from gnmc.analysis.poles import analyse_propagators, pole_mass
from gnmc.analysis.ranges import correlator_ranges, ranges_from_columns, ranges_of
from gnmc.analysis.reading import Reader, Reading, usable, usable_count
from gnmc.analysis.sampled import Projected, Projections
from gnmc.analysis.snapshots import Snapshots
from gnmc.base.arrays import Floats, Ints
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import DECAY, NOISE, RARE_EVENTS, Estimate, Source
from gnmc.observables.catalogue.green_function import green_function
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.kinds import Diagonal, FromColumns, FromMoments, Need, Observable, Values
from gnmc.observables.lookup import OBSERVABLES, columns_of, of_kind
from gnmc.physics.correlators import channels_in, connected
from gnmc.physics.moments import SIGMA, SIGMA_2, fixed_condensate
from gnmc.physics.propagators import PROPAGATORS
from gnmc.stats.thresholds import (
    DECAYS,
    DELOCALISED,
    FEWEST_ANCESTORS,
    FEWEST_OF_A_SLOW_MODE,
    LEAST_DECAYS,
    REACH,
    ROUNDING,
)

_LARGEST = 1e70  # whose fourth power, as in the limit on a level, is a float. An error needs only the square.
_TOO_LARGE = Diagnostic(
    "overflow", "A propagator grows beyond the range of floats, so its late values are left out.", is_inherent=True
)


@dataclass
class Observed:
    estimates: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    gaps: dict[str, EffectiveMass] = field(default_factory=dict)
    dispersions: dict[str, EffectiveMass] = field(default_factory=dict)
    snapshots: Snapshots | None = None
    projection_time: float | None = None  # the longest that any observable took
    ancestors: float | None = None  # at that time

    def gap_panels(self) -> list[Panel]:
        """Return a picture of the effective mass of each gap."""
        return [curve.panel(name, self.estimates[name]) for name, curve in self.gaps.items()]


def _stacked(formula: Callable[[Floats], Values], columns: Floats) -> Floats:
    return np.stack(list(formula(columns).values()), axis=-1)


class Observer:
    """Reads the observables of one run, and collects them in `found`."""

    def __init__(self, reader: Reader, energy: Energy, relaxation: Relaxation) -> None:
        self.sampled, self.energy, self.relaxation = reader.sampled, energy, relaxation
        self.point, self.model, self.found = self.sampled.point, self.sampled.point.model, Observed()
        self.columns = self.sampled.columns
        self._sigmas = [SIGMA_2, SIGMA] if fixed_condensate(self.model) is None else [SIGMA_2]
        self.slowest = np.inf if self.sampled.is_split else max(relaxation.time, self.sampled.relaxation_time)
        self.reader = replace(reader, lifetime=self.slowest)
        self.series = cache(partial(self.sampled.series, window=energy.window))

    def observe(self) -> Observed:
        readers: dict[Need, Callable[..., None]] = {
            Need.MOMENTS: self._moments,
            Need.TWIST: self._stiffness,
            Need.ONE_BODY: self._green_function,
            Need.ONE_BODY_IN_TIME: self._propagator,
            Need.SIGMA_IN_TIME: self._chiral_gap,
            Need.WAVES_IN_TIME: self._correlator,
            Need.PURITY: self._entropy,
            Need.PARTNERS: self._mass,
        }
        readers |= {one.need: self._from_columns for one in of_kind(OBSERVABLES, FromColumns)}
        for name in self.point.measure.observables:
            observable = OBSERVABLES[name]
            if name in self.point.differences:
                continue
            if observable.need not in readers:
                self._snapshots(observable)
            else:
                series = self.series(observable.need)
                if isinstance(series, Diagnostic):
                    self.found.warnings.append(series.about([name, *self._names(observable)]))
                else:
                    readers[observable.need](observable, series)
        if self.model.mass and self.found.estimates and isinstance(moments := self.series(Need.MOMENTS), Projected):
            last = usable(moments).means[-1]
            sigma, square = last[SIGMA].estimate(), last.mean[SIGMA_2]
            self.found.warnings += mirror_warnings(self.sampled, self.energy.estimate, sigma, square)
        if not self.sampled.has_kinetic_energy:
            self.found.estimates = with_energy(self.found.estimates, self.energy.estimate)
        return self.found

    def _names(self, observable: Observable) -> list[str]:
        return observable.value_names(self.model, self.point.measure.times)

    def _outlasts(self, series: Projections, time: float) -> bool:
        """Return whether a mode of this time has no room to decay within the series' usable projections."""
        return not self.model.temperature and LEAST_DECAYS * time > series.times[usable_count(series) - 1]

    def _is_projected(self, series: Projected, reading: Reading) -> bool:
        return reading.limit.is_reached and not self._outlasts(series, self._measured_time)

    @property
    def _measured_time(self) -> float:
        return np.inf if self.sampled.is_split else self.relaxation.time

    def _no_plateau(self, need: Need, series: Projections) -> Diagnostic:
        """Return the warning for a projection that is too short, with the cause that has ended it."""
        count = usable_count(series)
        if count == len(series.times):
            return self.sampled.no_plateau(need)
        remedy = raising(self.point.width_key, at_least=4 * self.point.width)
        if series.ancestors is not None and series.ancestors[count] < FEWEST_ANCESTORS:
            cause = "Too few ancestors survive forward walking for it to reach a plateau."
            return Diagnostic("few_ancestors", cause, remedy=remedy, is_inherent=True)
        cause = "The correcting weights collapse before forward walking reaches a plateau."
        return Diagnostic("no_projection_plateau", cause, remedy=remedy, is_inherent=True)

    def _read(self, series: Projected, values: Callable[[Floats], Floats]) -> Reading:
        reading = self.reader.read(usable(series), values, self.slowest)
        if series.ancestors is not None and reading.time > (self.found.projection_time or 0):
            self.found.projection_time, self.found.ancestors = reading.time, series.ancestors[reading.limit.index]
        return reading

    def _add(
        self,
        need: Need,
        series: Projected,
        reading: Reading,
        names: Sequence[str],
        ranges: Floats,
        is_projected: bool,
        copies: Ints | None = None,
    ) -> dict[str, Estimate]:
        """Add the estimates of a reading, with a warning if its projection or the run was too short for them.

        If several names share a value, `copies` gives the index in the reading for each name.
        """
        found = self.reader.estimates(series, reading, ranges, need)
        named = found if copies is None else [found[index] for index in copies]
        estimates = {name: one for name, one in zip(names, named, strict=True) if np.isfinite(one.value)}
        self.found.estimates |= estimates
        uncertain = [name for name, one in estimates.items() if one.error]
        self.found.warnings += [one.about(uncertain) for one in self.reader.cluster_warnings(series, found, ranges)]
        noisiest = np.nan_to_num(reading.noise.errors).argmax()
        if uncertain and not is_projected:
            self.found.warnings.append(self._no_plateau(need, series).about(uncertain))
        elif uncertain and reading.noise.independent[noisiest] < FEWEST_OF_A_SLOW_MODE:
            cause = "The run is too short for the observables' autocorrelation time."
            self.found.warnings.append(Diagnostic("observables_too_short", cause, tuple(uncertain), raising(STEPS)))
        return estimates

    def _moments(self, observable: FromMoments, series: Projected) -> None:
        """Read an observable that is a function of the moments.

        If some mode outlasts the projection, the error has the amplitude that the observable's own moments show of it.
        Only if they show it clearly is the result in doubt.
        """
        formula = partial(observable.values, self.model, self.columns)
        reading, mean = self._read(series, partial(_stacked, formula)), usable(series).means.mean[-1]
        own_time = self.relaxation.times[columns_of(self.model, self.columns, observable.name)].max(initial=0)
        is_projected = reading.limit.is_reached and not self._outlasts(series, own_time)
        ranges = ranges_of(self.model, self.columns, observable, mean)
        estimates = self._add(observable.need, series, reading, list(formula(mean)), ranges, is_projected)
        if self._outlasts(series, self._measured_time):
            self._add_lasting_mode(formula, series, estimates)
        if observable.is_positive:
            self._limit_the_unseen(estimates)
        if observable.divisor and observable.name in estimates:
            self._check_divisor(observable, reading.limit.read(series.means)[observable.divisor[1]].estimate())

    def _limit_the_unseen(self, names: Iterable[str]) -> None:
        """Turn into upper limits those values of a positive quantity that have been zero in every sample."""
        for name in names:
            estimate = self.found.estimates[name]
            if RARE_EVENTS in estimate.budget and max(abs(estimate.value), estimate.budget[NOISE]) < 100 * ROUNDING:
                self.found.estimates[name] = estimate.as_upper_limit(REACH)

    def _add_lasting_mode(self, formula: Callable[[Floats], Values], series: Projected, names: Iterable[str]) -> None:
        """Widen values by the amplitude of a mode that outlasts the projection.

        That mode makes most of the noise too. So its sign in each moment is that of the moment's correlation with the
        one that shows it best.
        """
        last, amplitudes = usable(series).means[-1], self.relaxation.amplitudes
        directions, mean = last.directions(), last.mean
        shift = 1e-3 * amplitudes * np.where(directions @ directions[self.relaxation.clearest] < 0, -1, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            raised, lowered = formula(mean + shift), formula(mean - shift)
        widened = []
        for name in names:
            estimate, size = self.found.estimates[name], np.nan_to_num(raised[name] - lowered[name]) / 2e-3
            if estimate.error:
                parts = {**estimate.parts, Source(DECAY, "lasting"): np.array([size])}
                self.found.estimates[name] = Estimate.of_parts(estimate.value, parts)
                widened.append(name)
        cause = "A mode outlasts the projection time, and the error includes the amplitude that it shows."
        remedy = self._no_plateau(Need.MOMENTS, series).remedy
        self.found.notes += [Diagnostic("slow_mode", cause, tuple(widened), remedy, is_inherent=True)] * bool(widened)

    def _check_divisor(self, observable: FromMoments, divisor: Estimate) -> None:
        assert observable.divisor
        if divisor.value <= (REACH + 1) * divisor.error:
            cause = f"It divides by {observable.divisor[0]}, whose error reaches zero."
            warning = Diagnostic("unbounded_ratio", cause, (observable.name,), raising(STEPS), is_inherent=True)
            self.found.warnings.append(warning)

    def _stiffness(self, observable: FromMoments, series: Projected) -> None:
        """Read the stiffness, which falls with the time over which the windings are counted.

        Until the particles have wound far enough, they may be localised, and no moment need show it. So a small
        stiffness takes a longer time. If their place outlasts that too, the result is an upper limit.
        """
        whole = usable(series)
        middle = max(float(np.interp(min(whole.usual, whole.times[-1]), whole.times, whole.means.mean[:, 0])), 1e-300)
        reading = self._read(replace(series, usual=max(series.usual, DELOCALISED / middle)), lambda column: column)
        ranges = ranges_of(self.model, self.columns, observable, np.zeros(self.columns.moments))
        place_time = self.relaxation.times[self.columns.span("places")].max(initial=0)
        may_be_localised = reading.means.mean[0] * reading.time < DELOCALISED and self._outlasts(series, place_time)
        is_limit, is_projected = (
            may_be_localised or not reading.limit.is_reached,
            not self._outlasts(series, self._measured_time),
        )
        (estimate,) = self._add(observable.need, series, reading, [observable.name], ranges, is_projected).values()
        self._limit_the_unseen([observable.name])
        if is_limit:
            self.found.estimates[observable.name] = estimate.as_upper_limit(REACH)
            cause = "The particles have not wound far enough to show a stiffness, so this is an upper limit."
            self.found.notes.append(Diagnostic("upper_limit", cause, (observable.name,), is_inherent=True))

    def _green_function(self, observable: Observable, series: Projected) -> None:
        formula, mean = partial(green_function, self.model), series.means.mean[-1]
        reading = self._read(series, partial(_stacked, formula))
        ranges = ranges_from_columns(partial(_stacked, formula), mean, series.ranges)
        self._add(observable.need, series, reading, list(formula(mean)), ranges, self._is_projected(series, reading))

    def _from_columns(self, observable: FromColumns, series: Projected) -> None:
        """Read a function of a row of means. Values that symmetry makes equal, as in a matrix, are read only once."""
        formula, mean = partial(observable.formula, self.model), series.means.mean[-1]
        of_any_row = formula(np.random.default_rng(0).random(len(mean)))
        names = list(of_any_row)
        _, firsts, copies = np.unique(list(of_any_row.values()), return_index=True, return_inverse=True)
        distinct = [names[index] for index in firsts]

        def distinct_values(columns: Floats) -> Floats:
            values = formula(columns)
            return np.stack([values[name] for name in distinct], axis=-1)

        reading = self._read(series, distinct_values)
        ranges = ranges_from_columns(distinct_values, mean, series.ranges)
        self._add(observable.need, series, reading, names, ranges, self._is_projected(series, reading), copies)

    def _entropy(self, observable: Observable, series: Projected) -> None:
        """Read the entropies of the blocks. What the slowest mode has left at their one projection time is a bias."""
        reading, names = self._read(series, lambda columns: columns), self._names(observable)[:-1]
        left = np.full(len(names), np.exp(-reading.time / self.slowest) if self.slowest else 0.0)
        reading = replace(reading, limit=replace(reading.limit, bias=left))
        is_projected = DECAYS * self.slowest <= reading.time
        self._add(observable.need, series, reading, names, np.broadcast_to(series.ranges, len(names)), is_projected)

    def _correlator(self, observable: Observable, series: Projected) -> None:
        name, times = observable.name, np.array(self.point.measure.times)
        whole = partial(connected, self.model, channels_in(self.point.measure.observables), name)
        asked = np.abs(series.lags[:, None] - times).argmin(axis=0)
        reading = self._read(series, lambda rows: whole(rows)[..., asked].reshape(*rows.shape[:-1], -1))
        names, is_projected = self._names(observable)[: len(reading.means.mean)], self._is_projected(series, reading)
        ranges = correlator_ranges(self.model, name, whole(series.means.mean[reading.limit.index])[:, 0])
        self._add(observable.need, series, reading, names, np.repeat(ranges, len(times)), is_projected)
        if not self.model.temperature:
            fitted = list(series.fitted_lags)
            curves = reading.limit.read(series.means).apply(whole)[:, fitted]
            lags = series.lags[fitted]
            self._add_dispersion(
                analyse_dispersion(self.model, name, lags, curves, self.sampled.hop_rate, is_projected)
            )

    def _propagator(self, observable: Observable, series: Projected) -> None:
        """Read a fermion's propagator, from a series by [time, particle or hole, mode, lag].

        The zero of the energy is arbitrary, so late values may be tiny or huge. If they are sums of counts, they are
        read in units of one count. Their rounding is then relative to that, and not to 1.
        """
        channel = list(PROPAGATORS).index(observable.name)
        own = replace(series, means=series.means[:, channel])
        ranges = np.broadcast_to(series.ranges, series.means.mean.shape[1:])[channel]
        units, asked = np.where(ranges > 0, ranges, 1.0), np.searchsorted(series.lags, self.point.measure.times)
        reading = self._read(own, lambda rows: (rows / units)[..., asked].reshape(*rows.shape[:-2], -1))
        names, is_projected = self._names(observable)[: len(reading.means.mean)], self._is_projected(own, reading)
        found = self._add(observable.need, own, reading, names, (ranges / units)[:, asked].ravel(), is_projected)
        named_units = {name: unit for name, unit in zip(names, units[:, asked].flat, strict=True) if name in found}
        self.found.estimates |= {name: found[name].scaled(unit) for name, unit in named_units.items()}
        if too_large := [name for name, unit in named_units.items() if unit > _LARGEST**2]:
            self.found.estimates = {name: one for name, one in self.found.estimates.items() if name not in too_large}
            self.found.notes.append(_TOO_LARGE.about(too_large))
        if not self.model.temperature:
            fitted = [lag for lag in series.fitted_lags if 1 / _LARGEST < units[0, lag] < _LARGEST]
            curves, lags = reading.limit.read(own.means)[:, fitted], series.lags[fitted]
            self._add_dispersion(analyse_propagators(self.model, observable.name, lags, curves, is_projected))

    def _add_dispersion(self, found: Dispersion) -> None:
        self.found.estimates |= found.estimates
        self.found.dispersions |= found.curves
        self.found.notes += found.notes

    def _add_gap(self, name: str, gap: Gap) -> None:
        self.found.estimates |= {name: gap.estimate} if gap.estimate else {}
        self.found.gaps |= {name: gap.curve} if gap.curve else {}
        self.found.warnings += [one.about([name]) for one in gap.warnings]
        self.found.notes += [one.about([name]) for one in gap.notes]

    def _chiral_gap(self, observable: Observable, series: Projected) -> None:
        reading = self._read(series, lambda columns: columns[..., self._sigmas])
        means, is_projected = reading.limit.read(series.means), self._is_projected(series, reading)
        gap = analyse_gap(self.point, series.lags, means, self.sampled.hop_rate, is_projected)
        if is_projected and (basis := self.sampled.basis_correlator(self.energy.window)):
            hidden = unvisited_level(self.model, basis.means.mean[0]) if self.sampled.has_rivals else np.inf
            gap = best_of(gap, analyse_basis(self.model, basis.lags, basis.means[0], hidden))
        self._add_gap(observable.name, gap)

    def _mass(self, observable: Observable, series: Projected) -> None:
        """Read a mass that the solver measures by a correlator's decay, and not by the energies of partners."""
        no_plateau = self.sampled.no_plateau(Need.PARTNERS)
        if not series.momenta:
            self._add_gap(observable.name, analyse_mass(series.lags, series.means[0], no_plateau))
            return
        # Theory gives the distance from the ends of time. The early decay, which has the least noise, shows its bias.
        early, index = max(len(series.lags) // 3, 1), int(np.abs(series.times - LEAST_DECAYS * series.longest).argmin())
        reading = self.reader.read(
            series, lambda rows: np.log(rows[..., :1, 0] / rows[..., :1, early]) / series.lags[early], index=index
        )
        gap = pole_mass(self.model, series.lags, series.momenta, reading.limit.read(series.means))
        bias = np.hypot(reading.limit.bias[0], reading.limit.bias_error[0])
        warnings = gap.warnings if self._is_projected(series, reading) else [*gap.warnings, no_plateau]
        estimate = gap.estimate and gap.estimate.widened(bias, DECAY)
        self._add_gap(observable.name, Gap(estimate, gap.curve, warnings))

    def _snapshots(self, observable: Observable) -> None:
        """Choose the projection of the snapshots by σ², which has less noise, and read any function of them."""
        names, stored = ["snapshots", *self._names(observable)], self.sampled.states(self.energy.window)
        if isinstance(stored, Diagnostic):
            self.found.warnings.append(stored.about([observable.name, *names]))
            return
        needed, is_projected = 0.0, not self._outlasts(stored, self._measured_time)
        if len(stored.times) > 1 and isinstance(moments := self.series(Need.MOMENTS), Projected):
            reading = self._read(moments, lambda columns: columns[..., self._sigmas])
            needed = min(max(reading.time, stored.shortest), stored.times[-1])
            is_projected &= reading.limit.is_reached and needed <= stored.times[usable_count(stored) - 1]
        chosen = min(int(np.searchsorted(stored.times, needed)), usable_count(stored) - 1)
        self.found.snapshots = snapshots = Snapshots(self.reader, stored, chosen)
        if isinstance(observable, Diagonal):
            means = observable.named(snapshots.expect(partial(observable.function, self.model)))
            self.found.estimates |= {name: mean.item() for name, mean in means.items()}
        self.found.warnings += [] if is_projected else [self._no_plateau(Need.SNAPSHOTS, stored).about(names)]
