"""Finds where an estimate stops depending on a time: a correction window, a projection time or a separation."""

from collections.abc import Sequence

from gnmc.stats.blocks import Fluctuating

NEGLIGIBLE = 0.25  # of the error
_SIGNIFICANT = 3.0  # errors of the difference
_ROUNDING = 1e-13


def find_plateau(
    times: Sequence[float], curves: Sequence[Fluctuating], shortest: float, reach: float = 0.0, margin: float = 2.0
) -> int | None:
    """The index of a time on the plateau of all curves, or None.

    A curve has settled at a time if it changes no further up to four times that time, or up to `reach`. The result
    is `margin` times that time: doubling it squares what an exponential decay has left.
    """
    for index, time in enumerate(times):
        safe = next((later for later in range(index + 1, len(times)) if times[later] >= margin * time), None)
        if safe is None:
            return None
        ahead = [later for later in range(index + 1, len(times)) if times[later] <= max(4 * time, reach)]
        if times[safe] >= shortest and all(_is_flat(curve, index, ahead) for curve in curves):
            return safe
    return None


def _is_flat(curve: Fluctuating, index: int, ahead: list[int]) -> bool:
    negligible = max(NEGLIGIBLE * curve[index].estimate().error, _ROUNDING)
    changes = (curve[later] - curve[index] for later in ahead)
    return all(
        abs(change.mean) <= negligible or abs(change.mean) <= _SIGNIFICANT * change.estimate().error
        for change in changes
    )
