"""Defines the kinetic energy, and the stiffness (L/2) d²E₀/dφ² against a twist φ of the ring's boundary."""

from collections.abc import Iterator

from gnmc.base.estimate import Estimate
from gnmc.observables.kinds import FromMoments, Need, Requirement
from gnmc.physics.model import Model


def with_energy(estimates: dict[str, Estimate], energy: Estimate) -> dict[str, Estimate]:
    """Return the estimates with the kinetic energy completed, by adding the total energy to it.

    The kinetic energy is the total less the potential energy, and the moments give only the second term.
    """
    if part := estimates.get("kinetic_energy"):
        return estimates | {"kinetic_energy": energy + part}
    return estimates


def on_a_ring(model: Model) -> Iterator[Requirement]:
    yield Requirement("boundary", model.is_ring, 'needs a ring. Use boundary = "auto"')


OBSERVABLES = (
    FromMoments(
        name="kinetic_energy",
        counts=lambda _: {"potentials": 1},
        columns=lambda columns: columns.span("potentials"),
        formula=lambda _, potential: {"kinetic_energy": -potential[..., 0]},
    ),
    FromMoments(
        name="stiffness",
        need=Need.TWIST,
        requirements=on_a_ring,
        counts=lambda _: {"places": 1, "windings": 1},
        columns=lambda columns: columns.span("windings"),
        formula=lambda _, stiffness: {"stiffness": stiffness[..., 0]},
    ),
)
