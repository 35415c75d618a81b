"""A number with its error, and arithmetic that carries errors along to first order."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.formats import formatted, short_text

Parts = Mapping[Any, Floats]


class _Bias:
    """A source of error that is a bound, and no noise."""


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
    bound = 0.0  # the part of the error, in quadrature, that bounds a bias. It is no field, and so not in the JSON.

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
        return short_text(self.value, self.error)

    def __format__(self, spec: str) -> str:
        return formatted(self.value, self.error, spec)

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

    @property
    def parts(self) -> Parts:
        """By source, how the value moves with independent noises of unit variance. Estimates that share a source are
        correlated. What no known source explains gets one of its own."""
        if "_parts" not in vars(self):
            shared = vars(self).get("_shared", {})
            rest = self.error**2 - self.bound**2 - sum(part @ part for part in shared.values())
            own = {object(): math.sqrt(rest) if rest > 1e-12 * self.error**2 else 0, _Bias(): self.bound}
            vars(self)["_parts"] = shared | {source: np.array([size]) for source, size in own.items() if size}
        return vars(self)["_parts"]

    def sharing(self, parts: Parts) -> "Estimate":
        """With these as the known sources of its noise."""
        return self._changed(self.error, self.bound, parts)

    def _changed(self, error: float, bound: float, shared: Parts | None = None) -> "Estimate":
        estimate = Estimate(self.value, error)
        vars(estimate).update(bound=float(bound), _shared=self.shared if shared is None else shared)
        return estimate

    @property
    def shared(self) -> Parts:
        return vars(self).get("_shared", {})

    def sigmas_from(self, other: "Estimate | float") -> float:
        """The signed distance from an independent value, in combined errors."""
        other = other if isinstance(other, Estimate) else Estimate(other, 0)
        return (self.value - other.value) / max(math.hypot(self.error, other.error), 1e-300)

    def scaled(self, factor: float) -> "Estimate":
        estimate = Estimate(self.value * factor, self.error * abs(factor))
        vars(estimate).update(vars(self * factor), error=estimate.error, bound=self.bound * abs(factor))
        return estimate

    def with_error(self, error: float) -> "Estimate":
        """Of the same bound. Its noise grows or shrinks as a whole."""
        old, new = (math.sqrt(max(one**2 - self.bound**2, 0)) for one in (self.error, error))
        return self._changed(error, self.bound, {key: part * (new / old) for key, part in self.shared.items() if old})

    def widened(self, error: float) -> "Estimate":
        """With a further, independent error."""
        return self._changed(math.hypot(self.error, error), self.bound)

    def allowing(self, bias: float) -> "Estimate":
        """Widened by the size that a bias of unknown sign may have."""
        return self._changed(math.hypot(self.error, bias), math.hypot(self.bound, bias))


def propagated(value: float, slopes: Any) -> Estimate:
    """The value of a function, from pairs of a slope and an argument. Those that are plain numbers add nothing."""
    parts: dict[Hashable, Floats] = {}
    for slope, argument in slopes:
        for source, part in argument.parts.items() if isinstance(argument, Estimate) else ():
            parts[source] = parts.get(source, 0) + slope * part
    noises = {source: part for source, part in parts.items() if not isinstance(source, _Bias)}
    bound = math.hypot(*(part[0] for source, part in parts.items() if source not in noises))
    estimate = Estimate(value, math.hypot(bound, *map(np.linalg.norm, noises.values())))
    vars(estimate).update(bound=bound, _shared=noises, _parts=parts)
    return estimate


def covariance_of(estimates: Sequence[Estimate]) -> Floats:
    by_source: dict[Hashable, dict[int, Floats]] = {}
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
