"""Which of a spec's tasks a job takes."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from gnmc.base.errors import InputError
from gnmc.spec.values import plain

Selection: TypeAlias = int | str | Iterable[int]


def selected_tasks(selection: Selection, count: int) -> list[int]:
    """For a number, a range 3-7, a share 2/10, or a list of these. A share may be empty, as in too long an array."""
    parts = plain(selection)
    if isinstance(parts, dict):  # a very long range
        parts = f"{parts['start']}-{parts['stop']}"
    parts = parts if isinstance(parts, list) else str(parts).split(",")
    chosen: set[int] = set()
    for part in parts or [""]:
        found = re.fullmatch(r"(\d{1,9})(?:\.0)?(?:([-/])(\d{1,9}))?", str(part).replace(" ", ""))
        first, kind, last = (int(found[1]), found[2], int(found[3] or found[1])) if found else (1, None, 0)
        if kind == "/" and first < last:
            chosen.update(range(first, count, last))
        elif kind != "/" and first <= last < count:
            chosen.update(range(first, last + 1))
        else:
            raise InputError(
                f"--task can't be {part}: the spec has the tasks 0 to {count - 1}, which gnmc check lists. Give one, a "
                "range like 0-9, or a share like 2/10, which is every tenth task from task 2 on."
            )
    return sorted(chosen)
