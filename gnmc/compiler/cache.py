"""Caches compiled kernels on disk, safely under edits, read-only installations, concurrent jobs and damaged files.

numba's own cache relies on modification times, misses edits to the functions that a kernel calls, ignores a folder that
it can't write to, and does not verify what it reads. Here each kernel is one file. Its name holds a hash of everything
that the machine code depends on, and its contents begin with a SHA-256 checksum.

Loading a kernel executes its file. So it is loaded only if the file and its folder belong to the user or to root, and
nobody else can write to either.
"""

import contextlib
import functools
import hashlib
import inspect
import itertools
import os
import pickle
import secrets
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

_SEAL_BYTES = 32
_VARIABLES = "GNMC_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


def _is_trusted(status: os.stat_result) -> bool:
    """Return whether only this user or root can have written the file, folder or link with this status."""
    others_can_write = bool(status.st_mode & _WRITABLE_BY_OTHERS) and not stat.S_ISLNK(status.st_mode)
    return status.st_uid in (os.getuid(), 0) and not others_can_write


def _belongs_to_another_user(path: Path) -> bool:
    try:
        return path.lstat().st_uid not in (os.getuid(), 0)
    except OSError:
        return False


def _roots() -> Iterator[Path]:
    """Yield the cache's folder, and then a temporary one for the case that the first can't be written."""
    named = (Path(os.environ[variable], "gnmc") for variable in _VARIABLES if os.environ.get(variable))
    yield next(itertools.filterfalse(_belongs_to_another_user, named), Path(os.path.expanduser("~/.cache/gnmc")))
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir(), f"gnmc-{os.getuid()}")


@contextlib.contextmanager
def _opened_folder(root: Path, for_writing: bool = False) -> Iterator[int]:
    """Open a folder of the cache, or raise PermissionError if another user could have put files into it.

    Files are then opened through the descriptor, so that nobody can swap the folder after it has been checked.
    """
    if for_writing:
        root.mkdir(mode=0o755, parents=True, exist_ok=True)
    entry = root.lstat()
    descriptor = os.open(root, os.O_RDONLY | os.O_DIRECTORY | (0 if stat.S_ISLNK(entry.st_mode) else os.O_NOFOLLOW))
    try:
        folder = os.fstat(descriptor)
        if for_writing and folder.st_uid == entry.st_uid == os.getuid() and not _is_trusted(folder):
            os.fchmod(descriptor, stat.S_IMODE(folder.st_mode) & ~_WRITABLE_BY_OTHERS)  # as left by a umask of 002
        if not (_is_trusted(root.lstat()) and _is_trusted(os.fstat(descriptor))):
            raise PermissionError(f"Another user can write to {root}.")
        yield descriptor
    finally:
        os.close(descriptor)


def _read_trusted(root: Path, name: str) -> bytes:
    """Return the contents of a file in the cache, or raise PermissionError if another user could have written it."""
    with (
        _opened_folder(root) as folder,
        open(os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder), "rb") as file,
    ):
        if not _is_trusted(os.fstat(file.fileno())):
            raise PermissionError(f"Another user can write to {root / name}.")
        return file.read()


def _write_atomically(root: Path, name: str, data: bytes) -> None:
    """Write a file under a temporary name and then rename it, so that no reader sees it half written."""
    draft = f".{secrets.token_hex(8)}"
    with _opened_folder(root, for_writing=True) as folder:
        try:
            with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644, dir_fd=folder), "wb") as file:
                file.write(data)
            os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            with contextlib.suppress(OSError):
                os.unlink(draft, dir_fd=folder)


@functools.cache
def _toolchain() -> str:
    """Return a text that identifies what all kernels depend on.

    That is the versions of Python, numba and llvmlite, the processor, numba's settings, and the sources of this
    package.
    """
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith("NUMBA_"))
    settings = [(name, value) for name, value in settings if "CACHE" not in name and "THREAD" not in name]
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return repr((sys.version, numba.__version__, llvmlite.__version__, processor, settings, sources))


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """Yield a function's bytecode and the constants that it uses, and the same for every kernel that it calls.

    They are taken from the imported function, because its source file may have been edited since the import.
    """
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
    """Return the name of the cache's file for this function, when it is compiled for these types of arguments."""
    kinds = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
    digest = hashlib.sha256(repr((_toolchain(), kinds, list(_ingredients(function, set())))).encode())
    return f"{function.__name__.strip('_')}-{digest.hexdigest()[:24]}.kernel"


def load(dispatcher: Any, name: str) -> bool:
    """Load a cached kernel into numba's dispatcher, and return whether an intact and trusted file was found."""
    for root in _roots():
        with contextlib.suppress(Exception):  # absent or untrusted, or numba's private interface has changed
            data = _read_trusted(root, name)
            if hashlib.sha256(data[_SEAL_BYTES:]).digest() == data[:_SEAL_BYTES]:
                from numba.core.compiler import CompileResult

                dispatcher.targetctx.refresh()
                dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(data[_SEAL_BYTES:])))
                return True
    return False


def save(dispatcher: Any, name: str) -> None:
    """Store the dispatcher's compiled kernel in the first of the cache's folders that can be written, if any."""
    for root in _roots():
        with contextlib.suppress(Exception):  # a failure only costs the next run some time
            (result,) = dispatcher.overloads.values()
            data = pickle.dumps(result._reduce())
            _write_atomically(root, name, hashlib.sha256(data).digest() + data)
            return
