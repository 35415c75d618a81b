"""Extensions of numba for gnmc's compiled functions, the *kernels*.

The package provides a cache on disk, raw pointers, SIMD vector types, calls to BLAS and LAPACK, and a barrier for
threads.

Many of its functions are numba *intrinsics*, which only compiled code can call. Such a function runs at compile time,
on the types of its arguments. It returns a signature and a function `lower`, which emits the LLVM instructions. Its
docstring describes the call as a kernel makes it, which is without the first parameter, `typing`.
"""

import logging

import numba

from gnmc.base.errors import GnmcError, InputError


def unsupported_numba(error: Exception) -> GnmcError:
    """Return the error that tells the user that this version of numba failed, and log the original traceback."""
    logging.getLogger("gnmc").debug("Traceback of the failure", exc_info=error)
    reason = " ".join(str(error).split())[:200]
    return GnmcError(
        f"numba {numba.__version__} can't compile gnmc's kernels ({type(error).__name__}: {reason}). "
        "Install one that is known to: pip install 'numba==0.68.*'."
    )


if numba.config.DISABLE_JIT:
    raise InputError(
        "gnmc can't work with NUMBA_DISABLE_JIT set: its kernels use vector types and pointers that exist only in "
        "compiled code. Unset it. For a walk in plain Python, see gnmc/physics/plain_walk.py."
    )
try:
    from gnmc.compiler import vectors  # noqa: F401 (fails early if numba's private interface has changed)
except (ImportError, AttributeError, TypeError) as failure:
    raise unsupported_numba(failure) from failure
