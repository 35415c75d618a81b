"""These kernels loop over states. Each fills only the rows that it is given, so threads can share the work."""

import math
from typing import NamedTuple

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel, inline
from gnmc.compiler.pointers import pointer
from gnmc.solvers.exact.states import (
    State,
    decode,
    last_at_most,
    next_label,
    representative,
    set_keys,
    top_key,
    transform,
)
from gnmc.solvers.exact.tables import OPERATION_BITS, Tables


class Hops(NamedTuple):
    """This is a sparse matrix of hops, in compressed rows. `connect` describes the arrays."""

    starts: Ints
    columns: Array
    codes: Array
    places: Array


@inline
def _flavor_norm(tables: Tables, state: State) -> float:
    """Return the square root of the number of flavour permutations that fix the state, or 0 if one changes its sign.

    Only ratios of norms matter, and factorials of hundreds of flavours would overflow. So from a group's third flavour
    on there is a further factor, the same in all states, which keeps the norms near 1.
    """
    norm, repeats = 1.0, 1
    for flavor in range(1, len(state.ranks)):
        place = flavor + 1 - tables.group_start[flavor]
        is_repeat = place > 1 and state.ranks[flavor] == state.ranks[flavor - 1]
        repeats = repeats + 1 if is_repeat else 1
        if tables.configurations[flavor] > 1:
            if is_repeat:
                norm *= math.sqrt(repeats) if tables.group_sign[flavor] > 0 else 0.0
            if place > 2:
                norm *= math.sqrt(math.sqrt(min(tables.configurations[flavor], place)) / place)
    return norm


@Kernel
def find_basis(tables: Tables, first: int, labels: Ints, norms: Floats, with_signs: bool, state: State) -> int:
    """Find the sector's representatives among the `len(labels)` labels from `first` on, and return their number.

    They are written to `labels`. `norms` gets the square root of the number of symmetries that fix each.
    """
    found, is_grouped, same = 0, len(state.ranks) > 1 and tables.group_start[1] == 0, tables.group_start[0]
    for label in range(first, first + len(labels)):
        if label > first and state.ranks[0] < (state.ranks[1] if is_grouped else tables.configurations[0] - 1):
            next_label(tables, state)
        else:
            decode(tables, label, state)
            set_keys(tables, state)
        if top_key(tables, state, same, same) >> OPERATION_BITS > state.keys[0] >> OPERATION_BITS:
            continue
        fixing = 0
        for operation in range(len(state.keys)):
            if state.keys[operation] >= state.keys[0]:
                image, sign = transform(tables, state, operation)
                fixing += (sign if with_signs else 1) * (image == label) - len(state.keys) * (image > label)
        labels[found], norms[found] = label, math.sqrt(max(fixing, 0)) * _flavor_norm(tables, state)
        found += norms[found] > 0
    return found


@Kernel
def find_fixing(tables: Tables, labels: Ints, signs: Array, state: State) -> None:
    """Set `signs[state, operation]` to the sign with which the operation fixes the state, or to 0 if it does not."""
    for row, label in enumerate(labels):
        decode(tables, label, state)
        for operation in range(len(state.keys)):
            image, sign = transform(tables, state, operation)
            signs[row, operation] = sign * (image == label)


@inline
def _pairs(tables: Tables, sites: int, distance: int) -> int:
    return sites if tables.bonds == sites else sites - distance


@Kernel
def describe(tables: Tables, labels: Ints, distance: int, occupations: Array, hop_counts: Ints, state: State) -> None:
    """Fill in each state's occupations, and its number of possible hops over `distance` sites."""
    flavors, sites = state.occupation.shape
    for row, label in enumerate(labels):
        decode(tables, label, state)
        count = 0
        for flavor in range(flavors):
            occupied, copy = pointer(state.occupation[flavor]), pointer(occupations[row, flavor])
            for site in range(sites):
                copy[site] = occupied[site]
            for left in range(_pairs(tables, sites, distance)):
                count += occupied[left] != occupied[left + distance - sites * (left + distance >= sites)]
        hop_counts[row] = count


@Kernel
def connect(
    tables: Tables,
    labels: Ints,
    buckets: Ints,
    shift: int,
    rows: Ints,
    distance: int,
    backward: int,
    columns: Array,
    codes: Array,
    places: Array,
    state: State,
) -> None:
    """List all hops over `distance` sites from the states whose labels are `rows`.

    `columns` gets the index in `labels` of the state that each hop leads to, or `len(labels)` if that is not in the
    sector. The other two arrays are filled only if they are not empty.

    `codes` gets twice the index of the operation that maps the new state to its representative, plus 1 for a minus
    sign. A hop gets a minus sign for each fermion that it passes, and a hop to the left also gets the sign `backward`.
    `places` gets L × the hop's flavour + the site at its left end.
    """
    sites, entry = state.occupation.shape[1], 0
    for label in rows:
        decode(tables, label, state)
        set_keys(tables, state)
        for flavor in range(len(state.ranks)):
            occupied = pointer(state.occupation[flavor])
            for left in range(_pairs(tables, sites, distance)):
                right = left + distance - sites * (left + distance >= sites)
                if occupied[left] == occupied[right]:
                    continue
                source, target = (left, right) if occupied[left] else (right, left)
                occupied[source], occupied[target] = 0, 1
                image, sign, operation = representative(tables, state, source, target)
                occupied[source], occupied[target] = 1, 0
                low, high = buckets[image >> shift], buckets[(image >> shift) + 1]
                index = last_at_most(labels, low, high, image)
                columns[entry] = index if low < high and labels[index] == image else len(labels)
                if len(codes):
                    sign *= (tables.closing_sign[flavor] if right < left else 1) * (backward if source == right else 1)
                    for passed in range(left + 1, left + distance):
                        sign *= -1 if occupied[passed % sites] else 1
                    codes[entry] = 2 * operation + (sign < 0)
                if len(places):
                    places[entry] = flavor * sites + left
                entry += 1


@inline
def _amplitude(places: Array, amplitudes: Floats, entry: int) -> float:
    return pointer(amplitudes)[pointer(places)[entry]] if len(places) else 1.0


@Kernel
def sum_neighbours(hops: Hops, amplitudes: Floats, matrices: Floats, values: Floats, sums: Floats) -> None:
    """Set each row of `sums` to the sum of `values` over the states that the row's hops lead to.

    Values have one or two components. Each is multiplied by the matrix that the hop's code selects, and by the
    amplitude that its place selects. Without codes or places, those factors are 1.
    """
    starts, columns, codes, places = hops
    inputs, entries, factors = pointer(values), pointer(columns), pointer(matrices)
    for row in range(len(sums)):
        first, second = 0.0, 0.0
        if not (len(codes) or len(places)):
            for entry in range(starts[row], starts[row + 1]):
                first += inputs[entries[entry]]
        elif values.shape[1] == 1:
            for entry in range(starts[row], starts[row + 1]):
                factor = factors[pointer(codes)[entry]] if len(codes) else 1.0
                first += _amplitude(places, amplitudes, entry) * factor * inputs[entries[entry]]
        else:
            for entry in range(starts[row], starts[row + 1]):
                at, code = 2 * int(entries[entry]), 4 * int(pointer(codes)[entry])
                amplitude = _amplitude(places, amplitudes, entry)
                first += amplitude * (factors[code] * inputs[at] + factors[code + 1] * inputs[at + 1])
                second += amplitude * (factors[code + 2] * inputs[at] + factors[code + 3] * inputs[at + 1])
            sums[row, 1] = second
        sums[row, 0] = first
