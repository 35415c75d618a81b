"""From a spec's tables to the points that they scan, each checked as a whole."""

import itertools
import logging
import math
from collections.abc import Iterator
from typing import Any, get_args

from gnmc.base.text import excerpt, stem
from gnmc.physics.differences import partners_for
from gnmc.physics.model import Model
from gnmc.physics.models import MODELS, model_from_keys
from gnmc.physics.observables import Observable, objection, value_names
from gnmc.physics.series import SERIES
from gnmc.spec.keys import Entries, suggestion
from gnmc.spec.schema import DEFAULT_METHOD, Tables
from gnmc.spec.settings import METHODS, Measure, Point, Walk
from gnmc.spec.values import MAX_TASKS

log = logging.getLogger("gnmc")

_OF_THE_ENSEMBLE = "temperature", "chemical_potential"
_INSTEAD_OF_REPEATS = {
    "hopping": "For a hopping that differs from bond to bond, use bond_hopping.",
    "mass": "For an energy that differs from site to site, use potential.",
    "v": "For an interaction at further distances, use tail.",
}


def _distinct(key: str, values: list[Any] | None, entries: Entries) -> list[Any]:
    distinct = list({repr(value): value for value in values or [None]}.values())
    if values and len(distinct) < len(values):
        cure = _INSTEAD_OF_REPEATS.get(key, "To run a point several times, use replicas.")
        message = "%s: a list for %s is a scan, and this one repeats itself: its %d values make only %d points. %s"
        log.warning(message, entries.place_of(key), key, len(values), len(distinct), cure)
    return distinct


def _method_for(models: list[Model], named: str | None, entries: Entries) -> type[Point]:
    """The one that is named, or else the first that takes all the models."""
    if named and named not in METHODS:
        raise entries.refuse("method", f"there is no method '{excerpt(named)}'. {suggestion(named, METHODS)}")
    faults = {name: next(filter(None, map(kind.objection, models)), None) for name, kind in METHODS.items()}
    able = [name for name, fault in faults.items() if not fault]
    name = named or next(iter(able), DEFAULT_METHOD)
    if fault := faults[name]:
        cure = f'Set method = "{able[0]}"' if able else "No other method takes this spec, but gnmc exact may"
        raise entries.refuse(fault[0], f"{fault[1]}. {cure}.")
    given = {key for table in entries.tables.values() for key in table}
    for other, key in ((other, key) for other, kind in METHODS.items() for key in kind.own_keys):
        if other != name and key in given:
            cure = f', or set method = "{other}"' if other in able else ""
            raise entries.refuse(key, f"'{key}' is a key of the method {other}, not of {name}. Remove it{cure}.")
    return METHODS[name]


def scanned_points(tables: Tables, entries: Entries, method: str | None = None) -> Iterator[Point]:
    """A `method` takes the place of the spec's, whatever it thinks of the models and the keys."""
    keys, walk = dict(tables.model), tables.walk
    scanned = "sites", "flavors", *MODELS[keys["name"]].symbols, "mass", "particles", *_OF_THE_ENSEMBLE
    scans = {key: _distinct(key, keys[key], entries) for key in scanned}
    walks = {key: _distinct(key, getattr(walk, key), entries) for kind in METHODS.values() for key in kind.symbols}
    measure = Measure(tuple(name for name in get_args(Observable) if name in tables.measure.observables))
    points = math.prod(map(len, (scans | walks).values()))
    if (tasks := points * walk.replicas * (1 + len(partners_for(measure.observables)))) > MAX_TASKS:
        complaint = f"{tasks:,} tasks are more than the limit of {MAX_TASKS:,}. Shorten the lists, or lower replicas."
        raise entries.refuse("replicas", complaint)

    models = list(dict.fromkeys(_model(keys | choice, entries) for choice in _combinations(scans)))
    kind = METHODS[method] if method else _method_for(models, walk.method, entries)
    for model in models:
        for name in measure.observables:
            if fault := objection(model, name):
                raise entries.refuse(*fault)
        target_error, targets = _targets(walk.target_error, model, measure, entries)
        steps = walk.steps or (None if walk.target_error else kind.default_steps(model))
        shared = Walk(walk.warmup or 0, steps, target_error, walk.replicas, walk.seed, targets)
        for choice in _combinations({key: walks[key] for key in kind.symbols}):
            yield kind.from_spec(Point(model=model, walk=shared, measure=measure), choice, tables, entries)


def _combinations(scans: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(scans, values, strict=True)) for values in itertools.product(*scans.values()))


def _model(keys: dict[str, Any], entries: Entries) -> Model:
    sites, potential, tail = keys["sites"], keys["potential"], keys.get("tail", [])
    if potential and len(potential) != sites:
        raise entries.refuse(
            "potential",
            f"model.potential needs a value for each of the {sites} sites, but has {len(potential)}. "
            "Change it, or model.sites.",
        )
    if len(tail) > sites - 2:
        raise entries.refuse(
            "tail", f"model.tail reaches the distance {len(tail) + 1}, but there are only {sites} sites. Shorten it."
        )
    particles = None
    if keys["chemical_potential"] is None:
        particles = _particles(keys["particles"], sites, keys["flavors"], entries)
    elif not keys["temperature"]:
        complaint = "model.chemical_potential needs a temperature above 0. Give one, or fix model.particles instead."
        raise entries.refuse("chemical_potential", complaint)
    elif keys["particles"]:
        raise entries.refuse("particles", "model.chemical_potential frees the numbers of particles. Keep one of them.")
    return model_from_keys(keys | {"particles": particles, "potential": potential * any(potential)})


def _particles(given: list[int] | None, sites: int, flavors: int, entries: Entries) -> list[int]:
    if given is None:
        if sites % 2:
            raise entries.refuse(
                "sites",
                f"model.sites = {sites} can't be half filled. Give model.particles, or an even number of sites.",
            )
        return [sites // 2] * flavors
    written = entries.tables["model"]["particles"]
    is_one_filling = isinstance(written, list) and not any(isinstance(entry, list) for entry in written)
    particles = given * flavors if len(given) == 1 and not is_one_filling else given
    if len(particles) != flavors:
        raise entries.refuse(
            "particles",
            f"model.particles needs a number for each of the {flavors} flavours, but has {len(particles)}. "
            "One number without brackets serves every flavour, and a list of lists scans.",
        )
    if max(particles) > sites:
        raise entries.refuse(
            "particles", f"model.particles can't be {max(particles)}: give at most {sites}, one per site."
        )
    return particles


def _targets(
    given: dict[str, float], model: Model, measure: Measure, entries: Entries
) -> tuple[float | None, dict[str, float]]:
    """The target error of E₀/Nf, and those of observables."""
    per_flavor = {
        "": 1,
        "energy_per_flavor": 1,
        "energy": 1 / model.flavors,
        "energy_per_site": model.sites / model.flavors,
    }
    targets = {name: given[name] for name in sorted(given) if name not in per_flavor}
    values = [key for name in measure.observables for key in value_names(model, name)] if targets else []
    for name in targets.keys() - {*values, *map(stem, values)}:
        choices = dict.fromkeys([*list(per_flavor)[1:], *map(stem, values)])
        is_unasked = stem(name) not in choices and stem(name) in (*get_args(Observable), *SERIES)
        needed = SERIES[stem(name)].observable if stem(name) in SERIES else name
        cure = f'Add "{needed}" to measure.observables.' if is_unasked else suggestion(name, choices)
        raise entries.refuse(
            "target_error", f"walk.target_error names '{excerpt(name)}', which {model} does not measure. {cure}"
        )
    return min((given[name] * per_flavor[name] for name in given if name in per_flavor), default=None), targets
