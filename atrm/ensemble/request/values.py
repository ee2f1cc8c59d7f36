"""Parameter values: which can be varied, and when two are the same."""

import ast
import json
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

_ROUNDING = 1e-14  # the relative error that a few dozen floating-point operations can leave


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def plain(value: Any) -> Any:
    """`value` in Python's own types. Raises TypeError if JSON could not hold it."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        # Through its shortest text, so that a float32 0.1 is 0.1.
        value = float(str(value)) if value.dtype.kind == "f" else value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return type(value)(plain(item) for item in value)
    if type(value) is dict and all(type(name) is str for name in value):
        return {name: plain(item) for name, item in value.items()}
    raise TypeError(type(value).__name__)


def key(value: Any) -> str:
    """Text that names a plain value: the same for 1 and 1.0, and for floats that share 12 digits.

    Seeds follow from it, so it is part of the store's format.
    """
    if type(value) is int:
        return str(value)
    if type(value) is float:
        if not (value.is_integer() and abs(value) <= 2**53):
            value = float(f"{value:.12g}")
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(key, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(name)}:{key(value[name])}" for name in sorted(value)) + "}"
    return json.dumps(value)


def from_label(label: str) -> Any:
    """The plain value whose `str` is `label`; or else the label, as text."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of odd escapes
            return plain(ast.literal_eval(label))
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return float(label) if label in ("inf", "-inf") else label


def read_alike(values: list[Any]) -> bool:
    """Whether two different values would get one label, as 1 and "1" would."""
    if all(isinstance(value, int | float) for value in values):
        return False
    labels = {key(value): str(value) for value in values}
    return len(set(labels.values())) < len(labels)


def tidy(values: list[Any]) -> list[Any]:
    """`values` without the rounding errors of arithmetic: 0.30000000000000004 becomes 0.3, and 1/3 stays as it is."""
    tidied = [_shortest(value) if type(value) is float else value for value in values]
    if len(values) > 2 and all(map(is_number, values)) and any(type(value) is float for value in values):
        # An evenly spaced axis that passes through zero often misses it: arange(-0.3, 0.4, 0.1) has 5.6e-17.
        numbers = np.array(values, dtype=float)
        if np.isfinite(numbers).all() and np.allclose(np.diff(numbers), numbers[1] - numbers[0], 1e-6, 0):
            for index in np.flatnonzero(abs(numbers) < 100 * _ROUNDING * abs(numbers[1] - numbers[0])):
                tidied[index] = type(values[index])(0)
    return tidied


def _shortest(value: float) -> float:
    short = float(f"{value:.10g}")
    return short if math.isclose(short, value, rel_tol=_ROUNDING) else value


def snap(values: Iterable[Any], known: Iterable[Any] = ()) -> list[Any]:
    """`values`, with each float that differs by rounding alone from a known or earlier one replaced by it."""
    floats = {key(value): value for value in known if type(value) is float}

    def known_form(value: float) -> float:
        own = key(value)
        # The neighbours matter when rounding has carried a value across the edge of its twelfth digit.
        for name in (own, key(value * (1 - _ROUNDING)), key(value * (1 + _ROUNDING))):
            if name in floats:
                return floats[name]
        return floats.setdefault(own, value)

    return [known_form(value) if type(value) is float and not value.is_integer() else value for value in values]


def describe(parameters: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in parameters.items())
