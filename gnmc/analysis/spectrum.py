"""A spectral function of one result: A(k, ω) of a fermion, or S(k, ω) of the density or the flavour."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import Estimate
from gnmc.observables.arrays import EstimateArray
from gnmc.physics.model import Model
from gnmc.physics.propagators import HOLE, PARTICLE, mode_momenta
from gnmc.spec.settings import Point

if TYPE_CHECKING:  # it imports scipy, for which the other commands should not wait
    from gnmc.analysis.spectral_poles import Poles

FERMION = "fermion"
CHANNELS = {FERMION: (PARTICLE, HOLE), "density": ("density_correlator",), "flavor": ("flavor_correlator",)}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectral function of one channel, smeared in the frequency ω with a Gaussian.

    Attributes
    ----------
    point
        The model and the settings of the result.
    method
        It is `exact` if the spectrum comes from diagonalization, and otherwise the Monte Carlo method.
    channel
        It is `fermion`, `density` or `flavor`.
    correlators
        The names of the correlators whose spectra were added.
    resolution
        The standard deviation of the Gaussian.
    finest_resolution
        The least resolution that the Monte Carlo data allow. It is None for an exact spectrum.
    smeared
        The values with their errors, by wave and frequency.
    weights
        The integral over all frequencies, by wave.
    poles
        The poles of each wave for an exact spectrum, and otherwise None.
    """

    FIELDS: ClassVar[str] = (
        "model label method channel correlators resolution finest_resolution momenta smeared budget weights poles "
        "warnings warning_details notes"
    )

    point: Point = field(repr=False)
    method: str
    channel: str
    correlators: tuple[str, ...]
    resolution: float
    finest_resolution: float | None
    smeared: EstimateArray = field(repr=False)
    weights: list[Estimate] = field(repr=False)
    poles: "Sequence[Poles] | None" = field(repr=False)
    warning_details: list[Diagnostic]
    notes: list[Diagnostic]

    @property
    def model(self) -> Model:
        return self.point.model

    @property
    def label(self) -> str:
        """The model and the settings of the run in one line, as tables give them."""
        return str(self.point)

    @property
    def frequencies(self) -> Floats:
        return self.smeared.axes["frequency"]

    @property
    def momenta(self) -> Floats:
        """The momentum k of each wave."""
        if self.channel == FERMION:
            return mode_momenta(self.model)
        return (2 if self.model.is_ring else 1) * np.pi * self.smeared.axes["wave"] / self.model.sites

    @property
    def budget(self) -> dict[str, Floats]:
        """The parts of the errors by their kind. That of the kind `fit` is the mismatch of the smearing."""
        return self.smeared.budget

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.warning_details))
