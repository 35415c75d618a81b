"""The limit L → ∞ of a scan of sizes, whichever methods made it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from gnmc.base.diagnostic import Diagnostic, merged
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import excerpt, grouped, stem
from gnmc.physics.model import Model
from gnmc.physics.series import SERIES
from gnmc.solver.independent import independent
from gnmc.solver.panel import Curve, Panel
from gnmc.solver.result import Result
from gnmc.stats.limits import Form, SizeFit, limit_in_size
from gnmc.stats.thresholds import FALSE_ALARM_RATE

_CONSTANT, _EXPONENTIAL = Form(), Form(is_exponential=True)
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
    fits: dict[str, SizeFit] = field(repr=False)  # the best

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
                Curve(grid, self.fits[name].curve(1 / grid), self.forms[name], True),
            ]
            panels.append(
                Panel("$1/L$", name.replace("_", " "), curves, (limit, rf"$L\to\infty$: {limit}"), title=self.title)
            )
        return panels


def family_of(model: Model) -> str:
    return " ".join(f"{symbol}={text}" for symbol, text in model.intensive_labels().items() if text)


def parse_form(text: str) -> Form:
    """As `str` gives one."""
    plain = str(text).replace(" ", "").replace("**", "^").lower()
    if plain in ("exp", "exponential", "constant"):
        return _CONSTANT if plain == "constant" else _EXPONENTIAL
    terms = [re.fullmatch(r"1/l(?:\^(\d{1,2}(?:\.\d+)?))?", term) for term in plain.split("+")]
    if not all(terms) or 0 in (powers := {float(term[1] or 1) for term in terms if term}):
        raise InputError(f"--form can't be '{excerpt(text)}'. Give exp, constant, or powers as in 1/L^2 or 1/L+1/L^2.")
    return Form(tuple(sorted(powers)))


def _usual_forms(model: Model, name: str) -> list[Form]:
    """Open ends add a term in 1/L to everything. Without them the energy starts at Casimir's 1/L², a gap or a square of
    an order parameter may still have 1/L, and a gap or a temperature may make all corrections exponential."""
    if not model.is_ring:
        return [Form((1,)), Form((1, 2)), Form((1, 2, 3))] + (
            [] if "energy" in name else [Form((2,)), Form((2, 3)), _CONSTANT]
        )
    even = [Form((2,)), Form((2, 4)), _EXPONENTIAL, _CONSTANT]
    return even if "energy" in name or name == "double_occupancy" else [Form((1,)), Form((1, 2)), *even]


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
    for name in _intensive(results[0]):
        if stem(name) in SERIES and _FARTHEST * int(name.rpartition("_")[2]) > smallest:
            continue
        sizes, data = _data(results, name)
        if not any(one.error for one in data) and len(set(data)) == 1:  # symmetry fixes it
            limit.infinite_size[name] = data[0]
        elif found := limit_in_size(
            np.array(sizes, float),
            [one.widened(1e-13) for one in data],
            [form] if form else _usual_forms(limit.model, name),
        ):
            limit.infinite_size[name], limit.fits[name] = found
    unfit = tuple(name for name, best in limit.fits.items() if best.fit.p_value < FALSE_ALARM_RATE)
    warnings = [Diagnostic("fit", "No form fits the sizes. Add larger ones, or try another --form.", unfit)] * bool(
        unfit
    )
    for sites, one in ((result.model.sites, one) for result in results for one in result.warning_details):
        if touched := tuple(
            key for name in one.quantities if (key := _PER_SITE.get(name, name)) in limit.infinite_size
        ):
            warnings.append(Diagnostic(one.code, f"At L = {sites}: {one.message}", touched))
    limit.warning_details.extend(merged(warnings))
    return limit


def size_limits(results: Sequence[Result], form: str | None = None) -> list[SizeLimit]:
    """One for each model that was solved at two sizes or more."""
    chosen, measured = parse_form(form) if form else None, [result for result in results if result.energy]
    families = grouped(sorted(measured, key=lambda result: result.model.sites), lambda result: family_of(result.model))
    limits = [_limit(group, chosen) for group in families.values() if group[0].model.sites < group[-1].model.sites]
    if limits and not any(limit.fits for limit in limits):
        raise InputError(
            f"The form {chosen} needs more sizes than these. Add some to model.sites, or leave out --form."
        )
    return limits
