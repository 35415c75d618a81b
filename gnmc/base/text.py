"""Makes short labels from numbers, and makes the user's own text safe to print in messages."""

import re
import zlib
from collections.abc import Callable, Iterable
from typing import TypeVar

Item = TypeVar("Item")

_LONGEST_LABEL, _LONGEST_EXCERPT, _LONGEST_LINE = 24, 60, 2000  # characters
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def number_label(number: float) -> str:
    """Return a short text for a number, with enough digits to distinguish it from every other number."""
    short = f"{number:g}"
    return short if float(short) == number and not isinstance(number, int) else repr(number)


def duration_label(seconds: float) -> str:
    """Return a duration rounded to one significant digit, as in "20 min"."""
    unit, length = next((one for one in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * one[1]), ("s", 1))
    return f"{max(float(f'{seconds / length:.1g}'), 1):.0f} {unit}"


def stem(name: str) -> str:
    """Return the name of a value without its trailing indices, so that `density_3` becomes `density`."""
    return name.rstrip("0123456789_")


def grouped(items: Iterable[Item], label: Callable[[Item], str]) -> dict[str, list[Item]]:
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(label(item), []).append(item)
    return groups


def checksum_label(numbers: tuple[object, ...]) -> str:
    return f"#{zlib.crc32(repr(numbers).encode()):08x}"


def list_label(numbers: tuple[float, ...], separator: str) -> str:
    """Return a label for a list of numbers.

    A short list is written out. A long one shows its first number, and a checksum to distinguish it from other lists.
    """
    whole = separator.join(map(number_label, numbers))
    return whole if len(whole) <= _LONGEST_LABEL else f"{numbers[0]:.3g}{separator}...{checksum_label(numbers)}"


def _shortened(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest // 2]}...{text[-longest // 2 :]}"


def _escaped(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def printable(text: str) -> str:
    """Return the text with its control characters escaped and its very long lines shortened. Line ends are kept."""
    return _escaped("\n".join(_shortened(line, _LONGEST_LINE) for line in text.split("\n")))


def one_line(text: object) -> str:
    """Return a path or a label in full, with its line ends and other control characters escaped."""
    return _escaped(str(text)).replace("\n", "\\n")


def excerpt(text: object) -> str:
    """Return enough of what the user wrote to find it again, on one line."""
    return one_line(_shortened(str(text), _LONGEST_EXCERPT))
