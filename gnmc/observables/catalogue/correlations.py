"""Defines the correlations of densities at equal times, their structure factors, and the double occupancy.

The density correlation is that of δ_n = ρ_n/Nf − ½, and the flavour correlation is that of s^a_n = n^a_n − ρ_n/Nf.
"""

from collections.abc import Callable

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromMoments, Values
from gnmc.observables.series import Series, as_series, waves_of
from gnmc.physics.model import Model
from gnmc.physics.moments import PAIR_SUMS


def _with_transform(name: str, transform: str) -> Callable[[Model, Floats], Values]:
    """Return the formula that turns sums over the pairs at each distance into a correlation and its transform."""

    def values(model: Model, sums: Floats) -> Values:
        return as_series(name, sums / model.pair_counts) | as_series(transform, sums @ waves_of(model, transform))

    return values


def _double_occupancy(model: Model, sums: Floats) -> Values:
    """Return the mean of ⟨ρ_n (ρ_n − 1)⟩/2 over the sites, from the means of Σ δ_n² and, if it is free, of N."""
    density = sums[..., 1] / model.sites if model.is_grand_canonical else model.mean_density
    squared = model.flavors**2 * (sums[..., 0] / model.sites - 0.25) + model.flavors * density
    return {"double_occupancy": (squared - density) / 2 if model.flavors > 1 else np.zeros_like(squared)}


OBSERVABLES = (
    FromMoments(
        name="density_correlation",
        series={
            "density_correlation": Series(
                "distance",
                r"\langle\delta_n\,\delta_{n+R}\rangle-\bar\delta^2",
                is_flat=True,
                # The mean of δ is zero only at half filling. At other fillings its square would dominate the plot.
                plot_offset=lambda model: (model.mean_density / model.flavors - 0.5) ** 2,
            ),
            "structure_factor": Series("momentum", "S(k)", is_flat=True),
        },
        picture="correlation",
        counts=lambda model: {"distances": model.farthest + 1},
        columns=lambda columns: columns.span("distances"),
        formula=_with_transform("density_correlation", "structure_factor"),
    ),
    FromMoments(
        name="flavor_correlation",
        series={
            "flavor_correlation": Series("distance", r"\langle s_n\,s_{n+R}\rangle", is_flat=True),
            "flavor_structure_factor": Series("momentum", "S_f(k)", is_flat=True),
        },
        picture="flavor-correlation",
        counts=lambda model: {"flavor_distances": model.farthest + 1},
        columns=lambda columns: columns.span("flavor_distances"),
        formula=_with_transform("flavor_correlation", "flavor_structure_factor"),
    ),
    FromMoments(
        name="double_occupancy",
        is_positive=True,
        counts=lambda _: {"distances": 1},
        columns=lambda columns: [PAIR_SUMS, *columns.span("numbers")],
        formula=_double_occupancy,
    ),
)
