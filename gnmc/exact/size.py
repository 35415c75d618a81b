"""What a diagonalization needs, worked out before any of it is built."""

import math

from gnmc.base.errors import InputError
from gnmc.base.resources import PROCESS_BYTES, format_bytes, usable_memory
from gnmc.exact.sectors import Sector, all_sectors, needs_parities, plain_sector, symmetric_sector
from gnmc.physics.correlators import CORRELATORS
from gnmc.physics.differences import partner_model, partners_for
from gnmc.physics.entanglement import ENTROPIES
from gnmc.physics.model import Model

MAX_LEVELS = 1000
KEPT_BYTES = 200_000_000  # of Krylov vectors
_VECTORS, _MATRICES = 8, 5
_LARGEST_SPECTRUM = 16_000  # states, which take some ten minutes
_LARGEST_BASIS = 2**32 - 2  # column numbers have 32 bits


def full_dimension(model: Model) -> int:
    if model.is_grand_canonical:
        return 2 ** (model.sites * model.flavors)
    return largest_block(model)


def largest_block(model: Model) -> int:
    """Of fixed particle numbers."""
    return math.prod(math.comb(model.sites, particles) for particles in model.particles)


def memory_bytes(model: Model, sector: Sector, levels: int) -> int:
    sites, size = model.sites, sector.labels(model.sites) // len(sector.operations) + 1
    hops = sum(2 * count * (sites - count) for count in model.particles) / (sites - 1) + 0.5
    state = (
        (4 + 2 * sector.has_signs(model) + 4 * bool(model.bond_hopping or model.flavor_hopping)) * hops
        + 40
        + 8 * (_VECTORS + levels) * (1 + bool(sector.momenta))
    )
    return int(size * state) + 40 * sites * (sites + len(sector.operations)) + KEPT_BYTES + PROCESS_BYTES


def needs_whole_space(observables: tuple[str, ...]) -> bool:
    return bool({*CORRELATORS, *ENTROPIES} & set(observables))


def _require_room_for_whole_space(model: Model) -> None:
    size, volume = largest_block(model), model.sites * model.flavors
    if (
        size > _LARGEST_BASIS
        or memory_bytes(model, plain_sector(model), 1) + size * (3 * volume + 32 * model.flavors) > usable_memory()
    ):
        raise InputError(
            f"Correlators and entropies need the whole space, and {model} has about 1e{math.log10(size):.0f} states, "
            f"too many for {format_bytes(usable_memory())} of memory. Use fewer sites or flavours, or gnmc run."
        )


def has_room(model: Model, observables: tuple[str, ...] = ()) -> bool:
    try:
        require_room(model, 1, observables)
    except InputError:
        return False
    return True


def _require_room_for_spectrum(model: Model) -> None:
    size = largest_block(model)
    limit = min(_LARGEST_SPECTRUM, int((max(usable_memory() - PROCESS_BYTES, 0) / (8 * _MATRICES)) ** 0.5))
    if size > limit:
        raise InputError(
            f"A temperature needs the whole spectrum, and {model} has about 1e{math.log10(size):.1f} states at one "
            f"filling, where {limit:,} are the most that fit. Use fewer sites or flavours, or gnmc run."
        )


def require_room(model: Model, levels: int, observables: tuple[str, ...] = ()) -> None:
    if model.temperature:
        _require_room_for_spectrum(model)
        return
    if needs_whole_space(observables):
        _require_room_for_whole_space(model)
    for partner in partners_for(model, observables):
        require_room(partner_model(model, partner), 1)
    by_parity = needs_parities(model, observables)
    if levels > 1 and has_room(model, observables):
        cure = "Ask for fewer --levels, or use fewer sites or flavours"
    else:
        cure = "Use fewer sites or flavours, or gnmc run" + ("" if model.is_sign_free else ' with boundary = "auto"')
    uses_all = levels > 1 or not model.is_sign_free

    # First a bound in logarithms, since even listing the sectors of a huge model would take long.
    digits = sum(math.log10(math.comb(model.sites, count)) for count in model.particles)
    orderings = 2 ** (model.flavors // 2) if uses_all else math.factorial(model.flavors)
    sector = None
    if digits < math.log10(4 * model.sites * orderings * _LARGEST_BASIS):
        sector = all_sectors(model, by_parity)[0] if uses_all else symmetric_sector(model, by_parity)
    if sector is None or sector.labels(model.sites) > _LARGEST_BASIS * len(sector.operations):
        raise InputError(f"{model} has about 1e{digits:.0f} states, far too many for any memory. {cure}.")

    sectors_at_once = 1 + ("stiffness" in observables)
    needed, available = sectors_at_once * memory_bytes(model, sector, levels), usable_memory()
    if needed > available:
        raise InputError(
            f"Diagonalizing {model} needs about {format_bytes(needed)} of memory, "
            f"and there is only {format_bytes(available)}. {cure}."
        )
