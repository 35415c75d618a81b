"""The limit of any estimates as a parameter goes to zero, as a lattice spacing does toward the continuum."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.stats.fits import linear_fit
from gnmc.stats.forms import Form
from gnmc.stats.limits import SizeFit, limit_in_size

USUAL_POWERS = ((1,), (2,), (1, 2))


@dataclass(frozen=True)
class Limit:
    """A limit at x = 0. The χ² is that of a plain fit of the most probable powers, without any higher ones."""

    estimate: Estimate
    powers: tuple[float, ...]
    chi_squared: float
    degrees_of_freedom: int
    _fit: SizeFit = field(repr=False)

    def curve(self, x: Any) -> Floats:
        """Return the mean of all fitted curves at these values of x."""
        with np.errstate(divide="ignore"):
            return self._fit.curve(1 / np.atleast_1d(np.asarray(x, float)))


def _positive(values: Any, complaint: str) -> Floats:
    try:
        numbers = np.array([float(value) for value in values])
    except (TypeError, ValueError):
        raise InputError(complaint) from None
    if not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise InputError(complaint)
    return numbers


def limit_at_zero(x: Iterable[float], estimates: Iterable[Estimate], powers: Iterable[Any] = USUAL_POWERS) -> Limit:
    """Extrapolate estimates to x = 0, with an error that allows for higher powers of x than the named ones.

    Parameters
    ----------
    x
        The positive value of the parameter for each estimate.
    estimates
        The fit takes them as independent, as those of different runs are.
    powers
        For each form, the leading powers of x. The forms are averaged by their evidence.

    Returns
    -------
    Limit

    Raises
    ------
    InputError
        If the arguments are not of these kinds, if the values of x are too few, or if no form fits the estimates.
    """
    places, data = _positive(x, "x must be a list of numbers above 0."), list(estimates)
    if len(data) != len(places):
        raise InputError(f"There are {len(places)} values of x and {len(data)} estimates. Give one for each.")
    if not all(isinstance(one, Estimate) and np.isfinite(one.value) and 0 < one.error < np.inf for one in data):
        raise InputError("Each estimate needs an error above 0. Make your own with gnmc.Estimate(value, error).")
    complaint = "powers must hold a set of positive powers for each form, as in [(1,), (1, 2)]."
    if not isinstance(powers, Iterable) or not (sets := [_positive(one, complaint) for one in powers]):
        raise InputError(complaint)
    forms = [Form(tuple(np.unique(one).tolist())) for one in sets]
    if not (forms := [form for form in forms if len(set(places)) >= form.fewest_sizes]):
        raise InputError(f"{len(set(places))} values of x are too few for these powers. Add some, or drop a power.")
    fit = limit_in_size(1 / places, data, forms)
    if not fit.fits_data:
        raise InputError("No series in these powers fits the estimates. Leave out the largest x, or give other powers.")
    plain = linear_fit((places / places.max())[:, None] ** np.array([0, *fit.form.powers]), data)
    return Limit(fit.estimate, fit.form.powers, plain.chi_squared, plain.degrees_of_freedom, fit)
