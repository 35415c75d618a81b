"""This module keeps results that share random numbers out of fits, which take their points as independent."""

from collections.abc import Sequence

from gnmc.analysis.result import Result


def independent(results: Sequence[Result]) -> list[Result]:
    """Return the results in their order, but of those that share a random stream only the one with the most steps."""
    used: set[str] = set()
    kept: list[int] = []
    for index in sorted(range(len(results)), key=lambda index: -results[index].measured_steps):
        streams = {trace.task.stream for trace in results[index].recordings}
        if used.isdisjoint(streams):
            used |= streams
            kept.append(index)
    return [results[index] for index in sorted(kept)]
