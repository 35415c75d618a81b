"""Decides when a walk has reached its target error, and says early if it can't."""

import math
from collections.abc import Iterable

import numpy as np

from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.observables.series import error_of, values_named
from gnmc.solvers.target import CHECK_RATIO, PATIENCE, Outlook, Target, asks_for_steps
from gnmc.solvers.walkers.costs import block_steps, step_seconds
from gnmc.solvers.walkers.estimators.analysis import analyse_walks
from gnmc.solvers.walkers.estimators.blend import quietest_blend
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis, analyse_energy
from gnmc.solvers.walkers.estimators.energy_diagnostics import has_reliable_error, lacks_walkers
from gnmc.solvers.walkers.estimators.forward import analyse_forward
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.transient import mean_of

_MOST_BINS = 2048
_READ_STEPS = 1 << 16


class RunningError:
    """It leaves out correcting factors, and goes by the later half of the run. So it errs on the small side."""

    def __init__(self) -> None:
        self._bins, self._length, self._steps = np.zeros((_MOST_BINS, 2)), 1, 0

    def after(self, trace: WalkerTrace) -> float:
        """Reads only the steps that are new since the last call."""
        point = trace.task.walked
        for first in range(point.walk.warmup + self._steps, trace.steps, _READ_STEPS):
            last = min(first + _READ_STEPS, trace.steps)
            growth = trial = trace.read("log_weight", first, last) / (-point.walk.beta * point.model.flavors)
            if point.plan.has_trial:
                energy, factor = trace.read("trial", first, last).T
                trial = np.where(factor > 0, energy, growth)
            self._add(np.column_stack([growth, trial]))
        whole = self._steps // self._length
        later = self._bins[whole // 2 : whole] / self._length
        error, _ = quietest_blend(lambda share: mean_of(later @ [1 - share, share]).error)
        return error * (len(later) * self._length / self._steps) ** 0.5

    def _add(self, rows: Floats) -> None:
        while self._steps + len(rows) > _MOST_BINS * self._length:
            pairs = self._bins[::2] + self._bins[1::2]
            self._bins, self._length = np.vstack([pairs, 0 * pairs]), 2 * self._length
        np.add.at(self._bins, (self._steps + np.arange(len(rows))) // self._length, rows)
        self._steps += len(rows)


def _quantities(diagnostics: Iterable[Diagnostic]) -> set[str]:
    return {name for diagnostic in diagnostics for name in diagnostic.quantities}


class WalkerTarget(Target):
    def __init__(self, point: WalkerPoint) -> None:
        super().__init__(step_seconds(point), block_steps(point), analyse_walks)
        self._running, self._understatement = RunningError(), 1.0  # of that error, at the last full analysis

    def judge(self, trace: WalkerTrace, checks: range) -> Outlook:
        point, measured, advice = trace.task.walked, measured_steps(trace), list[str]()
        target = (point.walk.target_error or math.inf) * math.sqrt(point.walk.replicas)
        rough = self._running.after(trace) / target
        if rough > 1 and 4 not in checks:  # all is read only near the target, and once early on for the sake of advice
            return Outlook(False, rough * self._understatement)
        energy = analyse_energy(point, [trace])
        excess = max(rough, energy.corrected.error / target)
        self._understatement = excess / rough if rough else 1.0
        if point.walk.targets:
            excess = max(excess, self._excess_of_observables(trace, energy, advice))
        if lacks_walkers(energy):
            advice.append(f"a population bias is likely. Start again with {4 * point.walk.walkers} walkers or more.")
        if not has_reliable_error(energy):
            return Outlook(excess < 0.1 and measured > PATIENCE * self.first, excess, advice)
        may_end = excess <= 1 and (
            measured > PATIENCE * self.first or not asks_for_steps(analyse_walks(point, [trace], None))
        )
        return Outlook(may_end, excess, advice)

    def _excess_of_observables(self, trace: WalkerTrace, energy: EnergyAnalysis, advice: list[str]) -> float:
        """The largest error over its target. A value that is missing or spans several states may stay so for ever."""
        point, measured = trace.task.walked, measured_steps(trace)
        forward, excesses, is_overdue = (
            analyse_forward(point, [trace], energy),
            [0.0],
            measured > PATIENCE * self.first,
        )
        early = _quantities(diagnostic for diagnostic in forward.warnings if diagnostic.code == "observables_too_short")
        spanning = _quantities(note for note in forward.notes if note.code != "rare_states")
        for name, target in point.walk.targets.items():
            names = values_named(name, forward.observables).keys()
            own_target = target * math.sqrt(point.walk.replicas)
            excess = error_of(name, forward.observables) / own_target if names else 2.0
            is_biased = any(forward.biases.get(key, 0) > 0.9 * target for key in names)
            if is_biased and forward.lacks_ancestors and measured > 5 * self.first:
                advice.append(f"{name} can't reach its target. Start again with {4 * point.walk.walkers} walkers.")
            elif not (is_overdue and (is_biased or not names or names & spanning)):
                excesses.append(max(excess, CHECK_RATIO * bool(names & early and not is_overdue)))
        return max(excesses)
