"""Reads a spec, applies its overrides and validates it. Each fault is explained in a message that names its line."""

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
    """A validated spec, with its scans expanded into points. `load_spec` returns one.

    Attributes
    ----------
    name : str
        The name of the spec's file without its ending, or "spec" if it came from a dict.
    points : tuple of Point
        One point for each combination of the scanned values. Each has a model and the settings of a method.
    entries : Entries
        The values as they were given, with their places in the file.
    named_method : str or None
        The value of `walk.method`, or None if the spec leaves it out.
    is_auto : bool
        Whether the cheapest method was chosen for each model.
    options : mapping of Model to Options
        For each model, the source of the points that any other method would run.
    """

    name: str
    points: tuple[Point, ...]
    entries: Entries = field(repr=False, compare=False)
    named_method: str | None = field(default=None, repr=False, compare=False)
    is_auto: bool = field(default=False, repr=False, compare=False)
    options: Mapping[Model, Options] = field(default_factory=dict, repr=False, compare=False)

    @property
    def default_folder(self) -> Path:
        """The folder of the run files if the user names none, which is runs/<name>."""
        return Path("runs", self.name)

    @property
    def models(self) -> list[Model]:
        """The model of each point, in order. A model is repeated if a key of the method is scanned."""
        return [point.model for point in self.points]

    @property
    def able_methods(self) -> list[str]:
        """The methods that can give all the spec's observables for all its models, apart from any sign problem."""
        observables = tuple(dict.fromkeys(name for point in self.points for name in point.measure.observables))
        return list(able_methods({point.model for point in self.points}, observables))


def load_spec(source: PathLike | Mapping[str, Any], overrides: Overrides = ()) -> Spec:
    """Read and validate a spec, and expand its scans into points.

    Parameters
    ----------
    source : path-like or mapping
        The path of a TOML file, or a dict of its tables, as in `{"model": {"sites": 10, "flavors": 2, "g": 2.0}}`.
        Values in a dict may be NumPy arrays, ranges or any other sequences.
    overrides : mapping or iterable of str, optional
        Values that replace those of the source, as `--set` does. Give either `{"model.coupling": 2.5}` or
        `["model.coupling=2.5"]`.

    Returns
    -------
    Spec
        The spec, which `run`, `diagonalize` and `compare` accept. Its `points` are the combinations of its scans, and
        its `models` are their models.

    Raises
    ------
    InputError
        If the spec or a file that it names can't be read, or if a key or a value is invalid.
    """
    return _spec_of(*read_entries(source, overrides))


def read_entries(source: PathLike | Mapping[str, Any], overrides: Overrides = ()) -> tuple[str, Entries]:
    """Return the spec's name and its entries, with the overrides applied and the files of its terms read.

    The names of the keys are checked here, but most values are not.
    """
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
    """Validate the entries, and expand them into a spec. A `method` takes the place of the one that they name."""
    schema: type[Tables] = Tables[_model_table(entries)]  # type: ignore[misc, assignment]
    tables, own = _validated(schema, entries.tables, entries), dict[str, Any]()
    for kind in METHODS.values():
        for table, keys in kind.keys.items():
            own |= dict(_validated(keys, entries.tables[table], entries, table))
    tables = Tables.model_construct(
        **dict(tables)
    )  # MPI ranks pickle a spec, and pickle can't find a parametrised class such as `schema`
    method, points, options = scanned_points(tables, own, entries, method)
    return Spec(name, tuple(points), entries, tables.walk.method, method == AUTO, options)


def _validated(schema: type[_Keys], given: Mapping[str, Any], entries: Entries, *table: str) -> _Keys:
    """Validate the values with pydantic, and turn its first five errors into one InputError.

    If the schema describes a single table, `table` is the name of that table.
    """
    try:
        return schema.model_validate(given)
    except ValidationError as errors:
        placed = ({**error, "loc": (*table, *error["loc"])} for error in errors.errors()[:5])
        raise InputError("\n".join(str(_explain(entries, error)) for error in placed)) from None


def specs_by_method(name: str, entries: Entries, methods: Iterable[str]) -> dict[str, Spec]:
    """Return a spec for each method. Each reads its own keys, and gets all models, even those that it can't solve."""
    return {method: _spec_of(name, entries, method) for method in methods}


def _assignments(overrides: Overrides | None) -> Iterable[tuple[str, Any]]:
    """Return the overrides as pairs of a key's path and its value."""
    if isinstance(overrides, Mapping):
        return ((str(key), value) for key, value in overrides.items())
    texts = [] if overrides is None else plain(overrides)
    return (parse_assignment(str(text)) for text in (texts if isinstance(texts, list) else [texts]))


def _model_table(entries: Entries) -> type[ModelTable]:
    """Return the schema of [model] for the model that the spec names, and refuse any key of another model.

    This also rewrites `model.name` in the entries, in lower case and with hyphens.
    """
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
    """Turn one of pydantic's errors into an InputError that names the key and says what to give instead."""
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
