"""Writes the files of `export` and `plot`, so that a failure leaves no partial file and spoils no earlier one."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from gnmc.base.errors import GnmcError


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write each file as a hidden draft, and rename the drafts into place once all of them are complete.

    Parameters
    ----------
    contents
        The bytes of each file. Missing folders are made, and a link keeps pointing to the file that it names.

    Raises
    ------
    GnmcError
        If a file can't be written. The message names it, and no draft is left.
    """
    targets = {path: Path(os.path.realpath(path)) for path in contents}
    drafts: dict[Path, Path] = {}
    try:
        for path, target in targets.items():
            with _blaming(path):
                if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
                    target.write_bytes(contents[path])
                else:
                    drafts[path] = target.with_name(f".gnmc-{secrets.token_hex(8)}.draft")
                    _write_draft(drafts[path], target, contents[path])
        for path, draft in drafts.items():
            with _blaming(path):
                draft.replace(targets[path])
    except BaseException:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
        raise


def _write_draft(draft: Path, target: Path, data: bytes) -> None:
    is_replacement = target.exists()
    if is_replacement and not os.access(target, os.W_OK):  # renaming would ignore the file's write protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("xb") as file:
        file.write(data)
        if is_replacement:  # the new file must be on the disk before the earlier one is given up
            file.flush()
            os.fsync(file.fileno())
    if is_replacement:
        with contextlib.suppress(OSError):  # some file systems have no permissions
            shutil.copymode(target, draft)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn an OSError into a GnmcError that names the user's path.

    The system's own message would name the draft, or on a full disk no file at all.
    """
    try:
        yield
    except OSError as error:
        raise GnmcError(f"Can't write {path} ({error.strerror}). Make room, or choose another place with -o.") from None
