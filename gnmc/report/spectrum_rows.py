"""Flattens the JSON record of a spectrum into rows, for CSV and pandas. Scripts rely on these names."""

from collections.abc import Iterator, Mapping
from typing import Any

from gnmc.base.errors import InputError


def _waves(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    shared = {name: record[name] for name in ("label", "method", "channel")}
    for wave, momentum in zip(record["smeared"]["axes"]["wave"], record["momenta"], strict=True):
        yield shared | {"wave": wave, "momentum": momentum}


def curve_rows(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each wave and frequency of the smeared spectrum."""
    smeared, codes = record["smeared"], " ".join(one["code"] for one in record["warning_details"])
    for wave, values, errors in zip(_waves(record), smeared["value"], smeared["error"], strict=True):
        for frequency, value, error in zip(smeared["axes"]["frequency"], values, errors, strict=True):
            cells = {"frequency": frequency, "value": value, "error": error}
            yield wave | cells | {"resolution": record["resolution"], "warnings": codes}


def pole_rows(record: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row for each pole of an exact spectrum.

    Raises
    ------
    InputError
        If the spectrum comes from Monte Carlo.
    """
    if record["poles"] is None:
        raise InputError(
            f"{record['label']} has no poles, since Monte Carlo can't resolve single levels. Leave out --poles, or "
            'give only runs of method = "exact".'
        )
    for wave, poles in zip(_waves(record), record["poles"], strict=True):
        for frequency, weight, spread in zip(poles["frequencies"], poles["weights"], poles["spreads"], strict=True):
            yield wave | {"frequency": frequency, "weight": weight, "spread": spread}
