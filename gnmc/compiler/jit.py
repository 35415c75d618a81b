"""Decorators for kernels, with a cache that survives edits, read-only installs, races and damage.

numba's own cache misses edits to callees, raises when it can't write, and trusts what it reads. So each entry
kernel gets a folder named after all kernel sources. The folder is filled in private, sealed with a checksum
and renamed into place.
"""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

log = logging.getLogger("gnmc")

# Kernels never allocate, so they go without reference counting. No fastmath: sums keep their written order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent.parent
_SEAL = "checksum"
_compiling = threading.Lock()

inline: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
routine: Callable[[Callable[..., Any]], Any] = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


class Kernel:
    """A function that Python calls, always with the same types. It releases the GIL."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._dispatcher = numba.njit(**_OPTIONS)(function)
        self._ready = False

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            with _compiling:
                if not self._ready:
                    self._load_or_compile(tuple(map(numba.typeof, arguments)))
                    self._ready = True
        return self._dispatcher(*arguments)

    def _load_or_compile(self, signature: tuple[Any, ...]) -> None:
        folders = [root / _fingerprint() / self._name for root in _cache_roots()]
        for folder in filter(_is_sealed, folders):
            # A folder may be read-only, or be replaced by another process while it is read.
            with contextlib.suppress(Exception):
                return self._compile(signature, folder)
        _announce()
        for folder in folders:
            try:
                folder.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as scratch:
                    private = Path(scratch, "kernel")
                    self._compile(signature, private)
                    _publish(private, folder)
                return None
            except (OSError, RuntimeError):
                if self._dispatcher.signatures:  # compiled, and only the saving failed
                    return None
        self._dispatcher = numba.njit(**_OPTIONS)(self._dispatcher.py_func)
        self._dispatcher.compile(signature)
        return None

    def _compile(self, signature: tuple[Any, ...], folder: Path) -> None:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            self._dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_choice
        self._dispatcher.compile(signature)


@functools.cache
def _announce() -> None:
    log.info("Compiling kernels for this machine. That takes up to half a minute, and later runs reuse them.")


def _cache_roots() -> Iterator[Path]:
    for variable in ("GNMC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "gnmc")
            break
    else:
        yield Path(os.path.expanduser("~/.cache/gnmc"))
    with contextlib.suppress(OSError):
        fallback = Path(tempfile.gettempdir(), f"gnmc-{os.getuid()}")
        fallback.mkdir(mode=0o700, exist_ok=True)
        if fallback.lstat().st_uid == os.getuid():  # cached code is executed, so it must be our own
            yield fallback


@functools.cache
def _fingerprint() -> str:
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    target = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.BOUNDSCHECK
    digest = hashlib.sha256(repr((sys.version, numba.__version__, processor, target, str(_PACKAGE))).encode())
    for package in ("compiler", "walk", "exact"):
        for source in sorted((_PACKAGE / package).glob("*.py")):
            digest.update(source.read_bytes())
            digest.update(repr(source.stat().st_mtime).encode())  # numba would rewrite a sealed folder for this
    return digest.hexdigest()[:20]


def _checksum(folder: Path) -> bytes:
    contents = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.nb[ic]")))
    return hashlib.sha256(contents).hexdigest().encode()


def _is_sealed(folder: Path) -> bool:
    try:
        return (folder / _SEAL).read_bytes() == _checksum(folder)
    except OSError:
        return False


def _publish(private: Path, folder: Path) -> None:
    (private / _SEAL).write_bytes(_checksum(private))
    if not _is_sealed(folder):
        shutil.rmtree(folder, ignore_errors=True)
        private.rename(folder)
