"""The models, by the name that a spec gives."""

from collections.abc import Mapping
from typing import Any

from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.model import Model

MODELS: dict[str, type[Model]] = {GrossNeveu.name: GrossNeveu, Hubbard.name: Hubbard}
DEFAULT_MODEL = GrossNeveu.name


def model_from_keys(keys: Mapping[str, Any]) -> Model:
    """The reverse of `Model.as_keys`."""
    values: dict[str, Any] = {key: tuple(value) if isinstance(value, list) else value for key, value in keys.items()}
    values["particles"] = values["particles"] or (values["sites"] // 2,) * values["flavors"]
    return MODELS[values.pop("name", DEFAULT_MODEL)](**values)
