"""Raw pointers for kernels, and arrays that are padded and aligned for SIMD vectors.

Indexing a pointer skips the test for a negative index that numba makes on arrays. No bounds are checked.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gnmc.base.arrays import Array

LANES, SINGLE_LANES = 8, 16  # the number of entries of a vector, in double and in single precision
Pointer: TypeAlias = Any
Node: TypeAlias = Any  # a numba type or an LLVM value, seen at compile time


def padded(count: int, lanes: int = LANES) -> int:
    """Return `count`, rounded up to a multiple of `lanes`."""
    return -(-count // lanes) * lanes


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Return an array of zeros whose address is a multiple of 64 bytes, the size of a vector and of a cache line."""
    size = int(np.prod(shape))
    storage: Array = np.zeros(size + SINGLE_LANES, dtype)
    start = -storage.ctypes.data % (8 * LANES) // storage.itemsize
    return storage[start : start + size].reshape(shape)


def call_llvm(builder: Node, name: str, result: Node, values: list[Node]) -> Node:
    """Emit a call to the LLVM function `name`, with the arguments `values` and the return type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def pointer(typing: Node, array: Node) -> Node:
    """Return a pointer to the first element of a contiguous array."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), lower


@intrinsic
def shifted(typing: Node, address: Node, offset: Node) -> Node:
    """Return the pointer that lies `offset` elements after `address`."""
    return address(address, types.intp), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


def reinterpretation(result: Callable[[Node], Node]) -> Any:
    """Return an intrinsic that reads the bits of its argument as another type, which `result` derives from its type."""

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
    """Ask the processor to fetch the memory at `address[offset]` into its level-2 cache."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [place, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(address, types.intp), lower
