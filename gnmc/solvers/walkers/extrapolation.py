"""The paper's extrapolations of the uncorrected energy, to β → 0 and to K → ∞, compared with the corrected energy.

K is the number of walkers, and β is the imaginary time between two resamplings.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from gnmc.analysis.flavors import FlavorLimit, refuse_flavors_without_limit
from gnmc.analysis.independent import independent
from gnmc.analysis.result import Result
from gnmc.analysis.scan_limit import ScanLimit
from gnmc.analysis.sizes import SizeLimit
from gnmc.base.diagnostic import ENERGIES, Diagnostic, Remedy, raising
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate, Totals
from gnmc.base.options import whole_number
from gnmc.base.text import number_label
from gnmc.physics.model import Model
from gnmc.solvers.walkers.description import walk_of
from gnmc.solvers.walkers.settings import Guide, WalkerPoint
from gnmc.stats.fits import Fit, linear_fit, polynomial_fit, weighted_mean
from gnmc.stats.limits import truncation_bound
from gnmc.stats.thresholds import FALSE_ALARM_RATE

_CORRECTED = ("energy_per_flavor", "energy", "energy_per_site")
_ALL = (*_CORRECTED, "polynomial", "infinite_walkers")


@dataclass(frozen=True)
class Extrapolation(Totals):
    """The extrapolated energies of one model, guide and number of walkers K.

    `polynomial` is the limit β → 0 of a polynomial of this `order` through the uncorrected energies per flavour, and
    `infinite_walkers` is their limit K → ∞. Each is None if the scan has too few values for it.
    """

    FIELDS: ClassVar[str] = ScanLimit.FIELDS

    model: Model
    guide: Guide
    walkers: int
    order: int
    energy_per_flavor: Estimate  # the corrected energies, combined over β
    warning_details: list[Diagnostic]
    beta_fit: Fit | None = field(repr=False)
    walkers_fit: Fit | None = field(repr=False)  # over all K of this model and guide
    results: list[Result] = field(repr=False)
    size_limit: SizeLimit | None = field(default=None, repr=False)  # if its model belongs to a scan of sizes
    flavor_limit: FlavorLimit | None = field(default=None, repr=False)  # likewise for a scan of flavours

    warnings = property(lambda self: list(map(str, self.warning_details)))
    polynomial = property(lambda self: self.beta_fit and self.beta_fit.intercept)
    chi_squared = property(lambda self: self.beta_fit and self.beta_fit.chi_squared)
    degrees_of_freedom = property(lambda self: self.beta_fit and self.beta_fit.degrees_of_freedom)
    infinite_walkers = property(lambda self: self.walkers_fit and self.walkers_fit.intercept)

    infinite_size = property(lambda self: self.size_limit and self.size_limit.infinite_size)
    sizes = property(lambda self: self.size_limit and self.size_limit.sizes)
    forms = property(lambda self: self.size_limit and self.size_limit.forms)

    infinite_flavors = property(lambda self: self.flavor_limit and self.flavor_limit.infinite_flavors)
    flavor_coefficients = property(lambda self: self.flavor_limit and self.flavor_limit.flavor_coefficients)
    flavors = property(lambda self: self.flavor_limit and self.flavor_limit.flavors)

    @property
    def scan_limits(self) -> list[SizeLimit | FlavorLimit]:
        """The limits L → ∞ and Nf → ∞ of the scans that include this model."""
        return [limit for limit in (self.size_limit, self.flavor_limit) if limit]

    def row(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the settings and the results, each by the heading of its column in a table."""
        quality = self.polynomial and f"{self.chi_squared:.1f}/{self.degrees_of_freedom}"
        limits = {"beta -> 0": self.polynomial, "chi2/dof": quality, "K -> inf": self.infinite_walkers}
        energies = {"corrected E0/Nf": self.energy_per_flavor, "E0": self.energy, "E0/L": self.energy_per_site}
        return {"K": self.walkers, "guide": self.guide.kind, "order": self.order}, limits | energies


def uncorrected_energies(results: Sequence[Result]) -> list[Estimate]:
    return [energy for result in results if (energy := result.uncorrected_energy_per_flavor)]


def corrected_energies(results: Sequence[Result]) -> list[Estimate]:
    """Return the walkers' own corrected energies. The paper's limits are compared with these, not a cross-check."""
    return [energy for result in results if (energy := result.own.energy)]


def fit_in_walkers(results: Sequence[Result]) -> Fit | None:
    """Fit the uncorrected energies to E + a_β/K + b_β/K², with one limit E for all β.

    A value of β takes part if it has at least two values of K, and gets the term b_β if it has at least three. The
    result is None if no β takes part. The fit's bound covers the higher powers of 1/K.
    """
    counts: dict[float, set[int]] = defaultdict(set)
    for result in results:
        counts[walk_of(result).beta].add(walk_of(result).walkers)
    results = [result for result in results if len(counts[walk_of(result).beta]) > 1]
    if not results:
        return None
    terms = [(beta, power) for beta in sorted(counts) for power in range(1, min(len(counts[beta]), 3))]
    design = [
        [1, *((walk_of(result).beta == beta) / walk_of(result).walkers ** power for beta, power in terms)]
        for result in results
    ]
    fit, bound = linear_fit(np.array(design), uncorrected_energies(results)), 0.0
    for beta in {walk_of(result).beta for result in results}:  # the higher powers of 1/K bias all β alike
        own = [result for result in results if walk_of(result).beta == beta]
        share = fit.intercept_slopes[[walk_of(result).beta == beta for result in results]].sum()
        inverses = [1 / walk_of(result).walkers for result in own]
        bound += abs(share) * truncation_bound(inverses, uncorrected_energies(own), min(len(counts[beta]) - 1, 2))
    return replace(fit, bound=bound)


def _fit_in_beta(results: Sequence[Result], order: int) -> Fit | None:
    """Return the paper's polynomial, with a bound for its higher powers, or None if the values of β are too few."""
    betas, energies = [walk_of(result).beta for result in results], uncorrected_energies(results)
    if len(set(betas)) <= order:
        return None
    return replace(polynomial_fit(betas, energies, order), bound=truncation_bound(betas, energies, order))


def _extrapolate_one(results: list[Result], order: int, walkers_fit: Fit | None) -> Extrapolation:
    """Return the extrapolation of results that differ only in β, with warnings about them and about the fits."""
    betas = [walk_of(result).beta for result in results]
    warnings = [
        one.passed_on(f"At beta = {number_label(walk_of(result).beta)}", _ALL)
        for result in results
        for one in result.own.warnings
        if ENERGIES[0] in one.quantities
    ]
    corrected = weighted_mean(corrected_energies(results))
    if corrected.p_value < FALSE_ALARM_RATE:
        message = "The corrected energies disagree between values of beta."
        warnings.append(Diagnostic("betas", message, _CORRECTED, remedy=raising("walk.walkers", "walk.warmup")))

    beta_fit = _fit_in_beta(results, order)
    if beta_fit and beta_fit.p_value < FALSE_ALARM_RATE:
        message = "The polynomial does not fit the energies."
        warnings.append(
            Diagnostic("fit", message, ("polynomial",), remedy=Remedy("Raise --order, or leave out the largest beta."))
        )
    if beta_fit is None and (walkers_fit is None or len(set(betas)) > 1):
        warnings.append(_too_few(order, len(set(betas))))
    if walkers_fit and (
        walkers_fit.p_value < FALSE_ALARM_RATE or abs(walkers_fit.intercept.sigmas_from(corrected.intercept)) > 4
    ):
        message = "The energies do not follow the fit in 1/K."
        warnings.append(
            Diagnostic(
                "fit",
                message,
                ("infinite_walkers",),
                remedy=Remedy("Leave out the smallest walk.walkers, or add larger ones."),
            )
        )
    settings = results[0].model, results[0].guide, walk_of(results[0]).walkers, order
    return Extrapolation(*settings, corrected.intercept, warnings, beta_fit, walkers_fit, results)


def _too_few(order: int, count: int) -> Diagnostic:
    cause = f"A polynomial of order {order} needs {order + 1} values of beta, not {count}."
    remedy = Remedy(f"Add {order + 1 - count} more to walk.beta, or lower --order.")
    return Diagnostic("few_betas", cause, ("polynomial",), remedy)


def _with_limit(one: Extrapolation, limit: SizeLimit | FlavorLimit) -> Extrapolation:
    """Return the extrapolation with this limit and its warnings, if its model belongs to the limit's scan."""
    if not limit.includes(one.model):
        return one
    one = replace(one, warning_details=one.warning_details + limit.warning_details)
    if isinstance(limit, SizeLimit):
        return replace(one, size_limit=limit)
    return replace(one, flavor_limit=limit)


def extrapolate_results(
    results: Sequence[Result], order: int, limits: Sequence[SizeLimit | FlavorLimit] = ()
) -> list[Extrapolation | SizeLimit | FlavorLimit]:
    """Return an extrapolation for each model, guide and K among the walkers' results.

    `order` is that of the polynomial in β. Each of the `limits` in L or Nf is attached to the extrapolations whose
    model it includes, and any that includes none is appended to the list. This raises `InputError` if the results allow
    no limit at all.
    """
    order = whole_number(order, "The order", least=0)
    by_model: dict[tuple[Model, str], dict[int, list[Result]]] = defaultdict(lambda: defaultdict(list))
    walked = independent([result for result in results if isinstance(result.point, WalkerPoint)])
    if results and not (walked or limits):
        refuse_flavors_without_limit(results)
        raise InputError(
            "Only walkers have a beta and a population to extrapolate in. Scan model.sites or model.flavors, or use "
            "gnmc show."
        )
    for result in sorted(
        walked, key=lambda result: (walk_of(result).walkers, walk_of(result).beta, result.walk.warmup)
    ):
        if result.own.energy:
            by_model[result.model, repr(result.guide)][walk_of(result).walkers].append(result)
    extrapolations = []
    for _, by_walkers in sorted(by_model.items()):
        walkers_fit = fit_in_walkers([result for group in by_walkers.values() for result in group])
        extrapolations += [_extrapolate_one(group, order, walkers_fit) for group in by_walkers.values()]
    if not any(one.beta_fit or one.walkers_fit for one in extrapolations):
        if limits:
            return list(limits)
        refuse_flavors_without_limit(results)
        most = max((len({walk_of(result).beta for result in one.results}) for one in extrapolations), default=0)
        raise InputError(
            f"{_too_few(order, most).message} For K -> infinity, give two or more values of walk.walkers, for "
            "L -> infinity of model.sites, and for Nf -> infinity of model.flavors."
        )
    for limit in limits:
        extrapolations = [_with_limit(one, limit) for one in extrapolations]
    alone = [limit for limit in limits if not any(limit.includes(one.model) for one in extrapolations)]
    return [*extrapolations, *alone]
