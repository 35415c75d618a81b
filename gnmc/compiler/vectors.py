"""Vectors of eight doubles or words, and raw pointers, for kernels.

These are plain LLVM vector types: one register with AVX-512, two with AVX2, four with NEON. Vectors take the usual
operators, and a scalar operand stands for all lanes. Pointers index without numba's test for negative indices.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gnmc.base.arrays import Array

LANES = 8

Vector: TypeAlias = Any
Pointer: TypeAlias = Any
_Node: TypeAlias = Any  # a numba type or an LLVM value, seen at compile time


def padded(count: int) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned_zeros(*shape: int) -> Array:
    """Doubles that start on a cache line."""
    size = int(np.prod(shape))
    storage = np.zeros(size + LANES)
    start = -storage.ctypes.data % (8 * LANES) // 8
    return storage[start : start + size].reshape(shape)


class _VectorType(types.Type):
    def __init__(self, element: _Node) -> None:
        self.element = element
        super().__init__(f"vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: _Node, vector: _VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), LANES))


_DOUBLES, _WORDS = _VectorType(types.float64), _VectorType(types.uint64)


def _shuffle(builder: _Node, first: _Node, second: _Node, lanes: list[int]) -> _Node:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))


def _spread(context: _Node, builder: _Node, value: _Node, kind: _Node, vector: _VectorType) -> _Node:
    if isinstance(kind, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.element), ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * LANES)


def _operands(context: _Node, builder: _Node, signature: _Node, values: _Node, vector: _VectorType) -> list[_Node]:
    return [_spread(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]


def _define_operator(name: str, for_doubles: str, for_words: str) -> None:
    def result_type(left: _Node, right: _Node) -> _Node:
        return next((kind for kind in (left, right) if isinstance(kind, _VectorType)), None)

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        instruction = getattr(builder, for_doubles if signature.return_type == _DOUBLES else for_words)
        return instruction(*_operands(context, builder, signature, values, signature.return_type))

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(function)(lambda context: result_type)
        for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(function, *kinds)(lower)


for _definition in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("xor", "", "xor"),
    ("or", "", "or_"),
    ("and", "", "and_"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _define_operator(*_definition)


def _call(builder: _Node, name: str, result: _Node, values: list[_Node]) -> _Node:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def pointer(typing: _Node, array: _Node) -> _Node:
    """The address of a contiguous array's first element."""

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), lower


@intrinsic
def shifted(typing: _Node, address: _Node, offset: _Node) -> _Node:
    return address(address, types.intp), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


def _reinterpretation(result: Callable[[_Node], _Node]) -> Any:
    @intrinsic
    def reinterpret(typing: _Node, value: _Node) -> _Node:
        def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
            return builder.bitcast(values[0], context.get_value_type(signature.return_type))

        return result(value)(value), lower

    return reinterpret


as_bytes = _reinterpretation(lambda address: types.CPointer(types.uint8))
as_integers = _reinterpretation(lambda address: types.CPointer(types.int64))
as_words = _reinterpretation(lambda vector: _WORDS)
as_doubles = _reinterpretation(lambda vector: _DOUBLES)


def _vector_address(context: _Node, builder: _Node, vector: _Node, values: _Node) -> _Node:
    return builder.bitcast(builder.gep(values[0], [values[1]]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(typing: _Node, address: _Node, offset: _Node) -> _Node:
    vector = _VectorType(address.dtype)

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        return builder.load(_vector_address(context, builder, vector, values), align=8)

    return vector(address, types.intp), lower


@intrinsic
def store(typing: _Node, address: _Node, offset: _Node, vector: _Node) -> _Node:
    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> None:
        builder.store(values[2], _vector_address(context, builder, vector, values), align=8)

    return types.void(address, types.intp, vector), lower


@intrinsic
def prefetch(typing: _Node, address: _Node, offset: _Node) -> _Node:
    """Asks for a line of memory in the second cache."""

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> None:
        place = builder.bitcast(builder.gep(values[0], [values[1]]), ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [place, *map(ir.IntType(32), (0, 2, 1))])

    return types.void(address, types.intp), lower


@intrinsic
def splat(typing: _Node, value: _Node) -> _Node:
    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        return _spread(context, builder, values[0], value, _DOUBLES)

    return _DOUBLES(value), lower


@intrinsic
def multiply_add(typing: _Node, left: _Node, right: _Node, addend: _Node) -> _Node:
    """left × right + addend, for scalars or vectors, fused where the processor can."""
    is_vector = _DOUBLES in (left, right, addend)

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        if not is_vector:
            return _call(builder, "llvm.fmuladd.f64", values[0].type, list(values))
        operands = _operands(context, builder, signature, values, _DOUBLES)
        return _call(builder, "llvm.fmuladd.v8f64", operands[0].type, operands)

    return (_DOUBLES if is_vector else types.float64)(left, right, addend), lower


@intrinsic
def at_least(typing: _Node, value: _Node, floor: _Node) -> _Node:
    """The larger of the two, without a branch, for a scalar or each lane."""

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        left, right = _operands(context, builder, signature, values, _DOUBLES) if value == _DOUBLES else values
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return value(value, floor), lower


@intrinsic
def count_up_to(typing: _Node, vector: _Node, limit: _Node) -> _Node:
    """How many lanes are at most `limit`."""

    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        mask = builder.fcmp_ordered("<=", *_operands(context, builder, signature, values, _DOUBLES))
        bits = builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))
        return builder.ctpop(bits)

    return types.int64(vector, limit), lower


def _rearrangement(lanes: list[int]) -> Any:
    @intrinsic
    def rearrange(typing: _Node, first: _Node, second: _Node) -> _Node:
        return first(first, second), lambda context, builder, signature, values: _shuffle(
            builder, values[0], values[1], lanes
        )

    return rearrange


# Of two vectors laid end to end, and their inverses: the two halves of the vectors' lanes taken in turn.
even_lanes, odd_lanes = (_rearrangement(list(range(start, 2 * LANES, 2))) for start in (0, 1))
woven_low, woven_high = (
    _rearrangement([start + lane // 2 + lane % 2 * LANES for lane in range(LANES)]) for start in (0, LANES // 2)
)


def _running_sums(builder: _Node, vector: _Node) -> _Node:
    # Each upper half adds the last sum of its lower half. Shifting in zeros would compile to slow expansions.
    for half in (1, 2, 4):
        last_of_lower = _shuffle(
            builder, vector, vector, [lane // (2 * half) * 2 * half + half - 1 for lane in range(LANES)]
        )
        is_upper = ir.Constant(vector.type, [float(lane // half % 2) for lane in range(LANES)])
        vector = _call(builder, "llvm.fmuladd.v8f64", vector.type, [last_of_lower, is_upper, vector])
    return vector


@intrinsic
def running_sums(typing: _Node, vector: _Node) -> _Node:
    return vector(vector), lambda context, builder, signature, values: _running_sums(builder, values[0])


@intrinsic
def lane_sum(typing: _Node, vector: _Node) -> _Node:
    def lower(context: _Node, builder: _Node, signature: _Node, values: _Node) -> _Node:
        return builder.extract_element(_running_sums(builder, values[0]), ir.IntType(32)(LANES - 1))

    return types.float64(vector), lower
