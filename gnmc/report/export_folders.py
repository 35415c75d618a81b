"""Chooses a folder for each exported result, so that no result overwrites another, even that of an earlier export."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from gnmc.analysis.result import Result
from gnmc.base.log import log
from gnmc.base.text import checksum_label
from gnmc.spec.tasks import Task

SOURCE_FILE = "source.txt"


def source_text(result: Result) -> str:
    """Return the text of `SOURCE_FILE`, which tells a result from all others and stays the same if its run grows."""
    settings = Task(result.point, 0).settings | {"walk.method": result.method}
    settings |= {f"measure.{key}": value for key, value in asdict(result.point.measure).items()}
    tasks = [trace.task for trace in result.recordings]
    settings["seeds"] = sorted({task.point.walk.seed or 0 for task in tasks})
    settings["first_replica"] = min(task.replica for task in tasks)
    return "".join(f"{key} = {value!a}\n" for key, value in settings.items())


def choose_folders(results: Sequence[Result], files: Sequence[Mapping[str, str]], parent: Path) -> list[Path]:
    """Return a different folder for each result.

    A result goes where it was exported before. Otherwise it gets the name of its point, unless another result has the
    same name or is already stored under it.

    Parameters
    ----------
    results
        All results that are exported together.
    files
        For each result, the text of each of its files by name, including `SOURCE_FILE`.
    parent
        The folder that holds the chosen ones.
    """
    plain_names = [_as_file_name(str(result.point)) for result in results]
    claims = Counter(plain_names)
    chosen: dict[Path, None] = {}
    for result, plain_name, own in zip(results, plain_names, files, strict=True):
        plain = parent / plain_name
        others = (parent / name for name in _longer_names(plain_name, result))
        longer = next(one for one in others if one not in chosen and (_holds(one, own) or _is_vacant(one)))
        is_plain_free = claims[plain_name] == 1 and _is_vacant(plain) and _is_vacant(longer)
        if plain not in chosen and (is_plain_free or _holds(plain, own)):
            chosen[plain] = None
            continue
        if claims[plain_name] == 1 and _is_vacant(longer):
            log.info("%s holds another result, so this one goes to %s.", plain, longer)
        chosen[longer] = None
    return list(chosen)


def _as_file_name(text: str) -> str:
    return re.sub(r"[^\w.+=-]+", "_", text)


def _longer_names(plain_name: str, result: Result) -> Iterator[str]:
    """Yield the name with the guide or the method and a checksum of all settings, and then numbered ones."""
    name = _as_file_name(" ".join([plain_name, *result.point.kinds().values(), checksum_label((source_text(result),))]))
    yield name
    for number in itertools.count(2):
        yield f"{name}_{number}"


def _is_vacant(folder: Path) -> bool:
    """Tell whether a folder holds no exported result."""
    try:
        return not any(path.name == SOURCE_FILE or path.suffix in (".dat", ".cov") for path in folder.iterdir())
    except OSError:  # it does not exist, or the attempt to write there will report the fault
        return True


def _holds(folder: Path, files: Mapping[str, str]) -> bool:
    """Tell whether a folder holds this result. Without a `SOURCE_FILE`, it must hold the very same correlators."""
    correlators = [name for name in files if name.endswith(".dat")]
    try:
        names = [SOURCE_FILE] if (folder / SOURCE_FILE).exists() else correlators
        return all((folder / name).read_bytes() == files[name].encode() for name in names)
    except OSError:
        return False
