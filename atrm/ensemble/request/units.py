"""Parameters with units. A sweep holds plain magnitudes and the unit's text; the experiment gets Measured values."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm._units import Measured, convert, expect, has_unit, measure, shown, split

_DEEPEST = 4  # lists and dicts within each other that are searched for units; a list may hold itself


@dataclass(frozen=True)
class WithUnit:
    """A number, or a list of numbers, in a unit."""

    magnitude: Any
    unit: str

    def __repr__(self) -> str:
        return f"{self.magnitude!r} {self.unit}"


def declared_units(experiment: Any) -> Mapping[str, str]:
    """The units in which an experiment takes plain numbers."""
    return getattr(experiment, "_units", None) or {}


def is_quantity(value: Any) -> bool:
    """Text is not: it may be a label."""
    return (
        type(value) not in (int, float) and not isinstance(value, str) and (type(value) is WithUnit or has_unit(value))
    )


def unpacked(name: str, quantity: Any) -> Any:
    """A quantity as one `WithUnit`, or as lists of them if it holds an array. A pure ratio becomes plain."""
    if isinstance(quantity, WithUnit):
        magnitude, unit = quantity.magnitude, _symbol(name, quantity.unit)
    else:
        magnitude, unit = split(name, quantity)
    magnitude = magnitude.tolist() if isinstance(magnitude, np.ndarray | np.generic) else magnitude
    if unit in ("", "1", "%"):
        return _each(magnitude, lambda number: number / 100 if unit == "%" else number)
    return _each(magnitude, lambda number: WithUnit(number, unit))


def magnitudes(name: str, value: Any, declared: str | None = None, unit: str | None = None) -> tuple[Any, str | None]:
    """A value, or lists of them, without units; and the one unit that they are then in.

    That is `unit`, or else the first value's. Plain numbers are in the `declared` one.
    """

    def read(item: Any) -> Any:
        if is_quantity(item) or (declared and has_unit(item)):
            return unpacked(name, item)
        is_numeric = _is_number(item) or (isinstance(item, np.ndarray) and item.dtype.kind in "iuf")
        return unpacked(name, WithUnit(item, declared)) if declared and is_numeric else item

    if not declared and not any(map(is_quantity, _leaves(value))):
        return value, None
    value = _each(value, read)
    if (first := next((item for item in _leaves(value) if isinstance(item, WithUnit)), None)) is None:
        return value, None
    wanted = unit or first.unit

    @lru_cache
    def factor(given: str) -> float:
        for other in filter(None, (declared, wanted)):
            expect(f"A unit of {name!r}", f"1 {given}", _one(other).dimension, any_amount=True)
        return convert(name, f"1 {given}", wanted)

    def bare(item: Any) -> Any:
        if isinstance(item, WithUnit):
            if not _is_number(item.magnitude):
                raise InputError(f"{name!r} is {item!r:.80}. Give a real number with the unit.")
            return item.magnitude if factor(item.unit) == 1 else float(f"{item.magnitude * factor(item.unit):.13g}")
        if _is_number(item) and math.isfinite(item):
            raise InputError(f"{name!r} has the value {first!r}, but {item!r} has no unit. Give a unit to all or none.")
        return item

    return _each(value, bare), wanted


def fixed_magnitudes(experiment: Any, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Like `magnitudes`, for each parameter. One whose parts have no single unit keeps them, as Measured values."""
    bare, units, declared = {}, {}, declared_units(experiment)
    for name, value in values.items():
        if not hasattr(experiment, "_units") and _holds_pint(value):  # a function may use it as the quantity it is
            bare[name] = value
            continue
        try:
            bare[name], unit = magnitudes(name, value, declared.get(name))
        except InputError:
            if name in declared:
                raise
            bare[name], unit = value, None
        if unit:
            units[name] = unit
        else:
            bare[name] = _measured_parts(name, bare[name])
    return bare, units


def default_magnitudes(experiment: Any, defaults: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Likewise for Measured defaults, in the declared unit: that in which plain numbers would later vary them."""
    units: dict[str, str] = {}
    bare, declared = dict(defaults), declared_units(experiment)
    for name, value in defaults.items():
        if isinstance(value, Measured):
            bare[name], unit = magnitudes(name, value, declared.get(name), declared.get(name))
            units |= {name: unit} if unit else {}
    return bare, units


def _holds_pint(value: Any, depth: int = _DEEPEST) -> bool:
    if type(value) in (dict, list, tuple):
        return depth > 0 and any(_holds_pint(v, depth - 1) for v in (value.values() if type(value) is dict else value))
    return is_quantity(value) and not isinstance(value, WithUnit | Measured)


def _measured_parts(name: str, value: Any, depth: int = _DEEPEST) -> Any:
    if type(value) in (dict, list, tuple) and depth:
        before = list(value.values() if type(value) is dict else value)
        after = [_measured_parts(name, item, depth - 1) for item in before]
        if all(new is old for new, old in zip(after, before, strict=True)):
            return value  # the same object, since others may refer to it
        return dict(zip(value, after, strict=True)) if type(value) is dict else type(value)(after)
    if not is_quantity(value):
        return value
    try:
        return measured(*magnitudes(name, value))
    except InputError:
        if isinstance(value, WithUnit):
            raise
        return value  # a temperature, say, which is the experiment's own affair


def measured(value: Any, unit: str | None) -> Any:
    """Magnitudes in a unit, as the experiment gets them."""
    if unit is None:
        return value
    one = _one(unit)

    def scaled(item: Any) -> Any:
        return Measured(item if one == 1 else float(f"{item * one:.14g}"), one.dimension) if _is_number(item) else item

    return _each(value, scaled)


def with_units(values: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, Any]:
    return {name: measured(value, units.get(name)) for name, value in values.items()}


def arguments_of(experiment: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as a sweep would hand them to the experiment."""
    return with_units(*fixed_magnitudes(experiment, values))


@lru_cache(maxsize=256)
def _one(unit: str) -> Measured:
    return measure("A unit", f"1 {unit}")


@lru_cache(maxsize=256)
def _symbol(name: str, unit: str) -> str:
    try:
        return split(name, f"1 {unit}")[1]
    except InputError:
        raise InputError(f"{shown(unit)} is not a unit for {name!r}. Write it like 'um', '1/s' or 'um^2/s'.") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def _each(value: Any, function: Callable[[Any], Any]) -> Any:
    return type(value)(_each(item, function) for item in value) if type(value) in (list, tuple) else function(value)


def _leaves(value: Any, depth: int = _DEEPEST) -> Iterator[Any]:
    for item in value if type(value) in (list, tuple) else [value]:
        if type(item) in (list, tuple) and depth:
            yield from _leaves(item, depth - 1)
        else:
            yield item
