"""The loops over states. Each kernel fills the rows that it is given, so threads can share them out."""

import math

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.jit import Kernel, inline
from gnmc.exact.tables import Tables


@inline
def _last_at_most(values: Ints, low: int, high: int, limit: int) -> int:
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if values[middle] <= limit else (low, middle)
    return low


@inline
def _decode(tables: Tables, label: int, state: Ints) -> None:
    for flavor in range(len(state) - 1, -1, -1):
        state[flavor] = _last_at_most(tables.label_parts[flavor], tables.first[flavor], tables.last[flavor], label)
        label -= tables.label_parts[flavor, state[flavor]]


@inline
def _transform(tables: Tables, state: Ints, operation: int, image: Ints) -> tuple[int, int]:
    """The label of the state's image, and the sign that the sector gives it."""
    sign = tables.characters[operation]
    for flavor in range(len(state)):
        configuration, place = tables.images[state[flavor], operation], flavor
        while place > tables.group_start[flavor] and image[place - 1] > configuration:
            image[place] = image[place - 1]
            place -= 1
            sign *= tables.group_sign[flavor]
        image[place] = configuration
    label = 0
    for flavor in range(len(state)):
        label += tables.label_parts[flavor, image[flavor]]
    return label, sign


@inline
def _representative(tables: Tables, state: Ints, image: Ints) -> tuple[int, int]:
    # Only an operation that brings out the largest possible last entry can give the largest label.
    last_group, top = range(tables.group_start[-1], len(state)), 0
    for flavor in last_group:
        top = max(top, tables.largest_image[state[flavor]])
    best, best_sign = -1, 1
    for flavor in last_group:
        if tables.largest_image[state[flavor]] == top:
            for operation in range(len(tables.characters)):
                if tables.images[state[flavor], operation] == top:
                    label, sign = _transform(tables, state, operation, image)
                    if label > best:
                        best, best_sign = label, sign
    return best, best_sign


@Kernel
def find_norms(tables: Tables, labels: Ints, norms: Floats, scratch: Ints) -> None:
    """The root of the number of symmetries that fix each state, or 0 if it stands for no state of the sector."""
    state, image = scratch[0], scratch[1]
    for row, label in enumerate(labels):
        _decode(tables, label, state)
        norms[row] = 0.0
        if _representative(tables, state, image)[0] != label:
            continue
        fixing = 0
        for operation in range(len(tables.characters)):
            image_label, sign = _transform(tables, state, operation, image)
            fixing += sign * (image_label == label)
        norm, repeats = math.sqrt(max(fixing, 0)), 1
        for flavor in range(1, len(state)):
            repeats = repeats + 1 if flavor > tables.group_start[flavor] and state[flavor] == state[flavor - 1] else 1
            if repeats > 1 and tables.last[flavor] - tables.first[flavor] > 1:
                norm *= math.sqrt(repeats) * (tables.group_sign[flavor] > 0)
        norms[row] = norm


@Kernel
def describe(tables: Tables, labels: Ints, densities: Floats, hop_counts: Ints, scratch: Ints) -> None:
    """Adds each state's total densities and its number of hops to arrays of zeros."""
    state = scratch[0]
    for row, label in enumerate(labels):
        _decode(tables, label, state)
        for configuration in state:
            for site in range(densities.shape[1]):
                densities[row, site] += tables.occupation[configuration, site]
            for result in tables.hops[configuration]:
                hop_counts[row] += result >= 0


@Kernel
def connect(
    tables: Tables, labels: Ints, buckets: Ints, shift: int, first: int, last: int, columns: Array, scratch: Ints
) -> None:
    """Lists where each hop of a range of states leads: to a state's index, plus the dimension + 1 for a minus sign.
    A hop that leaves the sector gets the dimension itself."""
    state, image, dimension, entry = scratch[0], scratch[1], len(labels), 0
    for row in range(first, last):
        _decode(tables, labels[row], state)
        for flavor in range(len(state)):
            configuration = state[flavor]
            for bond, result in enumerate(tables.hops[configuration]):
                if result < 0:
                    continue
                state[flavor] = result
                label, sign = _representative(tables, state, image)
                if bond == tables.occupation.shape[1] - 1:
                    sign *= tables.closing_sign[flavor]
                low, high = buckets[label >> shift], buckets[(label >> shift) + 1]
                index = _last_at_most(labels, low, high, label)
                is_present = low < high and labels[index] == label
                columns[entry] = index + (dimension + 1) * (sign < 0) if is_present else dimension
                entry += 1
            state[flavor] = configuration


@Kernel
def sum_neighbours(starts: Ints, columns: Array, values: Floats, sums: Floats) -> None:
    for row in range(len(sums)):
        total = 0.0
        for column in columns[starts[row] : starts[row + 1]]:
            total += values[column]
        sums[row] = total
