"""A barrier and a way to share out work, for Python threads that run one kernel together.

Both use atomic operations on shared 64-bit counters. Unlike numba's `prange`, they need no threading layer, cost
nothing with one thread, and let the number of threads change from call to call.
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
    """Add 1 to a shared counter atomically, and return its former value."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], context.get_constant(types.int64, 1), "acq_rel")

    return types.int64(counter), lower


@intrinsic
def read_shared(typing: Any, counter: Any) -> Any:
    """Read a shared integer atomically, so that a change by another thread is seen even inside a loop."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(values[0], "acquire", 8, typ=context.get_value_type(types.int64))

    return types.int64(counter), lower


@inline
def claim(visits: Pointer, threads: int) -> bool:
    """Return True to the first thread that asks for a piece of work, and False to all others.

    `visits` points to that piece's counter. Every thread must ask exactly once, and all must then meet at a barrier
    before the counter is used again.
    """
    return threads == 1 or _increment(visits) % threads == 0


@inline
def wait_for_all(arrivals: Pointer, threads: int) -> None:
    """Wait until all threads have called this function.

    `arrivals` points to a shared counter, which starts at zero and is not reset between barriers.
    """
    if threads > 1:
        complete = (_increment(arrivals) // threads + 1) * threads
        spins = 0
        while read_shared(arrivals) < complete:
            spins += 1
            if spins > _SPINS_BEFORE_YIELDING:
                _yield_processor()


@intrinsic
def call_back(typing: Any, address: Any, argument: Any) -> Any:
    """Call the C function `int64 f(int64)` at `address`, and return its result.

    ctypes can make such a function from a Python function, so this lets a kernel call back into Python.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        return builder.call(builder.inttoptr(values[0], ir.FunctionType(word, [word]).as_pointer()), values[1:])

    return types.int64(types.int64, types.int64), lower
