"""Raw pointers for kernels, and memory in whole vectors. They index without numba's test for negative indices."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gnmc.base.arrays import Array

LANES, SINGLE_LANES = 8, 16  # of a vector in double and in single precision
Pointer: TypeAlias = Any
Node: TypeAlias = Any  # a numba type or an LLVM value, seen at compile time


def padded(count: int, lanes: int = LANES) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // lanes) * lanes


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Return zeros that start on a cache line."""
    size = int(np.prod(shape))
    storage: Array = np.zeros(size + SINGLE_LANES, dtype)
    start = -storage.ctypes.data % (8 * LANES) // storage.itemsize
    return storage[start : start + size].reshape(shape)


def call_llvm(builder: Node, name: str, result: Node, values: list[Node]) -> Node:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def pointer(typing: Node, array: Node) -> Node:
    """The address of a contiguous array's first element."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), lower


@intrinsic
def shifted(typing: Node, address: Node, offset: Node) -> Node:
    return address(address, types.intp), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


def reinterpretation(result: Callable[[Node], Node]) -> Any:
    @intrinsic
    def reinterpret(typing: Node, value: Node) -> Node:
        def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
            return builder.bitcast(values[0], context.get_value_type(signature.return_type))

        return result(value)(value), lower

    return reinterpret


as_bytes = reinterpretation(lambda address: types.CPointer(types.uint8))
as_integers = reinterpretation(lambda address: types.CPointer(types.int64))


@intrinsic
def prefetch(typing: Node, address: Node, offset: Node) -> Node:
    """Asks for a line of memory in the second cache."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [place, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(address, types.intp), lower
