"""The chains of one replica, as the analysis takes them. Each replica has found its own time, so none are pooled."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gnmc.analysis.sampled import Memory, Monitors, Projected, Sampled, StoredStates
from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.observables.catalogue.covariance import pair_orbits
from gnmc.observables.catalogue.transfers import set_count
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing, value_names
from gnmc.physics.correlators import flavor_means
from gnmc.physics.model import Model
from gnmc.physics.moments import orbit_count, symmetric_columns
from gnmc.physics.operator_basis import VERSION
from gnmc.solvers.projection import too_warm
from gnmc.solvers.worldlines.response import susceptibilities
from gnmc.solvers.worldlines.series.bins import Bins
from gnmc.solvers.worldlines.series.entropy import entropies
from gnmc.solvers.worldlines.settings import (
    ABANDONED_SHARE,
    ACTION,
    COLUMN_SERIES,
    ENERGY,
    SQUARED_ACTION,
    WorldLinePoint,
    WorldLineTrace,
)
from gnmc.solvers.worldlines.tuning import is_varying, varying_probes
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import EXCITED_LEVEL, FALSE_ALARM_RATE, FEWEST_READINGS, TIGHT_BINDING

_QUARTER, _MIDDLE = 2, 4  # the readings whose margins enclose the early and the late quarter of the time
_OF_LOOPS = Need.ONE_BODY, Need.FLAVOR_ONE_BODY, Need.PARTNERS  # what the worms of the directed loops measure


def _cluster_steps(model: Model) -> float:
    """Estimate the sweeps that it takes to make the hop of a bound cluster, or return 0 if there are no such clusters.

    No loop moves more than two flavours at once, so the hop of a larger cluster grows and shrinks kink by kink. A sweep
    moves a kink by about the time 1/B for which one fermion can leave the cluster, and so it takes (B/t)² sweeps.
    The clusters of a half-filled crystal have no other places to go to.
    """
    terms = model.hamiltonian
    on_site = terms.pair.diagonal()[:-1] + terms.flavor_pair.min()
    binding = (model.flavors - 1) * np.max(terms.pair.diagonal(1) - on_site) / model.mean_hopping
    is_crystal = model.has_staggered_vacua and not model.is_grand_canonical
    return float(binding**2) if model.flavors > 2 and binding > TIGHT_BINDING and not is_crystal else 0.0


def _column_ranges(model: Model, need: Need) -> Floats:
    """Return how far a rare event changes one sample of each column: it changes a term of a mean over sites by 1."""
    can_hop = np.array([model.is_grand_canonical or 0 < count < model.sites for count in model.particles])
    if need is Need.DENSITY_PAIRS:
        pairs = np.bincount(pair_orbits(model).ravel())  # the two sites of a move are in about four of them
        return np.append(np.zeros(orbit_count(model)), np.minimum(4 / pairs, 1) * can_hop.any())
    if need is Need.FLAVOR_ONE_BODY:
        by_orbit = flavor_means(model) @ can_hop
        return np.tile(np.outer(by_orbit, 1 / model.pair_counts).ravel(), set_count(model))
    return np.tile(can_hop.any() / model.pair_counts, set_count(model))


class SampledChains(Sampled):
    point: WorldLinePoint
    has_kinetic_energy = True

    def __init__(self, point: WorldLinePoint, trace: WorldLineTrace, first: int = 0) -> None:
        self.point, self.bins = replace(point, stored_plan=trace.task.stored_plan), Bins(trace, first)
        self.columns, self.effort, self.time_spanned = self.point.columns, self.bins.beta, self.bins.beta
        self._is_cold, self._strip = not point.model.temperature, self.bins.beta / self.bins.plan.strips
        self.dropped_steps = measured_steps(trace) - self.bins.count * self.bins.length
        self.cluster_steps = _cluster_steps(point.model)
        self.hop_rate = float(np.mean(self._bulk[..., -1] - self._totals[..., ACTION]))

    @property
    def steps(self) -> list[int]:
        return [self.bins.sweeps]

    @cached_property
    def _moments(self) -> Floats:
        """The moments and then the probes, by [bin, chain, reading, column]."""
        return self.bins.read("moments")

    @cached_property
    def _totals(self) -> Floats:
        return self.bins.read("totals")

    @property
    def _bulk(self) -> Floats:
        return self._moments[:, :, _QUARTER if self._is_cold else 0]

    def monitors(self) -> list[Monitors]:
        """Return the probes and the action, and then the moments that equivalent states share."""
        probes, totals = self.bins.read("probes"), self._totals
        timed = np.dstack([probes[:, :, 0], totals[..., ACTION]])
        squares = np.dstack([probes[:, :, 1], totals[..., SQUARED_ACTION]]).mean(axis=(0, 1))
        variances = squares - timed.mean(axis=(0, 1)) ** 2
        others = self._bulk[..., symmetric_columns(self.point.model, self.columns)]
        variances = np.append(variances * is_varying(variances, squares), np.zeros(others.shape[-1]))
        return [Monitors(np.dstack([timed, others]), variances, self.bins.length)]

    def without(self, blocks: Sequence[int]) -> "SampledChains":
        return SampledChains(self.point, self.bins.trace, self.bins.first + blocks[0])

    def _projected(self, series: Floats, strips: Sequence[float], ranges: Floats | float = 0.0) -> Projected:
        """Return a series by [bin, chain, time, column], whose readings lie so many strips from the ends of time."""
        return Projected(
            times=np.array(strips[: series.shape[2]]) * self._strip,
            means=Fluctuating.of_chains(series),
            block_steps=self.bins.length,
            span=self.bins.beta if self._is_cold else 0,
            ranges=ranges,
        )

    def energy(self) -> Projected:
        """Return −d ln Z/dβ over the whole time, since an open end costs the same at any β."""
        model = self.point.model
        event = (1 if self._is_cold else EXCITED_LEVEL) / self.bins.beta  # one hop more, or an excited level
        series = self._projected(
            self._totals[:, :, None, [ENERGY]], [self.bins.plan.strips], event * bool(model.mobile_fillings)
        )
        return replace(series, span=0)

    def wave_memory(self) -> Memory | None:
        if not self._is_cold:
            return None
        probes = self.bins.read("probes")
        varying = Fluctuating.of_chains(probes[..., varying_probes(probes.mean(axis=0))])
        if not varying.mean.size:
            return None
        covariances = varying.apply(lambda moments: moments[..., 2:, :] - moments[..., :1, :] ** 2)
        return Memory(np.array(self.bins.plan.probe_lags) * self._strip, covariances.mean, covariances.errors())

    def moment_memory(self, window: float) -> Memory | None:
        """Return the covariance of an early and a late quarter of the time, which lie a quarter apart."""
        if not self._is_cold:
            return None
        moments, plan = self._moments, self.bins.plan
        outer, inner = (plan.strips - 2 * plan.margins[index] for index in (_QUARTER, _MIDDLE))
        quarters = (outer * moments[:, :, _QUARTER] - inner * moments[:, :, _MIDDLE]) / (outer - inner)
        centre = quarters.mean(axis=(0, 1))
        covariances = Fluctuating.of_chains(moments[:, :, -1] - 2 * centre * quarters + centre**2)
        ignored = set(range(self.columns.moments)) - set(symmetric_columns(self.point.model, self.columns))
        errors = covariances.errors() + 1e-13 * centre**2
        return Memory(np.array([self.bins.beta / 2]), covariances.mean[None], errors[None], sorted(ignored))

    def states(self, window: float) -> StoredStates:
        bins = self.bins

        def read() -> list[tuple[Floats, Floats]]:
            packed = bins.trace.read("snapshots", bins.first * bins.length, (bins.first + bins.count) * bins.length)
            return [(own[:, None], np.ones((len(packed), 1))) for own in packed.swapaxes(0, 1)]

        times = np.array([bins.plan.margins[_MIDDLE] * self._strip])
        return StoredStates(times=times, read=read, reading_steps=1, width=self.point.snapshots_per_chain)

    def series(self, need: Need, window: float) -> Projected | Diagnostic:
        bins, plan, model = self.bins, self.bins.plan, self.point.model
        moments = self._moments[:, :, : len(plan.margins), : self.columns.moments]
        if need is Need.MOMENTS:
            return self._projected(moments, plan.margins)
        if need is Need.TWIST and not self._is_cold:
            return self._projected(moments[..., self.columns.span("windings")], plan.margins)
        if need is Need.TWIST:
            return self._projected(bins.read("windings")[..., None], [1.5 * window for window in plan.windows])
        if need is Need.ONE_BODY:
            return self._projected(bins.read("green"), plan.margins, 1 / model.sites)
        if need in COLUMN_SERIES:
            return self._projected(bins.read(COLUMN_SERIES[need]), plan.margins, _column_ranges(model, need))
        if need is Need.BOND_RESPONSE:
            return self._bond_response()
        if need is Need.ONE_BODY_IN_TIME:
            return self._propagators()
        if need is Need.WAVES_IN_TIME:
            series, lags = self._projected(bins.read("correlators"), plan.path_margins), np.array(self.point.lags)
            return replace(series, lags=lags, fitted_lags=np.searchsorted(lags, plan.fitted_times).tolist())
        if need is Need.SIGMA_IN_TIME:
            lags = bins.sample * np.array(
                [lag for lag in plan.separations if 4 * lag * bins.sample <= 1.001 * bins.beta]
            )
            return replace(
                self._projected(bins.read("sigmas")[:, :, None, : 1 + len(lags)], [plan.strips / 4]), lags=lags
            )
        return self._entropies() if need is Need.PURITY else self._lifetimes()

    def basis_correlator(self, window: float) -> Projected | None:
        if not (basis := self.bins.plan.basis) or basis.version != VERSION:
            return None
        series = self._projected(self.bins.read("basis")[:, :, None], [self.bins.plan.strips / 4])
        return replace(series, lags=np.array(basis.lags) * basis.spacing(self.bins.beta))

    def _bond_response(self) -> Projected:
        """Return the bonds' susceptibility, and a zero for the mean that has already been subtracted from it."""
        model, beta, lags = self.point.model, self.bins.beta, self.bins.plan.response_lags
        event = (model.temperature or 1 / model.time_unit) / model.sites * bool(model.mobile_fillings)  # one hop more
        series = self._projected(self.bins.read("bond_response")[:, :, None], [0], np.array([event, 0]))

        def columns(row: Floats) -> Floats:
            found = susceptibilities(model, lags, beta, row)
            return np.stack([found, np.zeros_like(found)], axis=-1)

        return replace(series, times=np.array(lags or [0]) * self._strip, means=series.means[0].apply(columns))

    def _propagators(self) -> Projected:
        """Return the propagators. After the modes, the series has what one worm adds if it just reaches each lag."""
        rows, plan = self.bins.read("propagators"), self.bins.plan
        series, lags = self._projected(rows[..., :-1, :], plan.path_margins, rows[0, 0, 0, :, -1:]), plan.fermion_lags
        fitted = np.searchsorted(lags, plan.fermion_fitted_times).tolist()
        return replace(series, lags=np.array(lags), fitted_lags=fitted, span=0)

    def _entropies(self) -> Projected | Diagnostic:
        """Return Rényi's entropies by the size of the block. Each chain has a quarter of the time to relax."""
        counts, model = self.bins.read("gluings"), self.point.model
        if counts.sum(axis=(0, 1))[1, :-1].min() * self.bins.length < FEWEST_READINGS:
            return Diagnostic("observables_too_short", "Some blocks were hardly ever reached.", remedy=raising(STEPS))
        series = self._projected(counts[:, :, None], [self.bins.plan.strips / 4], model.flavors)
        visits = counts[:, :, 0].mean()
        return replace(series, means=series.means.apply(partial(entropies, model.flavors)), width=visits, span=0)

    def _lifetimes(self) -> Projected:
        """Return the fermion's correlator. Worms reach a lifetime τ with the chance exp(−(M − boost) τ).

        The last mark is a wall, beyond which they can't change the path. That gives the counts near it a heavy tail,
        so those are left out.
        """
        counts = self.bins.read("lifetimes")[..., :-2]
        lags = self.bins.stride * np.arange(1, counts.shape[-1] + 1)
        return replace(self._projected((counts * np.exp(-self.bins.boost * lags))[:, :, None], [0]), lags=lags)

    def no_plateau(self, need: Need | None) -> Diagnostic:
        return too_warm(self.time_spanned)

    def doubts(self) -> list[Diagnostic]:
        point, warnings = self.point, []

        def names_of(*needs: Need) -> tuple[str, ...]:
            own = (name for name in needing(point.measure.observables, *needs) if name not in point.differences)
            return tuple(key for name in own for key in value_names(point.model, name, point.measure.times))

        shares = dict.fromkeys(_OF_LOOPS, self._totals[..., ABANDONED_SHARE].mean())
        if point.worm_kinds:
            needs = [kind.need for kind in point.worm_kinds]
            shares |= dict(zip(needs, self.bins.read("abandoned").mean(axis=(0, 1)), strict=True))
        if of_worms := names_of(*(need for need, share in shares.items() if share > FALSE_ALARM_RATE)):
            cause = "Worms were often too long to finish, which biases what they measure."
            remedy = raising("walk.warmup", otherwise="use walkers")
            warnings.append(Diagnostic("long_worms", cause, of_worms, remedy, is_inherent=True))
        if (of_entropy := names_of(Need.PURITY)) and self.cluster_steps:
            cause = "Bound clusters of three or more flavours hardly hop, so their superposition looks like a mixture."
            warnings.append(Diagnostic("bound_clusters", cause, of_entropy, is_inherent=True))
        return warnings
