"""The limit of any estimates as a parameter goes to zero, as a lattice spacing does toward the continuum."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.stats.limits import Form, SizeFit, limit_in_size

USUAL_POWERS = ((1,), (2,), (1, 2))


@dataclass(frozen=True)
class Limit:
    """All but the estimate describe the fit of the largest weight."""

    estimate: Estimate
    _best: SizeFit = field(repr=False)

    powers = property(lambda self: self._best.form.powers)
    chi_squared = property(lambda self: self._best.fit.chi_squared)
    degrees_of_freedom = property(lambda self: self._best.fit.degrees_of_freedom)

    def curve(self, x: Any) -> Floats:
        with np.errstate(divide="ignore"):
            return self._best.curve(1 / np.atleast_1d(np.asarray(x, float)))


def _positive(values: Any, complaint: str) -> Floats:
    try:
        numbers = np.array([float(value) for value in values])
    except (TypeError, ValueError):
        raise InputError(complaint) from None
    if not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise InputError(complaint)
    return numbers


def limit_at_zero(x: Iterable[float], estimates: Iterable[Estimate], powers: Iterable[Any] = USUAL_POWERS) -> Limit:
    """Fits a constant and each set of powers of x, with and without the largest x, and averages the constants with
    Akaike's weights. The fits take the estimates as independent, as those of different runs are."""
    places, data = _positive(x, "x must be a list of numbers above 0."), list(estimates)
    if len(data) != len(places):
        raise InputError(f"There are {len(places)} values of x and {len(data)} estimates. Give one for each.")
    if not all(isinstance(one, Estimate) and np.isfinite(one.value) and 0 < one.error < np.inf for one in data):
        raise InputError("Each estimate needs an error above 0. Make your own with gnmc.Estimate(value, error).")
    complaint = "powers must hold a set of positive powers for each form, as in [(1,), (1, 2)]."
    if not isinstance(powers, Iterable) or not (sets := [_positive(one, complaint) for one in powers]):
        raise InputError(complaint)
    forms = [Form(tuple(np.unique(one).tolist())) for one in sets]
    # A curve through the last few points only follows their noise. So each fit must be testable, if all forms can be.
    spare = int(all(len(set(places)) > 1 + len(form.powers) for form in forms))
    if not (found := limit_in_size(1 / places, data, forms, spare)):
        raise InputError(f"{len(set(places))} values of x are too few for these powers. Add some, or drop a power.")
    return Limit(*found)
