"""Give the values that people type the types that an experiment expects."""

import inspect
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from atrm._errors import InputError

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_TYPES = {"int": "number", "float": "number", "bool": "boolean", "str": "text"}
_BOOLEANS = {"true": True, "false": False}


def expectations(experiment: Callable[..., Any]) -> dict[str, str | None]:
    """What each parameter takes, if its annotation or default says: "number", "boolean" or "text"."""
    try:
        parameters = inspect.signature(experiment).parameters
    except (TypeError, ValueError):  # the sweep refuses such an experiment, and says why
        return {}
    return {name: _expected(parameter) for name, parameter in parameters.items()}


def _expected(parameter: inspect.Parameter) -> str | None:
    # Read as text, since under `from __future__ import annotations` that is all there is.
    annotation = parameter.annotation
    if annotation is parameter.empty:
        annotation = type(parameter.default)
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    if literal := re.match(r"(?:\w+\.)?Literal\[(.)", text):
        return "text" if literal[1] in "'\"" else None
    names = set(re.findall(r"\w+", text)) - {"None", "Optional", "Union", "typing"}
    kinds = {_TYPES.get(name) for name in names}
    return kinds.pop() if len(kinds) == 1 else None


def typed(name: str, value: Any, expected: str | None) -> Any:
    """A study's value, in which a number may stand in quotes. Text such as "007" is taken for a label."""
    if isinstance(value, str) and expected != "text":
        text = value.strip().replace("−", "-")
        if expected == "boolean" and text.casefold() in _BOOLEANS:
            return _BOOLEANS[text.casefold()]
        if _NUMBER.fullmatch(text) and (expected == "number" or not re.match(r"0\d", text)):
            return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
        if expected == "number" and text.casefold() == "nan":
            return float("nan")
    if expected == "number" and isinstance(value, list):
        raise InputError(f"{name} = {value!r:.80} should be one number. To sweep it, list it under [vary].")
    if expected == "number" and (isinstance(value, bool) or not isinstance(value, int | float)):
        raise InputError(f"{name} = {value!r:.80} should be a number, written like 2500, 2.5 or 1e-4.")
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
    return typed(name, value, expected)
