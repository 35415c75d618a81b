"""LAPACK's Cholesky solver `dposv`, in a form that kernels can call.

numba's own `np.linalg` allocates its results, which kernels can't do, so we call scipy's LAPACK directly. The routine's
address differs between processes. Kernels therefore refer to it by a name, which each process binds to the address, and
so they can be cached on disk.

The import costs no extra time, since numba imports scipy's LAPACK in any case before it loads a kernel. The matrices
have at most six rows, far too few for LAPACK to use more than one thread.
"""

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from gnmc.base.arrays import Array, Floats
from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import as_bytes, pointer, shifted

_ORDER, _RIGHT_SIDES, _STATUS, _TRIANGLE = range(4)  # the entries of `arguments`
_UPPER = ord("U")  # Fortran sees the transpose, so its upper triangle is our lower one

_text, _integer, _doubles = map(types.CPointer, (types.uint8, types.intc, types.float64))
_dposv = types.ExternalFunction(
    "gnmc_dposv", types.void(_text, _integer, _integer, _doubles, _integer, _doubles, _integer, _integer)
)
add_symbol(_dposv.symbol, get_cython_function_address("scipy.linalg.cython_lapack", "dposv"))


def make_arguments(order: int) -> Array:
    """Return the scalar arguments for a matrix with `order` rows. LAPACK takes them by address, so they need memory."""
    arguments = np.zeros(4, np.intc)
    arguments[_ORDER], arguments[_RIGHT_SIDES] = order, 1
    arguments[_TRIANGLE:].view(np.uint8)[0] = _UPPER
    return arguments


@inline
def solve_positive(matrix: Floats, vector: Floats, arguments: Array) -> bool:
    """Replace `vector` by matrix⁻¹ vector, and return True, if the symmetric matrix is positive definite.

    Otherwise return False, and leave `vector` as it is. Only the lower triangle of the matrix is read, and it is
    overwritten in either case. `arguments` comes from `make_arguments`.
    """
    first = pointer(arguments)
    order, right_sides, status = shifted(first, _ORDER), shifted(first, _RIGHT_SIDES), shifted(first, _STATUS)
    triangle = as_bytes(shifted(first, _TRIANGLE))
    _dposv(triangle, order, right_sides, pointer(matrix), order, pointer(vector), order, status)
    return bool(arguments[_STATUS] == 0)
