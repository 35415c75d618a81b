"""What a diagonalization needs, worked out before any of it is built."""

import math

from gnmc.base.errors import InputError
from gnmc.base.resources import PROCESS_BYTES, format_bytes, usable_memory
from gnmc.observables.catalogue.levels import LEVELS
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needs_of, needs_the_state, partners_for
from gnmc.physics.correlators import channels_in
from gnmc.physics.model import Model
from gnmc.physics.partners import partner_model
from gnmc.solvers.exact.sectors import (
    Sector,
    all_sectors,
    needs_parities,
    number_sectors,
    plain_sector,
    symmetric_sector,
)

MAX_LEVELS = 1000
KEPT_BYTES = 200_000_000  # of Krylov vectors
_VECTORS, _MATRICES = 8, 5
_LARGEST_SPECTRUM = 16_000  # states, which take some ten minutes
_LARGEST_BASIS = 2**32 - 2  # column numbers have 32 bits
# Seconds for a sector, for a hop in a product, for a site when a hop is listed, for a state in a block's Schmidt
# decomposition, and for a dense matrix over the cube of its size.
_CALL_SECONDS, _HOP_SECONDS, _LISTING_SECONDS, _SCHMIDT_SECONDS, _DENSE_SECONDS = 5e-3, 1.2e-9, 2e-9, 1e-6, 1e-10
_ITERATIONS_PER_ROOT = 6  # Lanczos needs about the root of the spectrum's width over its gap


def full_dimension(model: Model) -> int:
    if model.is_grand_canonical:
        return 2 ** (model.sites * model.flavors)
    return largest_block(model)


def largest_block(model: Model) -> int:
    """Of fixed particle numbers."""
    return math.prod(math.comb(model.sites, particles) for particles in model.particles)


def _mean_hops(model: Model) -> float:
    """Return how many hops lead out of an average state."""
    return sum(2 * count * (model.sites - count) for count in model.particles) / (model.sites - 1) + 0.5


def memory_bytes(model: Model, sector: Sector, levels: int) -> int:
    sites, size = model.sites, sector.labels(model.sites) // len(sector.operations) + 1
    hops = _mean_hops(model)
    state = (
        (4 + 2 * sector.has_signs(model) + 4 * bool(model.bond_hopping or model.flavor_hopping)) * hops
        + 40
        + 8 * (_VECTORS + levels) * (1 + bool(sector.momenta))
    )
    return int(size * state) + 40 * sites * (sites + len(sector.operations)) + KEPT_BYTES + PROCESS_BYTES


def levels_for(observables: tuple[str, ...], levels: int = 1) -> int:
    """Return how many levels must be found for these observables, if `levels` are wanted anyway."""
    return max(levels, LEVELS) if Need.LEVELS in needs_of(observables) else levels


def needs_whole_space(observables: tuple[str, ...]) -> bool:
    return bool(needs_of(observables) & {Need.WAVES_IN_TIME, Need.PURITY, Need.SCHMIDT_SPECTRUM, Need.OCCUPATIONS})


def _whole_space_bytes(model: Model) -> int:
    per_state = 3 * model.sites * model.flavors + 32 * model.flavors
    return memory_bytes(model, plain_sector(model), 1) + largest_block(model) * per_state


def shortage_for_whole_space(model: Model) -> str | None:
    size = largest_block(model)
    if size <= _LARGEST_BASIS and _whole_space_bytes(model) <= usable_memory():
        return None
    return (
        f"Correlators, entropies and the vector of a state need the whole space, and {model} has about "
        f"1e{math.log10(size):.0f} states, too many for {format_bytes(usable_memory())} of memory"
    )


def _shortage_for_spectrum(model: Model) -> str | None:
    size = largest_block(model)
    limit = min(_LARGEST_SPECTRUM, int((max(usable_memory() - PROCESS_BYTES, 0) / (8 * _MATRICES)) ** 0.5))
    if size <= limit:
        return None
    return (
        f"A temperature needs the whole spectrum, and {model} has about 1e{math.log10(size):.1f} states at one "
        f"filling, where {limit:,} are the most that fit"
    )


def _shortage_for_sectors(model: Model, levels: int, observables: tuple[str, ...]) -> str | None:
    by_parity, uses_all = needs_parities(model, observables), levels > 1 or not model.is_sign_free
    # First a bound in logarithms, since even listing the sectors of a huge model would take long.
    digits = sum(math.log10(math.comb(model.sites, count)) for count in model.particles)
    orderings = 2 ** (model.flavors // 2) if uses_all else math.factorial(model.flavors)
    sector = None
    if digits < math.log10(4 * model.sites * orderings * _LARGEST_BASIS):
        sector = all_sectors(model, by_parity)[0] if uses_all else symmetric_sector(model, by_parity)
    if sector is None or sector.labels(model.sites) > _LARGEST_BASIS * len(sector.operations):
        return f"{model} has about 1e{digits:.0f} states, far too many for any memory"
    sectors_at_once = 1 + (Need.TWIST in needs_of(observables))
    needed, available = sectors_at_once * memory_bytes(model, sector, levels), usable_memory()
    if needed <= available:
        return None
    return (
        f"Diagonalizing {model} needs about {format_bytes(needed)} of memory, "
        f"and there is only {format_bytes(available)}"
    )


def shortage(model: Model, levels: int, observables: tuple[str, ...] = ()) -> str | None:
    """Return why the model or one of its partners is too large to diagonalize here, or None if all of them fit."""
    if model.temperature:
        return _shortage_for_spectrum(model)
    if needs_whole_space(observables) and (cause := shortage_for_whole_space(model)):
        return cause
    for partner in partners_for(model, observables):
        if cause := _shortage_for_sectors(partner_model(model, partner), 1, ()):
            return cause
    return _shortage_for_sectors(model, levels_for(observables, levels), observables)


def has_room(model: Model, observables: tuple[str, ...] = ()) -> bool:
    return shortage(model, 1, observables) is None


def require_room(model: Model, levels: int, observables: tuple[str, ...] = ()) -> None:
    """Refuse a model that is too large, with the cure for a user of `gnmc exact`."""
    if not (cause := shortage(model, levels, observables)):
        return
    if levels > 1 and has_room(model, observables):
        raise InputError(f"{cause}. Ask for fewer --levels, or use fewer sites or flavours.")
    ring = "" if model.is_sign_free else ' with boundary = "auto"'
    raise InputError(f"{cause}. Use fewer sites or flavours, or gnmc run{ring}.")


def _searched_sectors(model: Model, observables: tuple[str, ...]) -> list[Sector]:
    by_parity = needs_parities(model, observables)
    needs_one = model.is_sign_free and levels_for(observables) == 1
    return [symmetric_sector(model, by_parity)] if needs_one else all_sectors(model, by_parity)


def estimated_bytes(model: Model, observables: tuple[str, ...]) -> int:
    """Return the memory of the whole process, for the ground state or the temperature of a model that has room."""
    if model.temperature:
        return PROCESS_BYTES + 8 * _MATRICES * largest_block(model) ** 2
    sectors_at_once = 2 if Need.TWIST in needs_of(observables) else 1
    reduced = sectors_at_once * memory_bytes(model, _searched_sectors(model, observables)[0], 1)
    return max(reduced, _whole_space_bytes(model)) if needs_whole_space(observables) else reduced


def estimated_seconds(model: Model, observables: tuple[str, ...]) -> float:
    """Return the rough CPU time for a model that has room, without its partners."""
    sites, needs = model.sites, needs_of(observables)
    channels = len(channels_in(observables))
    if model.temperature:
        sizes = [math.prod(math.comb(sites, count) for count in counts) for counts in number_sectors(model)]
        matrices = 1 + bool(needs & {Need.ONE_BODY, Need.TWIST}) / 2 + channels * sites * model.flavors / 8
        return sum(2 * _CALL_SECONDS + _DENSE_SECONDS * matrices * size**3 for size in sizes)
    hops = _mean_hops(model)
    searches = 1 + needs_the_state(observables) + len(needs & {Need.TWIST, Need.SIGMA_IN_TIME})
    listings = 1 + (model.farthest if Need.ONE_BODY in needs else 0)
    iterations = _ITERATIONS_PER_ROOT * math.sqrt(sites * (sites + hops))
    seconds = 0.0
    for sector in _searched_sectors(model, observables):
        states = sector.labels(sites) / len(sector.operations)
        products = iterations * searches * max(2 * len(sector.momenta), 1)
        seconds += _CALL_SECONDS + states * hops * (
            listings * sites * model.flavors * _LISTING_SECONDS + products * _HOP_SECONDS
        )
    if needs_whole_space(observables):
        products = iterations * (1 + channels * sites * max(model.flavors - 1, 1))
        per_state = hops * (sites * model.flavors * _LISTING_SECONDS + products * _HOP_SECONDS)
        seconds += largest_block(model) * (
            per_state + sites * _SCHMIDT_SECONDS * bool(needs & {Need.PURITY, Need.SCHMIDT_SPECTRUM})
        )
    return seconds
