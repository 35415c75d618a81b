"""Reads text files in the encodings and with the typography that editors produce, and parses TOML."""

import re
import unicodedata
from pathlib import Path
from typing import Any

import tomli
import webencodings

from gnmc.base.errors import InputError
from gnmc.base.text import excerpt

MAX_SPEC_BYTES = 1_000_000

_TYPOGRAPHY = str.maketrans("“”„‘’−–", '"""\'\'--', "\x1a")
# If a line is not valid TOML, the first pattern that is found in it selects the advice.
_HINTS = (
    ("\ufffd", "Save the file as UTF-8."),
    (r"=.*\d,\d", "Write decimals with a point (0.5), no thousands separators, and lists in brackets ([0.5, 1.0])."),
    (r"[=\[,\s+-]\.\d", "Put a digit before the point, as in 0.5."),
    (r"\d\.(?!\d)", "Put a digit after the point, as in 2.0."),
    (r"=\s*[A-Za-z]", 'Put words in quotes, as in kind = "alpha".'),
    (r"=\s*$", "Give the key a value, or remove the line."),
    (r"", "Write each line as [table] or key = value, and give each only once."),
)


def read_text(path: Path, what: str = "spec", form: str = "a TOML file", limit: int = MAX_SPEC_BYTES) -> str:
    """Return the decoded and tidied text of a file of at most `limit` bytes, or raise an InputError.

    `what` names the file's role in messages, and `form` names the kind of file that is expected.
    """
    cure = f"Give the path of {form}."
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: can't read the {what} ({error.strerror}). {cure}") from None
    if len(data) > limit:
        raise InputError(f"{path}: a {what} has at most {limit:,} bytes. {cure}")
    # A byte-order mark chooses UTF-16. Bytes of a legacy code page become U+FFFD, which no key or number contains.
    text, _ = webencodings.decode(data, "utf-8")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in UTF-8. {cure[:-1]}, or save it as UTF-8.")
    return tidy(text)


def tidy(text: str) -> str:
    """Replace curly quotes, dashes, unusual spaces and line ends by their plain forms, and remove invisible marks."""
    replacements = {"Zs": " ", "Cf": ""}  # unusual spaces, and invisible marks
    text = text.translate({ord(one): replacements.get(unicodedata.category(one), one) for one in set(text)})
    return re.sub(r"\r+\n?", lambda ends: "\n" if ends[0].endswith("\n") else "\n" * len(ends[0]), text).translate(
        _TYPOGRAPHY
    )


class FloatText(str):
    """A float as it was written. This lets 10.000, which may have a thousands separator, be told from 10.0."""

    def __repr__(self) -> str:
        return str(self)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, and keep its floats as `FloatText`. A fault raises an InputError that names `source` and the line."""
    lines = [line.split("#")[0].strip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if _is_list_with_decimal_commas(line):
            raise InputError(
                f"{source}, line {number}: {excerpt(line)} seems to have decimal commas. "
                "Write decimals with a point, as in [0.5, 1.0], or put a space after every comma."
            )
    try:
        return tomli.loads(text, parse_float=FloatText)
    except tomli.TOMLDecodeError as error:
        line = lines[error.lineno - 1][:200]
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
        raise InputError(f"{source}, line {error.lineno}: can't read '{line}' ({error.msg:.200}). {hint}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: a value is too long or too deeply nested. Use plain numbers and lists.") from None


def _is_list_with_decimal_commas(line: str) -> bool:
    """Return whether a line gives a real-valued key a list that seems to be written with decimal commas.

    [0,5, 1,0] is valid TOML, but is hardly meant as four numbers. Nor is [0,5] meant as two.
    """
    values = re.fullmatch(
        r"(?i)(?:\w+\.)?(?:coupling|g|(?:continuum_)?mass|beta|β|(?:bond_|flavor_)?hopping|t|u|v|tail|theta|θ|filling"
        r"|temperature|chemical_potential|mu|μ|projection_time|trap|disorder)\s*=\s*\[([\d\s,+-]*)\]",
        line,
    )
    return bool(values and re.search(r"\d,\d", values[1]) and re.search(r",\s+[\d+-]|^\s*-?0,\d+\s*$", values[1]))
