"""Defines the classes of observables, and the kinds of data that they need from a solver."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.observables.series import SERIES, Series, as_series, axes_of, names_of
from gnmc.physics.model import Model
from gnmc.physics.moments import Columns

Values: TypeAlias = dict[str, Floats]  # values, by the names that they have in a result


class Need(Enum):
    """A kind of data that a solver must supply for an observable."""

    MOMENTS = "the means of the functions of the occupations that `physics/moments.py` defines"
    TWIST = "the response of the energy to a twist of the boundary"
    OCCUPATIONS = "the mean of any function of the occupations"
    SNAPSHOTS = "occupations drawn at random, for the user to keep"
    ONE_BODY = "the one-body density matrix, averaged over the pairs of sites at each distance"
    FLAVOR_ONE_BODY = "the same as ONE_BODY, for each flavour apart"
    PAIRS = "the amplitude to move a pair of the first two flavours over each distance"
    SPIN_FLIPS = "the amplitude to exchange the first two flavours over each distance"
    DENSITY_PAIRS = "the mean product of the densities on any two sites"
    BOND_RESPONSE = "the response of the energy to a dimerisation of the hopping"
    FREE_ENERGY = "the logarithm of the partition function"
    ONE_BODY_IN_TIME = "the propagators of a particle and of a hole in imaginary time"
    SIGMA_IN_TIME = "the decay of the condensate's correlator in imaginary time"
    WAVES_IN_TIME = "the correlators of density waves in imaginary time"
    PURITY = "Tr ρ² for the reduced density matrix ρ of a block"
    SCHMIDT_SPECTRUM = "all eigenvalues of the reduced density matrix of a block"
    LEVELS = "the energies of the lowest excited states"
    PARTNERS = "the ground-state energies of related models"


class Requirement(NamedTuple):
    """A condition on the model, without which an observable has no meaning."""

    key: str  # the key of the spec to which an error message points
    holds: bool
    complaint: str  # the text that follows the observable's name in that message; it ends by saying what to change


Requirements: TypeAlias = Callable[[Model], Iterator[Requirement]]


def no_requirements(model: Model) -> Iterator[Requirement]:
    yield from ()


def in_the_ground_state(model: Model) -> Iterator[Requirement]:
    yield Requirement("temperature", not model.temperature, "belongs to the ground state. Leave model.temperature out")


def with_two_flavors(model: Model) -> Iterator[Requirement]:
    yield Requirement("flavors", model.flavors > 1, "needs two flavours. Raise model.flavors")


@dataclass(frozen=True, kw_only=True)
class Observable:
    """A quantity that `measure.observables` can name.

    Each subclass adds a formula that computes the quantity from the data of its need. For an instance of this class
    itself, each solver that supplies the need has its own estimator.
    """

    name: str
    need: Need
    series: Mapping[str, Series] = field(default_factory=dict)  # the arrays that it adds to a result, by name
    scalars: tuple[str, ...] = ()  # the names of further single values that it adds to a result
    picture: str = ""  # the `--kind` of plot that shows its series
    requirements: Requirements = no_requirements

    def moment_counts(self, model: Model) -> dict[str, int]:
        """Return how many moments of each kind the observable needs, by the names of the fields of `Columns`."""
        return {}

    def value_names(self, model: Model, times: Sequence[float] = ()) -> list[str]:
        """Return the names that the observable's values have in a result."""
        names = [] if self.series else [self.name]
        for name, series in self.series.items():
            if not (series.is_of_ground_state and model.temperature):
                names += names_of(name, tuple(map(len, axes_of(model, name, times).values())))
        return [*names, *self.scalars]


@dataclass(frozen=True, kw_only=True)
class FromMoments(Observable):
    """An observable that is a function of the means of the moments that `physics/moments.py` defines.

    The kernels of the Monte Carlo solvers measure those moments on every sample.
    """

    need: Need = Need.MOMENTS
    counts: Callable[[Model], dict[str, int]] = lambda model: {}
    columns: Callable[[Columns], Sequence[int]]  # selects the moments that the formula takes along its last axis
    formula: Callable[[Model, Floats], Values]
    divisor: tuple[str, int] | None = None  # the name and the column of a moment that the formula divides by
    # This is true if no value can be negative. A value that comes from events which a run has never seen is then
    # reported as an upper limit.
    is_positive: bool = False

    def moment_counts(self, model: Model) -> dict[str, int]:
        return self.counts(model)

    def values(self, model: Model, columns: Columns, moments: Floats) -> Values:
        """Return the observable's values, given whole rows of mean moments in the layout `columns`."""
        return self.formula(model, moments[..., list(self.columns(columns))])


@dataclass(frozen=True, kw_only=True)
class FromColumns(Observable):
    """An observable that is a function of a row of means, its *columns*, which each solver measures in its own way.

    Each column is linear in the density matrix, so a solver may average the columns over samples, states and sectors
    before it applies the formula. The formula takes them along its last axis, and keeps any axes before that. It need
    not be linear itself. The observable's module in the catalogue gives the layout of the columns.
    """

    count: Callable[[Model], int]  # returns the number of columns
    formula: Callable[[Model, Floats], Values]


@dataclass(frozen=True, kw_only=True)
class Diagonal(Observable):
    """The mean of any function of the occupations. Monte Carlo solvers average it over their snapshots.

    The function takes the model and occupations by [state, flavour, site]. It returns a number for each state or, if
    the observable has a series of its own name, an array along that series' axes.
    """

    need: Need = Need.OCCUPATIONS
    function: Callable[[Model, Array], Array]

    def named(self, means: Array) -> dict[str, Array]:
        """Return the entries of the function's mean by the names that they have in a result."""
        means = np.asarray(means)
        return as_series(self.name, means) if self.name in SERIES else {self.name: means}


@dataclass(frozen=True, kw_only=True)
class Difference(Observable):
    """A linear combination of the total ground-state energies of a model and of its partners."""

    need: Need = Need.PARTNERS
    coefficients: Callable[[Model], dict[str, float]]  # returns the coefficient of each partner's total energy
