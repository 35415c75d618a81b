"""Lists the models by the names that a spec uses, and builds a model from its keys."""

from collections.abc import Mapping
from typing import Any

from gnmc.base.table import Table
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.model import Model
from gnmc.physics.schwinger import Schwinger, merged_charges

MODELS: dict[str, type[Model]] = {kind.name: kind for kind in (GrossNeveu, Hubbard, Schwinger)}
DEFAULT_MODEL = GrossNeveu.name


def _frozen(value: Any) -> Any:
    """Return a list as a tuple, or as a `Table` if it is nested, so that a model that holds it can be hashed."""
    if not isinstance(value, list):
        return value
    return Table.of(value) if value and isinstance(value[0], list) else tuple(value)


def model_from_keys(keys: Mapping[str, Any]) -> Model:
    """Build a model from the keys that `Model.as_keys` returns.

    A model with disorder always gets a `realization`, which is 0 by default. A model without disorder never has one.
    """
    values: dict[str, Any] = {key: _frozen(value) for key, value in keys.items() if key != "charges"}
    if keys.get("charges"):
        values["charges"] = merged_charges(keys["charges"])
    values["realization"] = (keys.get("realization") or 0) if keys.get("disorder") else None
    values["particles"] = values["particles"] or (values["sites"] // 2,) * values["flavors"]
    return MODELS[values.pop("name", DEFAULT_MODEL)](**values)
