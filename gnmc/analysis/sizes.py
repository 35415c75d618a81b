"""This module finds the limit L → ∞ of a scan over the number of sites L, whichever methods made it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from gnmc.analysis.result import Result
from gnmc.analysis.scan_limit import Intensive, ScanLimit
from gnmc.base.diagnostic import Diagnostic, Remedy
from gnmc.base.errors import InputError
from gnmc.base.text import stem
from gnmc.observables.series import SERIES
from gnmc.physics.model import Model
from gnmc.stats.forms import Extra, Form, parse_form

_EXPONENTIAL = Form((), Extra.EXPONENTIAL)
_FARTHEST = 4  # a correlation is fitted up to the distance of the smallest L divided by this
EXTENSIVE = "kinetic_energy", "free_energy", "entropy"  # the scalars that grow in proportion to the size
_PER_SITE = {name: f"{name}_per_site" for name in EXTENSIVE}


@dataclass(frozen=True)
class SizeLimit(ScanLimit):
    """This holds the limits L → ∞ of one model at one filling.

    A quantity that grows with L is divided by L, and its name gains `_per_site`. `ScanLimit` describes the other
    attributes.

    Attributes
    ----------
    infinite_size : dict of str to Estimate
        The limit of each quantity, by name.
    sizes : list of int
        The numbers of sites in the scan, in rising order.
    forms : dict of str to str
        The most probable form of each fitted quantity's dependence on L.
    infinite_flavors, flavor_coefficients, flavors : None
        These belong to a `FlavorLimit`.
    """

    key: ClassVar[str] = "sites"
    symbol: ClassVar[str] = "L"
    latex: ClassVar[str] = "L"
    plural: ClassVar[str] = "sizes"
    cure_for_misfit: ClassVar[Remedy] = Remedy(
        "Use larger ones that differ by whole periods of the ground state, or try another --form."
    )

    infinite_size = property(lambda self: self.limits)
    sizes = property(lambda self: self.scanned)
    forms = property(lambda self: {name: str(fit.form) for name, fit in self.fits.items()})
    infinite_flavors = flavor_coefficients = flavors = property(lambda self: None)

    @staticmethod
    def family_of(model: Model) -> str:
        return " ".join(f"{symbol}={text}" for symbol, text in model.intensive_labels().items() if text)

    @staticmethod
    def intensive(result: Result) -> dict[str, Intensive]:
        assert result.energy_per_site
        found = {"energy_per_site": Intensive("energy_per_site", result.energy_per_site)}
        for name, one in result.estimates.items():
            if name in _PER_SITE:
                found[_PER_SITE[name]] = Intensive(name, one / result.model.sites)
            elif stem(name) not in SERIES or SERIES[stem(name)].axis == "distance":
                found[name] = Intensive(name, one)
        return found

    def fit_label(self, name: str) -> str:
        return f"mean fit, led by {self.forms[name]}"


def usual_forms(model: Model, name: str) -> list[Form]:
    """Return the forms in which the quantity of this name may approach its limit."""
    is_like_a_ring = model.is_ring and not model.trap  # a trap has two ends, as an open chain has
    is_of_order_parameter = name in ("condensate", "condensate_squared", "binder")
    if model.temperature:
        # Correlations decay exponentially. Open ends, fixed particle numbers and the noise of σ each add 1/L.
        has_powers = is_of_order_parameter or not (is_like_a_ring and model.is_grand_canonical)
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
    power = 2 if is_like_a_ring and not is_gap else 1
    forms = [Form((power,), extra) for extra in (Extra.NOTHING, Extra.IRRELEVANT, Extra.MARGINAL, Extra.EXPONENTIAL)]
    if is_like_a_ring:
        forms.append(_EXPONENTIAL)
    return [*forms, Form((power,), Extra.MASSIVE if is_gap else Extra.CROSSOVER)]


def _lack_of_form(model: Model, name: str) -> Diagnostic | None:
    """Return a warning if the usual forms would fit a quantity well, and yet could give a wrong limit."""
    if name == "bond_susceptibility" and not model.temperature:
        message = "No limit is given, since the susceptibility diverges in many phases, and no fit can rule that out."
        return Diagnostic("fit", message, (name,), Remedy("If you know that it converges, name a --form, such as exp."))
    if name in (_PER_SITE["free_energy"], _PER_SITE["entropy"]) and not model.is_grand_canonical:
        message = "No limit is given, since fixed numbers of particles add ln(L)/L, which sets in only on long chains."
        return Diagnostic("fit", message, (name,), Remedy("Give model.chemical_potential, or name a --form."))
    return None


def _names_to_fit(scan: SizeLimit) -> list[str]:
    """Return the quantities that the smallest size has, but no correlation at a distance that is too long for it."""
    smallest = scan.sizes[0]
    names = (name for result in scan.results if result.model.sites == smallest for name in scan.intensive(result))
    return [name for name in names if stem(name) not in SERIES or _FARTHEST * int(name.rpartition("_")[2]) <= smallest]


def refuse_sizes_of_draws(results: Sequence[Result]) -> None:
    """Raise `InputError` for a scan of sizes with disorder, whose single draws approach no limit smoothly."""
    if SizeLimit.scans_in([one for one in results if one.model.disorder]):
        raise InputError(
            "A single draw of the disorder has no limit L -> infinity, since each size has a potential of its own. "
            "Take the means with gnmc.average, and their limit with gnmc.limit_at_zero. For the other limits, give "
            "the files of one size."
        )


def size_limits(results: Sequence[Result], form: str | None = None) -> list[SizeLimit]:
    """Take the limit L → ∞ of each model without disorder that was solved at two sizes or more."""
    chosen = parse_form(form) if form else None
    limits = SizeLimit.scans_in([one for one in results if not one.model.disorder])
    for scan in limits:
        forms: dict[str, Sequence[Form]] = {}
        for name in dict.fromkeys(_names_to_fit(scan)):
            if not chosen and (warning := _lack_of_form(scan.model, name)):
                scan.warning_details.append(warning)
            else:
                forms[name] = [chosen] if chosen else usual_forms(scan.model, name)
        scan.take_limits(forms)
    if chosen and limits and all(len(limit.sizes) < chosen.fewest_sizes for limit in limits):
        raise InputError(
            f"The form {chosen} needs more sizes than these. Add some to model.sites, or leave out --form."
        )
    return limits
