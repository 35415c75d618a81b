"""Gaps and masses that are differences of ground-state energies."""

from collections.abc import Iterator

from gnmc.observables.catalogue.hopping import on_a_ring
from gnmc.observables.kinds import Difference, Requirement, in_the_ground_state, with_two_flavors
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.model import Model
from gnmc.physics.partners import ITSELF, holes_mirror_particles


def _fermion_mass(model: Model) -> dict[str, float]:
    """Return the coefficients of half the charge gap, [E₀(N + 1) + E₀(N − 1)]/2 − E₀(N).

    Any chemical potential cancels from it. Where a symmetry makes the first two energies equal, one partner is enough.
    """
    return {ITSELF: -1, "plus1": 1} if holes_mirror_particles(model) else {ITSELF: -1, "plus1": 0.5, "minus1": 0.5}


def _half_filling(model: Model) -> Requirement:
    return Requirement("particles", model.is_half_filled, "starts from half filling. Leave model.particles out")


def _for_the_fermion_mass(model: Model) -> Iterator[Requirement]:
    yield from in_the_ground_state(model)
    yield _half_filling(model)
    yield Requirement(
        "boundary", model.boundary in ("auto", "open"), 'changes the sign-free ring. Use boundary = "auto"'
    )


def _for_the_charge_gap(model: Model) -> Iterator[Requirement]:
    yield from in_the_ground_state(model)
    complaint = f"adds a particle and removes one. Give flavour 1 from 1 to {model.sites - 1}"
    yield Requirement("particles", 0 < model.particles[0] < model.sites, complaint)


def _for_the_flavor_gap(model: Model) -> Iterator[Requirement]:
    yield from in_the_ground_state(model)
    yield from with_two_flavors(model)
    has_room = model.particles[0] < model.sites and model.particles[1:2] != (0,)
    yield Requirement("particles", has_room, "moves a particle from flavour 2 to 1. Leave it room")


def _for_the_kink_mass(model: Model) -> Iterator[Requirement]:
    yield from in_the_ground_state(model)
    yield Requirement("name", isinstance(model, GrossNeveu), "belongs to the Gross-Neveu model. Use that model")
    yield _half_filling(model)
    yield from on_a_ring(model)
    for term in model.terms:
        yield Requirement(term, False, f"compares uniform rings of three lengths. Leave model.{term} out")


OBSERVABLES = (
    Difference(name="fermion_mass", coefficients=_fermion_mass, requirements=_for_the_fermion_mass),
    Difference(
        name="charge_gap",
        coefficients=lambda _: {ITSELF: -2, "plus1": 1, "minus1": 1},
        requirements=_for_the_charge_gap,
    ),
    Difference(name="flavor_gap", coefficients=lambda _: {ITSELF: -1, "flip": 1}, requirements=_for_the_flavor_gap),
    Difference(
        name="kink_mass",
        coefficients=lambda _: {ITSELF: -0.5, "kink": 1, "longer": -0.5},
        requirements=_for_the_kink_mass,
    ),
)
