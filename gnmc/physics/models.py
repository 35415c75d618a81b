"""The models, by the name that a spec gives."""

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
    if not isinstance(value, list):
        return value
    return Table.of(value) if value and isinstance(value[0], list) else tuple(value)


def model_from_keys(keys: Mapping[str, Any]) -> Model:
    """Reverse `Model.as_keys`. A model with disorder always has a draw, and one without never has."""
    values: dict[str, Any] = {key: _frozen(value) for key, value in keys.items() if key != "charges"}
    if keys.get("charges"):
        values["charges"] = merged_charges(keys["charges"])
    values["realization"] = (keys.get("realization") or 0) if keys.get("disorder") else None
    values["particles"] = values["particles"] or (values["sites"] // 2,) * values["flavors"]
    return MODELS[values.pop("name", DEFAULT_MODEL)](**values)
