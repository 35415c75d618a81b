"""BLAS's matrix product in single precision, `sgemm`, in a form that kernels can call.

The routine is bound by name, in the way and for the reasons that `lapack.py` explains.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import Node, Pointer

_PLAIN, _TRANSPOSED = ord("N"), ord("T")

_text, _integer, _singles = map(types.CPointer, (types.uint8, types.intc, types.float32))
_matrix = _singles, _integer
_sgemm = types.ExternalFunction(
    "gnmc_sgemm",
    types.void(_text, _text, _integer, _integer, _integer, _singles, *_matrix, *_matrix, _singles, *_matrix),
)
add_symbol(_sgemm.symbol, get_cython_function_address("scipy.linalg.cython_blas", "sgemm"))


@intrinsic
def _address(typing: Node, value: Node) -> Node:
    """Return the address of a copy on the stack, since BLAS takes its scalars by address."""
    return types.CPointer(value)(value), lambda context, builder, signature, values: cgutils.alloca_once_value(
        builder, values[0]
    )


@inline
def _product(
    left: Pointer,
    left_form: int,
    right: Pointer,
    right_form: int,
    out: Pointer,
    shape: tuple[int, int, int],
    width: int,
) -> None:
    """Set out = A B, where A and B are `left` and `right`, each transposed if its form is `_TRANSPOSED`.

    `shape` holds the rows of A, the columns of B, and their common dimension. Our matrices are stored by rows, so
    Fortran sees the transpose of each. The factors are therefore passed in reverse order, to give outᵀ = Bᵀ Aᵀ.
    """
    rows, columns, inner = _address(np.intc(shape[0])), _address(np.intc(shape[1])), _address(np.intc(shape[2]))
    first, second, step = _address(np.uint8(right_form)), _address(np.uint8(left_form)), _address(np.intc(width))
    one, zero = _address(np.float32(1)), _address(np.float32(0))
    _sgemm(first, second, columns, rows, inner, one, right, step, left, step, zero, out, step)


@inline
def times_transposed(left: Pointer, right: Pointer, out: Pointer, rows: int, order: int, width: int) -> None:
    """Set out = left rightᵀ, where `left` and `out` are rows × order, and `right` is order × order.

    In all three matrices, successive rows begin `width` entries apart.
    """
    _product(left, _PLAIN, right, _TRANSPOSED, out, (rows, order, order), width)


@inline
def transposed_times(left: Pointer, right: Pointer, out: Pointer, rows: int, order: int, width: int) -> None:
    """Set out = leftᵀ right, where `left` and `right` are rows × order, and `out` is order × order.

    In all three matrices, successive rows begin `width` entries apart.
    """
    _product(left, _TRANSPOSED, right, _PLAIN, out, (order, order, rows), width)
