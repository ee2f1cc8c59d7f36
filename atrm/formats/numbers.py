"""Numbers and ranges of numbers, as people write them in studies and model files."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from atrm._checks import finite, whole
from atrm._errors import InputError, unknown
from atrm._units import convert, has_unit, split

MAX_RANGE = 1_000_000
RANGE_KEYS = ("start", "stop", "num", "log")

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_BOOLEANS = {"true": True, "false": False}


def as_number(value: Any) -> Any:
    """The number that stands in quotes. Any other value is returned as it is."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := value.strip().replace("−", "-")):
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
    return value


def as_boolean(value: Any) -> Any:
    return _BOOLEANS.get(value.strip().casefold(), value) if isinstance(value, str) else value


def read_range(name: str, table: Mapping[str, Any]) -> tuple[list[float] | list[int], str | None]:
    """`num` values from `start` to `stop`, both included, and their unit if the ends have one."""
    for key in table:
        if key not in RANGE_KEYS:
            raise InputError(f"In {name}: {unknown('key', key, RANGE_KEYS)}")
    for key in RANGE_KEYS[:3]:
        if key not in table:
            raise InputError(f"The key '{name}.{key}' is missing. A range has start, stop and num.")
    ends = {f"{name}.{key}": as_number(table[key]) for key in ("start", "stop")}
    unit = next((split(key, end)[1] for key, end in ends.items() if has_unit(end)), None)
    for key, end in ends.items():
        if unit and end != 0 and not has_unit(end):
            raise InputError(f"{key} = {end!r:.80} has no unit, but the other end is in {unit}. Give both a unit.")
    start, stop = (finite(key, convert(key, end, unit) if unit and end != 0 else end) for key, end in ends.items())
    num = whole(f"{name}.num", as_number(table["num"]), 1, MAX_RANGE + 1)
    if (log := as_boolean(table.get("log", False))) not in (True, False):
        raise InputError(f"{name}.log = {log!r:.80} should be true or false.")
    if log and min(start, stop) <= 0:
        raise InputError(f"{name} is a log range from {start:g} to {stop:g}, which needs both ends above zero.")
    spaced = (np.geomspace if log else np.linspace)(start, stop, num)
    if not log:  # the zero between a negative start and a positive stop
        spaced[abs(spaced) < 1e-15 * max(abs(start), abs(stop))] = 0
    values = [float(f"{value:.15g}") for value in spaced]  # 0.3, not 0.30000000000000004
    is_whole = all(value.is_integer() and abs(value) < 2**53 for value in values)
    return [int(value) for value in values] if is_whole else values, unit
