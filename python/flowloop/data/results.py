"""Turns the JSON of analyses into columns and rows. A kind that is not known here is still given."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

# Longer endings come first, since "_m_per_s" also ends in "_s".
UNIT_ENDINGS = {
    "_kg_per_s": "kg/s",
    "_pa_per_m": "Pa/m",
    "_m_per_s": "m/s",
    "_fraction": "1",
    "_deg": "deg",
    "_hz": "Hz",
    "_db": "dB",
    "_pa": "Pa",
    "_k": "K",
    "_m": "m",
    "_s": "s",
}
IN_THE_CHANNELS_UNIT = {"mean", "std", "rms", "min", "max", "uncertainty"}


def current(results: list[dict[str, Any]], names: list[str]) -> dict[str, dict[str, Any]]:
    """The results that count, by name, in the order in which their analyses were first done."""
    found = {name: result for name, result in zip(names, results) if result["current"]}
    return {name: found[name] for name in names if name in found}


def unit_in_name(name: str) -> str:
    # A rate such as "_per_s" that is not listed must not pass for a time.
    ending = next((ending for ending in UNIT_ENDINGS if name.endswith(ending)), None)
    return UNIT_ENDINGS[ending] if ending and not name.removesuffix(ending).endswith("_per") else ""


def flatten(value: object, key: str = "", unit: str = "") -> Iterator[tuple[str, object, str]]:
    """Each single value with its key and unit. Lists of more than two numbers, such as a spectrum, are left out."""
    if isinstance(value, dict):
        for name, part in value.items():
            own = (value.get("unit") or "") if name in IN_THE_CHANNELS_UNIT else unit_in_name(name)
            yield from flatten(part, f"{key}.{name}" if key else name, own)
    elif isinstance(value, list):
        if len(value) <= 2 or all(isinstance(part, (dict, str)) for part in value):
            for index, part in enumerate(value):
                yield from flatten(part, f"{key}.{index}", unit)
    else:
        yield key, value, unit


def columns(results: dict[str, dict[str, Any]], figures: dict[str, list[Any]]) -> dict[str, tuple[object, str]]:
    """The values and units for a run's row, by column. `figures` has those that the program gives for each result."""
    row: dict[str, tuple[object, str]] = {}
    for name, result in results.items():
        row[f"{name}.status"] = result.get("status"), ""
        row[f"{name}.reason"] = result.get("reason"), ""
        for column, value, unit in figures.get(name) or _single_values(result):
            if value is not None or column != "reason":
                row[f"{name}.{column}"] = value, unit
    return row


def _single_values(result: dict[str, Any]) -> Iterator[tuple[str, object, str]]:
    for key, value in result.items():
        if key not in ("kind", "status", "simulated", "current") and not isinstance(value, (dict, list)):
            yield key, value, unit_in_name(key)
