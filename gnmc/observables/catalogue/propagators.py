"""The propagators of a particle and of a hole, which `physics/propagators.py` defines, and their dispersions."""

from collections.abc import Iterator

from gnmc.observables.kinds import Need, Observable, Requirement
from gnmc.observables.series import Series
from gnmc.physics.model import Model
from gnmc.physics.propagators import HOLE, PARTICLE, PROPAGATORS


def _on_one_ring(model: Model) -> Iterator[Requirement]:
    complaint = 'needs a ring that does not change with the free filling. Use boundary = "periodic" or "open"'
    yield Requirement("boundary", not (model.is_grand_canonical and model.boundary == "auto"), complaint)


def _with_room_for_a_particle(model: Model) -> Iterator[Requirement]:
    yield from _on_one_ring(model)
    has_room = model.is_grand_canonical or model.particles[0] < model.sites
    yield Requirement("particles", has_room, "adds a particle to flavour 1, which is full. Leave it room")


def _with_a_particle(model: Model) -> Iterator[Requirement]:
    yield from _on_one_ring(model)
    has_one = model.is_grand_canonical or model.particles[0] > 0
    yield Requirement("particles", has_one, "removes a particle from flavour 1, which is empty. Give it one")


def _series(name: str, mark: str) -> dict[str, Series]:
    """Return the series of a propagator and of its dispersion. `mark` is the superscript of their symbols."""
    return {
        name: Series("time", rf"G^{mark}_j(\tau)", outer="wave", is_of_a_fermion=True),
        PROPAGATORS[name]: Series("wave", f"E^{mark}_j", is_of_a_fermion=True, is_of_ground_state=True),
    }


OBSERVABLES = (
    Observable(
        name=PARTICLE,
        need=Need.ONE_BODY_IN_TIME,
        series=_series(PARTICLE, "p"),
        picture="particle-correlator",
        requirements=_with_room_for_a_particle,
    ),
    Observable(
        name=HOLE,
        need=Need.ONE_BODY_IN_TIME,
        series=_series(HOLE, "h"),
        picture="hole-correlator",
        requirements=_with_a_particle,
    ),
)
