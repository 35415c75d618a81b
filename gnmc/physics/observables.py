"""The observables, defined once for all solvers, the tables and the plots."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.correlators import CORRELATORS
from gnmc.physics.differences import DIFFERENCES
from gnmc.physics.entanglement import ENTROPIES
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.model import Model
from gnmc.physics.moments import PAIR_SUMS, SIGMA, SIGMA_2, SIGMA_4, Columns, by_orbit, density_orbits, fixed_condensate
from gnmc.physics.schwinger import Schwinger
from gnmc.physics.series import abscissae, as_series, axes_of, names_of, waves_of
from gnmc.physics.symmetries import bond_orbits, flavor_orbits

Observable = Literal[
    "condensate",
    "condensate_squared",
    "binder",
    "density_correlation",
    "chiral_gap",
    "fermion_mass",
    "density",
    "kinetic_energy",
    "double_occupancy",
    "flavor_correlation",
    "green_function",
    "stiffness",
    "charge_gap",
    "flavor_gap",
    "kink_mass",
    "specific_heat",
    "filling",
    "compressibility",
    "flavor_density",
    "bond_energy",
    "electric_field",
    "density_correlator",
    "flavor_correlator",
    "entanglement_entropy",
    "renyi_entropy",
    "snapshots",
]
Values = dict[str, Floats]

DIVISORS: dict[Observable, tuple[str, int]] = {"binder": ("condensate_squared", SIGMA_2)}  # with their columns


def needs_moments(observables: tuple[Observable, ...]) -> bool:
    return not DIFFERENCES.keys() >= set(observables)


def columns_for(model: Model, observables: tuple[Observable, ...]) -> Columns:
    distances, (orbits, signs) = model.farthest + 1, density_orbits(model)
    orbit_count = int(orbits.max() + signs.any())
    return Columns(
        distances=distances if "density_correlation" in observables else int("double_occupancy" in observables),
        orbits=orbit_count if "density" in observables else 0,
        flavor_distances=distances * ("flavor_correlation" in observables),
        flavor_orbits=orbit_count * int(flavor_orbits(model).max() + 1) if "flavor_density" in observables else 0,
        links=model.bonds + model.is_grand_canonical if "electric_field" in observables else 0,
        potentials=int("kinetic_energy" in observables),
        places=int("stiffness" in observables),
        windings=int("stiffness" in observables),
        bond_orbits=int(bond_orbits(model).max() + 1) if "bond_energy" in observables else 0,
        numbers=2 if model.is_grand_canonical else 0,
        heats=2 if "specific_heat" in observables else 0,
    )


def condensate(model: Model, moments: Floats) -> Floats:
    # Walkers may never leave one vacuum, so impose the symmetry.
    fixed = fixed_condensate(model)
    return moments[..., SIGMA] + 0.0 if fixed is None else np.full_like(moments[..., SIGMA], fixed + 0.0)


def _binder(model: Model, moments: Floats) -> Values:
    with np.errstate(invalid="ignore", divide="ignore"):
        return {"binder": 1 - moments[..., 1] / (3 * moments[..., 0] ** 2)}


def _on_sites(model: Model, excesses: Floats) -> Floats:
    orbits, signs = density_orbits(model)
    return signs * excesses[..., orbits] if signs.any() else np.zeros((*excesses.shape[:-1], model.sites))


def _density(model: Model, excesses: Floats) -> Values:
    return as_series("density", model.mean_density + _on_sites(model, excesses))


def _flavor_density(model: Model, excesses: Floats) -> Values:
    orbits = flavor_orbits(model)
    by_flavor = np.stack(np.split(excesses, orbits.max() + 1, axis=-1), axis=-2)[..., orbits, :]
    return as_series("flavor_density", np.array(model.particles)[:, None] / model.sites + _on_sites(model, by_flavor))


def _bond_energy(model: Model, rates: Floats) -> Values:
    return as_series("bond_energy", 0.0 - rates[..., bond_orbits(model)])


def _electric_field(model: Model, heights: Floats) -> Values:
    assert isinstance(model, Schwinger)
    excesses = by_orbit(model, np.diff(heights, prepend=0, append=0)[..., : model.sites])
    return as_series("electric_field", model.electric_field(model.mean_density + _on_sites(model, excesses)))


def _double_occupancy(model: Model, sums: Floats) -> Values:
    density = sums[..., 1] / model.sites if model.is_grand_canonical else model.mean_density
    squared = model.flavors**2 * (sums[..., 0] / model.sites - 0.25) + model.flavors * density
    return {"double_occupancy": (squared - density) / 2 * (model.flavors > 1) + 0.0}


def _filling(model: Model, numbers: Floats) -> Values:
    return {"filling": numbers[..., 0] / (model.sites * model.flavors)}


def _response(name: str, power: int) -> Callable[[Model, Floats], Values]:
    """A variance, per site and over that power of the temperature."""
    return lambda model, moments: {
        name: (moments[..., 1] - moments[..., 0] ** 2) / (model.temperature**power * model.sites)
    }


def _correlation(name: str, transform: str) -> Callable[[Model, Floats], Values]:
    def values(model: Model, sums: Floats) -> Values:
        return as_series(name, sums / model.pair_counts) | as_series(transform, sums @ waves_of(model, transform))

    return values


def green_columns(model: Model) -> int:
    """The mean of c†_n c_{n+R} has one for each R from 1 on. Where the flavours lie on both kinds of ring, the same
    mean follows with a minus sign for those on the periodic one. Where the filling is free, it comes last."""
    return model.farthest * (2 if model.has_both_rings else 1) + model.is_grand_canonical


def green_function(model: Model, columns: Floats) -> Values:
    """Runs begun before revision 3 lack the signed mean, and then the momentum distribution."""
    means, signed = columns[..., : model.farthest], columns[..., model.farthest : 2 * model.farthest]
    values = as_series("green_function", means)
    if columns.shape[-1] < green_columns(model):
        return values
    if model.has_both_rings:
        # A wave that does not fit a flavour's ring changes sign for a pair that straddles its seam. Averaged over the
        # places of the seam, that is a share R/L of the pairs.
        on_the_other_ring = (means - signed if model.is_antiperiodic else means + signed) / 2
        means = means - 2 * abscissae(model, "green_function") / model.sites * on_the_other_ring
    at_zero = np.full((*means.shape[:-1], 1), model.mean_density / model.flavors)
    at_zero = columns[..., -1:] if model.is_grand_canonical else at_zero
    sums = np.concatenate([at_zero, means], axis=-1) * model.pair_counts
    return values | as_series("momentum_distribution", sums @ waves_of(model, "momentum_distribution"))


def with_energy(estimates: dict[str, Estimate], energy: Estimate) -> dict[str, Estimate]:
    """The kinetic energy is the total less the potential, and the moments hold only that second part."""
    if part := estimates.get("kinetic_energy"):
        return estimates | {"kinetic_energy": energy + part}
    return estimates


class Static(NamedTuple):
    """An observable that is a function of some mean moments, which lie along the last axis."""

    columns: Callable[[Columns], Sequence[int]]
    values: Callable[[Model, Floats], Values]


def _single(name: str, sign: int = 1) -> Callable[[Model, Floats], Values]:
    return lambda _, moments: {name: sign * moments[..., 0]}


STATIC: dict[Observable, Static] = {
    "condensate": Static(lambda _: [SIGMA], lambda model, sigma: {"condensate": condensate(model, sigma)}),
    "condensate_squared": Static(lambda _: [SIGMA_2], _single("condensate_squared")),
    "binder": Static(lambda _: [SIGMA_2, SIGMA_4], _binder),
    "density_correlation": Static(
        lambda columns: columns.span("distances"), _correlation("density_correlation", "structure_factor")
    ),
    "density": Static(lambda columns: columns.span("orbits"), _density),
    "flavor_density": Static(lambda columns: columns.span("flavor_orbits"), _flavor_density),
    "bond_energy": Static(lambda columns: columns.span("bond_orbits"), _bond_energy),
    "electric_field": Static(lambda columns: columns.span("links"), _electric_field),
    "kinetic_energy": Static(lambda columns: columns.span("potentials"), _single("kinetic_energy", -1)),
    "double_occupancy": Static(lambda columns: [PAIR_SUMS, *columns.span("numbers")], _double_occupancy),
    "flavor_correlation": Static(
        lambda columns: columns.span("flavor_distances"), _correlation("flavor_correlation", "flavor_structure_factor")
    ),
    "stiffness": Static(lambda columns: columns.span("windings"), _single("stiffness")),
    "specific_heat": Static(lambda columns: columns.span("heats"), _response("specific_heat", 2)),
    "filling": Static(lambda columns: columns.span("numbers"), _filling),
    "compressibility": Static(lambda columns: columns.span("numbers"), _response("compressibility", 1)),
}


def values_of(model: Model, columns: Columns, name: Observable, moments: Floats) -> Values:
    """Of a static observable, from whole rows of mean moments."""
    return STATIC[name].values(model, moments[..., list(STATIC[name].columns(columns))])


def columns_of(model: Model, columns: Columns, name: Observable) -> list[int]:
    """The moments that must be projected for an observable's sake."""
    sigma = [SIGMA] * (fixed_condensate(model) is None)
    if name in STATIC:
        return sigma if name == "condensate" else list(STATIC[name].columns(columns))
    return [SIGMA_2, *sigma]


def value_names(model: Model, name: Observable, times: Sequence[float] = ()) -> list[str]:
    """Those that an observable has in the results."""
    if name in (*CORRELATORS, *ENTROPIES):
        series = [name, CORRELATORS[name]] if name in CORRELATORS and not model.temperature else [name]
        names = [key for one in series for key in names_of(one, tuple(map(len, axes_of(model, one, times).values())))]
        return names + ["central_charge"] * (name == "renyi_entropy")
    if name == "green_function":
        return list(green_function(model, np.ones(green_columns(model))))
    columns = columns_for(model, (name,))
    return list(values_of(model, columns, name, np.ones(columns.moments))) if name in STATIC else [name]


def objection(model: Model, name: Observable) -> tuple[str, str] | None:
    """Where an observable has no meaning: the key to blame, and the cause with its cure."""
    (first, *others), sites = model.particles, model.sites
    half_filling = "particles", model.is_half_filled, "starts from half filling. Leave model.particles out"
    ring = "boundary", model.is_ring, 'needs a ring. Use boundary = "auto"'
    is_cold = "temperature", not model.temperature, "belongs to the ground state. Leave model.temperature out"
    is_free = "observables", model.is_grand_canonical, "needs a free number of particles. Give model.chemical_potential"
    conditions = {
        "specific_heat": [("observables", model.temperature > 0, "needs a temperature. Give model.temperature")],
        "filling": [is_free],
        "compressibility": [is_free],
        "fermion_mass": [
            half_filling,
            ("boundary", model.boundary in ("auto", "open"), 'changes the sign-free ring. Use boundary = "auto"'),
        ],
        "stiffness": [ring],
        "flavor_correlator": [("flavors", bool(others), "needs two flavours. Raise model.flavors")],
        "electric_field": [("name", isinstance(model, Schwinger), "belongs to the Schwinger model. Use that model")],
        "charge_gap": [
            ("particles", 0 < first < sites, f"adds a particle and removes one. Give flavour 1 from 1 to {sites - 1}")
        ],
        "flavor_gap": [
            ("flavors", bool(others), "needs two flavours. Raise model.flavors"),
            ("particles", first < sites and others[:1] != [0], "moves a particle from flavour 2 to 1. Leave it room"),
        ],
        "kink_mass": [
            ("name", isinstance(model, GrossNeveu), "belongs to the Gross-Neveu model. Use that model"),
            half_filling,
            ring,
            *(
                (term, False, f"compares uniform rings of three lengths. Leave model.{term} out")
                for term in model.terms
            ),
        ],
    }
    needs = [is_cold] if name in (*DIFFERENCES, *ENTROPIES, "chiral_gap") else []
    failed = ((key, text) for key, holds, text in (*needs, *conditions.get(name, ())) if not holds)
    return next(((key, f"{name} {text}, or take it out of measure.observables.") for key, text in failed), None)
