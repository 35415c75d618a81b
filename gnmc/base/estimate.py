"""A number with its error, and arithmetic that carries errors along to first order."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.formats import formatted, limit_text, short_text

# The kinds of error, by their names in a budget.
NOISE, DECAY, RARE_EVENTS, TIME_STEP, TRUNCATION, FIT = KINDS = (
    "noise",
    "decay",
    "rare_events",
    "time_step",
    "truncation",
    "fit",
)


class Source(NamedTuple):
    """An origin of error. The errors of estimates that have a source in common are correlated."""

    kind: str
    name: Hashable = None
    run: Hashable = None


Parts = Mapping[Source, Floats]


def _operator(function: Callable[[float, float], float], slopes: Callable[[float, float], tuple[float, float]]) -> Any:
    """With its reflected form."""

    def apply(one: Any, other: Any) -> Any:
        if not all(isinstance(operand, Estimate | int | float | np.number) for operand in (one, other)):
            return NotImplemented
        x, y = float(one), float(other)
        return propagated(function(x, y), zip(slopes(x, y), (one, other), strict=True))

    return apply, lambda one, other: apply(other, one)


def _function(function: Callable[[float], float], slope: Callable[[float], float]) -> Any:
    return lambda one: propagated(function(one.value), [(slope(np.float64(one.value)), one)])


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    error: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "error", float(self.error))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and (self.value, self.error) == (other.value, other.error)

    def __hash__(self) -> int:
        return hash((self.value, self.error))

    def __lt__(self, other: SupportsFloat) -> bool:
        return self.value < float(other)

    def __le__(self, other: SupportsFloat) -> bool:
        return self.value <= float(other)

    def __gt__(self, other: SupportsFloat) -> bool:
        return self.value > float(other)

    def __ge__(self, other: SupportsFloat) -> bool:
        return self.value >= float(other)

    def __float__(self) -> float:
        return self.value

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __str__(self) -> str:
        return short_text(self.value, self.error) if self.upper_limit is None else limit_text(self.upper_limit)

    def __format__(self, spec: str) -> str:
        return formatted(self.value, self.error, spec) if spec else str(self)

    __add__, __radd__ = _operator(lambda x, y: x + y, lambda x, y: (1, 1))
    __sub__, __rsub__ = _operator(lambda x, y: x - y, lambda x, y: (1, -1))
    __mul__, __rmul__ = _operator(lambda x, y: x * y, lambda x, y: (y, x))
    __truediv__, __rtruediv__ = _operator(lambda x, y: x / y, lambda x, y: (1 / y, -x / y**2))
    __pow__, __rpow__ = _operator(
        math.pow, lambda x, y: (y * x ** (y - 1) if x else 1 * (y == 1), x**y * math.log(x) if x > 0 else 0)
    )
    __neg__, __pos__ = _function(np.negative, lambda x: -1), _function(np.positive, lambda x: 1)
    __abs__ = _function(abs, lambda x: math.copysign(1, x))

    # NumPy's functions call the methods of these names.
    hypot = _operator(math.hypot, lambda x, y: (x / math.hypot(x, y), y / math.hypot(x, y)))[0]
    arctan2 = _operator(math.atan2, lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)))[0]
    sqrt, cbrt = _function(np.sqrt, lambda x: x**-0.5 / 2), _function(np.cbrt, lambda x: np.cbrt(x) ** -2 / 3)
    exp, expm1 = _function(np.exp, np.exp), _function(np.expm1, np.exp)
    log, log1p = _function(np.log, lambda x: 1 / x), _function(np.log1p, lambda x: 1 / (1 + x))
    log2, log10 = _function(np.log2, lambda x: 1 / (x * np.log(2))), _function(np.log10, lambda x: 1 / (x * np.log(10)))
    sin, arcsin = _function(np.sin, np.cos), _function(np.arcsin, lambda x: (1 - x**2) ** -0.5)
    cos, arccos = _function(np.cos, lambda x: -np.sin(x)), _function(np.arccos, lambda x: -((1 - x**2) ** -0.5))
    tan, arctan = _function(np.tan, lambda x: np.cos(x) ** -2), _function(np.arctan, lambda x: 1 / (1 + x**2))
    sinh, arcsinh = _function(np.sinh, np.cosh), _function(np.arcsinh, lambda x: (x**2 + 1) ** -0.5)
    cosh, arccosh = _function(np.cosh, np.sinh), _function(np.arccosh, lambda x: (x**2 - 1) ** -0.5)
    tanh, arctanh = _function(np.tanh, lambda x: np.cosh(x) ** -2), _function(np.arctanh, lambda x: 1 / (1 - x**2))

    @staticmethod
    def of_parts(value: float, parts: Parts) -> "Estimate":
        """Return the estimate whose error consists of these parts, as `parts` describes them."""
        estimate = Estimate(value, math.hypot(*(math.sqrt(part @ part) for part in parts.values())))
        vars(estimate)["_parts"] = parts
        return estimate

    @property
    def parts(self) -> Parts:
        """The error's parts by source, as the value's slopes in independent random numbers of unit variance."""
        if "_parts" not in vars(self):
            vars(self)["_parts"] = {Source(NOISE, object()): np.array([self.error])} if self.error else {}
        return vars(self)["_parts"]

    @property
    def budget(self) -> dict[str, float]:
        """The parts of the error by their kind, such as `noise`. They add up to it in quadrature."""
        squares = dict.fromkeys(KINDS, 0.0)
        for source, part in self.parts.items():
            squares[source.kind] += part @ part
        return {kind: math.sqrt(square) for kind, square in squares.items() if square or kind == NOISE}

    @property
    def bound(self) -> float:
        """The part of the error, in quadrature, that is not noise."""
        return math.hypot(*(part for kind, part in self.budget.items() if kind != NOISE))

    @property
    def upper_limit(self) -> float | None:
        """The limit on a quantity that is known only from above, and None for any other."""
        return vars(self).get("_upper_limit")

    def sigmas_from(self, other: "Estimate | float") -> float:
        """Return the signed distance from an independent value, in combined errors."""
        other = other if isinstance(other, Estimate) else Estimate(other, 0)
        return (self.value - other.value) / max(math.hypot(self.error, other.error), 1e-300)

    def scaled(self, factor: float) -> "Estimate":
        estimate = Estimate(self.value * factor, self.error * abs(factor))
        vars(estimate)["_parts"] = {source: factor * part for source, part in self.parts.items()}
        return estimate

    def widened(self, error: float, kind: str = NOISE) -> "Estimate":
        """Return it with a further error of this kind, which no other estimate shares."""
        if not error:
            return self
        return Estimate.of_parts(self.value, {**self.parts, Source(kind, object()): np.array([error])})

    def as_upper_limit(self, sigmas: float, lowest: float = 0.0) -> "Estimate":
        """Return it as a limit that lies so many errors above the value. Its error then reaches down to `lowest`."""
        estimate = Estimate.of_parts(self.value, self.widened(abs(self.value - lowest), DECAY).parts)
        vars(estimate)["_upper_limit"] = max(self.value, lowest) + sigmas * self.error
        return estimate

    def from_run(self, run: Hashable) -> "Estimate":
        """Return it with its sources marked as those of one run, so that they differ from any other run's."""
        estimate = Estimate(self.value, self.error)
        parts = {Source(source.kind, source.name, (run, source.run)): part for source, part in self.parts.items()}
        vars(estimate).update(_parts=parts, _upper_limit=self.upper_limit)
        return estimate


def propagated(value: float, slopes: Any) -> Estimate:
    """Return the value of a function, from pairs of a slope and an argument. Plain numbers add no error."""
    parts: dict[Source, Floats] = {}
    for slope, argument in slopes:
        for source, part in argument.parts.items() if isinstance(argument, Estimate) else ():
            parts[source] = parts.get(source, 0) + slope * part
    return Estimate.of_parts(value, parts)


def covariance_of(estimates: Sequence[Estimate]) -> Floats:
    by_source: dict[Source, dict[int, Floats]] = {}
    for index, estimate in enumerate(estimates):
        for source, part in estimate.parts.items():
            by_source.setdefault(source, {})[index] = part
    covariance = np.zeros((len(estimates),) * 2)
    for members in by_source.values():
        rows = np.array(list(members.values()))
        covariance[np.ix_(list(members), list(members))] += rows @ rows.T
    return covariance


class Totals:
    """The ways in which every result gives its energy. For a class with `model` and `energy_per_flavor`."""

    @property
    def large_nf(self: Any) -> Any:
        return self.model.large_nf()

    @property
    def energy(self: Any) -> Estimate | None:
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors)

    @property
    def energy_per_site(self: Any) -> Estimate | None:
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors / self.model.sites)
