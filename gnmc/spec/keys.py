"""Sorts a spec's values by table and key, and remembers where each was written, for use in error messages."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from gnmc.base.errors import InputError
from gnmc.base.text import excerpt
from gnmc.spec.hints import MEANINGS, key_hint, suggestion
from gnmc.spec.schema import SHARED_KEYS, SHORT_NAMES
from gnmc.spec.text import parse_toml, tidy

# These hold the keys of each table, the table of each key, and the full name for each abbreviation, such as `sites` for
# L. `add_keys` extends all three with the keys of each method.
KEYS = dict(SHARED_KEYS)
_HOME = {key: table for table, keys in KEYS.items() for key in keys}
_SHORT_NAMES = dict(SHORT_NAMES)


def add_keys(by_table: Mapping[str, Iterable[str]], short_names: Mapping[str, str]) -> None:
    """Register a method's own keys, by table, and their abbreviations."""
    for table, keys in by_table.items():
        KEYS[table] = tuple(dict.fromkeys((*KEYS.get(table, ()), *keys)))
        _HOME.update(dict.fromkeys(keys, table))
    _SHORT_NAMES.update(short_names)


def _long_name(written: str) -> str:
    name = str(written).strip().lower()
    return _SHORT_NAMES.get(name, name)


class Entries:
    """The values of a spec before validation, with the place where each was given.

    `tables` holds the values by table and by the full name of the key. `source` names the spec in messages, and `text`
    is the spec's text, in which the line of a key is looked up.
    """

    def __init__(self, source: str, text: str) -> None:
        self.source = source
        self.tables: dict[str, dict[str, Any]] = {table: {} for table in KEYS}
        self.doubts: dict[str, str] = {}  # by key, a reason to suspect that the key's file has lost values
        self._text = text
        self._written: dict[str, str] = {}
        self._overridden: set[str] = set()

    def is_overridden(self, key: str) -> bool:
        return key in self._overridden

    def refuse(self, key: str, complaint: str) -> InputError:
        """Return an error for the caller to raise. It names the file, and the line or option that holds the key."""
        return InputError(f"{self.place_of(key)}: {complaint}")

    def place_of(self, key: str) -> str:
        """Return the name of the spec, followed by the line or the `--set` option that gives the key, if any."""
        if key in self._overridden:
            return f"{self.source}, --set {_HOME[key]}.{key}"
        written = re.escape(excerpt(self._written.get(key, key)))
        found = re.search(rf"""(?m)^[ \t\[]*(\w+\.)?["']?{written}["']?[ \t]*[=\].]""", self._text)
        line = f", line {self._text.count(chr(10), 0, found.start()) + 1}" if found else ""
        return f"{self.source}{line}"

    def add_document(self, document: dict[str, Any]) -> None:
        """Add all tables of a parsed spec. An unknown, misplaced or repeated key raises an InputError."""
        for written, contents in document.items():
            name = _long_name(written)
            if name not in KEYS and isinstance(contents, dict) and name not in _HOME:
                raise self.refuse(written, f"unknown table '{excerpt(written)}'. {suggestion(name, KEYS)}")
            if name not in KEYS:
                raise self.refuse(written, str(_misplacement("", written)))
            if not isinstance(contents, dict):
                raise self.refuse(written, f"'{written}' is a table. Write [{name}] on a line, with its keys below.")
            for key, value in contents.items():
                self._add(name, key, value)

    def _add(self, table: str, written: str, value: Any) -> None:
        key = _long_name(written)
        if complaint := _misplacement(table, written):
            raise self.refuse(written, complaint)
        if key in self._written:
            raise self.refuse(written, f"'{self._written[key]}' and '{written}' both set {table}.{key}. Keep one.")
        self._written[key] = written
        self.tables[table][key] = self._with_long_names(key, value)

    def _with_long_names(self, key: str, value: Any) -> Any:
        """Return the value, with any abbreviations among its names written out if it is an inline table."""
        if not isinstance(value, dict):
            return value
        renamed = {_long_name(name): entry for name, entry in value.items()}
        if len(renamed) < len(value):
            raise self.refuse(key, f"'{key}' gives a name twice. Keep one.")
        return renamed

    def override(self, path: str, value: Any) -> None:
        """Set a value as `--set` does. The path has the form `table.key`, `key` or `guide.start.name`."""
        names = path.strip().split(".")
        if len(names) == 1 or _long_name(names[0]) in _HOME:
            names.insert(0, _HOME.get(_long_name(names[0]), ""))
        table, key = _long_name(names[0]), _long_name(names[1])
        if table and table not in KEYS:
            raise InputError(f"{self.source}, --set {excerpt(path)}: unknown table. {suggestion(table, KEYS)}")
        if complaint := _misplacement(table, names[1]):
            raise InputError(f"{self.source}, --set {excerpt(path)}: {complaint}")
        self._overridden.add(key)
        if len(names) > 2:
            earlier = self.tables[table].get(key)
            if key == "target_error" and earlier is not None and not isinstance(earlier, dict):
                earlier = {"energy_per_flavor": earlier}
            value = (earlier if isinstance(earlier, dict) else {}) | {_long_name(".".join(names[2:])): value}
        self.tables[table][key] = self._with_long_names(key, value)


def _misplacement(table: str, written: str) -> str | None:
    """Return why a key can't stand in the table, or None if it can. The table "" stands for none."""
    key = _long_name(written)
    if str(written).strip() == "T":
        return "'T' could be the temperature or the hopping t. Write temperature or hopping, under [model]."
    if key == "alpha":
        guide = "alpha is a parameter of the guide, and changes no physics. In [guide], write start = { alpha = 0.1 }."
        return guide if table == "guide" else f"{guide} For an interaction that decays as a power, use tail or pair."
    if key not in _HOME:
        return f"unknown key '{excerpt(written)}'. {key_hint(key, table, _HOME)}"
    if _HOME[key] == table:
        return None
    if _HOME[key] == "walk" and key in MEANINGS:
        return f"'{written}' is no key of {f'[{table}]' if table else 'the model'}. {MEANINGS[key]}"
    cure = f", not in [{table}]. Move it there." if table else ". Move it under that line."
    return f"'{written}' belongs in the table [{_HOME[key]}]{cure}"


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split the argument KEY=VALUE of `--set` into the key's path and the value, which is parsed as TOML.

    Words and fractions need no quotes, since shells strip those.
    """
    path, equals, text = tidy(assignment).partition("=")
    if not equals:
        raise InputError(f"--set {excerpt(assignment)}: write KEY=VALUE, as in --set model.coupling=2.5.")
    if "'" not in text and '"' not in text:
        if re.fullmatch(r"[^\[{]*[A-Za-z_/~][^\[{]*", text) and re.search(
            r"[A-Za-z]-[A-Za-z]|[/~]|\.[A-Za-z]{2}", text
        ):
            return path, text.strip()  # a file's name, or a word with a hyphen
        text = re.sub(r"\d+/\d+", r'"\g<0>"', text)
        text = re.sub(r"(?<![\w.])([A-Za-z]\w*)\b(?!\s*=)", r'"\1"', text)
    name = path.split(".")[-1].strip()
    name = name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else "value"
    return path, parse_toml(f"{name} = {text}", f"--set {excerpt(assignment)}")[name]
