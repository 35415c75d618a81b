"""A number with its error, and arithmetic that propagates errors to first order.

To keep track of correlations, an estimate is treated as the random variable value + Σ_s p_s·z_s. The sum runs over the
*sources* s of its error. Each z_s is a vector of independent random numbers of unit variance, which all estimates with
that source share. The vector p_s is the estimate's *part* for that source. So the squared error is Σ_s p_s·p_s, and the
covariance of two estimates with the parts p and q is Σ_s p_s·q_s.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.formats import formatted, limit_text, short_text

# These are the kinds of error, by the names that they have in `Estimate.budget`, which explains them.
NOISE, DECAY, RARE_EVENTS, TIME_STEP, TRUNCATION, FIT = KINDS = (
    "noise",
    "decay",
    "rare_events",
    "time_step",
    "truncation",
    "fit",
)


class Source(NamedTuple):
    """An origin of error. The errors of estimates that have a source in common are correlated.

    `kind` is one of `KINDS`. `name` distinguishes independent sources of one kind, and `run` those of different runs.
    """

    kind: str
    name: Hashable = None
    run: Hashable = None


Parts = Mapping[Source, Floats]


def _operator(function: Callable[[float, float], float], slopes: Callable[[float, float], tuple[float, float]]) -> Any:
    """Return the methods for a binary operator and for its reflected form, such as `__add__` and `__radd__`.

    `slopes` gives the two partial derivatives of `function`.
    """

    def apply(one: Any, other: Any) -> Any:
        if not all(isinstance(operand, Estimate | int | float | np.number) for operand in (one, other)):
            return NotImplemented
        x, y = float(one), float(other)
        return propagated(function(x, y), zip(slopes(x, y), (one, other), strict=True))

    return apply, lambda one, other: apply(other, one)


def _function(function: Callable[[float], float], slope: Callable[[float], float]) -> Any:
    """Return a method that applies `function`, whose derivative is `slope`, to an estimate."""
    return lambda one: propagated(function(one.value), [(slope(np.float64(one.value)), one)])


@dataclass(frozen=True, eq=False)
class Estimate:
    """A number with an error of one standard deviation.

    Parameters
    ----------
    value : float
        The central value.
    error : float
        The standard deviation. If you construct an estimate yourself, its error counts as statistical noise, and is
        independent of all other errors.

    Attributes
    ----------
    value : float
        The central value, which `float(estimate)` also gives.
    error : float
        The total error. It adds statistical noise and systematic errors in quadrature, and `budget` lists them.

    Notes
    -----
    Estimates support `+`, `-`, `*`, `/`, `**`, `abs` and NumPy's elementary functions. Errors are propagated to first
    order, with the correlations between estimates that come from one run. `==` compares both the value and the error,
    while `<`, `<=`, `>` and `>=` compare only the values.

    `str` gives the error in brackets, in units of the last digit, as in -5.9929(5). An upper limit is shown as
    in ≤ 1.24. Format specifications follow the package uncertainties: `.4f` gives four decimals, and `.2u` two digits
    of the error. A final `S`, `P` or `L` selects brackets, ± or LaTeX.

    Examples
    --------
    >>> energy = Estimate(-5.99293, 0.00046)
    >>> print(energy, f"{energy:.4f}", f"{energy:.2uS}")
    -5.9929(5) -5.9929+/-0.0005 -5.99293(46)
    >>> (energy - energy).error
    0.0
    """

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

    # NumPy applies a function such as `np.sqrt` to an object by calling the method of the same name.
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
        """Return an estimate whose error consists of the given parts.

        Parameters
        ----------
        value : float
            The central value.
        parts : mapping of Source to numpy.ndarray
            The contribution of each source of error, in the form of the property `parts`.

        Returns
        -------
        Estimate
            An estimate whose squared error is the sum of the squares of all entries in `parts`.
        """
        estimate = Estimate(value, math.hypot(*(math.sqrt(part @ part) for part in parts.values())))
        vars(estimate)["_parts"] = parts
        return estimate

    @property
    def parts(self) -> Parts:
        """The contributions to the error, as a mapping from each source of error to a vector.

        A vector holds the derivatives of the value with respect to independent random numbers of unit variance, which
        belong to that source. The covariance of two estimates is the sum, over their common sources, of the scalar
        products of their vectors.
        """
        if "_parts" not in vars(self):
            vars(self)["_parts"] = {Source(NOISE, object()): np.array([self.error])} if self.error else {}
        return vars(self)["_parts"]

    @property
    def budget(self) -> dict[str, float]:
        """The error split by its kinds, as a dictionary whose values add up to `error` in quadrature.

        The key `noise` is always present, and the others only if they contribute:

        - `noise` is the statistical error.
        - `decay` is the bias that remains at a finite imaginary time, such as a projection time.
        - `rare_events` allows for events that are too rare for the run to have sampled them reliably.
        - `time_step` is the bias from a finite step in imaginary time.
        - `truncation` is the error of a deterministic method, such as DMRG at a finite bond dimension.
        - `fit` is the uncertainty of an extrapolation, beyond the errors of its data.
        """
        squares = dict.fromkeys(KINDS, 0.0)
        for source, part in self.parts.items():
            squares[source.kind] += part @ part
        return {kind: math.sqrt(square) for kind, square in squares.items() if square or kind == NOISE}

    @property
    def bound(self) -> float:
        """The systematic error, which is the sum in quadrature of all entries of `budget` except `noise`."""
        return math.hypot(*(part for kind, part in self.budget.items() if kind != NOISE))

    @property
    def upper_limit(self) -> float | None:
        """The upper limit if the quantity is known only from above, and otherwise None.

        The result of arithmetic on estimates is never marked as an upper limit.
        """
        return vars(self).get("_upper_limit")

    def sigmas_from(self, other: "Estimate | float") -> float:
        """Return the signed difference from an independent value, in units of the combined error.

        Parameters
        ----------
        other : Estimate or float
            The value to compare with. A plain number has no error. Any correlation with this estimate is ignored.

        Returns
        -------
        float
            (value − other.value) / √(error² + other.error²).
        """
        other = other if isinstance(other, Estimate) else Estimate(other, 0)
        return (self.value - other.value) / max(math.hypot(self.error, other.error), 1e-300)

    def scaled(self, factor: float) -> "Estimate":
        """Return this estimate multiplied by an exact number.

        Parameters
        ----------
        factor : float
            The number to multiply by.

        Returns
        -------
        Estimate
            The product, which keeps the correlations with other estimates. It is not marked as an upper limit.
        """
        estimate = Estimate(self.value * factor, self.error * abs(factor))
        vars(estimate)["_parts"] = {source: factor * part for source, part in self.parts.items()}
        return estimate

    def widened(self, error: float, kind: str = NOISE) -> "Estimate":
        """Return this estimate with a further, independent error added in quadrature.

        Parameters
        ----------
        error : float
            The error to add. No other estimate is correlated with it.
        kind : str, optional
            The key of `budget` under which it counts. The default is `noise`.

        Returns
        -------
        Estimate
            An estimate of the same value.
        """
        if not error:
            return self
        return Estimate.of_parts(self.value, {**self.parts, Source(kind, object()): np.array([error])})

    def as_upper_limit(self, sigmas: float, lowest: float = 0.0) -> "Estimate":
        """Return this estimate marked as an upper limit, for a quantity that may lie anywhere below it.

        Parameters
        ----------
        sigmas : float
            The number of errors by which the limit lies above the value.
        lowest : float, optional
            The lowest value that the quantity can have. The default is 0.

        Returns
        -------
        Estimate
            An estimate of the same value, whose `upper_limit` is max(value, lowest) + sigmas × error. Its error gains
            |value − lowest| in quadrature, under the kind `decay`, so that the error bar reaches down to `lowest`.
        """
        estimate = Estimate.of_parts(self.value, self.widened(abs(self.value - lowest), DECAY).parts)
        vars(estimate)["_upper_limit"] = max(self.value, lowest) + sigmas * self.error
        return estimate

    def from_run(self, run: Hashable) -> "Estimate":
        """Return this estimate with its sources of error labelled as those of one run.

        Parameters
        ----------
        run : hashable
            A label that identifies the run.

        Returns
        -------
        Estimate
            An equal estimate. It keeps its correlations with those that get the same label, and is independent of those
            that get another.
        """
        estimate = Estimate(self.value, self.error)
        parts = {Source(source.kind, source.name, (run, source.run)): part for source, part in self.parts.items()}
        vars(estimate).update(_parts=parts, _upper_limit=self.upper_limit)
        return estimate


def propagated(value: float, slopes: Any) -> Estimate:
    """Return the estimate of a function f(x₁, x₂, …), with the errors of its arguments propagated to first order.

    `value` is the value of f, and `slopes` holds the pairs (∂f/∂x_i, x_i). An x_i that is a plain number adds no error.
    """
    parts: dict[Source, Floats] = {}
    for slope, argument in slopes:
        for source, part in argument.parts.items() if isinstance(argument, Estimate) else ():
            parts[source] = parts.get(source, 0) + slope * part
    return Estimate.of_parts(value, parts)


def covariance_of(estimates: Sequence[Estimate]) -> Floats:
    """Return the covariance matrix of the estimates, which includes both their noise and their systematic errors."""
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
    """A mixin that gives a result its energy in other normalisations, and its model's large-Nf solution.

    The class that inherits it must have the attributes `model` and `energy_per_flavor`.
    """

    @property
    def large_nf(self: Any) -> Any:
        """The model's solution in the limit Nf → ∞ of many flavours, or None if that is not known."""
        return self.model.large_nf()

    @property
    def energy(self: Any) -> Estimate | None:
        """The total energy E, or None if the result has no energy."""
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors)

    @property
    def energy_per_site(self: Any) -> Estimate | None:
        """The energy E/L per site, for all flavours together, or None if the result has no energy."""
        return self.energy_per_flavor and self.energy_per_flavor.scaled(self.model.flavors / self.model.sites)
