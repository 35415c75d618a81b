"""Decorators for kernels."""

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
_ALLOCATIONS = 20_000  # between collections of garbage while numba compiles, which otherwise take 6% of its time


def _jit(pipeline: type = Compiler, **wishes: bool) -> Callable[[Callable[..., Any]], Any]:
    """Kernels never allocate, so they go without reference counting. No fastmath: sums keep their written order.

    The wishes are private options. A numba that lacks one makes slower code.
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


inline = _jit(LinkOnly, forceinline=True, no_cpython_wrapper=True)
routine = _jit(LinkOnly, no_cpython_wrapper=True)


class Kernel:
    """A function that Python calls, always with the same types. It releases the GIL."""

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
    log.info("Compiling kernels for this machine. That takes up to a minute, and later runs reuse them.")
