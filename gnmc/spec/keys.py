"""Files a spec's values under their tables and long names, and remembers where each came from."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from gnmc.base.errors import InputError
from gnmc.base.text import excerpt
from gnmc.spec.schema import SHARED_KEYS, SHORT_NAMES
from gnmc.spec.text import parse_toml, tidy

# Methods add their own to these three.
KEYS = dict(SHARED_KEYS)
_HOME = {key: table for table, keys in KEYS.items() for key in keys}
_SHORT_NAMES = dict(SHORT_NAMES)

_TEMPERATURE = "For an inverse temperature β, give temperature = 1/β under [model]."
# Each pattern matches the names that other codes and papers use, in lower case. The first that matches gives the hint.
_OTHER_NAMES = {
    r"inv\w*temp\w*|inv\w*_t|(model_|thermal_)beta|beta_?(t|temp\w*)": _TEMPERATURE,
    r"k_?b?_?t|temp": "Did you mean 'temperature'?",
    r"(t|hopping)_?(2|p|prime|nnn)|(nnn|next|second)\w*hopping": "Only neighbours hop, as in bond_hopping.",
    r"hubbard_u": "Did you mean 'u'?",
    r"n_f": "Did you mean 'flavors'?",
    r"n": "Did you mean 'particles', which counts those of each flavour, or 'sites'?",
    r"m": "Did you mean 'mass'?",
    r"density": "Give 'filling', which is the density divided by the number of flavours: half filling is 0.5.",
    r"bc": "Did you mean 'boundary'?",
}
# These keys mean something else in other codes. A message that points to one of them says what it means here.
_MEANINGS = {
    "beta": f"{_TEMPERATURE} The key beta of [walk] is only the time between the walkers' reconfigurations.",
    "walkers": "The key walkers, or K, of [walk] is the size of the population, and no coupling.",
    "chains": "The key chains of [walk] counts Markov chains. The lattice is always a single chain, and no ladder.",
    "particles": "It counts the particles of each flavour, and not their total.",
    "filling": "It is each flavour's share of the sites, so half filling is 0.5.",
}


def add_keys(by_table: Mapping[str, Iterable[str]], short_names: Mapping[str, str]) -> None:
    """Make a method's own keys known."""
    for table, keys in by_table.items():
        KEYS[table] = tuple(dict.fromkeys((*KEYS.get(table, ()), *keys)))
        _HOME.update(dict.fromkeys(keys, table))
    _SHORT_NAMES.update(short_names)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Symbols of a letter or two are no misspellings of each other."""
    word, choices = excerpt(word).lower(), list(choices)
    close = difflib.get_close_matches(word, [choice for choice in choices if len(choice) > 2], n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(choices)}."


def _key_hint(name: str) -> str:
    """Return advice on an unknown key, with the meaning of any suggested key that could be misunderstood."""
    for pattern, hint in _OTHER_NAMES.items():
        if re.fullmatch(pattern, excerpt(name)):
            return hint
    hint = suggestion(name, _HOME)
    return " ".join([hint, *(meaning for key, meaning in _MEANINGS.items() if f"'{key}'" in hint)])


def _long_name(written: str) -> str:
    name = str(written).strip().lower()
    return _SHORT_NAMES.get(name, name)


class Entries:
    def __init__(self, source: str, text: str) -> None:
        self.source = source
        self.tables: dict[str, dict[str, Any]] = {table: {} for table in KEYS}
        self.doubts: dict[str, str] = {}  # for a key, why its file may lack values
        self._text = text
        self._written: dict[str, str] = {}
        self._overridden: set[str] = set()

    def is_overridden(self, key: str) -> bool:
        return key in self._overridden

    def refuse(self, key: str, complaint: str) -> InputError:
        """An error that names the file, and the line or option that holds the key."""
        return InputError(f"{self.place_of(key)}: {complaint}")

    def place_of(self, key: str) -> str:
        if key in self._overridden:
            return f"{self.source}, --set {_HOME[key]}.{key}"
        written = re.escape(excerpt(self._written.get(key, key)))
        found = re.search(rf"""(?m)^[ \t\[]*(\w+\.)?["']?{written}["']?[ \t]*[=\].]""", self._text)
        line = f", line {self._text.count(chr(10), 0, found.start()) + 1}" if found else ""
        return f"{self.source}{line}"

    def add_document(self, document: dict[str, Any]) -> None:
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
        if not isinstance(value, dict):
            return value
        renamed = {_long_name(name): entry for name, entry in value.items()}
        if len(renamed) < len(value):
            raise self.refuse(key, f"'{key}' gives a name twice. Keep one.")
        return renamed

    def override(self, path: str, value: Any) -> None:
        """Sets `table.key`, `key` or `guide.start.name`."""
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
        return f"unknown key '{excerpt(written)}'. {_key_hint(key)}"
    if _HOME[key] == table:
        return None
    if _HOME[key] == "walk" and key in _MEANINGS:
        return f"'{written}' is no key of {f'[{table}]' if table else 'the model'}. {_MEANINGS[key]}"
    cure = f", not in [{table}]. Move it there." if table else ". Move it under that line."
    return f"'{written}' belongs in the table [{_HOME[key]}]{cure}"


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Splits KEY=VALUE. Words may go without quotes, since shells strip them."""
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
