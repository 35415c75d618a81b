"""A number with its error."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, SupportsFloat

_FORMAT = re.compile(
    r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>\d*)"
    r"(\.(?P<digits>\d+))?(?P<of_error>u?)(?P<kind>[eEfFgG%]?)(?P<style>[SPL]?)"
)
_PLUS_MINUS = {"": "+/-", "P": "±", "L": r" \pm "}


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    error: float
    bound = 0.0  # the part of the error, in quadrature, that bounds a bias. It is no field, and so not in the JSON.

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "error", float(self.error))

    # The names that uncertainties and pyerrors use.
    nominal_value = n = property(lambda self: self.value)
    std_dev = s = dvalue = property(lambda self: self.error)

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
        """As in -5.9929(5). An error that starts with 1 or 2 keeps two digits."""
        if not 0 < self.error < math.inf:
            return f"{self.value:.12g}"
        decimals = -math.floor(math.log10(self.error / 2.95))
        return f"{self.value:.12f}(1)" if decimals > 12 else _shorthand(self.value, self.error, decimals, "")

    def __format__(self, spec: str) -> str:
        """As in uncertainties: `.4f` gives -5.9929+/-0.0005, `.2u` two digits of the error, and a final S, P or L the
        form with brackets, with ± or for LaTeX. A single digit, as in pyerrors, is short for `.2uS`."""
        found = _FORMAT.fullmatch(re.sub(r"^([-+ ]?)([1-9])$", r"\1.\2uS", spec))
        if not found:
            raise ValueError(f"An estimate has no format '{spec}'. Try .4f, .2uS or >12, or format its .value.")
        sign, kind, style, digits = found["sign"], found["kind"], found["style"], found["digits"]
        if not (kind or style or digits or found["of_error"]) or not math.isfinite(self.value + self.error):
            text = str(self) if str(self).startswith("-") else sign.strip("-") + str(self)
        else:
            text = self._formatted(sign, None if digits is None else int(digits), bool(found["of_error"]), kind, style)
        return format(text, (found["align"] or ">") + found["width"].lstrip("0"))

    def _formatted(self, sign: str, digits: int | None, of_error: bool, kind: str, style: str) -> str:
        exponent = _magnitude(max(abs(self.value), self.error))
        if kind in "gG" and not -4 <= exponent < 12:
            kind, digits = "e", digits if of_error or not digits else digits - 1
        scale, suffix = 1.0, ""
        if kind == "%":
            scale, suffix = 100.0, r" \%" if style == "L" else "%"
        elif kind in ("e", "E"):
            scale, suffix = 10.0**-exponent, rf" \times 10^{{{exponent}}}" if style == "L" else f"{kind}{exponent:+03}"
        value, error = scale * self.value, scale * self.error
        if digits is None:
            decimals = -_magnitude(error / 2.95) if error else 6
        elif of_error:
            decimals = digits - 1 - _magnitude(float(f"{error:.{max(digits - 1, 0)}e}"))
        else:
            decimals = digits - 1 - exponent if kind in "gG" else digits
        if style == "S":
            return _shorthand(value, error, decimals, sign) + suffix
        text = f"{value:{sign}z.{max(decimals, 0)}f}{_PLUS_MINUS[style]}{error:.{max(decimals, 0)}f}"
        return f"({text}){suffix}" if suffix else text

    def sigmas_from(self, other: "Estimate | float") -> float:
        """The signed distance from an independent value, in combined errors."""
        other = other if isinstance(other, Estimate) else Estimate(other, 0)
        return (self.value - other.value) / max(math.hypot(self.error, other.error), 1e-300)

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor)).with_bound(self.bound * abs(factor))

    def widened(self, error: float) -> "Estimate":
        """With a further, independent error."""
        return Estimate(self.value, math.hypot(self.error, error)).with_bound(self.bound)

    def allowing(self, bias: float) -> "Estimate":
        """Widened by the size that a bias of unknown sign may have."""
        return self.widened(bias).with_bound(math.hypot(self.bound, bias))

    def with_bound(self, bound: float) -> "Estimate":
        estimate = Estimate(self.value, self.error)
        object.__setattr__(estimate, "bound", float(bound))
        return estimate


def sum_of_independent(terms: Sequence[Estimate]) -> Estimate:
    total = Estimate(math.fsum(term.value for term in terms), math.hypot(*(term.error for term in terms)))
    return total.with_bound(math.hypot(*(term.bound for term in terms)))


def _magnitude(number: float) -> int:
    return math.floor(math.log10(number)) if number else 0


def _shorthand(value: float, error: float, decimals: int, sign: str) -> str:
    if decimals <= 0:
        return f"{value:{sign}.0f}({error:.0f})"
    bracket = f"{error:.{decimals}f}" if round(error, decimals) >= 1 else round(error * 10**decimals)
    return f"{value:{sign}z.{decimals}f}({bracket})"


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
