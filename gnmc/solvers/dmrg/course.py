"""This module defines the *course* of a run of DMRG, which is all that it keeps between two steps.

A run goes through *stages*, each with twice the bond dimension of the last. In a stage, each *search* sweeps its own
MPS until its energy has settled. The stage then ends with a *reading* of the energy and the observables.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints

_NO_WEIGHT = 1e-13
GROUND = "ground"  # the `purpose` of a search for the ground state; `excitations.py` defines the others


def remaining_change(values: Sequence[float]) -> float:
    """Estimate how far further sweeps would move a value, if its changes keep shrinking at their last rate."""
    changes = np.abs(np.diff(values))
    if len(changes) < 2:
        return float(changes[0]) if len(changes) else math.inf
    ratio = min(changes[-1] / max(changes[-2], 1e-300), 0.9)
    return float(changes[-1] * max(ratio / (1 - ratio), 0.5))


class PackedState(NamedTuple):
    """This is an MPS as plain arrays. Its block-sparse tensors have the legs (left bond, orbitals, right bond)."""

    sectors: Ints  # a row for each sector of each bond: the bond, the sector's size, and its charges
    charges: Ints  # the total charges of each tensor
    blocks: Ints  # a row for each block: its tensor, and its sector on each leg
    entries: Floats  # of all blocks in turn
    schmidt_values: Floats  # of all bonds in turn


@dataclass
class Search:
    """A search records the progress of one MPS in the present stage."""

    purpose: str
    is_new: bool = True  # it began in this stage
    is_settled: bool = False
    energies: list[float] = field(default_factory=list)  # after each sweep of this stage
    discarded_weight: float = 0.0  # in the last sweep, summed over the bonds
    # These are the mean occupations after the last three sweeps, if observables need them.
    occupations: list[list[float]] = field(default_factory=list)

    @property
    def drift(self) -> float:
        """Estimate how much further sweeps would lower the energy."""
        return remaining_change(self.energies)

    @property
    def occupation_drift(self) -> float:
        """Estimate how far further sweeps would move an occupation, by Aitken's extrapolation of the last two moves.

        A tightly bound cluster of particles may keep moving slowly long after the energy has stopped changing.
        """
        if len(self.occupations) < 3:
            return 0.0
        before, last = np.diff(self.occupations, axis=0)
        ratio = np.clip(before @ last / (before @ before + 1e-300), 0.5, 0.98)
        return float(np.abs(last).max() * ratio / (1 - ratio))


@dataclass
class Reading:
    """A reading holds what was measured at the end of one stage."""

    bond_dimension: int
    energy: float
    variance: float  # ⟨H²⟩ − ⟨H⟩², which vanishes in an eigenstate
    drift: float  # how much further sweeps would lower the energy of the lowest search
    discarded_weight: float  # the largest among the searches
    excited_drift: float = 0.0
    occupation_drift: float = 0.0
    asymmetry: float = 0.0  # the largest difference between the state's occupations and their mean over the symmetries
    # This is true if the state breaks a symmetry of the lattice, and has more images than there are searches.
    lacks_images: bool = False
    ambiguity: float = 0.0  # the largest difference of an occupation between the levels within the energy's error
    rivals: int = 0  # the other searches for the ground state that are still going
    response_doubt: float = 0.0  # the part of a susceptibility's error that a comparison of stages may miss
    response_weight: float = 0.0  # the discarded weight of its correction vector
    values: dict[str, float] = field(default_factory=dict)  # the observables, by name
    # A spread is half of a value's range over the levels within the energy's error.
    spreads: dict[str, float] = field(default_factory=dict)

    @property
    def is_untruncated(self) -> bool:
        """Whether a larger bond dimension would keep nothing more that matters."""
        return self.discarded_weight < _NO_WEIGHT and self.has_whole_response

    @property
    def has_whole_response(self) -> bool:
        """Whether a larger bond dimension would add nothing that matters to any correction vector."""
        return self.response_weight < _NO_WEIGHT


@dataclass
class Course:
    """A course holds the searches with their states, and the readings of all stages that have ended."""

    stage: int = 0
    has_images: bool = False  # searches have been started from the images of a state that broke a symmetry
    searches: list[Search] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    states: list[PackedState] = field(default_factory=list)  # one for each search

    @property
    def is_between_stages(self) -> bool:
        return len(self.readings) > self.stage

    def indices(self, *, of_ground: bool) -> list[int]:
        """Return the indices of the searches for the ground state, or of all the others."""
        return [index for index, search in enumerate(self.searches) if (search.purpose == GROUND) == of_ground]

    def add(self, purpose: str, state: PackedState) -> None:
        self.searches.append(Search(purpose))
        self.states.append(state)

    def drop(self, indices: list[int]) -> None:
        for index in sorted(indices, reverse=True):
            del self.searches[index], self.states[index]

    def as_arrays(self) -> dict[str, Array]:
        notes = {"stage": self.stage, "has_images": self.has_images}
        lists = {"searches": list(map(asdict, self.searches)), "readings": list(map(asdict, self.readings))}
        arrays = {
            f"{name}_{index}": part for index, one in enumerate(self.states) for name, part in one._asdict().items()
        }
        return arrays | {"course": np.frombuffer(json.dumps(notes | lists).encode(), np.uint8)}

    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> "Course":
        notes = json.loads(arrays["course"].tobytes())
        searches = [Search(**one) for one in notes["searches"]]
        states = [
            PackedState(*(arrays[f"{name}_{index}"] for name in PackedState._fields)) for index in range(len(searches))
        ]
        return Course(
            notes["stage"], notes["has_images"], searches, [Reading(**one) for one in notes["readings"]], states
        )
