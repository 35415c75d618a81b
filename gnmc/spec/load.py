"""From a spec file, and overrides, to the points that it scans."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from gnmc.base.errors import InputError
from gnmc.physics.guides import guide_terms
from gnmc.physics.model import Model
from gnmc.physics.observables import Observable
from gnmc.spec.defaults import default_beta, default_steps, default_walkers, default_warmup
from gnmc.spec.keys import Entries, parse_assignment, suggestion
from gnmc.spec.schema import ModelTable, Tables
from gnmc.spec.settings import Guide, Measure, Point, Walk
from gnmc.spec.text import parse_toml, read_text

MAX_TASKS = 100_000

Overrides = Mapping[str, Any] | Iterable[str]

_BOUNDS = {"greater_than_equal": "at least", "less_than_equal": "at most", "less_than": "less than"}


@dataclass(frozen=True)
class Spec:
    name: str
    points: tuple[Point, ...]
    entries: Entries = field(repr=False, compare=False)

    def require_sign_free(self) -> None:
        for point in self.points:
            model = point.model
            if not model.is_sign_free:
                parities = {count % 2 for count in model.particles if 0 < count < model.sites}
                cure = (
                    '"auto"' if len(parities) > 1 else f'"{"periodic" if 1 in parities else "antiperiodic"}" or "auto"'
                )
                raise self.entries.refuse(
                    "boundary",
                    f'boundary = "{model.boundary}" has a sign problem at {model}, so walkers can\'t solve it. '
                    f"Use boundary = {cure}, or solve it with gnmc exact.",
                )


def load_spec(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Overrides = ()) -> Spec:
    """Reads a spec from a TOML file or a dict of tables.

    `overrides` are like `--set`: `{"model.coupling": 2.5}` or `["model.coupling=2.5"]`.
    """
    if isinstance(source, Mapping):
        name, entries, document = "spec", Entries("spec", ""), dict(source)
    else:
        text = read_text(Path(source))
        name, entries, document = Path(source).stem, Entries(str(source), text), parse_toml(text, str(source))
    entries.add_document(document)
    for path, value in overrides.items() if isinstance(overrides, Mapping) else map(parse_assignment, overrides):
        entries.override(path, value)
    if not any(entries.tables.values()):
        raise InputError(f"{entries.source}: the spec is empty. It needs [model] with sites, flavors and coupling.")
    if entries.tables["measure"].get("observables") == []:
        del entries.tables["measure"]["observables"]
    try:
        tables = Tables.model_validate(entries.tables)
    except ValidationError as errors:
        raise InputError("\n".join(str(_explain(entries, error)) for error in errors.errors()[:5])) from None
    return Spec(name, tuple(_points(tables, entries)), entries)


def _explain(entries: Entries, error: Mapping[str, Any]) -> InputError:
    table, key, *inner = error["loc"]
    if error["type"] == "missing":
        return entries.refuse(key, f"{table}.{key} is missing. Add it under [{table}].")
    if error["type"] in _BOUNDS:
        cure = f"give {_BOUNDS[error['type']]} {next(iter(error['ctx'].values())):g}"
    elif error["type"] == "value_error":
        cure = str(error["ctx"]["error"])
    elif error["type"] == "literal_error":
        cure = f"choose {error['ctx']['expected']}"
    else:
        cure = "give a table of numbers, as in { alpha = 0.1 }"
    name = ".".join([table, key, *(part for part in inner if isinstance(part, str))])
    value = str(error["input"]).lower() if isinstance(error["input"], bool) else repr(error["input"])[:80]
    return entries.refuse(key, f"{name} can't be {value}: {cure}.")


def _points(tables: Tables, entries: Entries) -> Iterator[Point]:
    model_table, walk = tables.model, tables.walk
    lists: list[Any] = [
        model_table.sites,
        model_table.flavors,
        model_table.coupling,
        model_table.mass,
        walk.walkers,
        walk.beta,
    ]
    scans = [list(dict.fromkeys(values or [None])) for values in lists]
    measure = Measure(tuple(name for name in get_args(Observable) if name in tables.measure.observables))
    tasks = math.prod(map(len, scans)) * walk.replicas * (1 + ("fermion_mass" in measure.observables))
    if tasks > MAX_TASKS:
        raise entries.refuse(
            "replicas",
            f"{tasks:,} tasks are more than the limit of {MAX_TASKS:,}. Shorten the lists, or lower replicas.",
        )

    guide = Guide(tables.guide.kind, tables.guide.adapt, dict(sorted(tables.guide.start.items())))
    for sites, flavors, coupling, mass in itertools.product(*scans[:4]):
        model = Model(
            sites, flavors, coupling, model_table.boundary, mass, _particles(model_table, sites, flavors, entries)
        )
        _check_start(model, guide, entries)
        _check_fermion_mass(model, measure, entries)
        for walkers, beta in itertools.product(*scans[4:]):
            walkers, beta = walkers or default_walkers(model), beta or default_beta(model, measure)
            warmup = default_warmup(model, walkers, beta) if walk.warmup is None else walk.warmup
            steps = walk.steps or (None if walk.target_error else default_steps(model))
            yield Point(
                model, guide, Walk(walkers, beta, warmup, steps, walk.target_error, walk.replicas, walk.seed), measure
            )


def _particles(table: ModelTable, sites: int, flavors: int, entries: Entries) -> tuple[int, ...]:
    particles = table.particles or [sites // 2] * flavors
    if len(particles) != flavors:
        raise entries.refuse(
            "particles",
            f"model.particles needs a number for each of the {flavors} flavours, but has {len(particles)}. "
            "Leave it out for half filling.",
        )
    if max(particles) > sites:
        raise entries.refuse(
            "particles", f"model.particles can't be {max(particles)}: give at most {sites}, one per site."
        )
    return tuple(particles)


def _check_start(model: Model, guide: Guide, entries: Entries) -> None:
    names = guide_terms(guide.kind, model).terms if guide.start else {}
    for name in guide.start.keys() - names.keys():
        owners = [kind for kind in ("alpha", "six") if name in guide_terms(kind, model).terms]
        cure = f'Set kind = "{owners[0]}" in [guide].' if owners else suggestion(name, names)
        raise entries.refuse(
            "start", f"guide.start has '{name}', which the {guide.kind} guide lacks at {model}. {cure}"
        )


def _check_fermion_mass(model: Model, measure: Measure, entries: Entries) -> None:
    if "fermion_mass" not in measure.observables:
        return
    if not model.is_half_filled:
        raise entries.refuse("particles", "fermion_mass adds a particle to half filling. Leave model.particles out.")
    if model.boundary not in ("auto", "open"):
        raise entries.refuse(
            "boundary", 'fermion_mass adds a particle, which changes the sign-free ring. Use boundary = "auto".'
        )
