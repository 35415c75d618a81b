"""A number with its error."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "error", float(self.error))

    def __str__(self) -> str:
        """As in -5.9929(5). An error that starts with 1 or 2 keeps two digits."""
        if not 0 < self.error < math.inf:
            return f"{self.value:.12g}"
        decimals = -math.floor(math.log10(self.error / 2.95))
        if decimals > 12:
            return f"{self.value:.12f}(1)"
        if decimals <= 0:
            return f"{self.value:.0f}({self.error:.0f})"
        error = f"{self.error:.{decimals}f}" if self.error >= 0.95 else round(self.error * 10**decimals)
        return f"{self.value:z.{decimals}f}({error})"

    def sigmas_from(self, other: "Estimate | float") -> float:
        """The signed distance from an independent value, in combined errors."""
        other = other if isinstance(other, Estimate) else Estimate(other, 0)
        return (self.value - other.value) / max(math.hypot(self.error, other.error), 1e-300)
