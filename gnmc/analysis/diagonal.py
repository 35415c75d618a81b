"""Diagonal observables of a Monte Carlo run, as means over its snapshots."""

from collections.abc import Iterable
from functools import partial

from gnmc.analysis.snapshots import Snapshots
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import Estimate
from gnmc.observables.kinds import Diagonal
from gnmc.observables.lookup import of_kind
from gnmc.spec.settings import Point


def diagonal_estimates(point: Point, snapshots: Snapshots | None) -> dict[str, Estimate]:
    """Return the values of the point's diagonal observables, or none while there are no snapshots."""
    if snapshots is None:
        return {}
    estimates: dict[str, Estimate] = {}
    for observable in of_kind(point.measure.observables, Diagonal):
        means = observable.named(snapshots.expect(partial(observable.function, point.model)))
        estimates |= {name: mean.item() for name, mean in means.items()}
    return estimates


def with_diagonal_values(point: Point, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Extend each diagnostic that touches the snapshots to the values that come from them."""
    names = [name for one in of_kind(point.measure.observables, Diagonal) for name in one.value_names(point.model)]
    return [one.about(names) if "snapshots" in one.quantities else one for one in diagnostics]
