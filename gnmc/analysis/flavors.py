"""This module finds the limit Nf → ∞ of a scan over the number of flavours Nf, and the coefficient of 1/Nf."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from gnmc.analysis.result import Result
from gnmc.analysis.scan_limit import Intensive, ScanLimit
from gnmc.base.diagnostic import Diagnostic, Remedy
from gnmc.base.errors import InputError
from gnmc.base.estimate import Estimate
from gnmc.base.text import stem
from gnmc.observables.series import SERIES
from gnmc.physics.model import Model
from gnmc.stats.forms import Extra, Form
from gnmc.stats.limits import first_coefficient
from gnmc.stats.thresholds import EXACT_ENOUGH, REACH

# Fluctuations about the mean field add powers of 1/Nf, and tunnelling between vacua adds exp(−Nf S), with an action S.
# Near a critical coupling the fluctuations are so large that the term in 1/Nf leads only beyond some number of
# flavours.
FORMS = tuple(Form((1,), extra) for extra in (Extra.NOTHING, Extra.EXPONENTIAL, Extra.ONSET))

# This is the power of Nf with which each quantity grows. Any other quantity is left out, since it may have no limit.
_GROWTH = {
    **dict.fromkeys(("condensate", "condensate_squared", "binder", "filling"), 0),
    **dict.fromkeys(("gap", "chiral_gap", "fermion_mass", "charge_gap", "flavor_gap"), 0),
    **dict.fromkeys(("density_correlation", "structure_factor", "flavor_correlation", "flavor_structure_factor"), 0),
    **dict.fromkeys(("green_function", "momentum_distribution"), 0),
    **dict.fromkeys(("flavor_green_function", "flavor_momentum_distribution"), 0),
    **dict.fromkeys(("pair_correlation", "pair_momentum_distribution"), 0),
    **dict.fromkeys(("spin_flip_correlation", "spin_flip_structure_factor"), 0),
    **dict.fromkeys(("kinetic_energy", "bond_energy", "stiffness", "kink_mass", "density", "bond_susceptibility"), 1),
    **dict.fromkeys(("specific_heat", "compressibility", "free_energy", "entropy"), 1),
    # A state that mixes two vacua has a covariance of order Nf². In other states the limit is zero, and the covariance
    # appears in the coefficient of 1/Nf.
    **dict.fromkeys(("double_occupancy", "density_covariance"), 2),
}
_SUFFIXES = "", "_per_flavor", "_per_flavor_squared"  # by the power of Nf that is divided out


def large_nf_values(model: Model) -> dict[str, float]:
    """Return what the model's mean-field solution gives at Nf = ∞, by the names of the quantities."""
    if not (known := model.large_nf()):
        return {}
    values = {
        "energy_per_flavor": known.energy_per_flavor,
        "condensate_squared": known.condensate**2,
        "fermion_mass": known.fermion_mass,
    }
    return values | {"condensate": known.condensate} if model.mass else values


def _period_of_flavors(model: Model) -> int:
    """Return the number of flavours after which their fillings and hoppings repeat."""
    hoppings = np.resize(model.flavor_hopping or 1.0, model.flavors)
    kinds = list(zip(model.particles, hoppings, strict=True))
    return next(count for count in range(1, len(kinds) + 1) if kinds[:count] * (len(kinds) // count) == kinds)


def _is_repeat(model: Model, name: str) -> bool:
    """Return whether a value of an array only repeats another, for a further flavour or across the diagonal."""
    series = SERIES.get(stem(name))
    if series is None or not series.outer:
        return False
    row, column = map(int, name.split("_")[-2:])
    return row >= _period_of_flavors(model) if series.outer == "flavor" else row > column


@dataclass(frozen=True)
class FlavorLimit(ScanLimit):
    """This holds the limits Nf → ∞ of one model on one lattice, with the coefficients of 1/Nf.

    A quantity that grows with Nf is divided by Nf or Nf², and its name gains `_per_flavor` or `_per_flavor_squared`.
    `ScanLimit` describes the other attributes.

    Attributes
    ----------
    infinite_flavors : dict of str to Estimate
        The limit of each quantity, by name.
    flavor_coefficients : dict of str to Estimate
        The coefficient of 1/Nf in each quantity.
    flavors : list of int
        The numbers of flavours in the scan, in rising order.
    infinite_size, sizes, forms : None
        These belong to a `SizeLimit`.
    """

    key: ClassVar[str] = "flavors"
    symbol: ClassVar[str] = "Nf"
    latex: ClassVar[str] = "N_f"
    plural: ClassVar[str] = "numbers of flavours"
    cure_for_misfit: ClassVar[Remedy] = Remedy("Leave out the smallest model.flavors, or add larger ones.")

    flavor_coefficients: dict[str, Estimate] = field(default_factory=dict)

    infinite_flavors = property(lambda self: self.limits)
    flavors = property(lambda self: self.scanned)
    infinite_size = sizes = forms = property(lambda self: None)

    @staticmethod
    def family_of(model: Model) -> str:
        period = _period_of_flavors(model)
        unit = replace(
            model, flavors=period, particles=model.particles[:period], flavor_hopping=model.flavor_hopping[:period]
        )
        return " ".join(f"{symbol}={text}" for symbol, text in unit.labels().items() if text and symbol != "Nf")

    @staticmethod
    def intensive(result: Result) -> dict[str, Intensive]:
        assert result.energy_per_flavor
        found = {"energy_per_flavor": Intensive("energy_per_flavor", result.energy_per_flavor)}
        for name, estimate in result.estimates.items():
            if (power := _GROWTH.get(stem(name))) is not None and not _is_repeat(result.model, name):
                scaled_name = name.replace(stem(name), stem(name) + _SUFFIXES[power])
                found[scaled_name] = Intensive(name, estimate / result.model.flavors**power)
        if result.model.flavors % 2:  # the kink binds ⌊Nf/2⌋ particles, so odd numbers lie on a curve of their own
            found.pop("kink_mass_per_flavor", None)
        return found

    def fit_label(self, name: str) -> str:
        return f"mean fit, with {self.flavor_coefficients[name]}$/N_f$"

    def known_limits(self) -> dict[str, float]:
        return large_nf_values(self.model)


def _interaction_falls_with_flavors(scan: FlavorLimit) -> bool:
    """Return whether the force between two particles is proportional to 1/Nf, which keeps E/Nf finite."""
    first, *others = (result.model.flavors * result.model.hamiltonian.pair for result in scan.results)
    return all(np.allclose(first, other, rtol=1e-12, atol=0) for other in others)


def _misses_known_limit(scan: FlavorLimit) -> bool:
    """Return whether a limit lies far from the mean-field solution, which shows that the fits can't be trusted."""
    known = scan.known_limits()
    known.pop("fermion_mass", None)  # on a finite ring, the measured mass has a slightly different limit
    return any(
        abs(limit.value - known[name]) > REACH * math.hypot(limit.error, EXACT_ENOUGH)
        for name, limit in scan.limits.items()
        if name in known
    )


def flavor_limits(results: Sequence[Result]) -> list[FlavorLimit]:
    """Take the limit Nf → ∞ of each model that has one, and that was solved for two numbers of flavours or more."""
    scans = [scan for scan in FlavorLimit.scans_in(results) if _interaction_falls_with_flavors(scan)]
    for scan in scans:
        scan.take_limits({name: FORMS for result in scan.results for name in scan.intensive(result)})
        for name in scan.limits:
            is_constant = name not in scan.fits
            coefficient = Estimate(0, 0) if is_constant else first_coefficient(*scan.data(name), FORMS)
            scan.flavor_coefficients[name] = coefficient
        if _misses_known_limit(scan):
            message = "The fit in 1/Nf misses the known limit of large Nf, as it may near a critical coupling."
            scan.warning_details.append(Diagnostic("fit", message, tuple(scan.fits), scan.cure_for_misfit))
    return scans


def refuse_flavors_without_limit(results: Sequence[Result]) -> None:
    """Explain why a scan of flavours among these results has no limit, if there is such a scan.

    Raises
    ------
    InputError
        If the interaction of a scan does not fall as 1/Nf.
    """
    for scan in FlavorLimit.scans_in(results):
        if not _interaction_falls_with_flavors(scan):
            raise InputError(
                f"The scan of model.flavors at {scan.title} has no limit Nf -> infinity. That needs an interaction "
                "that falls as 1/Nf, as the Gross-Neveu model's does without model.pair. Use gnmc show, or gnmc plot "
                "--kind flavors."
            )
