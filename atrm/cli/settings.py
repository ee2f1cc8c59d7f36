"""--set NAME=VALUE: reading it, and writing it so that it is read back as the same name and value."""

import contextlib
import json
import re
from collections.abc import Container, Iterable
from typing import Any

from atrm._errors import InputError
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.values import key
from atrm.ensemble.study.conversion import from_text

_QUOTED_NAME = re.compile(r'\s*("(?:[^"\\]|\\.)*")\s*=(.*)', re.DOTALL)


def read_settings(settings: Iterable[str]) -> dict[str, str]:
    """The names and values. A name may stand in JSON's quotes."""
    values: dict[str, str] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if quoted := _QUOTED_NAME.fullmatch(setting):
            with contextlib.suppress(ValueError):
                name, value = json.loads(quoted[1]), quoted[2].strip()
        if not (name and value):
            raise InputError(f"--set {setting!r} should be NAME=VALUE, as in --set h=2.5.")
        if values.setdefault(name, value) != value:
            raise InputError(f"--set gives {name} twice, as {values[name]} and {value}. Give it once.")
    return values


def as_stored(name: str, text: str, grid: Grid, units: Container[str] = ()) -> Any:
    """The value that `text` stands for: one of the grid's, in JSON or as Python prints it, if there is one.

    The parameters among `units` have one, and may be given in any other.
    """
    values = next((axis.columns[name] for axis in grid.axes if name in axis.columns), [])
    with contextlib.suppress(ValueError, KeyError, RecursionError):
        return {key(value): value for value in values}[key(json.loads(text))]
    with contextlib.suppress(KeyError):
        return {str(value): value for value in values}[text]
    types = set(map(type, values))
    if name in units:
        return from_text(name, text, "numbers")
    return from_text(name, text, "boolean" if types == {bool} else "text" if str in types else None)


def write_setting(name: str, value: Any, grid: Grid) -> str:
    """As a person would type it if that is read back rightly, and otherwise in JSON, which always is."""
    text = str(value)
    if not _is_simple(text) or key(as_stored(name, text, grid)) != key(value):
        text = json.dumps(value)
    quoted = not _is_simple(name) or "=" in name or '"' in name
    return f"{json.dumps(name) if quoted else name}={text}"


def _is_simple(text: str) -> bool:
    return text.isascii() and text.isprintable() and text == text.strip() != ""
