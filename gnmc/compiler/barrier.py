"""A barrier and a work queue for Python threads that run one kernel together.

Unlike `prange`, this needs no threading layer, costs nothing with one thread, and lets the number of threads change
from call to call.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import Pointer

_SPINS_BEFORE_YIELDING = 2000
_yield_processor = types.ExternalFunction("sched_yield", types.int32())


@intrinsic
def _increment(typing: Any, counter: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], context.get_constant(types.int64, 1), "acq_rel")

    return types.int64(counter), lower


@intrinsic
def read_shared(typing: Any, counter: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(values[0], "acquire", 8, typ=context.get_value_type(types.int64))

    return types.int64(counter), lower


@inline
def claim(visits: Pointer, threads: int) -> bool:
    """True for the first thread to come. All threads must come, and then meet at a barrier before the next round."""
    return threads == 1 or _increment(visits) % threads == 0


@inline
def wait_for_all(arrivals: Pointer, threads: int) -> None:
    """Returns once all threads have called it. `arrivals` starts at zero and only grows."""
    if threads > 1:
        complete = (_increment(arrivals) // threads + 1) * threads
        spins = 0
        while read_shared(arrivals) < complete:
            spins += 1
            if spins > _SPINS_BEFORE_YIELDING:
                _yield_processor()


@intrinsic
def call_back(typing: Any, address: Any, argument: Any) -> Any:
    """Calls a C function from one 64-bit integer to another, such as ctypes makes of a Python function."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        return builder.call(builder.inttoptr(values[0], ir.FunctionType(word, [word]).as_pointer()), values[1:])

    return types.int64(types.int64, types.int64), lower
