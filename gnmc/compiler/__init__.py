"""What the kernels need from numba: a safe cache, vector types, and a barrier for threads."""

import logging

import numba

from gnmc.base.errors import GnmcError, InputError


def unsupported_numba(error: Exception) -> GnmcError:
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
    from gnmc.compiler import vectors  # noqa: F401 (it holds the rest of what is private to numba)
except (ImportError, AttributeError, TypeError) as failure:
    raise unsupported_numba(failure) from failure
