"""Finds observables by name, and works out which data and which partners a set of them needs."""

import importlib
import math
import pkgutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate, propagated
from gnmc.base.text import stem
from gnmc.observables import catalogue
from gnmc.observables.integrals import integral, integral_coefficients
from gnmc.observables.kinds import Difference, FromColumns, FromMoments, Need, Observable, Values
from gnmc.observables.series import SERIES
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA, SIGMA_2, Columns, fixed_condensate
from gnmc.physics.partners import PARTNERS

Kind = TypeVar("Kind", bound=Observable)

OBSERVABLES: dict[str, Observable] = {}
# Results list these first, in this order, since scripts may count on the order of the CSV's columns.
_FIRST = (
    "condensate condensate_squared binder density_correlation chiral_gap fermion_mass density kinetic_energy "
    "double_occupancy flavor_correlation green_function stiffness charge_gap flavor_gap kink_mass specific_heat "
    "filling compressibility flavor_density bond_energy electric_field density_correlator flavor_correlator "
    "entanglement_entropy renyi_entropy snapshots "
)


def load_catalogue() -> None:
    """Fill `OBSERVABLES` and `SERIES` from all modules of the catalogue."""
    names = (f"{catalogue.__name__}.{module.name}" for module in pkgutil.iter_modules(catalogue.__path__))
    found = {one.name: one for name in names for one in importlib.import_module(name).OBSERVABLES}
    OBSERVABLES.clear()
    OBSERVABLES.update({name: found[name] for name in _FIRST.split()} | found)
    SERIES.clear()
    for observable in OBSERVABLES.values():
        SERIES.update({name: replace(one, observable=observable.name) for name, one in observable.series.items()})


load_catalogue()


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Return these names of observables in the order of a result, each once."""
    asked = set(names)
    return tuple(name for name in OBSERVABLES if name in asked)


def needs_of(names: Iterable[str]) -> set[Need]:
    return {OBSERVABLES[name].need for name in names}


def needing(names: Iterable[str], *needs: Need) -> list[str]:
    """Return those of the names whose observables have one of these needs."""
    return [name for name in names if OBSERVABLES[name].need in needs]


def of_kind(names: Iterable[str], kind: type[Kind]) -> list[Kind]:
    """Return those of the named observables that are instances of this class."""
    return [one for name in names if isinstance(one := OBSERVABLES[name], kind)]


def observable_of(value: str, names: Iterable[str]) -> Observable:
    """Return the one of the named observables that produces the value, or the series, called `value`."""
    asked = (OBSERVABLES[name] for name in names)
    return next(one for one in asked if {value, stem(value)} & {one.name, *one.series, *one.scalars})


def needs_the_state(names: Iterable[str]) -> bool:
    """Return whether any of these needs more than energies."""
    return bool(needs_of(names) - {Need.PARTNERS, Need.FREE_ENERGY})


def needs_times(names: Iterable[str]) -> bool:
    """Return whether any of these is a correlator at the times of `measure.times`."""
    return bool(needs_of(names) & {Need.WAVES_IN_TIME, Need.ONE_BODY_IN_TIME})


def objection(model: Model, name: str) -> tuple[str, str] | None:
    """Return the key to blame and the complaint, if the observable has no meaning in this model."""
    for key, holds, complaint in OBSERVABLES[name].requirements(model):
        if not holds:
            return key, f"{name} {complaint}, or take it out of measure.observables."
    return None


def value_names(model: Model, name: str, times: Sequence[float] = ()) -> list[str]:
    return OBSERVABLES[name].value_names(model, times)


def columns_for(model: Model, names: Iterable[str]) -> Columns:
    """Return the layout of the row of moments that serves all these observables."""
    counts = {"numbers": 2} if model.is_grand_canonical else {}
    for name in names:
        for kind, count in OBSERVABLES[name].moment_counts(model).items():
            counts[kind] = max(counts.get(kind, 0), count)
    return Columns(**counts)


def values_of(model: Model, columns: Columns, names: Iterable[str], moments: Floats) -> Values:
    """Return the values of those observables that follow from rows of mean moments."""
    parts = (one.values(model, columns, moments) for one in of_kind(names, FromMoments))
    return {key: value for part in parts for key, value in part.items()}


def values_from_columns(model: Model, names: Iterable[str], columns: Mapping[Need, Floats]) -> Values:
    """Return the values of those observables of the kind `FromColumns` whose columns are given."""
    parts = (one.formula(model, columns[one.need]) for one in of_kind(names, FromColumns) if one.need in columns)
    return {key: value for part in parts for key, value in part.items()}


def columns_of(model: Model, columns: Columns, name: str) -> list[int]:
    """Return the indices of the moments by which the convergence of an observable is judged.

    An observable that is not a function of moments is judged by the condensate σ and by σ². σ is left out wherever a
    symmetry fixes its mean.
    """
    observable = OBSERVABLES[name]
    wanted = observable.columns(columns) if isinstance(observable, FromMoments) else [SIGMA_2, SIGMA]
    return [column for column in wanted if column != SIGMA or fixed_condensate(model) is None]


def coefficients(model: Model, name: str) -> dict[str, float]:
    """Return the coefficient of each partner's total energy in an observable. It is empty if none contributes."""
    observable = OBSERVABLES[name]
    if observable.need is Need.FREE_ENERGY:
        return integral_coefficients(model, name)
    return observable.coefficients(model) if isinstance(observable, Difference) else {}


def partners_for(model: Model, names: Iterable[str]) -> list[str]:
    """Return the partners that these observables need. Each is listed once, however many observables need it."""
    needed = {partner for name in names for partner in coefficients(model, name)}
    return [partner for partner in PARTNERS if partner in needed]


def difference(model: Model, name: str, energies: Mapping[str, Estimate]) -> Estimate:
    """Return an observable that is a linear combination of energies, given the total energy of each partner."""
    if OBSERVABLES[name].need is Need.FREE_ENERGY:
        return integral(model, name, energies)
    terms = [(factor, energies[partner]) for partner, factor in coefficients(model, name).items()]
    return propagated(math.fsum(factor * energy.value for factor, energy in terms), terms)


def share_of_error(model: Model, name: str, partner: str) -> float:
    """Return the error that a partner's total energy may have, if the observable is to have an error of 1.

    For the observable Σ c_i E_i, the error of E_i is 1/√(|c_i| Σ_j |c_j|). Each partner's share of the variance is then
    proportional to |c_i|, which costs the least CPU time if all partners are equally noisy.
    """
    terms = coefficients(model, name)
    return 1 / math.sqrt(abs(terms[partner]) * math.fsum(map(abs, terms.values())))
