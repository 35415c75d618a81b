"""The functional forms by which a quantity may approach its limit as a size L grows.

A form names only the leading corrections, such as 1/L². It stands for a whole series, in which each further term is
expected to be smaller than the one before it by some unknown ratio. That ratio, and any unknown exponent or length, is
drawn from a broad prior. Each draw fixes all terms of the series, and is one candidate for `constrained_fit`.
"""

import re
from dataclasses import dataclass
from enum import Enum

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.constrained_fit import evenly_spread, log_uniform
from gnmc.base.errors import InputError
from gnmc.base.text import excerpt

CANDIDATES = 192  # the number of draws from the priors, for each form

# These are the ranges of the priors. Terms are compared at the smallest fitted L, and lengths are in units of that L.
_RATIO = (0.1, 1.0)  # the ratio of the terms with successive powers of 1/L
_COUPLING = (0.05, 1.0)  # the ratio of successive powers of an irrelevant or marginal coupling
_EXPONENT = (0.3, 3.0)  # w, in an irrelevant coupling 1/L^w
_RUNNING = (0.1, 0.6)  # 1/ln(L/L₀), in a marginal coupling
_LENGTH = (0.1, 5.0)  # ξ, in exp(−L/ξ)
_EXPONENTIAL_SIZE = (0.01, 30.0)  # the size of the exponential term, relative to the leading power of 1/L
_PREFACTOR = (-1.0, 2.0)  # α, in exp(−L/ξ)/L^α
_GAP_LENGTH = (0.3, 30.0)  # ξ, in the forms `crossover` and `massive`
_ONSET = (1.0, 30.0)  # L₀, in the form `onset`
_EARLY_EXPONENT = (-1.0, 0.7)  # p, in the form `onset`


class Extra(Enum):
    """The corrections that a form has besides known powers of 1/L. The values are the names that `--form` takes."""

    NOTHING = ""
    IRRELEVANT = "1/L^w"  # the series also runs in powers of 1/L^w, for an unknown w
    MARGINAL = "log"  # the series also runs in powers of 1/ln(L/L₀)
    EXPONENTIAL = "exp"  # terms in exp(−L/ξ) are added
    CROSSOVER = "crossover"  # a small gap 1/ξ adds ln(ξ/L)/ξ², which turns exponential beyond L = ξ
    MASSIVE = "massive"  # 1/L gives way to 1/L² beyond L = ξ, as in the energy √(1/ξ² + 1/L²) of a massive particle
    ONSET = "onset"  # the series runs in (1 + L₀/L)^p − 1, so the leading power of 1/L sets in only beyond L = L₀


@dataclass(frozen=True)
class Form:
    """A series of corrections to a limit: the named `powers` of 1/L, higher powers, and the terms that `extra` names.

    The form with neither powers nor extra terms is called `constant`.
    """

    powers: tuple[float, ...] = ()
    extra: Extra = Extra.NOTHING

    @property
    def fewest_sizes(self) -> int:
        """The number of different sizes that a fit needs.

        The limit takes one size, and each named power another. Without named powers, `constant` and `exp` need two
        sizes in all, and a form with an unknown leading power needs three.
        """
        if self.powers:
            return 1 + len(self.powers)
        return 2 if self.extra in (Extra.NOTHING, Extra.EXPONENTIAL) else 3

    def __str__(self) -> str:
        terms = ["1/L" if power == 1 else f"1/L^{power:g}" for power in self.powers]
        return "+".join(filter(None, [*terms, self.extra.value])) or "constant"

    def corrections(self, sizes: Floats, fitted: Floats) -> Floats:
        """Return the terms of each candidate at `sizes`, as [candidate, size, term], for a fit to the sizes `fitted`.

        Except in the form `constant`, a candidate's terms are scaled so that their squares add up to 1 at the smallest
        fitted size.
        """
        if not self.powers and self.extra is Extra.NOTHING:
            return _deviations(sizes, fitted)
        terms = self._terms(np.append(1.0, fitted.min() / sizes)[None, :, None])
        return terms[:, 1:] / np.linalg.norm(terms[:, :1], axis=2, keepdims=True)

    def _terms(self, x: Floats) -> Floats:
        """Return the terms of each candidate with their expected relative magnitudes, as [candidate, size, term].

        The variable is x = L_min/L, where L_min is the smallest fitted size.
        """
        for_ratio, for_size, for_shape, for_prefactor = evenly_spread(CANDIDATES, 4)[..., None, None]
        ratio = log_uniform(for_ratio, *_RATIO)
        step = 2 if all(power % 2 == 0 for power in self.powers) else 1  # an even series stays even
        named = np.broadcast_to(x ** np.array(self.powers), (CANDIDATES, x.shape[1], len(self.powers)))
        leading, last = x ** min(self.powers, default=0), x ** max(self.powers, default=0)
        higher = last * (ratio * x) ** (step * np.arange(1, 9))

        if self.extra is Extra.EXPONENTIAL:
            length = log_uniform(for_shape, *_LENGTH)
            prefactor = np.interp(for_prefactor, (0, 1), _PREFACTOR)
            decay = x**prefactor * np.exp((1 - 1 / x) / length)
            extra = _double_series(decay, ratio * x, np.exp(-1 / length) * decay)
            if not self.powers:
                return extra
            return np.concatenate([named, higher, log_uniform(for_size, *_EXPONENTIAL_SIZE) * extra], axis=2)
        if self.extra is Extra.ONSET:
            onset = log_uniform(for_shape, *_ONSET)
            exponent = np.interp(for_prefactor, (0, 1), _EARLY_EXPONENT)
            variable = np.expm1(exponent * np.log1p(onset * x)) / np.expm1(exponent * np.log1p(onset))
            return variable ** min(self.powers) * (ratio * variable) ** np.arange(9)
        if self.extra is Extra.CROSSOVER:
            mass = 1 / log_uniform(for_shape, *_GAP_LENGTH)
            return np.concatenate([named, higher, _opening_gap(x, mass, ratio)], axis=2)
        if self.extra is Extra.MASSIVE:
            mass = 1 / log_uniform(for_shape, *_GAP_LENGTH)
            energy = np.hypot(x, mass)
            kinetic = (energy - mass) / (np.hypot(1, mass) - mass)
            share = log_uniform(for_size, *_COUPLING)
            extra = _double_series(kinetic, share * x / energy, ratio * x)
            return np.concatenate([share * named, share * higher, extra], axis=2)
        if self.extra is Extra.IRRELEVANT:
            coupling = x ** log_uniform(for_shape, *_EXPONENT)
        elif self.extra is Extra.MARGINAL:
            coupling = 1 / (1 - log_uniform(for_shape, *_RUNNING) * np.log(x))
        else:
            return np.concatenate([named, higher], axis=2)
        coupling = coupling * log_uniform(for_size, *_COUPLING)
        extra = _double_series(leading * coupling, coupling, (ratio * x) ** step)
        return np.concatenate([named, higher, extra], axis=2)


def _double_series(leading: Floats, first: Floats, second: Floats) -> Floats:
    """Return the terms leading × first^i × second^j for the lowest orders i and j of two small parameters."""
    orders = [(one, other) for other, count in enumerate((6, 4, 3)) for one in range(count)]
    of_first, of_second = np.array(orders).T
    return leading * first**of_first * second**of_second


def _opening_gap(x: Floats, mass: Floats, ratio: Floats) -> Floats:
    """Return the terms that a small mass m = 1/ξ adds to a local quantity, where x and `mass` are in units of 1/L_min.

    For free fermions they are m² K₀(nmL) and m³L K₁(nmL), with the modified Bessel functions K. We keep n = 1 and 2,
    and add a copy of each term that is smaller by (ratio × x)².
    """
    from scipy.special import k0, k1  # slow to import, and a single run never needs it

    reach = mass / x
    shapes = np.concatenate([k0(reach), k0(2 * reach), reach * k1(reach), reach * k1(2 * reach)], axis=2)
    return np.concatenate([mass**2 * shapes, mass**2 * shapes * (ratio * x) ** 2], axis=2)


def _deviations(sizes: Floats, fitted: Floats) -> Floats:
    """Return the terms of the form `constant`, in which any number of the smallest sizes may deviate from the limit.

    Each deviating size has a term of its own, which is 1 at that size and 0 at all others. The candidates differ in the
    number of such sizes. The two largest sizes never deviate.
    """
    distinct = np.unique(fitted)
    first_on_limit = np.arange(CANDIDATES) % max(len(distinct) - 1, 1)
    is_off = np.arange(len(distinct)) < first_on_limit[:, None, None]
    return (is_off & (sizes[:, None] == distinct)).astype(float)


def parse_form(text: str) -> Form:
    """Return the form that a text such as "1/L^2+log" names. This is the inverse of `str(form)`.

    Raises
    ------
    InputError
        If the text names no form.
    """
    plain = str(text).replace(" ", "").replace("**", "^").lower().replace("exponential", "exp")
    if plain == "constant":
        return Form()
    words, extras = plain.split("+"), {extra.value.lower(): extra for extra in Extra if extra.value}
    extra = extras[words.pop()] if words[-1] in extras else Extra.NOTHING
    terms = [re.fullmatch(r"1/l(?:\^(\d{1,2}(?:\.\d+)?))?", word) for word in words]
    powers = {float(term[1] or 1) for term in terms if term}
    if not all(terms) or 0 in powers or (extra in (Extra.CROSSOVER, Extra.MASSIVE, Extra.ONSET) and not powers):
        raise InputError(
            f"--form can't be '{excerpt(text)}'. Give exp, log, constant, or powers as in 1/L^2, 1/L+1/L^2 or 1/L+log."
        )
    return Form(tuple(sorted(powers)), extra)
