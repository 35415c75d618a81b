"""The Green function ⟨c†_n c_{n+R}⟩ at equal times, and the momentum distribution."""

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import Need, Observable, Values
from gnmc.observables.series import Series, as_series, waves_of
from gnmc.physics.model import Model
from gnmc.physics.symmetries import can_swap_holes


def green_columns(model: Model) -> int:
    """Return how many means a solver must supply for the Green function.

    The first are those of c†_n c_{n+R}, for each R from 1 on. If some flavours lie on a periodic ring and others on an
    antiperiodic one, the *signed* means follow. They are the same means, with a minus sign for the flavours on the
    periodic ring. If a chemical potential lets the filling vary, the mean filling comes last.
    """
    return model.farthest * (2 if model.has_both_rings else 1) + model.is_grand_canonical


def nonzero_distances(model: Model) -> range:
    """Return the distances at which symmetry lets the Green function differ from zero.

    Swapping particles with holes reverses its sign at even distances.
    """
    return range(1, model.farthest + 1, 2 if can_swap_holes(model) else 1)


def flavor_signs(model: Model) -> Floats:
    """Return the sign of each flavour in each set of means that `green_columns` counts, by [set, flavour]."""
    return np.array([np.ones(model.flavors), (-1.0) ** np.array(model.particles)])[: 2 if model.has_both_rings else 1]


def seam_factors(model: Model) -> Floats:
    """Return 2R/L for each distance R from 0, which corrects a transform at momenta that do not fit a flavour's ring.

    A plane wave with such a momentum has the wrong sign across one bond, its *seam*. Averaged over the position of the
    seam, a fraction R/L of the pairs at the distance R straddle it and change their sign. The correlation is therefore
    multiplied by 1 − 2R/L.
    """
    return 2 * np.arange(model.farthest + 1) / model.sites


def green_function(model: Model, columns: Floats) -> Values:
    """Return the Green function, and the momentum distribution unless a run lacks the signed mean that it needs."""
    means, signed = columns[..., : model.farthest], columns[..., model.farthest : 2 * model.farthest]
    values = as_series("green_function", means)
    if columns.shape[-1] < green_columns(model):
        return values
    if model.has_both_rings:
        on_the_other_ring = (means - signed if model.is_antiperiodic else means + signed) / 2
        means = means - seam_factors(model)[1:] * on_the_other_ring
    at_zero = np.full((*means.shape[:-1], 1), model.mean_density / model.flavors)
    at_zero = columns[..., -1:] if model.is_grand_canonical else at_zero
    sums = np.concatenate([at_zero, means], axis=-1) * model.pair_counts
    return values | as_series("momentum_distribution", sums @ waves_of(model, "momentum_distribution"))


OBSERVABLES = (
    Observable(
        name="green_function",
        need=Need.ONE_BODY,
        series={
            "green_function": Series("distance", r"\langle c^\dagger_n\,c_{n+R}\rangle", first=1, is_flat=True),
            "momentum_distribution": Series("momentum", "n(k)", is_flat=True, is_of_a_fermion=True),
        },
        picture="green-function",
    ),
)
