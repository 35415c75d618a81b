"""Correlations at equal times that carry fermions over a distance R: one flavour's, a pair's and a spin flip's.

All are made of the hops h_a(n, R) = c†_{a,n} c_{a,n+R}. Past the end of a ring, c_{a,n+L} is c_{a,n} if flavour a's
own ring is periodic, and −c_{a,n} if it is antiperiodic. On a ring without a sign problem, h_a is therefore the move of
a hard-core boson, times −1 for each particle of flavour a on the sites n + 1 … n + R − 1.

Each column is a mean over the pairs (n, n + R) that exist, for R = 0 … `model.farthest`. Only its real part counts.

| need | layout of the columns | mean of | which at R = 0 is |
|---|---|---|---|
| `FLAVOR_ONE_BODY` | [set, orbit, R] | h_a, averaged over the flavours of the orbit | n_a |
| `PAIRS` | [set, R] | h_1 h_2 | n_1 n_2 |
| `SPIN_FLIPS` | [set, R] | −h_1 h_2† for R > 0 | n_1 (1 − n_2) |

An orbit is a set of flavours that can be swapped, as `flavor_orbits` numbers them. There is one set of means, unless
the rings change with a free filling. Then a second set has the same operators times (−1)^N_a, or times
(−1)^(N_1 + N_2) for the two that move two flavours. `flavor_columns` and `two_flavor_columns` build these layouts.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.catalogue.green_function import seam_factors
from gnmc.observables.kinds import FromColumns, Need, Values, with_two_flavors
from gnmc.observables.series import Series, as_series, waves_of
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits

OF_TWO_FLAVORS = Need.PAIRS, Need.SPIN_FLIPS


def equivalent_pairs(model: Model) -> list[tuple[int, int]]:
    """Return the ordered pairs of flavours that equal the first two, up to a permutation of equivalent flavours."""
    orbits = flavor_orbits(model)
    pairs = itertools.permutations(range(model.flavors), 2)
    return [(one, other) for one, other in pairs if (orbits[one], orbits[other]) == (orbits[0], orbits[1])]


def set_count(model: Model) -> int:
    """Return the number of sets of means, which is two if a flavour's ring changes with its free filling."""
    return 2 if model.is_grand_canonical and model.has_both_rings else 1


def orbit_shares(model: Model) -> Floats:
    """Return the matrix [orbit, flavour] that averages over the flavours of each orbit."""
    orbits = flavor_orbits(model)
    members = np.unique(orbits)[:, None] == orbits
    return members / members.sum(axis=1, keepdims=True)


def flavor_columns(model: Model, means: Floats, particles: Sequence[int] = ()) -> Floats:
    """Return the columns of `flavor_green_function`.

    Parameters
    ----------
    model
        The model of the run, with its chemical potential if it has one.
    means
        The means of h_a by [..., flavour, R from 0], in a state with definite numbers of particles.
    particles
        Those numbers. They may be left out if the model fixes them.
    """
    weights = orbit_shares(model)
    signed = weights * (-1.0) ** np.array(particles or model.particles)
    return (np.vstack([weights, signed][: set_count(model)]) @ means).reshape(*means.shape[:-2], -1)


def two_flavor_columns(model: Model, means: Floats, particles: Sequence[int] = ()) -> Floats:
    """Return the columns of pairs or of spin flips, from means by [..., R from 0]. See `flavor_columns`."""
    sign = (-1.0) ** sum((particles or model.particles)[:2])
    return np.concatenate([means, sign * means][: set_count(model)], axis=-1)


def _two_flavor_count(model: Model) -> int:
    return set_count(model) * (model.farthest + 1)


def _flavor_count(model: Model) -> int:
    return _two_flavor_count(model) * int(flavor_orbits(model).max() + 1)


def _with_transform(model: Model, name: str, transform: str, means: Floats, on_other_ring: Floats) -> Values:
    """Return a correlation and its Fourier transform.

    `on_other_ring` is the part of the means that comes from a ring which the transform's momenta do not fit. It gets
    the correction that `seam_factors` explains.
    """
    sums = (means - seam_factors(model) * on_other_ring) * model.pair_counts
    return as_series(name, means[..., 1:]) | as_series(transform, sums @ waves_of(model, transform))


def _flavor_green_function(model: Model, columns: Floats) -> Values:
    by_orbit = columns.reshape(*columns.shape[:-1], set_count(model), -1, model.farthest + 1)
    sets, particles = by_orbit[..., flavor_orbits(model), :].astype(float), np.array(model.particles)
    means = sets[..., 0, :, :]
    if not model.is_grand_canonical:
        means[..., 0] = particles / model.sites
    on_other_ring = np.zeros_like(means)
    if model.has_both_rings:
        signed = sets[..., 1, :, :] if model.is_grand_canonical else (-1.0) ** particles[:, None] * means
        on_other_ring = (means - signed if model.is_antiperiodic else means + signed) / 2
    return _with_transform(model, "flavor_green_function", "flavor_momentum_distribution", means, on_other_ring)


def _of_two_flavors(name: str, transform: str, model: Model, columns: Floats) -> Values:
    # With one set of means these two slices are the same, since the momenta then fit the one ring that there is.
    means, signed = columns[..., : model.farthest + 1], columns[..., -model.farthest - 1 :]
    return _with_transform(model, name, transform, means, (means - signed) / 2)


OBSERVABLES = (
    FromColumns(
        name="flavor_green_function",
        need=Need.FLAVOR_ONE_BODY,
        series={
            "flavor_green_function": Series(
                "distance", r"\langle c^\dagger_{a,n}\,c_{a,n+R}\rangle", first=1, outer="flavor"
            ),
            "flavor_momentum_distribution": Series("momentum", "n_a(k)", outer="flavor", is_of_a_fermion=True),
        },
        picture="flavor-green-function",
        count=_flavor_count,
        formula=_flavor_green_function,
    ),
    FromColumns(
        name="pair_correlation",
        need=Need.PAIRS,
        series={
            "pair_correlation": Series("distance", r"\langle\Delta^\dagger_n\,\Delta_{n+R}\rangle", first=1),
            "pair_momentum_distribution": Series("momentum", r"n_\mathrm{pair}(k)", is_of_two_flavors=True),
        },
        picture="pair-correlation",
        requirements=with_two_flavors,
        count=_two_flavor_count,
        formula=partial(_of_two_flavors, "pair_correlation", "pair_momentum_distribution"),
    ),
    FromColumns(
        name="spin_flip_correlation",
        need=Need.SPIN_FLIPS,
        series={
            "spin_flip_correlation": Series("distance", r"\langle S^+_n\,S^-_{n+R}\rangle", first=1),
            "spin_flip_structure_factor": Series("momentum", "S^{+-}(k)", is_of_two_flavors=True),
        },
        picture="spin-flip-correlation",
        requirements=with_two_flavors,
        count=_two_flavor_count,
        formula=partial(_of_two_flavors, "spin_flip_correlation", "spin_flip_structure_factor"),
    ),
)
