"""Numbers in labels, and the user's own text in messages."""

import re
import zlib
from collections.abc import Callable, Iterable
from typing import TypeVar

Item = TypeVar("Item")

_LONGEST_LABEL, _LONGEST_EXCERPT, _LONGEST_LINE = 24, 60, 2000  # characters
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def number_label(number: float) -> str:
    """As short as possible, while no other number has the same label."""
    short = f"{number:g}"
    return short if float(short) == number and not isinstance(number, int) else repr(number)


def duration_label(seconds: float) -> str:
    """A rough one."""
    unit, length = next((one for one in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * one[1]), ("s", 1))
    return f"{max(float(f'{seconds / length:.1g}'), 1):.0f} {unit}"


def stem(name: str) -> str:
    """A value's name without its numbers."""
    return name.rstrip("0123456789_")


def grouped(items: Iterable[Item], label: Callable[[Item], str]) -> dict[str, list[Item]]:
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(label(item), []).append(item)
    return groups


def checksum_label(numbers: tuple[object, ...]) -> str:
    return f"#{zlib.crc32(repr(numbers).encode()):08x}"


def list_label(numbers: tuple[float, ...], separator: str) -> str:
    """A long list shows its first number, and a checksum that tells it from other lists."""
    whole = separator.join(map(number_label, numbers))
    return whole if len(whole) <= _LONGEST_LABEL else f"{numbers[0]:.3g}{separator}...{checksum_label(numbers)}"


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}...{text[-longest // 2 :]}"


def _escaped(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def printable(text: str) -> str:
    """Return the text with no line that would flood a terminal, and no character that would steer it."""
    return _escaped("\n".join(_shortened(line, _LONGEST_LINE) for line in text.split("\n")))


def one_line(text: object) -> str:
    """Return all of a path or a label, with escapes in place of line ends and of characters that steer a terminal."""
    return _escaped(str(text)).replace("\n", "\\n")


def excerpt(text: object) -> str:
    """Return enough of what the user wrote to find it again, on one line."""
    return one_line(_shortened(str(text), _LONGEST_EXCERPT))
