"""The limit L → ∞ of a scan of sizes, whichever methods made it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gnmc.analysis.independent import independent
from gnmc.analysis.panel import Curve, Panel
from gnmc.analysis.result import Result
from gnmc.base.diagnostic import Diagnostic, Remedy, merged
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped, stem
from gnmc.observables.series import SERIES
from gnmc.physics.model import Model
from gnmc.stats.forms import Extra, Form, parse_form
from gnmc.stats.limits import SizeFit, limit_in_size

_EXPONENTIAL = Form((), Extra.EXPONENTIAL)
_FARTHEST = 4  # a correlation counts up to the smallest size over this
_PER_SITE = {"kinetic_energy": "kinetic_energy_per_site"}


@dataclass(frozen=True)
class SizeLimit:
    FIELDS: ClassVar[str] = (
        "model guide walkers order polynomial chi_squared degrees_of_freedom infinite_walkers energy_per_flavor "
        "warnings energy energy_per_site warning_details infinite_size sizes forms"
    )

    model: Model  # the largest
    infinite_size: dict[str, Estimate]
    warning_details: list[Diagnostic]
    results: list[Result] = field(repr=False)
    fits: dict[str, SizeFit] = field(repr=False)  # of the quantities that symmetry does not fix

    sizes = property(lambda self: sorted({result.model.sites for result in self.results}))
    forms = property(lambda self: {name: str(fit.form) for name, fit in self.fits.items()})
    warnings = property(lambda self: list(map(str, self.warning_details)))
    title = property(lambda self: family_of(self.model))

    def panels(self) -> list[Panel]:
        panels, grid = [], np.linspace(1e-9, 1 / self.sizes[0], 100)
        for name in (name for name in self.fits if stem(name) not in SERIES):
            (sizes, data), limit = _data(self.results, name), self.infinite_size[name]
            curves = [
                Curve(1 / np.array(sizes), data),
                Curve(grid, self.fits[name].curve(1 / grid), f"mean fit, led by {self.forms[name]}", True),
            ]
            panels.append(
                Panel("$1/L$", name.replace("_", " "), curves, (limit, rf"$L\to\infty$: {limit}"), title=self.title)
            )
        return panels


def family_of(model: Model) -> str:
    return " ".join(f"{symbol}={text}" for symbol, text in model.intensive_labels().items() if text)


def usual_forms(model: Model, name: str) -> list[Form]:
    """Return the forms in which the quantity of this name may approach its limit."""
    is_of_order_parameter = name in ("condensate", "condensate_squared", "binder")
    if model.temperature:
        # Correlations decay exponentially. Open ends, fixed particle numbers and the noise of σ each add 1/L.
        has_powers = is_of_order_parameter or not (model.is_ring and model.is_grand_canonical)
        return [Form((1,), Extra.EXPONENTIAL)] if has_powers and name != "stiffness" else [_EXPONENTIAL]

    # The leading correction of these quantities has an exponent that depends on the couplings.
    unknown_exponent = [Form((), Extra.IRRELEVANT), _EXPONENTIAL]
    if name == "stiffness":
        return [*unknown_exponent, Form((), Extra.MARGINAL), Form((2,))]
    if is_of_order_parameter:
        marginal = Form(() if name == "binder" else (1,), Extra.MARGINAL)
        return [*unknown_exponent, marginal, Form((1,), Extra.EXPONENTIAL), Form((1,), Extra.CROSSOVER)]

    # Gapless modes shift a level by 1/L and a local quantity by 1/L². Open ends add 1/L to everything.
    is_gap = name.endswith(("_gap", "_mass"))
    power = 2 if model.is_ring and not is_gap else 1
    forms = [Form((power,), extra) for extra in (Extra.NOTHING, Extra.IRRELEVANT, Extra.MARGINAL, Extra.EXPONENTIAL)]
    if model.is_ring:
        forms.append(_EXPONENTIAL)
    return [*forms, Form((power,), Extra.MASSIVE if is_gap else Extra.CROSSOVER)]


def _intensive(result: Result) -> dict[str, Estimate]:
    assert result.energy_per_site
    found = {"energy_per_site": result.energy_per_site}
    for name, one in result.observables.items():
        if name in _PER_SITE:
            found[_PER_SITE[name]] = one / result.model.sites
        elif stem(name) not in SERIES or SERIES[stem(name)].axis == "distance":
            found[name] = one
    return found


def _data(results: Sequence[Result], name: str) -> tuple[list[int], list[Estimate]]:
    results = independent([result for result in results if name in _intensive(result)])
    having = [(result.model.sites, one) for result in results if (one := _intensive(result).get(name))]
    return [sites for sites, _ in having], [one for _, one in having]


def _limit(results: list[Result], form: Form | None) -> SizeLimit:
    limit, smallest = SizeLimit(results[-1].model, {}, [], results, {}), results[0].model.sites
    warnings = []
    for name in dict.fromkeys(name for one in results if one.model.sites == smallest for name in _intensive(one)):
        if stem(name) in SERIES and _FARTHEST * int(name.rpartition("_")[2]) > smallest:
            continue
        sizes, data = _data(results, name)
        forms = [form] if form else usual_forms(limit.model, name)
        fewest = max(one.fewest_sizes for one in forms)
        if not any(one.error for one in data) and len(set(data)) == 1:  # symmetry fixes it
            limit.infinite_size[name] = data[0]
        elif len(set(sizes)) < fewest:
            message = f"No limit is given, since its form needs {fewest} sizes."
            warnings.append(Diagnostic("few_sizes", message, (name,), remedy=Remedy("Add some to model.sites.")))
        elif (fit := limit_in_size(np.array(sizes, float), data, forms)).fits_data:
            limit.infinite_size[name], limit.fits[name] = fit.estimate, fit
        else:
            message = "No limit is given, since no form fits the sizes."
            warnings.append(
                Diagnostic(
                    "fit",
                    message,
                    (name,),
                    remedy=Remedy(
                        "Use larger ones that differ by whole periods of the ground state, or try another --form."
                    ),
                )
            )
    for sites, one in ((result.model.sites, one) for result in results for one in result.warning_details):
        if touched := tuple(
            key for name in one.quantities if (key := _PER_SITE.get(name, name)) in limit.infinite_size
        ):
            warnings.append(one.passed_on(f"At L = {sites}", touched))
    limit.warning_details.extend(merged(warnings))
    return limit


def size_limits(results: Sequence[Result], form: str | None = None) -> list[SizeLimit]:
    """One for each model that was solved at two sizes or more."""
    chosen, measured = parse_form(form) if form else None, [result for result in results if result.energy]
    families = grouped(sorted(measured, key=lambda result: result.model.sites), lambda result: family_of(result.model))
    limits = [_limit(group, chosen) for group in families.values() if group[0].model.sites < group[-1].model.sites]
    if chosen and limits and all(len(limit.sizes) < chosen.fewest_sizes for limit in limits):
        raise InputError(
            f"The form {chosen} needs more sizes than these. Add some to model.sites, or leave out --form."
        )
    return limits
