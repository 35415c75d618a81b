"""This module estimates the memory and the time of a diagonalization, before any of it is built."""

import itertools
import math
from collections import Counter

from gnmc.base.errors import InputError
from gnmc.base.resources import PROCESS_BYTES, format_bytes, usable_memory
from gnmc.observables.catalogue.levels import LEVELS
from gnmc.observables.catalogue.transfers import OF_TWO_FLAVORS
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing, needs_of, needs_the_state, partners_for
from gnmc.physics.correlators import channels_in
from gnmc.physics.model import Model
from gnmc.physics.partners import partner_model
from gnmc.physics.propagators import mode_momenta, propagators_in
from gnmc.solvers.exact.sectors import (
    RESPONSES,
    Sector,
    all_sectors,
    first_flavor_counts,
    needs_parities,
    neighbour_of,
    number_sectors,
    plain_sector,
    symmetric_sector,
)

# At a temperature, these needs require the dense density matrix.
OF_THE_DENSITY_MATRIX = frozenset({Need.ONE_BODY, Need.FLAVOR_ONE_BODY, *OF_TWO_FLAVORS})
MAX_LEVELS = 1000
KEPT_BYTES = 200_000_000  # the memory for Krylov vectors, beyond which the recurrence is run twice
_VECTORS, _MATRICES, _PROPAGATOR_MATRICES = 8, 5, 6
_LARGEST_SPECTRUM = 16_000  # the most states of a dense matrix, whose spectrum then takes some ten minutes
_LARGEST_BASIS = 2**32 - 2  # column numbers have 32 bits
# These are the seconds for setting up a sector, for one hop in a product with H, for one site when a hop is listed, for
# one state in a Schmidt decomposition, and for a dense matrix divided by the cube of its size.
_CALL_SECONDS, _HOP_SECONDS, _LISTING_SECONDS, _SCHMIDT_SECONDS, _DENSE_SECONDS = 5e-3, 1.2e-9, 2e-9, 1e-6, 1e-10
_MODE_SECONDS = 4e-9  # for a site and an amplitude, when a fermion's mode is applied to a vector
_TRANSFER_SECONDS = 3e-9  # for a state and a pair of sites, when two flavours are moved between those sites
_ITERATIONS_PER_ROOT = 6  # Lanczos's iterations are about this times √(width of the spectrum / gap)


def full_dimension(model: Model) -> int:
    if model.is_grand_canonical:
        return 2 ** (model.sites * model.flavors)
    return largest_block(model)


def largest_block(model: Model) -> int:
    """Return the number of states at the model's own particle numbers."""
    return _block_size(model, model.particles)


def _block_size(model: Model, particles: tuple[int, ...]) -> int:
    return math.prod(math.comb(model.sites, count) ** flavors for count, flavors in Counter(particles).items())


def _largest_visited_block(model: Model, observables: tuple[str, ...]) -> int:
    """Return the number of states at the model's particle numbers, or at those of a propagator if that is more."""
    counts = first_flavor_counts(model, propagators_in(observables))
    nearest_to_half = min(counts, key=lambda count: abs(2 * count - model.sites))
    return _block_size(model, (nearest_to_half, *model.particles[1:]))


def _neighbours(model: Model, observables: tuple[str, ...]) -> list[tuple[Model, Sector]]:
    counts, own = first_flavor_counts(model, propagators_in(observables)), model.particles[0]
    return [neighbour_of(model, count - own) for count in counts if count != own]


def _dense_matrices(observables: tuple[str, ...]) -> int:
    """Return how many dense matrices a temperature needs at once. A propagator holds two spectra."""
    return _PROPAGATOR_MATRICES if propagators_in(observables) else _MATRICES


def _mean_hops(model: Model) -> float:
    """Return how many hops lead out of an average state."""
    return sum(2 * count * (model.sites - count) for count in model.particles) / (model.sites - 1) + 0.5


def memory_bytes(model: Model, sector: Sector, levels: int) -> int:
    """Estimate the memory of a process that finds `levels` levels in this sector."""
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
    without_symmetry = {Need.WAVES_IN_TIME, Need.ONE_BODY_IN_TIME, Need.PURITY, Need.SCHMIDT_SPECTRUM, Need.OCCUPATIONS}
    return bool(needs_of(observables) & {*without_symmetry, *OF_TWO_FLAVORS})


def _sectors_at_once(observables: tuple[str, ...]) -> int:
    return 2 if needs_of(observables) & RESPONSES else 1


def _neighbour_bytes(neighbour: Model, sector: Sector) -> int:
    """Return the memory that a propagator adds to that of the model's own whole space."""
    occupations = 2 * neighbour.sites * largest_block(neighbour)
    return memory_bytes(neighbour, sector, 0) - KEPT_BYTES - PROCESS_BYTES + occupations


def _whole_space_bytes(model: Model, observables: tuple[str, ...]) -> int:
    per_state = 3 * model.sites * model.flavors + 32 * model.flavors
    if needs_of(observables).intersection(OF_TWO_FLAVORS):
        per_state += 4 * model.sites
    neighbour = max((_neighbour_bytes(*one) for one in _neighbours(model, observables)), default=0)
    return memory_bytes(model, plain_sector(model), 1) + largest_block(model) * per_state + neighbour


def shortage_for_whole_space(model: Model, observables: tuple[str, ...] = ()) -> str | None:
    """Return why the whole space is too large for this machine, or None if it fits."""
    size = _largest_visited_block(model, observables)
    if size <= _LARGEST_BASIS and _whole_space_bytes(model, observables) <= usable_memory():
        return None
    return (
        f"Correlators, entropies, pairs, spin flips and a state's vector need the whole space, and {model} has about "
        f"1e{math.log10(size):.0f} states, too many for {format_bytes(usable_memory())} of memory"
    )


def _shortage_for_spectrum(model: Model, observables: tuple[str, ...]) -> str | None:
    size, matrices = _largest_visited_block(model, observables), _dense_matrices(observables)
    limit = min(_LARGEST_SPECTRUM, int((max(usable_memory() - PROCESS_BYTES, 0) / (8 * matrices)) ** 0.5))
    if size <= limit:
        return None
    return (
        f"A temperature needs the whole spectrum, and {model} has about 1e{math.log10(size):.1f} states at one "
        f"filling, where {limit:,} are the most that fit"
    )


def _shortage_for_sectors(model: Model, levels: int, observables: tuple[str, ...]) -> str | None:
    by_parity, uses_all = needs_parities(model, observables), levels > 1 or not model.is_sign_free
    # Test a rough bound first, since even listing the sectors of a huge model would take long.
    digits = sum(math.log10(math.comb(model.sites, count)) for count in model.particles)
    orderings = 2 ** (model.flavors // 2) if uses_all else math.factorial(model.flavors)
    sector = None
    if digits < math.log10(4 * model.sites * orderings * _LARGEST_BASIS):
        sector = all_sectors(model, by_parity)[0] if uses_all else symmetric_sector(model, by_parity)
    if sector is None or sector.labels(model.sites) > _LARGEST_BASIS * len(sector.operations):
        return f"{model} has about 1e{digits:.0f} states, far too many for any memory"
    needed, available = _sectors_at_once(observables) * memory_bytes(model, sector, levels), usable_memory()
    if needed <= available:
        return None
    return (
        f"Diagonalizing {model} needs about {format_bytes(needed)} of memory, "
        f"and there is only {format_bytes(available)}"
    )


def shortage(model: Model, levels: int, observables: tuple[str, ...] = ()) -> str | None:
    """Return why the model or one of its partners is too large to diagonalize here, or None if all of them fit."""
    if model.temperature:
        return _shortage_for_spectrum(model, observables)
    if needs_whole_space(observables) and (cause := shortage_for_whole_space(model, observables)):
        return cause
    for partner in partners_for(model, needing(observables, Need.PARTNERS)):
        if cause := _shortage_for_sectors(partner_model(model, partner), 1, ()):
            return cause
    return _shortage_for_sectors(model, levels_for(observables, levels), observables)


def has_room(model: Model, observables: tuple[str, ...] = ()) -> bool:
    return shortage(model, 1, observables) is None


def require_room(model: Model, levels: int, observables: tuple[str, ...] = ()) -> None:
    """Raise `InputError` if the model is too large, with advice for a user of `gnmc exact`."""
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
    """Estimate the whole process's memory, for a model that fits."""
    if model.temperature:
        return PROCESS_BYTES + 8 * _dense_matrices(observables) * _largest_visited_block(model, observables) ** 2
    sector, levels = _searched_sectors(model, observables)[0], levels_for(observables, 1)
    reduced = _sectors_at_once(observables) * memory_bytes(model, sector, levels)
    return max(reduced, _whole_space_bytes(model, observables)) if needs_whole_space(observables) else reduced


def _mode_parts(model: Model) -> int:
    """Return the number of real operators that make up all modes of a fermion."""
    return len(mode_momenta(model)) * (2 if model.is_ring else 1)


def _thermal_propagator_seconds(model: Model, observables: tuple[str, ...]) -> float:
    """Return the time for the spectra, and for the matrix elements of every mode between each pair of them."""
    if not (names := propagators_in(observables)):
        return 0.0
    seconds = 0.0
    for others in number_sectors(model, first_flavor=1):
        sizes = [_block_size(model, (count, *others)) for count in first_flavor_counts(model, names)]
        seconds += sum(2 * _CALL_SECONDS + _DENSE_SECONDS * size**3 for size in sizes)
        for fewer, more in itertools.pairwise(sizes):
            per_element = model.sites * _MODE_SECONDS + more * _DENSE_SECONDS / 3
            seconds += _mode_parts(model) * fewer * more * per_element
    return seconds


def _propagator_seconds(model: Model, observables: tuple[str, ...], iterations: float) -> float:
    """Return the time for the propagators of one ground state, which need a recurrence for each part of each mode.

    `iterations` are those of a search for a state. A recurrence need not converge a vector, and takes about half.
    """
    seconds = 0.0
    for neighbour, _ in _neighbours(model, observables):
        states, hops = largest_block(neighbour), _mean_hops(neighbour)
        listing = states * hops * model.sites * model.flavors * _LISTING_SECONDS
        recurrence = _CALL_SECONDS + states * (model.sites * _MODE_SECONDS + iterations / 2 * hops * _HOP_SECONDS)
        seconds += listing + _mode_parts(model) * recurrence
    return seconds


def estimated_seconds(model: Model, observables: tuple[str, ...]) -> float:
    """Estimate the CPU time for a model that fits, without its partners."""
    sites, needs = model.sites, needs_of(observables)
    channels = len(channels_in(observables))
    if model.temperature:
        sizes = [_block_size(model, counts) for counts in number_sectors(model)]
        dense_products = bool(needs & OF_THE_DENSITY_MATRIX) + len(needs & RESPONSES)
        matrices = 1 + dense_products / 2 + channels * sites * model.flavors / 8
        averages = sum(2 * _CALL_SECONDS + _DENSE_SECONDS * matrices * size**3 for size in sizes)
        return averages + _thermal_propagator_seconds(model, observables)
    hops = _mean_hops(model)
    searches = 1 + needs_the_state(observables) + len(needs & {*RESPONSES, Need.SIGMA_IN_TIME})
    listings = 1 + (model.farthest if needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY} else 0)
    listings += 2 if Need.BOND_RESPONSE in needs else 0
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
        per_state += len(needs.intersection(OF_TWO_FLAVORS)) * sites**2 / 2 * _TRANSFER_SECONDS
        seconds += largest_block(model) * (
            per_state + sites * _SCHMIDT_SECONDS * bool(needs & {Need.PURITY, Need.SCHMIDT_SPECTRUM})
        )
    return seconds + _propagator_seconds(model, observables, iterations)
