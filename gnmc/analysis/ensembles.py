"""This module sorts results into *ensembles*. An ensemble has one result for each draw of a model's disorder."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from gnmc.analysis.result import Result
from gnmc.physics.model import Model

Settings = dict[str, Hashable]


@dataclass(frozen=True)
class Ensemble:
    model: Model  # without a realization
    settings: Settings  # the settings that distinguish it from other ensembles of its model
    results: list[Result]  # in the order of their draws


def _settings_of(result: Result) -> Settings:
    """Return the settings in which two results of one draw may differ, without those that a run has chosen itself."""
    point = result.recordings[0].task.point if result.recordings else result.point  # as the spec gave it
    given = {key: getattr(point.walk, key) for key in point.symbols if key not in point.left_out}
    settings: Settings = {"method": point.method, **point.kinds(), **given, "warmup": point.fixed_warmup}
    return settings | {"observables": point.measure.observables}


def _telling_keys(results: Sequence[Result]) -> list[str]:
    """Return the settings that are needed to tell apart the results of any one draw, as in a scan of walkers.

    Settings that differ only from one draw to another do not count, since a run may choose a method for each draw.
    """
    settings = list(map(_settings_of, results))

    def distinguished(keys: list[str]) -> int:
        return len({(one.model, *map(own.get, keys)) for one, own in zip(results, settings, strict=True)})

    keys: list[str] = []
    known = dict.fromkeys(key for own in settings for key in own)
    for key in sorted(known, key=lambda key: key in ("warmup", "observables")):  # these often follow from the others
        if distinguished([*keys, key]) > distinguished(keys):
            keys.append(key)
    return keys


def _longest_of_each_draw(results: Sequence[Result]) -> list[Result]:
    """Return one result for each draw. Of several, as from two releases, the one with the most steps is kept."""
    longest = {one.model: one for one in sorted(results, key=lambda one: one.measured_steps)}
    return [longest[model] for model in sorted(longest)]


def ensembles_in(results: Sequence[Result]) -> Iterator[Ensemble]:
    """Yield the ensembles in the order of the results. A model without disorder is an ensemble of one."""
    families: dict[tuple[Model, tuple[float, ...]], list[Result]] = {}
    for result in results:  # correlators at different times can't be averaged
        families.setdefault((replace(result.model, realization=None), result.times), []).append(result)
    for (model, _), family in families.items():
        keys = _telling_keys(family)
        groups: dict[tuple[Hashable, ...], list[Result]] = {}
        for result in family:
            groups.setdefault(tuple(map(_settings_of(result).get, keys)), []).append(result)
        for values, group in groups.items():
            settings = {key: value for key, value in zip(keys, values, strict=True) if value is not None}
            yield Ensemble(model, settings, _longest_of_each_draw(group))
