"""Correlations of densities at equal times, with their structure factors."""

from collections.abc import Callable

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.kinds import FromMoments, Values
from gnmc.observables.series import Series, as_series, waves_of
from gnmc.physics.model import Model
from gnmc.physics.moments import PAIR_SUMS


def _with_transform(name: str, transform: str) -> Callable[[Model, Floats], Values]:
    """Return the formula that takes sums over the pairs at each distance to a correlation and its transform."""

    def values(model: Model, sums: Floats) -> Values:
        return as_series(name, sums / model.pair_counts) | as_series(transform, sums @ waves_of(model, transform))

    return values


def _double_occupancy(model: Model, sums: Floats) -> Values:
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
                # δ counts from half filling. At any other filling, the square of its mean would dwarf the rest.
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
