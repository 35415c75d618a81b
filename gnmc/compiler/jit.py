"""The decorators that compile functions with numba: `Kernel` for those that Python calls, and two for their helpers."""

import functools
import gc
import logging
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler import Compiler

from gnmc.compiler import cache, unsupported_numba
from gnmc.compiler.linking import LinkOnly

log = logging.getLogger("gnmc")

_compiling = threading.Lock()
# While numba compiles, Python's garbage collector runs only once in this many allocations. At its default setting it
# takes 6% of the time of compilation.
_ALLOCATIONS = 20_000


def _jit(pipeline: type = Compiler, **wishes: bool) -> Callable[[Callable[..., Any]], Any]:
    """Return numba's `njit` decorator with the options that all of gnmc's compiled functions share.

    Kernels never allocate memory, so reference counting is turned off. fastmath is off too, so that sums are evaluated
    in the order in which they are written.

    `wishes` are further options, which are private to numba. One that the installed numba lacks is dropped, which only
    makes the code slower.
    """
    try:
        from numba.core.cpu import CPUTargetOptions as Known
    except ImportError:
        Known = None
    wishes = {"_nrt": False, "no_cfunc_wrapper": True} | wishes
    return numba.njit(
        nogil=True,
        error_model="numpy",
        pipeline_class=pipeline,
        **{key: wish for key, wish in wishes.items() if hasattr(Known, key)},
    )


# Only compiled code can call a function that has one of these two decorators. `inline` forces it to be inlined into its
# callers, and `routine` leaves that decision to LLVM.
inline = _jit(LinkOnly, forceinline=True, no_cpython_wrapper=True)
routine = _jit(LinkOnly, no_cpython_wrapper=True)


class Kernel:
    """A decorator for a compiled function that Python calls. The function releases the GIL while it runs.

    The first call loads it from the cache or compiles it. All later calls must pass arguments of the same types.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._dispatcher, self._ready = function, _jit()(function), False

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            with _compiling:
                if not self._ready:
                    self._load_or_compile(tuple(map(numba.typeof, arguments)))
                    self._ready = True
        return self._dispatcher(*arguments)

    def _load_or_compile(self, signature: tuple[Any, ...]) -> None:
        name = cache.name_of(self._function, signature)
        if cache.load(self._dispatcher, name):
            return
        _announce()
        thresholds = gc.get_threshold()
        gc.set_threshold(_ALLOCATIONS)
        try:
            self._dispatcher.compile(signature)
        except Exception as error:
            raise unsupported_numba(error) from error
        finally:
            gc.set_threshold(*thresholds)
        cache.save(self._dispatcher, name)


@functools.cache
def _announce() -> None:
    """Tell the user that kernels are being compiled, once in each process."""
    log.info("Compiling kernels for this machine. That takes up to a minute, and later runs reuse them.")
