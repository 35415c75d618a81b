"""This module lays out the orbitals along a matrix product state (MPS). An orbital is one flavour on one site."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.physics.model import Model

_MOST_TOGETHER = 3  # up to this many flavours share one tensor, and more are taken in pairs


@dataclass(frozen=True)
class Ordering:
    """An ordering assigns the orbitals to the tensors. Each site has one tensor for each group of flavours.

    A folded ring takes its sites in the order 0, L − 1, 1, L − 2, …, so that no hop spans the whole MPS.
    """

    model: Model
    is_folded: bool

    @cached_property
    def groups(self) -> list[Ints]:
        """The flavours on each tensor of one site."""
        flavors = self.model.flavors
        return np.array_split(np.arange(flavors), 1 if flavors <= _MOST_TOGETHER else math.ceil(flavors / 2))

    @property
    def length(self) -> int:
        return self.model.sites * len(self.groups)

    @cached_property
    def places(self) -> Ints:
        """Return the position of each site of the lattice in the MPS, counted in sites from 0."""
        site = np.arange(self.model.sites)
        return np.minimum(2 * site, 2 * (self.model.sites - site) - 1) if self.is_folded else site

    @cached_property
    def tensors(self) -> Ints:
        """The index of the tensor that holds each orbital, by [flavour, site]."""
        group_of = np.repeat(np.arange(len(self.groups)), [len(group) for group in self.groups])
        return self.places * len(self.groups) + group_of[:, None]

    def orbitals_of(self, tensor: int) -> tuple[Ints, int]:
        """Return the flavours and the site that a tensor holds."""
        place, group = divmod(tensor, len(self.groups))
        return self.groups[group], int(np.argmax(self.places == place))
