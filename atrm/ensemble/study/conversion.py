"""Give the values that people type the types that an experiment expects."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from atrm._errors import InputError
from atrm._units import has_unit, split
from atrm.ensemble.request.units import WithUnit
from atrm.formats.numbers import as_boolean, as_number


def as_quantity(name: str, value: Any) -> Any:
    """Text that is a number and a unit as a quantity. Any other value is returned as it is."""
    if isinstance(value, str) and has_unit(value) and not re.search(r"\d,\d", value):
        return WithUnit(*split(name, value))
    return value


def with_one_unit(name: str, values: list[Any]) -> list[Any]:
    """In a list with units only zero and infinity can do without one: [1, 2, "5 min"] may not mean 1 s."""
    if not (unit := next((value.unit for value in values if isinstance(value, WithUnit)), None)):
        return values
    for value in values:
        if type(value) in (int, float) and 0 < abs(value) < float("inf"):
            raise InputError(f"{name} has values in {unit}, but {value} has no unit. Give a unit to all or none.")
    return [WithUnit(0, unit) if type(value) in (int, float) and value == 0 else value for value in values]


def typed(name: str, value: Any, expected: str | None) -> Any:
    """A study's value, in which a number may stand in quotes, or with a unit. Text such as "007" may be a label."""
    if expected == "numbers" and isinstance(value, list):
        values = [typed(name, item, expected) for item in value]
        return value if any(isinstance(item, str) for item in values) else with_one_unit(name, values)
    if expected == "boolean":
        value = as_boolean(value)
    if isinstance(value, str) and expected in ("number", "numbers"):
        value = float("nan") if value.strip().casefold() == "nan" else as_quantity(name, as_number(value))
    elif isinstance(value, str) and expected != "text" and not re.match(r"\s*0\d", value):
        value = as_number(value)
    if expected == "number" and isinstance(value, list):
        raise InputError(f"{name} = {value!r:.80} should be one number. To sweep it, list it under [vary].")
    if expected == "number" and (isinstance(value, bool) or not isinstance(value, int | float | WithUnit)):
        raise InputError(f'{name} = {value!r:.80} should be a number, written like 2500, 2.5, 1e-4 or "2.5 um".')
    if expected == "boolean" and isinstance(value, str):
        raise InputError(f"{name} = {value!r:.80} should be true or false.")
    return value


def from_text(name: str, text: str, expected: str | None) -> Any:
    """A value from the command line, where quotes are optional."""
    if text == "None" and expected != "text":
        return None
    value: Any = text
    if expected != "text" and re.match(r"""["'\[{]|(true|false)$""", text):
        with suppress(ValueError, RecursionError):
            value = tomllib.loads(f"value = {text}")["value"]
    if expected == "numbers" and value is text and (items := re.fullmatch(r"\[([^][{}\"']*)\]", text)):
        value = [item.strip() for item in items[1].split(",")]  # the shell has taken the quotes of "1 min"
    return typed(name, value, expected)
