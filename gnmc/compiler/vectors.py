"""SIMD vectors of 64 bytes, for kernels.

A vector holds eight doubles, eight unsigned 64-bit integers (*words*), or sixteen numbers in single precision. Its
entries are called *lanes*. These are plain LLVM vector types, which take one register with AVX-512, two with AVX2 and
four with NEON. The usual operators act lane by lane, and a scalar operand is copied to all lanes.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gnmc.compiler.pointers import LANES, Node, call_llvm, reinterpretation

Vector: TypeAlias = Any


class _VectorType(types.Type):
    """The numba type of a vector whose lanes have the type `element`."""

    def __init__(self, element: Node) -> None:
        self.element, self.lanes = element, LANES * 64 // element.bitwidth
        super().__init__(f"vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to represent a `_VectorType` by an LLVM vector."""

    def __init__(self, manager: Node, vector: _VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), vector.lanes))


_DOUBLES, _WORDS = _VectorType(types.float64), _VectorType(types.uint64)


def _vector_among(*kinds: Node) -> Node:
    """Return the first of these types that is a vector type, or None if all are scalars."""
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _shuffle(builder: Node, first: Node, second: Node, lanes: list[int]) -> Node:
    """Emit the vector that consists of the given lanes of `first` and `second`, which are numbered consecutively."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _spread(context: Node, builder: Node, value: Node, kind: Node, vector: _VectorType) -> Node:
    """Emit a vector with the scalar `value`, of the type `kind`, in every lane. A vector is returned unchanged."""
    if isinstance(kind, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.element), ir.IntType(32)(0))
    return _shuffle(builder, first, empty, [0] * vector.lanes)


def _operands(context: Node, builder: Node, signature: Node, values: Node, vector: _VectorType) -> list[Node]:
    return [_spread(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)]


def _define_operator(name: str, for_reals: str, for_words: str) -> None:
    """Define a binary operator and its in-place form for vectors.

    `name` is its name in Python's module `operator`. `for_reals` and `for_words` name the methods of llvmlite's builder
    that emit it for floating-point and for integer lanes. An empty name means that those lanes don't support it.
    """

    def result_type(left: Node, right: Node) -> Node:
        return _vector_among(left, right)

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        instruction = getattr(
            builder, for_reals if isinstance(signature.return_type.element, types.Float) else for_words
        )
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


as_words = reinterpretation(lambda vector: _WORDS)
as_doubles = reinterpretation(lambda vector: _DOUBLES)


def _vector_address(context: Node, builder: Node, vector: Node, values: Node) -> Node:
    return builder.bitcast(builder.gep(values[0], [values[1]]), context.get_value_type(vector).as_pointer())


@intrinsic
def load(typing: Node, address: Node, offset: Node) -> Node:
    """Return the vector that begins at `address[offset]`. It need not be aligned to 64 bytes."""
    vector = _VectorType(address.dtype)

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        return builder.load(_vector_address(context, builder, vector, values), align=vector.element.bitwidth // 8)

    return vector(address, types.intp), lower


@intrinsic
def store(typing: Node, address: Node, offset: Node, vector: Node) -> Node:
    """Write a vector to the memory that begins at `address[offset]`. It need not be aligned to 64 bytes."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> None:
        builder.store(values[2], _vector_address(context, builder, vector, values), align=vector.element.bitwidth // 8)

    return types.void(address, types.intp, vector), lower


@intrinsic
def splat(typing: Node, value: Node) -> Node:
    """Return a vector of doubles that has `value` in every lane."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        return _spread(context, builder, values[0], value, _DOUBLES)

    return _DOUBLES(value), lower


@intrinsic
def zero_like(typing: Node, address: Node) -> Node:
    """Return a vector of zeros, of the kind that `load` reads from this address."""
    vector = _VectorType(address.dtype)
    return vector(address), lambda context, builder, signature, values: context.get_constant_null(vector)


@intrinsic
def multiply_add(typing: Node, left: Node, right: Node, addend: Node) -> Node:
    """Return left × right + addend for scalars or vectors, by a fused multiply-add if the processor has one."""
    vector = _vector_among(left, right, addend)

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        if vector is None:
            return call_llvm(builder, "llvm.fmuladd.f64", values[0].type, list(values))
        operands = _operands(context, builder, signature, values, vector)
        return call_llvm(builder, f"llvm.fmuladd.v{vector.lanes}f{vector.element.bitwidth}", operands[0].type, operands)

    return (vector or types.float64)(left, right, addend), lower


@intrinsic
def at_least(typing: Node, value: Node, floor: Node) -> Node:
    """Return max(value, floor) without a branch, for a scalar or for each lane of a vector of doubles."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        left, right = _operands(context, builder, signature, values, _DOUBLES) if value == _DOUBLES else values
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return value(value, floor), lower


@intrinsic
def count_up_to(typing: Node, vector: Node, limit: Node) -> Node:
    """Return the number of lanes of a vector of doubles that are at most `limit`."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        mask = builder.fcmp_ordered("<=", *_operands(context, builder, signature, values, _DOUBLES))
        bits = builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))
        return builder.ctpop(bits)

    return types.int64(vector, limit), lower


def _rearrangement(lanes: Callable[[int], list[int]]) -> Any:
    """Return an intrinsic that selects lanes from two vectors. `lanes(n)` lists them, for vectors of n lanes each."""

    @intrinsic
    def rearrange(typing: Node, first: Node, second: Node) -> Node:
        return first(first, second), lambda context, builder, signature, values: _shuffle(
            builder, values[0], values[1], lanes(first.lanes)
        )

    return rearrange


# For vectors a and b, `even_lanes` gives (a₀, a₂, …, b₀, b₂, …), and `odd_lanes` gives (a₁, a₃, …, b₁, b₃, …).
# `woven_low` and `woven_high` undo that: they give the first and the second half of (a₀, b₀, a₁, b₁, …).
even_lanes = _rearrangement(lambda count: list(range(0, 2 * count, 2)))
odd_lanes = _rearrangement(lambda count: list(range(1, 2 * count, 2)))
woven_low = _rearrangement(lambda count: [lane // 2 + lane % 2 * count for lane in range(count)])
woven_high = _rearrangement(lambda count: [(count + lane) // 2 + lane % 2 * count for lane in range(count)])


def _running_sums(builder: Node, vector: Node) -> Node:
    # In groups of 2, 4 and then 8 lanes, the last sum of the lower half is added to every lane of the upper half. The
    # usual method, which shifts in zeros, would compile to slow expand instructions.
    for half in (1, 2, 4):
        last_of_lower = _shuffle(
            builder, vector, vector, [lane // (2 * half) * 2 * half + half - 1 for lane in range(LANES)]
        )
        is_upper = ir.Constant(vector.type, [float(lane // half % 2) for lane in range(LANES)])
        vector = call_llvm(builder, "llvm.fmuladd.v8f64", vector.type, [last_of_lower, is_upper, vector])
    return vector


@intrinsic
def running_sums(typing: Node, vector: Node) -> Node:
    """Return the cumulative sums (v₀, v₀ + v₁, …) of a vector v of doubles."""
    return vector(vector), lambda context, builder, signature, values: _running_sums(builder, values[0])


@intrinsic
def lane_sum(typing: Node, vector: Node) -> Node:
    """Return the sum of all lanes of a vector of doubles."""

    def lower(context: Node, builder: Node, signature: Node, values: Node) -> Node:
        return builder.extract_element(_running_sums(builder, values[0]), ir.IntType(32)(LANES - 1))

    return types.float64(vector), lower
