"""Reads a spec, with its overrides, and explains what is wrong with it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gnmc.base.errors import InputError
from gnmc.base.options import PathLike, typed_path
from gnmc.base.text import excerpt
from gnmc.physics.model import Model
from gnmc.physics.models import DEFAULT_MODEL
from gnmc.spec.choice import AUTO
from gnmc.spec.hints import model_hint, observable_hint
from gnmc.spec.keys import Entries, parse_assignment
from gnmc.spec.scan import Options, scanned_points
from gnmc.spec.schema import MODEL_TABLES, ModelTable, Tables
from gnmc.spec.settings import METHODS, Point, able_methods
from gnmc.spec.terms import read_files
from gnmc.spec.text import parse_toml, read_text
from gnmc.spec.values import plain

Overrides = Mapping[str, Any] | Iterable[str]

_Keys = TypeVar("_Keys", bound=BaseModel)

_BOUNDS = {"greater_than_equal": "at least", "less_than_equal": "at most", "less_than": "less than"}


@dataclass(frozen=True)
class Spec:
    name: str
    points: tuple[Point, ...]
    entries: Entries = field(repr=False, compare=False)
    named_method: str | None = field(default=None, repr=False, compare=False)
    is_auto: bool = field(default=False, repr=False, compare=False)  # the cheapest method was chosen for each model
    options: Mapping[Model, Options] = field(default_factory=dict, repr=False, compare=False)

    @property
    def default_folder(self) -> Path:
        return Path("runs", self.name)

    @property
    def models(self) -> list[Model]:
        return [point.model for point in self.points]

    @property
    def able_methods(self) -> list[str]:
        observables = tuple(dict.fromkeys(name for point in self.points for name in point.measure.observables))
        return list(able_methods({point.model for point in self.points}, observables))


def load_spec(source: PathLike | Mapping[str, Any], overrides: Overrides = ()) -> Spec:
    """Reads a spec from a TOML file or a dict of tables.

    `overrides` are like `--set`: `{"model.coupling": 2.5}` or `["model.coupling=2.5"]`.
    """
    return _spec_of(*read_entries(source, overrides))


def read_entries(source: PathLike | Mapping[str, Any], overrides: Overrides = ()) -> tuple[str, Entries]:
    """With the spec's name."""
    if isinstance(source, Mapping):
        path, entries, document = Path("spec"), Entries("spec", ""), plain(source)
    else:
        path = typed_path(source)
        text = read_text(path)
        entries, document = Entries(str(path), text), parse_toml(text, str(path))
    entries.add_document(document)
    for key, value in _assignments(overrides):
        entries.override(key, plain(value))
    if not any(entries.tables.values()):
        raise InputError(f"{entries.source}: the spec is empty. It needs [model] with sites, flavors and coupling.")
    _model_table(entries)
    read_files(entries, path.parent)
    return path.stem, entries


def _spec_of(name: str, entries: Entries, method: str | None = None) -> Spec:
    schema: type[Tables] = Tables[_model_table(entries)]  # type: ignore[misc, assignment]
    tables, own = _validated(schema, entries.tables, entries), dict[str, Any]()
    for kind in METHODS.values():
        for table, keys in kind.keys.items():
            own |= dict(_validated(keys, entries.tables[table], entries, table))
    tables = Tables.model_construct(
        **dict(tables)
    )  # ranks send each other a spec, and can't name a class like `schema`
    method, points, options = scanned_points(tables, own, entries, method)
    return Spec(name, tuple(points), entries, tables.walk.method, method == AUTO, options)


def _validated(schema: type[_Keys], given: Mapping[str, Any], entries: Entries, *table: str) -> _Keys:
    try:
        return schema.model_validate(given)
    except ValidationError as errors:
        placed = ({**error, "loc": (*table, *error["loc"])} for error in errors.errors()[:5])
        raise InputError("\n".join(str(_explain(entries, error)) for error in placed)) from None


def specs_by_method(name: str, entries: Entries, methods: Iterable[str]) -> dict[str, Spec]:
    """Return a spec for each method. Each reads its own keys, and gets all models, even those that it can't solve."""
    return {method: _spec_of(name, entries, method) for method in methods}


def _assignments(overrides: Overrides | None) -> Iterable[tuple[str, Any]]:
    if isinstance(overrides, Mapping):
        return ((str(key), value) for key, value in overrides.items())
    texts = [] if overrides is None else plain(overrides)
    return (parse_assignment(str(text)) for text in (texts if isinstance(texts, list) else [texts]))


def _model_table(entries: Entries) -> type[ModelTable]:
    keys = entries.tables["model"]
    written = str(keys.get("name", DEFAULT_MODEL))
    name = keys["name"] = "-".join(written.lower().replace("_", " ").split())
    if name not in MODEL_TABLES:
        raise entries.refuse("name", f"there is no model '{excerpt(written)}'. {model_hint(name, MODEL_TABLES)}")
    for key in keys:
        if key not in MODEL_TABLES[name].model_fields:
            owner = next(other for other, table in MODEL_TABLES.items() if key in table.model_fields)
            raise entries.refuse(
                key, f"'{key}' is a key of the {owner} model, not of {name}. Remove it, or set name = \"{owner}\"."
            )
    return MODEL_TABLES[name]


def _explain(entries: Entries, error: Mapping[str, Any]) -> InputError:
    table, key, *inner = error["loc"]
    if error["type"] == "missing":
        return entries.refuse(key, f"{table}.{key} is missing. Add it under [{table}].")
    if key == "observables" and isinstance(error["input"], str):
        return entries.refuse(
            key, f"there is no observable '{excerpt(error['input'])}'. {observable_hint(error['input'])}"
        )
    if key == "observables":
        cure = "give the name of an observable"
    elif error["type"] in _BOUNDS:
        cure = f"give {_BOUNDS[error['type']]} {next(iter(error['ctx'].values())):g}"
    elif error["type"] == "value_error":
        cure = str(error["ctx"]["error"])
    elif error["type"] == "literal_error":
        cure = f"choose {error['ctx']['expected']}"
    else:
        cure = "give a table of numbers, as in { alpha = 0.1 }"
    name = ".".join([table, key, *(excerpt(part) for part in inner if part and isinstance(part, str))])
    value = str(error["input"]).lower() if isinstance(error["input"], bool) else repr(error["input"])[:80]
    return entries.refuse(key, f"{name} can't be {value}: {cure}.")
