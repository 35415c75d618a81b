"""Ground-state observables by forward walking. Each has its own projection time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis
from gnmc.analysis.energy_doubts import LEAST_AUTOCORRELATION_TIMES, NOTEWORTHY, RARE_STATES
from gnmc.analysis.gap import EffectiveMass, analyse_gap
from gnmc.analysis.green import analyse_green
from gnmc.analysis.ladder import Ladder, filling_epochs, ladder_of, watched
from gnmc.analysis.mirror import false_vacuum_warnings, may_hide_mirror_image
from gnmc.analysis.moments import plain_estimates, ratio_warnings, slow_biases, spanning_estimates, unseen_events
from gnmc.analysis.series import Fluctuating, Trace
from gnmc.analysis.slow import FEWEST_ANCESTORS, beyond_cages, slow_mode, slow_mode_of_flow, usable_tiers
from gnmc.base.doubt import Doubt
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA, SIGMA_2, symmetric_columns
from gnmc.physics.observables import STATIC, Observable, columns_of, needs_moments, value_names, with_energy
from gnmc.physics.series import values_named, waves_of
from gnmc.physics.symmetries import symmetrised
from gnmc.spec.settings import Point

_TRANSFORMS = {"density_correlation": "structure_factor", "flavor_correlation": "flavor_structure_factor"}
_SLOW_NOTE = Doubt(
    "slow_mode",
    "Walkers pass too slowly between states that differ in it, so the error spans those states. "
    "More walk.steps and walk.walkers may narrow it.",
)
_RINGS_MIXED = Doubt(
    "rings_mixed",
    "The flavours lie on both kinds of ring, and this run was begun by a gnmc that did not measure them apart. "
    "Run the spec again in a new folder.",
    ("momentum_distribution",),
)


@dataclass
class ForwardAnalysis:
    observables: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Doubt] = field(default_factory=list)
    notes: list[Doubt] = field(default_factory=list)
    projection_time: float | None = None  # the longest that any observable took
    ancestors: float | None = None  # and the fewest
    effective_mass: EffectiveMass | None = None
    biases: dict[str, float] = field(default_factory=dict)  # the parts of errors that only a longer projection lowers

    @property
    def lacks_ancestors(self) -> bool:
        """For a longer projection, so that more steps would bring none."""
        return self.ancestors is not None and self.ancestors < 2 * FEWEST_ANCESTORS

    def add(self, names: list[str], estimates: dict[str, Estimate], warnings: list[Doubt], notes: list[Doubt]) -> None:
        self.observables |= estimates
        self.warnings += [warning.about(estimates or names) for warning in warnings]
        self.notes += [note.about(estimates) for note in notes]

    def record_projection(self, time: float, ancestors: float) -> None:
        if time > (self.projection_time or 0):
            self.projection_time, self.ancestors = time, ancestors


def analyse_forward(point: Point, traces: Sequence[Trace], energy: EnergyAnalysis, hop_rate: float) -> ForwardAnalysis:
    plan, model, result = traces[0].forward_plan, point.model, ForwardAnalysis()
    if plan is None:
        return result
    wanted = [name for name in point.measure.observables if needs_moments((name,))]
    ladder = ladder_of(point, plan, traces, energy)
    if ladder is None:
        needed = (filling_epochs(plan) + LEAST_AUTOCORRELATION_TIMES) * plan.epoch_steps
        message = f"The run is too short for forward walking. Raise walk.steps to {needed} or more."
        names = (key for name in wanted for key in (name, *value_names(model, name)))
        return ForwardAnalysis(warnings=[Doubt("observables_too_short", message).about(names)])

    result.warnings += false_vacuum_warnings(point, energy, ladder.means[ladder.usable - 1, SIGMA].estimate())
    tiers, symmetric = usable_tiers(traces, energy), symmetric_columns(model, plan)
    has_rivals = any(rivalry.left > 1 for rivalry in energy.rivalries)
    for name in wanted:
        columns = columns_of(model, plan, name)
        chosen, warnings = _plateau(ladder, model, name, columns)
        if columns and name in STATIC:  # the others' noise is not that of the moments
            chosen = ladder.cheaply_beyond(chosen)
        time = (plan.projections[chosen] + 0.5) * plan.epoch_steps * point.walk.beta
        # A mode that one column shows may move another by many errors, and yet too little for that one to show it.
        if name == "stiffness":
            slow = slow_mode_of_flow(tiers, plan, symmetric, bool(warnings), has_rivals)
            slow = beyond_cages(tiers, plan, slow, time)
        else:
            slow = slow_mode(tiers, symmetric, bool(warnings), has_rivals) if columns else None
        result.record_projection(time, float(ladder.means.mean[chosen, -1]))
        if name == "chiral_gap":
            separations = int((ladder.shares[chosen, plan.moments : -1] >= LEAST_WEIGHT_SHARE).sum())
            is_projected = not (slow or warnings or has_rivals)
            gap = analyse_gap(point, plan, ladder.means[chosen], separations, hop_rate, is_projected)
            result.add([name], {name: gap.estimate} if gap.estimate else {}, gap.warnings, gap.notes)
            result.effective_mass = gap.curve
            continue
        if name == "green_function":
            share = slow.share_of_scatter(ladder.means.mean[chosen], tiers[0], symmetric) if slow else 0.0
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
            result.biases |= slow_biases(point, name, slow)
            estimates = spanning_estimates(point, name, slow, result.biases)
            result.add([name], estimates, ratio_warnings(name, slow), [_SLOW_NOTE] * slow.is_frozen)
            result.record_projection(slow.tier.time, slow.tier.ancestors)
        else:
            result.add([name], plain_estimates(point, name, ladder.means[chosen]), warnings, [])
        _cover_the_unseen(result, point, name, ladder.means[chosen], energy)
    _cover_the_mirror_image(result, point, ladder, energy)
    result.observables = with_energy(result.observables, energy.corrected.scaled(model.flavors))
    return result


def _plateau(ladder: Ladder, model: Model, name: Observable, columns: list[int]) -> tuple[int, list[Doubt]]:
    if name in _TRANSFORMS:
        return ladder.plateau(columns, ladder.slowest_waves(columns, waves_of(model, _TRANSFORMS[name])))
    return ladder.plateau(watched(columns) if name == "density" else columns) if columns else (0, [])


def _cover_the_unseen(
    result: ForwardAnalysis, point: Point, name: Observable, moments: Fluctuating, energy: EnergyAnalysis
) -> None:
    for key, unseen in unseen_events(point, name, moments, energy).items():
        if value := result.observables.get(key):
            result.add([name], {key: value.widened(unseen)}, [], [RARE_STATES] * (unseen > NOTEWORTHY * value.error))


def _cover_the_mirror_image(result: ForwardAnalysis, point: Point, ladder: Ladder, energy: EnergyAnalysis) -> None:
    """The truth lies between what the walkers saw and its symmetrised form."""
    sigma = result.observables.get("condensate") or ladder.means[ladder.usable - 1, SIGMA].estimate()
    if not may_hide_mirror_image(point, energy, sigma, ladder.means.mean[0, SIGMA_2]):
        return
    odd_parts = {"condensate": sigma.value} if "condensate" in result.observables else {}
    if profile := values_named("density", result.observables):
        values = np.array([one.value for one in profile.values()])
        odd_parts |= dict(zip(profile, values - symmetrised(replace(point.model, mass=0.0), values), strict=True))
    for name, part in odd_parts.items():
        result.add([name], {name: result.observables[name].widened(part)}, [], [_SLOW_NOTE])
