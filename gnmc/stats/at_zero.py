"""Extrapolates estimates to the limit in which a parameter x, such as a lattice spacing, goes to zero.

The method is that of `limits.py`, with the size L = 1/x.
"""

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
    """The result of `limit_at_zero`: the value at x = 0, and the fit that has led to it.

    Attributes
    ----------
    estimate : Estimate
        The limit. Its error includes the errors of the data, and the uncertainty from higher powers of x and from the
        choice of the leading powers.
    powers : tuple of float
        The most probable of the sets of leading powers.
    chi_squared : float
        The χ² of a least-squares fit with a constant and only those powers. The limit does not come from that fit.
    degrees_of_freedom : int
        The number of estimates, less the number of parameters of that fit.
    """

    estimate: Estimate
    powers: tuple[float, ...]
    chi_squared: float
    degrees_of_freedom: int
    _fit: SizeFit = field(repr=False)

    def curve(self, x: Any) -> Floats:
        """Return the fitted function, averaged over all fits with their posterior probabilities.

        Parameters
        ----------
        x : float or array_like
            The values of the parameter, each of which is 0 or more.

        Returns
        -------
        numpy.ndarray
            The function at each x, as an array of at least one dimension. At x = 0 it is the value of `estimate`.
        """
        with np.errstate(divide="ignore"):
            return self._fit.curve(1 / np.atleast_1d(np.asarray(x, float)))


def _positive(values: Any, complaint: str) -> Floats:
    """Return the values as an array, or raise InputError(complaint) unless all are finite, positive numbers."""
    try:
        numbers = np.array([float(value) for value in values])
    except (TypeError, ValueError):
        raise InputError(complaint) from None
    if not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise InputError(complaint)
    return numbers


def limit_at_zero(x: Iterable[float], estimates: Iterable[Estimate], powers: Iterable[Any] = USUAL_POWERS) -> Limit:
    """Extrapolate estimates to x = 0, with an error that allows for higher powers of x than the named ones.

    The estimates are fitted with y(x) = y(0) + Σ_p a_p x^p. The sum has a set of leading powers p, and goes on with
    higher ones, in steps of two if all leading powers are even, and otherwise in steps of one. The coefficients a_p
    have Gaussian priors, so terms that the data can't determine widen the error. This is constrained curve fitting
    (Lepage et al., arXiv:hep-lat/0110175).

    Parameters
    ----------
    x : iterable of float
        The positive value of the parameter for each estimate. A value may occur more than once.
    estimates : iterable of Estimate
        The data y(x), each with an error above 0. The fit takes them as independent, as those of different runs are.
    powers : iterable of iterable of float, optional
        The sets of leading powers to try. The fits are averaged with their Bayesian evidence as weights. A set of n
        powers is left out unless x has n + 1 different values. The default, `((1,), (2,), (1, 2))`, tries series that
        begin with x, with x², and with both.

    Returns
    -------
    Limit
        An object that has the limit y(0) as `estimate`, the most probable set as `powers`, and the fitted function as
        `curve(x)`. Its `chi_squared` and `degrees_of_freedom` are those of a least-squares fit with only that set.

    Raises
    ------
    InputError
        If an argument is not as described above, if x has too few values for every set of powers, or if no series fits
        the estimates.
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
