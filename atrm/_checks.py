"""Turn what a user gave into a plain value, or refuse it by name."""

from collections.abc import Iterable, Sequence
from math import inf, isclose
from numbers import Integral, Real
from typing import Any

from atrm._errors import InputError, unknown
from atrm._units import Dimension, Measured, expect, has_unit, measure, shown

MAGNITUDE = 1e50  # of any number given, and of the inverse of a length or time step, so that no rate overflows
LATER = Dimension(0, 0, 99)  # for a value whose dimension depends on the model, which checks it


def _shown(value: Any) -> str:
    return str(value) if isinstance(value, Real) and not has_unit(value) else shown(value)


def _number(name: str, value: Any, wanted: str, below: float, dimension: Dimension | None) -> float:
    """A value with a unit must have the `dimension` given, and comes back as a Measured."""
    if type(value) in (float, int) and -below < value < below:
        return float(value)
    if has_unit(value):
        if dimension is None:
            raise InputError(f"{name} is {_shown(value)}. Give {wanted}, with no unit.")
        if dimension is not LATER:
            expect(name, value, dimension)
        value = measure(name, value)
    elif getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or value != value or value in (-inf, inf):
        raise InputError(f"{name} is {_shown(value)}. Give {wanted}.")
    if not -below < value < below:  # type: ignore[operator]
        raise InputError(f"{name} is {_shown(value)}. Give {wanted}, below {below:.3g}.")
    return value if isinstance(value, Measured) else float(value)


def non_negative(name: str, value: Any, *, unit: Dimension | None = None) -> float:
    number = _number(name, value, wanted := "a finite number, zero or more", MAGNITUDE, unit)
    if number < 0:
        raise InputError(f"{name} is {_shown(value)}. Give {wanted}.")
    return number


def positive(name: str, value: Any, below: float = MAGNITUDE, *, unit: Dimension | None = None) -> float:
    """A number that, like its inverse, is `below` a bound."""
    number = _number(name, value, wanted := "a finite number above zero", below, unit)
    if number <= 0 or number < 1 / below:
        raise InputError(
            f"{name} is {_shown(value)}. Give {wanted}" + (f", from {1 / below:g} on." if number > 0 else ".")
        )
    return number


def whole(name: str, value: Any, least: int = 0, below: float = MAGNITUDE) -> int:
    number = _number(name, value, wanted := f"a whole number, {least} or more", below, None)
    if number < least or not number.is_integer():
        raise InputError(f"{name} is {_shown(value)}. Give {wanted}.")
    return int(value) if isinstance(value, Integral) else int(number)


def choice(kind: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise unknown(kind, value, choices)
    return value.strip().lower()


def items(name: str, value: Any, count: int, example: str) -> tuple[Any, ...]:
    if len(given := listed(value)) != count:
        raise InputError(f"{name} is {value!r}. Give {count} values, such as {example}.")
    return given


def set_fields(owner: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(owner, name, value)


def finite(name: str, value: Any, *, unit: Dimension | None = None) -> float:
    return _number(name, value, "a finite number", MAGNITUDE, unit)


def is_infinite(value: Any) -> bool:
    number = getattr(value, "magnitude", value)
    return getattr(number, "ndim", 0) == 0 and number in (-inf, inf)


def listed(value: Any) -> tuple[Any, ...]:
    """The items of a list, where a single one may stand for a list."""
    if type(value) in (list, tuple):
        return tuple(value)
    several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    return tuple(value) if several else (value,)


def all_of(name: str, value: Any, *kinds: type) -> tuple[Any, ...]:
    for item in (given := listed(value)):
        if not isinstance(item, kinds):
            examples = " or ".join(f"atrm.{kind.__name__}(...)" for kind in kinds)
            raise InputError(f"{name} holds {item!r}. Give a list of {examples}.")
    return given


def exceeds(value: float, bound: float) -> bool:
    """Whether a value is above a bound by more than rounding."""
    return value > bound and not isclose(value, bound, rel_tol=1e-12)
