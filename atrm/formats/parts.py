"""A model's parts as tables: read once into a form that ignores layout, and built for each set of parameters.

The keys of a table are the fields of its class, and a field's annotation says how its value is read.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from atrm._errors import InputError, unknown
from atrm._units import has_unit, measure, shown
from atrm.core.model import Ball, Bath, Box, Change, Fill, Mask, Model, Reaction, Region, Source
from atrm.core.model.regions import Combination
from atrm.formats.masks import drawn_mask, read_mask
from atrm.formats.numbers import as_boolean, as_number

_CLASSES: dict[str, Any] = {cls.__name__: cls for cls in (Reaction, Source, Bath, Fill, Change, Box, Ball, Mask)}
_REGION_KEYS = {
    **dict.fromkeys("xyz", "Box"),
    **dict.fromkeys(("centre", "radius"), "Ball"),
    **dict.fromkeys(("mask", "threshold"), "picture"),
    "values": "Mask",
    **{key: key for key in ("any", "all", "not")},
}
_EXAMPLES = {
    "Reaction": '{ equation = "A -> 0", rate = 0.1 }',
    "Source": '{ species = "A", flux = 5 }',
    "Fill": '{ species = "A", count = 100 }',
    "Change": '{ time = 5, remove = "A" }',
    "Region": '{ x = [0, 2] }, { centre = [5, 5], radius = 2 } or { mask = "cell.png" }',
}


def arguments_of(cls: Any) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def type_names(field: dataclasses.Field[Any]) -> set[str]:
    return set(re.findall(r"\w+", str(field.type)))


def is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


@dataclass(frozen=True)
class Name:
    """A parameter, where a number would stand."""

    name: str


@dataclass(frozen=True)
class Part:
    kind: str
    place: str  # such as "reactions[2].where"
    arguments: dict[str, Any]


@contextmanager
def at(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass
class Reader:
    """Reads tables, in which these `parameters` may be named. Keeps the mask files that they name."""

    folder: Path
    parameters: tuple[str, ...] = ()
    masks: dict[str, Mask] = field(default_factory=dict)

    def read(self, field: dataclasses.Field[Any], value: Any, place: str) -> Any:
        """The value of a field. What is already an object, as from Python, stays as it is."""
        types = type_names(field)
        if value is None:
            return None
        if "Region" in types:
            return self._region(value, place)
        if kind := next((kind for kind in _EXAMPLES if kind in types), None):
            return [self._part(kind, item, f"{place}[{i}]") for i, item in enumerate(_listed(value), 1)]
        if "bool" in types:
            return as_boolean(value)
        if types & {"float", "int"}:
            return self._numbers(value, place)
        return value.strip() if isinstance(value, str) else value

    def _numbers(self, value: Any, place: str) -> Any:
        if isinstance(value, list | tuple):
            return [self._numbers(item, f"{place}[{i}]") for i, item in enumerate(value, 1)]
        if isinstance(value, Mapping):
            return {key: self._numbers(item, f"{place}.{key}") for key, item in value.items()}
        if isinstance(value, str) and value.strip() in self.parameters:
            return Name(value.strip())
        return read_number(place, value, self.parameters)

    def _part(self, kind: str, table: Any, place: str) -> Any:
        if dataclasses.is_dataclass(table):
            return table
        _check_table(kind, table, place)
        if kind == "Source" and "flux" not in table and "concentration" in table:
            kind = "Bath"
        elif kind == "Source" and "concentration" in table:
            raise InputError(f"{place} has both a flux and a concentration. Keep one: they make a Source and a Bath.")
        fields = arguments_of(_CLASSES[kind])
        _check_keys(table, [*fields, *["concentration"] * (kind == "Source")], place)
        for key in fields:
            if key not in table and is_required(fields[key]):
                also = " or 'concentration'" * (key == "flux")
                raise InputError(f"{place} lacks the key {key!r}{also}. Add it.")
        read = {key: self.read(fields[key], table[key], f"{place}.{key}") for key in sorted(table)}
        return Part(kind, place, {key: dict(sorted(v.items())) if type(v) is dict else v for key, v in read.items()})

    def _region(self, table: Any, place: str) -> Any:
        if isinstance(table, Region):
            return table
        _check_table("Region", table, place)
        table = {"centre" if key == "center" and "centre" not in table else key: item for key, item in table.items()}
        _check_keys(table, list(_REGION_KEYS), place)
        if len(kinds := {_REGION_KEYS[key] for key in table}) > 1:
            raise InputError(
                f"{place} has {', '.join(table)}, which belong to different regions. Combine those as "
                "{ all = [{ ... }, { ... }] }, or with any in place of all."
            )
        if (kind := kinds.pop()) == "picture":
            return Part(kind, place, self._picture(table, place))
        if kind in _CLASSES:
            return self._part(kind, table, place)
        if not (items := _listed(table[kind])):
            raise InputError(f"{place}.{kind} is empty. List one region or more.")
        return Part(kind, place, {"of": [self._region(r, f"{place}.{kind}[{i}]") for i, r in enumerate(items, 1)]})

    def _picture(self, table: Mapping[str, Any], place: str) -> dict[str, Any]:
        if "mask" not in table:
            raise InputError(f"{place} has a threshold but lacks the key 'mask'. Add it.")
        given, threshold = table["mask"], as_number(table.get("threshold"))
        if isinstance(threshold, bool) or not isinstance(threshold, int | float | None):
            raise InputError(f"{place}.threshold = {threshold!r:.80} should be a plain number.")
        with at(f"{place}.mask"):
            if not isinstance(given, str) or re.fullmatch(r"[\s#.01xX]*", given) or "\n" in given:
                return {"drawn": Mask(drawn_mask(given, threshold))}
            file = Path(given.strip().replace("\\", "/"))
            label = file.as_posix() + ("" if threshold is None else f" (above {threshold:g})")
            if label not in self.masks:
                self.masks[label] = Mask(read_mask(self.folder / file.expanduser(), threshold))
            return {"file": label}


def read_number(place: str, value: Any, parameters: tuple[str, ...] = ()) -> Any:
    """A number, perhaps in quotes or with a unit. 2.0 is 2, so that rewriting it changes no fingerprint."""
    value = as_number(value)
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if not isinstance(value, str):
        return value
    names = set(re.findall(r"[^\W\d]\w*", value)) & set(parameters)
    error: InputError | None = None
    if has_unit(value) and not (names and re.match(r"[^a-df-z]*\*(?!\*)", value, re.IGNORECASE)):  # "2 * h" is no time
        try:
            return measure(place, value)
        except InputError as refusal:
            error = refusal
    if re.fullmatch(r"\s*[+-]?\d+(,\d+)+(\s.*)?", value):
        raise InputError(f"{place} = {value!r:.80} has a comma. Write decimals with a point, and lists in [brackets].")
    if value.strip().isidentifier():
        hint = unknown("parameter", value.strip(), parameters)
        raise InputError(f"{place} = {value!r:.80} is not a number. {hint} Parameters are defined under [parameters].")
    if error and not names and re.search(r"[^\W\d]", value) and "+" not in value.lstrip("+").replace("e+", ""):
        raise error
    raise InputError(
        f"{place} = {value!r:.80} is not a number, a number with a unit or a parameter's name. Nothing in a file is "
        "executed, so there are no expressions: work the value out, or give it a parameter of its own."
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _check_table(kind: str, table: Any, place: str) -> None:
    if not isinstance(table, Mapping) or not table:
        raise InputError(f"{place} = {table!r:.80} should be a table, such as {_EXAMPLES.get(kind)}.")


def _check_keys(table: Mapping[str, Any], known: list[str], place: str) -> None:
    for key in table:
        if key not in known:
            if key in arguments_of(Model):
                raise misplaced(key, place)
            raise InputError(f"In {place}: {unknown('key', key, known)}")


def misplaced(key: str, place: str) -> InputError:
    """In TOML a key belongs to the last table above it, which is easy to overlook."""
    return InputError(f"{key!r} is a key of the model, but stands in {place}. Move it above the first [table].")


def names_in(value: Any) -> set[str]:
    """The parameters that what was read refers to."""
    if isinstance(value, Name):
        return {value.name}
    items = value.arguments if isinstance(value, Part) else value
    items = items.values() if isinstance(items, dict) else items if isinstance(items, list) else ()
    return set().union(*map(names_in, items))


@dataclass(frozen=True)
class Builder:
    """Makes objects of what a Reader has read, for a box with this many `axes`."""

    values: Mapping[str, Any]
    masks: Mapping[str, Mask]
    axes: int

    def build(self, value: Any) -> Any:
        if isinstance(value, Name):
            return self.values[value.name]
        if isinstance(value, list):
            return [self.build(item) for item in value]
        if isinstance(value, dict):
            return {key: self.build(item) for key, item in value.items()}
        if not isinstance(value, Part):
            return value
        arguments = self.build(value.arguments)
        try:
            return self._object(value.kind, arguments)
        except InputError as error:
            given = ", ".join(f"{name} = {shown(self.values[name])}" for name in sorted(names_in(value)))
            raise InputError(f"{value.place}{f' (with {given})' if given else ''}: {error}") from None

    def _object(self, kind: str, arguments: dict[str, Any]) -> Any:
        if kind in _CLASSES:
            return _CLASSES[kind](**arguments)
        if kind == "picture":
            return _extruded(self.masks[arguments["file"]] if "file" in arguments else arguments["drawn"], self.axes)
        first, *others = arguments["of"]
        region = Combination.of("&" if kind == "all" else "|", first, *others) if others else first
        return ~region if kind == "not" else region


@lru_cache(maxsize=8)  # so that the models of a sweep share a mask, and the sums that it keeps
def _extruded(mask: Mask, axes: int) -> Mask:
    """Alike along the axes that it lacks."""
    return Mask(mask.values.reshape(mask.values.shape + (1,) * (axes - mask.values.ndim)))
