"""The fingerprint as version 1.0 computed it, by which its stores are recognised. Its digests must never change.

They depend on the order of this walk, where values form a cycle, so they cannot come from `CodeFingerprint`'s.
"""

import contextlib
import dataclasses
import inspect
import os
import random
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from atrm.ensemble.identity.fields import RELEASED_FIELDS, added_fields, atrm_base, counted_fields
from atrm.ensemble.identity.origins import library_name, library_of, namespace_of
from atrm.ensemble.identity.references import References
from atrm.ensemble.identity.syntax import digest, function_digest
from atrm.ensemble.request.experiment import Experiment

_STATELESS = (random.Random, np.random.RandomState, np.random.Generator, type(os.environ))


class ReleasedFingerprint:
    def __init__(self, experiment: Experiment) -> None:
        self._references = References(experiment)
        file = Path(self._references.home.get("__file__") or "")
        self._folder = str(file.parent) if file.is_absolute() and len(file.parts) > 2 else ""
        self._seen: dict[int, tuple[object, str]] = {}
        self.code = self.digest(experiment)

    def digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "cycle")  # holding the value keeps its id from being reused
            with contextlib.suppress(RecursionError):
                self._seen[id(value)] = (value, digest(" ".join(self._parts(value))))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterator[str]:
        if isinstance(value, dict) and library_of(type(value)) == "atrm":  # it was a plain one
            value = dict(value)
        if isinstance(value, ModuleType):
            if self._references.follows(vars(value)):
                yield from self._named({k: v for k, v in vars(value).items() if not k.startswith("__")})
            else:
                yield value.__name__
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif type(value) is str or isinstance(value, PurePath):
            yield ascii(str(value).removeprefix(self._folder))
        elif type(value) is bytes:
            yield digest(value)
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            yield f"{value.dtype} {value.shape} {digest(value.tobytes())}"
        elif type(value) in (set, frozenset):
            yield from ["set", *sorted(map(self.digest, value))]
        elif type(value) in (list, tuple, dict):
            yield type(value).__name__
            yield from map(self.digest, value.items() if isinstance(value, dict) else value)
        else:
            yield self.digest(_contents(value))

    def _named(self, values: Mapping[str, Any]) -> Iterator[str]:
        return (f"{name}={self.digest(values[name])}" for name in sorted(values))

    def _function(self, function: FunctionType) -> Iterator[str]:
        if self._references.follows(function.__globals__):
            yield function_digest(function)
            imports = {f"import {name}": module for name, module in self._references.imports(function)}
            yield from self._named(imports | {used.written: used.value for used in self._references.globals(function)})
            yield from self._named({k: v for k, v in vars(function).items() if not k.startswith("_")})
            yield self.digest(function.__defaults__)
            yield from self._named(function.__kwdefaults__ or {})
        else:
            yield library_name(function)
            if "__wrapped__" in vars(function):
                yield self.digest(vars(function)["__wrapped__"])
                return
        for cell in function.__closure__ or ():
            try:
                yield self.digest(cell.cell_contents)
            except ValueError:
                yield "unset"

    def _class(self, cls: type) -> Iterator[str]:
        if not self._references.follows(namespace_of(cls)):
            yield library_name(cls)
            return
        yield from map(self.digest, cls.__bases__)
        if dataclasses.is_dataclass(cls):
            inherited = RELEASED_FIELDS.get(getattr(atrm_base(cls), "__name__", ""), {})
            fields = {name: (name, default, dataclasses.MISSING) for name, default in inherited.items()}
            own: dict[str, Any] = {f.name: (f.name, f.default, f.default_factory) for f in added_fields(cls)}
            yield self.digest(list((fields | own).values()))
        yield from self._named({name: value for name, value in vars(cls).items() if _authored(cls, name, value)})


def _contents(value: Any) -> Any:
    if isinstance(value, MethodType | staticmethod | classmethod):
        return value.__func__, getattr(value, "__self__", None)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, _STATELESS) or value is dataclasses.MISSING:
        return type(value)
    if wrapped := inspect.getattr_static(value, "__wrapped__", None):
        return type(value), wrapped
    if dataclasses.is_dataclass(value):
        return type(value), counted_fields(value)
    if library_of(type(value)) in ("pandas", "xarray") and hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, Mapping) and not hasattr(value, "__dict__"):
        return dict(value)
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        return type(value)
    if isinstance(recipe, str):
        return recipe
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _authored(cls: type, name: str, member: object) -> bool:
    if not (name.startswith("_") and name.endswith("_")):
        return name != "_abc_impl"
    function = getattr(member, "__func__", member)
    if not (name.startswith("__") and isinstance(function, FunctionType)):
        return False
    return function.__code__.co_qualname == f"{cls.__qualname__}.{name}"
