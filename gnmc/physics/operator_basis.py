"""A small basis of diagonal operators that have the symmetries of the condensate σ.

The lowest level that σ connects to the ground state may carry very little of σ's spectral weight. Some combination of
these operators usually has most of its weight in that level, and `gnmc/analysis/lowest_level.py` finds it.

An operator is Σ_x w(x) φ(x). The *field* φ(x) is a product of the *spins* 2n − 1 near the site x, where n is an
occupation number, and the *wave* w is a cosine or a sine, which may be staggered. Swapping particles and holes reverses
every spin, so it changes at most a field's sign.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.model import Model
from gnmc.physics.symmetries import Operation, flavor_orbits, symmetries

VERSION = 1  # raise this with any change of the operators, so that stored rows are never read with the wrong basis

_WIDEST_FIELD = {2: 6, 3: 6, 4: 5}  # the most bonds that a field may span, by its number of spins
_WAVES = 12  # the number of wave numbers that are tried from 0 on, and likewise from π on
_MOST_SETS = 6  # the most sets of equal flavours that get fields of their own
_MOST_CANDIDATES = 1000  # the most operators that are tested for independence
_TRIAL_STATES = 256  # the number of random states on which that test is made
_INDEPENDENT = 1e-4  # the least fraction of an operator's norm outside the span of earlier ones. Rounding gives 1e-7.


class Factor(NamedTuple):
    """The product of one flavour's spins at the sites x + offset, summed over some flavours."""

    offsets: tuple[int, ...]
    flavors: tuple[int, ...]

    def values(self, spins: Array) -> Array:
        """Return the factor by [site, state], from spins by [flavour, site, state]. Offsets wrap round the chain."""
        own = spins if len(self.flavors) == len(spins) else spins[list(self.flavors)]
        shifted = (np.roll(own, -offset, axis=1) if offset else own for offset in self.offsets)
        return functools.reduce(np.multiply, shifted).sum(axis=0, dtype=spins.dtype).astype(np.float32)


@dataclass(frozen=True)
class Field:
    """A product of factors, which are sorted, plus `parity` times its mirror image."""

    factors: tuple[Factor, ...]
    parity: int = 1

    @property
    def degree(self) -> int:
        """The number of spins that are multiplied in each term of the field."""
        return sum(len(factor.offsets) for factor in self.factors)

    @functools.cached_property
    def extent(self) -> int:
        """The number of bonds that the field spans."""
        return max(factor.offsets[-1] for factor in self.factors)

    @functools.cached_property
    def mirrored(self) -> tuple[Factor, ...]:
        """The factors of the product's mirror image."""
        images = (Factor(tuple(self.extent - x for x in one.offsets[::-1]), one.flavors) for one in self.factors)
        return tuple(sorted(images))

    def values(self, values_of: Callable[[Factor], Array]) -> Array:
        """Return the field by [site, state], given a function that evaluates a factor."""
        product = functools.reduce(np.multiply, map(values_of, self.factors))
        if self.mirrored == self.factors:
            return product
        image = functools.reduce(np.multiply, map(values_of, self.mirrored))
        return product + image if self.parity > 0 else product - image


def _factor_values(occupation: Array) -> Callable[[Factor], Array]:
    """Return a function that evaluates each factor once, for occupations by [flavour, site, state]."""
    spins = 2 * np.ascontiguousarray(occupation, np.int8 if len(occupation) < 128 else np.int32) - 1
    return functools.cache(lambda factor: factor.values(spins))


@dataclass(frozen=True)
class OperatorBasis:
    """A set of operators, stored as fields with their waves by [operator, site]. The first is a multiple of σ."""

    waves: dict[Field, Array]

    @property
    def size(self) -> int:
        return sum(map(len, self.waves.values()))

    @property
    def degrees(self) -> Ints:
        """The number of spins that are multiplied in each term of an operator, by [operator]."""
        return np.concatenate([np.full(len(waves), field.degree) for field, waves in self.waves.items()])

    def density_waves(self, occupations: Floats) -> Floats:
        """Return the means of the operators of degree 1, from mean occupations by [flavour, site]."""
        linear = ((field.factors[0], waves) for field, waves in self.waves.items() if field.degree == 1)
        return np.concatenate([waves @ (2 * occupations[list(one.flavors)] - 1).sum(axis=0) for one, waves in linear])

    def values(self, occupation: Array) -> Array:
        """Return the operators by [operator, state], from occupations by [flavour, site, state]."""
        values_of = _factor_values(occupation)
        return np.concatenate([waves @ field.values(values_of) for field, waves in self.waves.items()])


@functools.lru_cache(maxsize=16)
def _characters(model: Model) -> dict[Operation, int]:
    """Return the symmetries that turn σ into ±σ, each with that sign. A shift round an odd ring does neither."""
    signs = {one: int(one.stagger_after(model) @ model.stagger / model.sites) for one in symmetries(model)}
    return {one: sign for one, sign in signs.items() if sign}


def has_vanishing_means(model: Model) -> bool:
    """Return whether a symmetry reverses σ, and with it every operator of the basis."""
    return min(_characters(model).values()) < 0


@functools.cache
def _patterns(degree: int, extent: int) -> set[tuple[tuple[int, ...], ...]]:
    """Return every product of `degree` spins that spans `extent` bonds, each as the offsets of its factors."""
    found = set()
    for inner in itertools.combinations_with_replacement(range(extent + 1), degree - 2):
        offsets = 0, *inner, extent
        for owners in itertools.product(*(range(index + 1) for index in range(degree))):
            factors = [tuple(x for x, own in zip(offsets, owners, strict=True) if own == one) for one in set(owners)]
            if all(len(set(factor)) == len(factor) for factor in factors):  # the square of a spin is 1
                found.add(tuple(sorted(factors)))
    return found


def _ranked_fields(model: Model) -> Iterator[tuple[Field, float, float]]:
    """Yield each field with the rank of its uniform wave, and the rank that each unit of distance from that wave adds.

    Operators of a lower rank enter the basis first. Low levels are mostly long waves of the densities, of their
    squares, and of the products of one flavour's spins on neighbouring sites, so these get the lowest ranks. Wider
    products and those of more spins enter if symmetry excludes enough of the others.
    """
    everyone, orbits = tuple(range(model.flavors)), flavor_orbits(model)
    sets = [tuple(np.flatnonzero(orbits == orbit).tolist()) for orbit in np.unique(orbits)[:_MOST_SETS]]
    yield Field((Factor((0,), everyone),)), 0, 0.25
    for flavors in sets if len(sets) > 1 else ():
        yield Field((Factor((0,), flavors),)), 0.5, 0.5
        for distance in range(1, min(model.farthest, _WIDEST_FIELD[2]) + 1):
            yield Field((Factor((0, distance), flavors),)), 2.5 + distance, 1
    for degree, widest in _WIDEST_FIELD.items():
        for extent in range(min(widest, model.sites - 1) + 1):
            for pattern in sorted(_patterns(degree, extent)):
                factors = tuple(Factor(offsets, everyone) for offsets in pattern)
                rank = 2.5 * (degree - 2) + max(extent, 1) + (len(factors) > 1 and extent > 0) / 2
                for field in _with_parities(factors):
                    yield field, rank, 0.5 if degree == 2 else 1
    for one, other in itertools.combinations_with_replacement(sets, 2) if len(sets) > 1 else ():
        for distance in range(min(model.farthest, _WIDEST_FIELD[2]) + 1):
            for field in _with_parities((Factor((0,), one), Factor((distance,), other))):
                yield field, 3 + distance, 1


def _with_parities(factors: tuple[Factor, ...]) -> list[Field]:
    """Return the even and the odd combination of a product with its mirror image, if those differ."""
    even = Field(factors)
    return [even] if even.mirrored == factors else [even, Field(factors, -1)]


def _waves(model: Model, extent: int) -> tuple[list[int], Floats]:
    """Return the *distances* of the waves for a field of this extent, and the waves themselves by [wave, site].

    A wave's distance is used for its rank. It is 0 for the uniform wave and 1 for the staggered wave, and grows by 1
    for each π/L by which the wave number differs from theirs.
    """
    count = model.sites if model.is_ring else model.sites - extent
    site, distances, waves = np.arange(model.sites), [], []
    for number in range(min(_WAVES, count // 2 + 1)):
        if model.is_ring:
            shapes = [shape(2 * np.pi * number * site / count) for shape in (np.cos, np.sin)]
        else:
            shapes = [np.cos(np.pi * number * (site + 0.5) / count) * (site < count)]
        distance = 2 * number if model.is_ring else number
        for shape in shapes:
            distances += [distance, distance + 1]
            waves += [shape, shape * model.stagger]
    return distances, np.array(waves)


def _allowed_waves(model: Model, extent: int, parity: int, is_odd: bool) -> list[tuple[int, Floats]]:
    """Return (distance, wave) for the waves that make a field transform like σ under every symmetry of the model.

    Each of `_waves` is projected onto σ's representation, and dropped if nothing remains. `parity` is the field's sign
    under a reflection, and `is_odd` says whether it has an odd number of spins.
    """
    (distances, waves), characters = _waves(model, extent), _characters(model)
    # Project with the translations first. Every other symmetry is a translation times an operation whose shift is less
    # than the period, so only those operations remain to be averaged over.
    signs = np.array([character for one, character in characters.items() if one.is_translation])[:, None]
    period = model.sites // len(signs)
    cell = np.mean(signs * waves.reshape(len(waves), -1, period), axis=1, keepdims=True)
    waves, total = (signs * cell).reshape(waves.shape), np.zeros_like(waves)
    others = [one for one in characters if one.shift < period]
    for one in others:
        sign = characters[one] * parity**one.reflects * (-1) ** (is_odd and one.swaps_holes)
        total += sign / len(others) * waves[:, (one.sites(model.sites) - one.reflects * extent) % model.sites]
    return [pair for pair in zip(distances, total, strict=True) if np.abs(pair[1]).max() > _INDEPENDENT]


def _candidates(model: Model) -> list[tuple[Field, Floats]]:
    """Return σ, and then the other operators that symmetry allows, in the order of their ranks."""
    allowed = functools.cache(functools.partial(_allowed_waves, model))
    ranked = [(-1.0, Field((Factor((0,), tuple(range(model.flavors))),)), model.stagger)]
    for field, first, step in _ranked_fields(model):
        waves = allowed(field.extent, field.parity, field.degree % 2 == 1)
        ranked += [(first + step * distance, field, wave) for distance, wave in waves]
    return [(field, wave) for _, field, wave in sorted(ranked, key=lambda one: one[0])[:_MOST_CANDIDATES]]


@functools.lru_cache(maxsize=16)
def operator_basis(model: Model, most: int) -> OperatorBasis:
    """Return the basis of the first `most` linearly independent candidates, or of all such if there are fewer.

    At fixed particle numbers, many candidates are linear combinations of others. These are recognised by their values
    on random states.
    """
    filled = np.arange(model.sites)[:, None] < np.array(model.particles)[:, None, None]
    values_of = _factor_values(np.random.default_rng(0).permuted(np.repeat(filled, _TRIAL_STATES, axis=2), axis=1))
    span = np.full((1, _TRIAL_STATES), _TRIAL_STATES**-0.5)
    chosen: dict[Field, list[Floats]] = {}
    for field, wave in _candidates(model):
        values = wave @ field.values(values_of)
        rest = values - span.T @ (span @ values)
        norm = float(np.linalg.norm(rest))
        if norm > _INDEPENDENT * max(float(np.linalg.norm(values)), 1) or not chosen:
            span = np.vstack([span, rest / max(norm, _INDEPENDENT)])
            chosen.setdefault(field, []).append(wave)
        if len(span) > most:
            break
    return OperatorBasis({field: np.array(waves, np.float32) for field, waves in chosen.items()})
