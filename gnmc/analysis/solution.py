"""This module holds the estimates of a deterministic solver, in a form that a run file can store."""

import functools
import json
from dataclasses import asdict, dataclass, field

from pydantic import TypeAdapter

from gnmc.analysis.result import Analysis
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import TRUNCATION, Estimate


@dataclass(frozen=True)
class Solution:
    """A solution is all that a deterministic solver has computed for one model."""

    energy_per_flavor: Estimate
    estimates: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    diagnostics: dict[str, float | int | None] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Solution":
        return _adapter().validate_python(json.loads(text))

    def as_analysis(self) -> Analysis:
        """Return the solution as an analysis. All its errors count as truncation, and none as noise."""
        return Analysis(
            energy=_as_bound(self.energy_per_flavor),
            observables={name: _as_bound(estimate) for name, estimate in self.estimates.items()},
            warnings=self.warnings,
            notes=self.notes,
            diagnostics=self.diagnostics,
            tables={"Walk": {name.replace("_", " "): _cell(value) for name, value in self.diagnostics.items()}},
        )


@functools.cache
def _adapter() -> TypeAdapter[Solution]:
    return TypeAdapter(Solution)


def _as_bound(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value, 0).widened(estimate.error, TRUNCATION)


def _cell(value: float | None) -> object:
    return f"{value:.{10 if abs(value) > 0.1 else 2}g}" if isinstance(value, float) else value
