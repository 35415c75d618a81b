"""Defines the observables with a value on each site, bond or link.

The sites or bonds that symmetries relate form an *orbit*, and share one moment. An *excess* is a density less its mean
over the chain.
"""

from collections.abc import Iterator

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromMoments, Requirement, Values
from gnmc.observables.series import Series, as_series
from gnmc.physics.model import Model
from gnmc.physics.moments import by_orbit, density_orbits, orbit_count
from gnmc.physics.schwinger import Schwinger
from gnmc.physics.symmetries import bond_orbits, flavor_orbits


def _on_sites(model: Model, excesses: Floats) -> Floats:
    """Return the excess density on each site, given that of each orbit along the last axis."""
    orbits, signs = density_orbits(model)
    return signs * excesses[..., orbits] if signs.any() else np.zeros((*excesses.shape[:-1], model.sites))


def _density(model: Model, excesses: Floats) -> Values:
    return as_series("density", model.mean_density + _on_sites(model, excesses))


def _flavor_density(model: Model, excesses: Floats) -> Values:
    orbits = flavor_orbits(model)
    by_flavor = np.stack(np.split(excesses, orbits.max() + 1, axis=-1), axis=-2)[..., orbits, :]
    return as_series("flavor_density", np.array(model.particles)[:, None] / model.sites + _on_sites(model, by_flavor))


def _bond_energy(model: Model, rates: Floats) -> Values:
    """Return the hopping energy of each bond, which is minus the rate of hops across it in imaginary time."""
    return as_series("bond_energy", 0.0 - rates[..., bond_orbits(model)])


def _electric_field(model: Model, heights: Floats) -> Values:
    """Return the field on each link by Gauss's law. The `heights` are the excess densities summed up to each site."""
    assert isinstance(model, Schwinger)
    excesses = by_orbit(model, np.diff(heights, prepend=0, append=0)[..., : model.sites])
    return as_series("electric_field", model.electric_field(model.mean_density + _on_sites(model, excesses)))


def _of_schwinger(model: Model) -> Iterator[Requirement]:
    yield Requirement("name", isinstance(model, Schwinger), "belongs to the Schwinger model. Use that model")


OBSERVABLES = (
    FromMoments(
        name="density",
        is_positive=True,
        series={"density": Series("site", r"\langle\rho_n\rangle", is_flat=True)},
        picture="density",
        counts=lambda model: {"orbits": orbit_count(model)},
        columns=lambda columns: columns.span("orbits"),
        formula=_density,
    ),
    FromMoments(
        name="flavor_density",
        is_positive=True,
        series={"flavor_density": Series("site", r"\langle n^a_n\rangle", outer="flavor")},
        picture="flavor-density",
        counts=lambda model: {"flavor_orbits": orbit_count(model) * int(flavor_orbits(model).max() + 1)},
        columns=lambda columns: columns.span("flavor_orbits"),
        formula=_flavor_density,
    ),
    FromMoments(
        name="bond_energy",
        series={"bond_energy": Series("bond", r"\langle T_n\rangle")},
        picture="bond-energy",
        counts=lambda model: {"bond_orbits": int(bond_orbits(model).max() + 1)},
        columns=lambda columns: columns.span("bond_orbits"),
        formula=_bond_energy,
    ),
    FromMoments(
        name="electric_field",
        series={"electric_field": Series("link", r"\langle E_n\rangle")},
        picture="electric-field",
        requirements=_of_schwinger,
        counts=lambda model: {"links": model.bonds + model.is_grand_canonical},
        columns=lambda columns: columns.span("links"),
        formula=_electric_field,
    ),
)
