"""The tables of a spec, with the values that each key takes."""

import re
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from gnmc.physics.model import Boundary
from gnmc.physics.observables import Observable
from gnmc.spec.settings import Adapt, GuideKind


def _number(value: Any) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("give a number")
    if "," in str(value):
        raise ValueError("write decimals with a point (0.5), and no thousands separators")
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        raise ValueError("give a number") from None
    if not number.is_finite() or (number and number.adjusted() > 30):
        raise ValueError("give a finite number of ordinary size")
    return number


def _real(value: Any) -> float:
    return float(_number(value)) + 0.0  # −0.0 would name another point than 0.0


def _whole(value: Any) -> int:
    number = _number(value)
    if number != number.to_integral_value() or re.fullmatch(r"\s*\d+\.\d{3}\s*", str(value)):
        raise ValueError("give a whole number, without thousands separators")
    return int(number)


def _even(value: int) -> int:
    if value % 2:
        raise ValueError(f"staggered fermions need an even number of sites; use {value - 1} or {value + 1}")
    return value


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> list[Any]:
    if value == []:
        raise ValueError("the list is empty; give at least one value")
    return list(value) if isinstance(value, list | tuple) else [value]


_Value = TypeVar("_Value")
Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, BeforeValidator(_real)]
Keyword = Annotated[_Value, BeforeValidator(_keyword)]
OneOrMore = Annotated[list[_Value], BeforeValidator(_listed)]


class ModelTable(BaseModel):
    sites: OneOrMore[Annotated[Whole, Field(ge=4, le=2048), AfterValidator(_even)]]
    flavors: OneOrMore[Annotated[Whole, Field(ge=1, le=1024)]]
    coupling: OneOrMore[Annotated[Real, Field(ge=0, le=100)]]
    boundary: Keyword[Boundary] = "auto"
    mass: OneOrMore[Annotated[Real, Field(ge=-100, le=100)]] = [0.0]
    particles: OneOrMore[Annotated[Whole, Field(ge=0)]] | None = None


class GuideTable(BaseModel):
    kind: Keyword[GuideKind] = "jastrow"
    adapt: Keyword[Adapt] = "warmup"
    start: dict[str, Annotated[Real, Field(ge=-1000, le=1000)]] = {}


class WalkTable(BaseModel):
    walkers: OneOrMore[Annotated[Whole, Field(ge=1, le=10**8)]] | None = None
    beta: OneOrMore[Annotated[Real, Field(ge=1e-4, le=100)]] | None = None
    warmup: Annotated[Whole, Field(ge=0, le=10**12)] | None = None
    steps: Annotated[Whole, Field(ge=1, le=10**12)] | None = None
    target_error: Annotated[Real, Field(ge=1e-12)] | None = None
    replicas: Annotated[Whole, Field(ge=1)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = None


class MeasureTable(BaseModel):
    observables: OneOrMore[Keyword[Observable]] = []


class Tables(BaseModel):
    model: ModelTable
    guide: GuideTable
    walk: WalkTable
    measure: MeasureTable


KEYS: dict[str, tuple[str, ...]] = {
    name: tuple(table.model_fields)
    for name, table in (("model", ModelTable), ("guide", GuideTable), ("walk", WalkTable), ("measure", MeasureTable))
}
PAPER_NAMES = {"l": "sites", "nf": "flavors", "g": "coupling", "k": "walkers", "β": "beta", "α": "alpha"}
