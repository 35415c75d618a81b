"""Compiled kernels on disk, in a way that survives edits, read-only installs, races and damage.

numba's own cache goes by modification times, misses edits to callees, ignores a folder that it can't write to, and
trusts what it reads. Here a kernel is one file, named after all that went into it, and sealed with a checksum.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

_SEAL_BYTES = 32


def _roots() -> Iterator[Path]:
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
def _toolchain() -> str:
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith("NUMBA_"))
    settings = [(name, value) for name, value in settings if "CACHE" not in name and "THREAD" not in name]
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return repr((sys.version, numba.__version__, llvmlite.__version__, processor, settings, sources))


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """Its code, and the constants and the kernels that it names. It is the code that was imported, not the file's."""
    seen.add(function)
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        yield code.co_code, code.co_names, [value for value in code.co_consts if not inspect.iscode(value)]
        named = list(map(function.__globals__.get, code.co_names))
        modules = [one for one in named if inspect.ismodule(one)]
        for value in named + [vars(module).get(name) for module in modules for name in code.co_names]:
            if isinstance(value, int | float | tuple):
                yield value
            elif inspect.isfunction(callee := getattr(value, "py_func", None)) and callee not in seen:
                yield from _ingredients(callee, seen)


def name_of(function: Any, signature: tuple[Any, ...]) -> str:
    kinds = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
    digest = hashlib.sha256(repr((_toolchain(), kinds, list(_ingredients(function, set())))).encode())
    return f"{function.__name__.strip('_')}-{digest.hexdigest()[:24]}.kernel"


def load(dispatcher: Any, name: str) -> bool:
    for root in _roots():
        with contextlib.suppress(Exception):  # absent, or numba's private interface has changed
            data = (root / name).read_bytes()
            if hashlib.sha256(data[_SEAL_BYTES:]).digest() == data[:_SEAL_BYTES]:
                from numba.core.compiler import CompileResult

                dispatcher.targetctx.refresh()
                dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(data[_SEAL_BYTES:])))
                return True
    return False


def save(dispatcher: Any, name: str) -> None:
    for root in _roots():
        draft = root / f".{secrets.token_hex(8)}"
        try:
            (result,) = dispatcher.overloads.values()
            data = pickle.dumps(result._reduce())
            root.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(root / name)
            return
        except Exception:  # it only costs the next run some time
            with contextlib.suppress(OSError):
                draft.unlink()
