"""Ground-state observables by forward walking. Each has its own projection time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gnmc.analysis.diagonal import diagonal_estimates
from gnmc.analysis.estimates import biases_of_values, plain_estimates, stacked_values
from gnmc.analysis.gap import EffectiveMass, analyse_gap
from gnmc.analysis.snapshots import Snapshots
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy, narrowing, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.catalogue.hopping import with_energy
from gnmc.observables.kinds import FromMoments, Need
from gnmc.observables.lookup import OBSERVABLES, columns_of, needs_the_state, of_kind, value_names
from gnmc.observables.series import values_named
from gnmc.physics.moments import SIGMA, SIGMA_2, symmetric_columns
from gnmc.physics.symmetries import symmetrised
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.energy_diagnostics import RARE_STATES
from gnmc.solvers.walkers.estimators.green import analyse_green
from gnmc.solvers.walkers.estimators.mirror import false_vacuum_warnings, may_hide_mirror_image
from gnmc.solvers.walkers.estimators.moments import slow_estimates, unseen_events
from gnmc.solvers.walkers.estimators.paths import PathReader
from gnmc.solvers.walkers.estimators.projections import Projections, filling_bins, no_plateau_warning, projections_of
from gnmc.solvers.walkers.estimators.slow import SlowMode, delocalised, slow_mode, usable_levels, winding_mode
from gnmc.solvers.walkers.guides import SMALL_SITES
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.thresholds import (
    AUTOCORRELATION_TIMES,
    DECAYS,
    FEWEST_READINGS,
    FEWEST_SAMPLES,
    LEAST_WEIGHT_SHARE,
    NOTEWORTHY,
    REACH,
)

_SLOW_NOTE = Diagnostic(
    "slow_mode",
    "Walkers pass too slowly between states that differ in it, so the error spans those states.",
    remedy=narrowing(STEPS, "walk.walkers"),
)
_RINGS_MIXED = Diagnostic(
    "rings_mixed",
    "The flavours lie on both kinds of ring, and this run was begun by a gnmc that did not measure them apart.",
    ("momentum_distribution",),
    remedy=Remedy("Run the spec again in a new folder."),
)


@dataclass
class ForwardAnalysis:
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    projection_time: float | None = None  # the longest that any observable took
    ancestors: float | None = None  # and the fewest
    effective_mass: EffectiveMass | None = None
    effective_masses: dict[str, EffectiveMass] = field(default_factory=dict)  # of the dispersions
    snapshots: Snapshots | None = None
    biases: dict[str, float] = field(default_factory=dict)  # the parts of errors that only a longer projection lowers

    @property
    def lacks_ancestors(self) -> bool:
        """For a longer projection, so that more steps would bring none."""
        return self.ancestors is not None and self.ancestors < 2 * FEWEST_SAMPLES

    def add(
        self, names: list[str], estimates: dict[str, Estimate], warnings: list[Diagnostic], notes: list[Diagnostic]
    ) -> None:
        self.observables |= estimates
        self.warnings += [warning.about(estimates or names) for warning in warnings]
        self.notes += [note.about(estimates) for note in notes]

    def record_projection(self, time: float, ancestors: float) -> None:
        if time > (self.projection_time or 0):
            self.projection_time, self.ancestors = time, ancestors


def _can_pool(one: WalkerPoint, other: WalkerPoint) -> bool:
    """Return whether two walks have measured at the same times. They may still differ in their optional series."""
    bare = [plan and replace(plan, levels=0, green_rings=1) for plan in (one.forward_plan, other.forward_plan)]
    return bare[0] == bare[1] and one.path_plan == other.path_plan


def analyse_forward(point: WalkerPoint, traces: Sequence[WalkerTrace], energy: EnergyAnalysis) -> ForwardAnalysis:
    plan, model, result = point.forward_plan, point.model, ForwardAnalysis()
    if plan is None:
        return result
    if not (alike := [index for index, trace in enumerate(traces) if _can_pool(point, trace.task.walked)]):
        return result
    traces, energy = (
        [traces[index] for index in alike],
        replace(energy, starts=[energy.starts[index] for index in alike]),
    )
    hop_rate = sum(one.hops for one in traces) / sum(one.steps for one in traces) / point.walk.walkers / point.walk.beta
    wanted = [name for name in point.measure.observables if needs_the_state((name,))]
    projections = projections_of(point, plan, traces, energy)
    if projections is None:
        needed = (filling_bins(plan) + AUTOCORRELATION_TIMES) * plan.bin_steps
        message = "The run is too short for forward walking."
        names = (key for name in wanted for key in (name, *value_names(model, name, point.measure.times)))
        return ForwardAnalysis(
            warnings=[Diagnostic("observables_too_short", message, remedy=raising(STEPS, at_least=needed)).about(names)]
        )

    result.warnings += false_vacuum_warnings(point, energy, projections.means[projections.usable - 1, SIGMA].estimate())
    levels, symmetric = usable_levels(traces, energy), symmetric_columns(model, plan)
    is_split = any(competition.left > 1 for competition in energy.competitions)
    longest = (plan.projections[-1] + 0.5) * plan.bin_steps
    has_slow_wave = model.sites > SMALL_SITES and DECAYS * energy.relaxation_steps > longest
    for name in wanted:
        need, columns = OBSERVABLES[name].need, columns_of(model, plan, name)
        watched = partial(_watched, point, name, columns)
        chosen, biases, warnings = projections.limit(watched) if columns else (0, np.zeros(2), [])
        time = (plan.projections[chosen] + 0.5) * plan.bin_steps * point.walk.beta
        # A mode that one column shows may move another by many errors, and yet too little for that one to show it.
        if need is Need.TWIST:
            slow = winding_mode(levels, plan, symmetric, bool(warnings) or has_slow_wave, is_split)
            slow = delocalised(levels, plan, slow, time)
        else:
            slow = slow_mode(levels, symmetric, bool(warnings) or has_slow_wave, is_split) if columns else None
        result.record_projection(time, float(projections.means.mean[chosen, -1]))
        if need is Need.SIGMA_IN_TIME:
            separations = int((projections.shares[chosen, plan.moments : -1] >= LEAST_WEIGHT_SHARE).sum())
            is_projected = not (slow or warnings or is_split)
            times = np.array([0, *plan.separations[:separations]]) * plan.sample_steps * point.walk.beta
            means = projections.means[chosen][[SIGMA, SIGMA_2, *range(plan.moments, plan.moments + separations)]]
            gap = analyse_gap(point, times, means, separations == len(plan.separations), hop_rate, is_projected)
            result.add([name], {name: gap.estimate} if gap.estimate else {}, gap.warnings, gap.notes)
            result.effective_mass = gap.curve
            continue
        share = slow.share_of_scatter(projections.means.mean[chosen], levels[0], symmetric) if slow else 0.0
        if need in (Need.WAVES_IN_TIME, Need.SNAPSHOTS, Need.OCCUPATIONS):
            reach = (plan.projections[index] for index in (chosen, projections.usable - 1))
            reader = PathReader(point, traces, energy, *reach, slow_share=share)  # type: ignore[misc]
            _add_paths(result, point, name, reader, hop_rate, [] if slow else warnings, [_SLOW_NOTE] if share else [])
            continue
        if need is Need.ONE_BODY:
            green = analyse_green(point, plan, traces, energy, chosen, share)
            result.add(
                [name, *value_names(model, name)],
                green.estimates,
                green.warnings + warnings * (not slow),
                [_SLOW_NOTE] * green.is_slow,
            )
            if green.estimates and not values_named("momentum_distribution", green.estimates):
                result.warnings.append(_RINGS_MIXED)
            continue
        if slow:
            result.biases |= biases_of_values(point, name, slow.level.means.mean, slow.bias)
            estimates = slow_estimates(point, name, slow, result.biases)
            result.add([name], estimates, _ratio_warnings(name, slow), [_SLOW_NOTE] * slow.is_frozen)
            result.record_projection(slow.level.time, slow.level.ancestors)
        else:
            result.add([name], plain_estimates(point, name, projections.means[chosen], biases[:-1]), warnings, [])
        ancestors = slow.level.ancestors if slow else projections.means.mean[chosen, -1]
        _cover_the_unseen(result, name, unseen_events(point, name, projections.means[chosen], energy, ancestors))
    _cover_the_mirror_image(result, point, projections, energy)
    result.observables |= diagonal_estimates(point, result.snapshots)
    result.observables = with_energy(result.observables, energy.corrected.scaled(model.flavors))
    return result


def _add_paths(
    result: ForwardAnalysis,
    point: WalkerPoint,
    name: str,
    reader: PathReader,
    hop_rate: float,
    warnings: list[Diagnostic],
    notes: list[Diagnostic],
) -> None:
    names = value_names(point.model, name, point.measure.times)
    if reader.is_short:
        assert point.path_plan
        needed = point.path_plan.filling_steps + 2 * FEWEST_READINGS * point.path_plan.reading_steps
        message = "The run is too short to read the walkers' paths."
        result.add(
            names, {}, [Diagnostic("observables_too_short", message, remedy=raising(STEPS, at_least=needed))], []
        )
        return
    result.warnings += [
        one.about(names) for one in warnings or ([] if reader.is_projected else [no_plateau_warning(True)])
    ]
    result.notes += [one.about(names) for one in notes]
    if OBSERVABLES[name].need is not Need.WAVES_IN_TIME:
        result.snapshots = reader.snapshots()
        return
    estimates, dispersion = reader.correlator(name, hop_rate)
    result.observables |= estimates | dispersion.estimates
    result.effective_masses |= dispersion.curves
    result.notes += dispersion.notes


def _watched(point: WalkerPoint, name: str, columns: list[int], moments: Floats) -> Floats:
    """An observable's values, or the moments that stand in for them. σ² comes last: it shows a slow decay early."""
    values = stacked_values(point, name, moments) if of_kind([name], FromMoments) else moments[..., columns]
    return np.concatenate([values, moments[..., [SIGMA_2]]], axis=-1)


def _cover_the_unseen(result: ForwardAnalysis, name: str, shifts: dict[str, float]) -> None:
    for key, unseen in shifts.items():
        if value := result.observables.get(key):
            result.add([name], {key: value.allowing(unseen)}, [], [RARE_STATES] * (unseen > NOTEWORTHY * value.error))


def _cover_the_mirror_image(
    result: ForwardAnalysis, point: WalkerPoint, projections: Projections, energy: EnergyAnalysis
) -> None:
    """The truth lies between what the walkers saw and its symmetrised form."""
    sigma = result.observables.get("condensate") or projections.means[projections.usable - 1, SIGMA].estimate()
    if not may_hide_mirror_image(point, energy, sigma, projections.means.mean[0, SIGMA_2]):
        return
    odd_parts = {"condensate": sigma.value} if "condensate" in result.observables else {}
    if profile := values_named("density", result.observables):
        values = np.array([one.value for one in profile.values()])
        odd_parts |= dict(zip(profile, values - symmetrised(replace(point.model, mass=0.0), values), strict=True))
    for name, part in odd_parts.items():
        result.add([name], {name: result.observables[name].allowing(part)}, [], [_SLOW_NOTE])


def _ratio_warnings(name: str, slow: SlowMode) -> list[Diagnostic]:
    divisor, column = of_kind([name], FromMoments)[0].divisor or ("", 0)
    if not divisor or slow.level.means.mean[column] > (REACH + 1) * slow.bias[column]:
        return []
    message = f"It divides by {divisor}, whose error reaches zero."
    return [Diagnostic("unbounded_ratio", message, remedy=raising(STEPS))]
