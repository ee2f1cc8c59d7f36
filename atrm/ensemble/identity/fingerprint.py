"""The fingerprint of an experiment: its code, and every helper and global value that it reaches."""

import contextlib
import dataclasses
import dis
import importlib
import importlib.util
import inspect
import itertools
import os
import random
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from atrm.ensemble.identity.syntax import digest, function_digest, nested_code, source_digest
from atrm.ensemble.request.experiment import LOADED_BY_PATH, Experiment, innermost

_PACKAGE = Path(__file__).parents[2]
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep

# Their state says nothing about the experiment, and differs in every process.
_STATELESS = (random.Random, np.random.RandomState, np.random.Generator, type(os.environ))


def simulator_digest() -> str:
    """A digest of the code that simulates: atrm/core and atrm/experiments."""
    files = sorted(file for part in ("core", "experiments") for file in (_PACKAGE / part).rglob("[!.]*.py"))
    return digest(" ".join(source_digest(file.read_bytes()) for file in files))


def is_users(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's namespace is the user's own code, as opposed to something installed."""
    name = namespace.get("__name__") or ""
    if name == "__main__" or LOADED_BY_PATH in namespace:
        return True
    if _top(name) == "atrm":
        return False
    place = namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), None)
    if not isinstance(place, str):
        return namespace.get("__spec__") is None and _top(name) not in sys.stdlib_module_names
    installed = "site-packages" in place or "dist-packages" in place or place.startswith(_STANDARD_LIBRARY)
    return not installed and not place.endswith((".so", ".pyd"))


class CodeFingerprint:
    """Follows an experiment through everything that it uses. Libraries count by name only."""

    def __init__(self, experiment: Experiment) -> None:
        inner = innermost(experiment)
        home = getattr(inner, "__globals__", None) or _namespace_of(inner)
        file = Path(home.get("__file__") or "")
        self._folder = str(file.parent) if file.is_absolute() and len(file.parts) > 2 else ""
        # An installed experiment's own package is followed too, though it is not sent to the workers.
        package = _top(home.get("__name__") or "")
        self.installed_package = None if is_users(home) or package == "atrm" else package
        self.libraries: set[str] = set()
        self.attributes: dict[ModuleType, set[str]] = defaultdict(set)  # those used, of the user's modules
        self.late_imports: dict[str, ModuleType] = {}  # the user's modules that functions import
        self._seen: dict[int, tuple[object, str]] = {}
        self.code = self.digest(experiment)

    @property
    def simulates(self) -> bool:
        return any(_top(name) == "atrm" for name in self.libraries)

    def digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "cycle")  # holding the value keeps its id from being reused
            with contextlib.suppress(RecursionError):  # some library's web of objects
                self._seen[id(value)] = (value, digest(" ".join(self._parts(value))))
        return self._seen[id(value)][1]

    def _follows(self, namespace: Mapping[str, Any]) -> bool:
        name = namespace.get("__name__") or ""
        if is_users(namespace) or _top(name) == self.installed_package:
            return True
        self.libraries.add(name)
        return False

    def _parts(self, value: Any) -> Iterator[str]:
        if isinstance(value, ModuleType):
            names = sorted(name for name in vars(value) if not name.startswith("__"))
            if self._follows(vars(value)):
                self.attributes[value].update(names)
                yield from self._named({name: vars(value)[name] for name in names})
            else:
                yield value.__name__
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif type(value) is str or isinstance(value, PurePath):
            yield ascii(str(value).removeprefix(self._folder))  # the same in every checkout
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
        if self._follows(function.__globals__):
            yield function_digest(function)
            yield from self._named(self._globals(function))
            yield from self._named({k: v for k, v in vars(function).items() if not k.startswith("_")})
            yield self.digest(function.__defaults__)
            yield from self._named(function.__kwdefaults__ or {})
        else:
            yield _library_name(function)
            if "__wrapped__" in vars(function):  # a library's decorator, maybe around the user's function
                yield self.digest(vars(function)["__wrapped__"])
                return
        for cell in function.__closure__ or ():
            try:
                yield self.digest(cell.cell_contents)
            except ValueError:
                yield "unset"

    def _class(self, cls: type) -> Iterator[str]:
        if not self._follows(_namespace_of(cls)):
            yield _library_name(cls)
            return
        yield from map(self.digest, cls.__bases__)
        if dataclasses.is_dataclass(cls):
            yield self.digest([(f.name, f.default, f.default_factory) for f in dataclasses.fields(cls)])
        yield from self._named({name: value for name, value in vars(cls).items() if _authored(cls, name, value)})

    def _globals(self, function: FunctionType) -> dict[str, Any]:
        """The globals that a function reads and the modules that it imports, by dotted name."""
        found = {}
        for code in nested_code(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for i, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                    chain = itertools.takewhile(lambda s: s.opname in ("LOAD_ATTR", "LOAD_METHOD"), steps[i + 1 :])
                    name, value = self._resolve(step.argval, function.__globals__[step.argval], chain)
                    found[name] = value
                elif step.opname == "IMPORT_NAME":
                    name = "." * steps[i - 2].argval + step.argval
                    found[f"import {name}"] = self._import(name, steps[i - 1].argval or (), function)
        found.pop("__name__", None)  # "__main__" when run, and something else when loaded
        return found

    def _resolve(self, name: str, value: Any, chain: Iterator[dis.Instruction]) -> tuple[str, Any]:
        """Narrow ``helpers.rate`` to that one attribute, so that the module's other contents do not count."""
        for step in chain:
            if not isinstance(value, ModuleType):
                break
            if not self._follows(vars(value)):
                # atrm imports on first use; note where, so that workers do it before they start the clock.
                if value.__name__ == "atrm" and (target := getattr(value, step.argval, None)):
                    self.libraries.add(getattr(target, "__module__", None) or getattr(target, "__name__", "atrm"))
                break
            if step.argval not in vars(value):
                break
            self.attributes[value].add(step.argval)
            name, value = f"{name}.{step.argval}", vars(value)[step.argval]
        return name, value

    def _import(self, name: str, members: tuple[str, ...], function: FunctionType) -> ModuleType | None:
        """The module of an import statement inside a function, if it is one to follow."""
        try:
            name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
            if not self._follows(_peek(_top(name))):
                self.libraries.add(name)
                return None
            __import__(name, fromlist=members)
        except Exception:  # it may be optional; if it is not, the runs will say so
            return None
        for package in itertools.accumulate(name.split("."), lambda parent, child: f"{parent}.{child}"):
            self.late_imports[package] = sys.modules[package]
            if name.startswith(f"{package}."):
                self.attributes[sys.modules[package]].add(name[len(package) + 1 :].partition(".")[0])
        return sys.modules[name]


def _contents(value: Any) -> Any:
    """What an object amounts to, in terms that `CodeFingerprint` knows."""
    if isinstance(value, MethodType | staticmethod | classmethod):
        return value.__func__, getattr(value, "__self__", None)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, _STATELESS) or value is dataclasses.MISSING:
        return type(value)
    if wrapped := inspect.getattr_static(value, "__wrapped__", None):  # numba, functools.cache
        return type(value), wrapped
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
        return type(value), fields
    if _top(type(value).__module__) in ("pandas", "xarray") and hasattr(value, "to_dict"):
        return value.to_dict()  # their pickles include caches
    if isinstance(value, Mapping) and not hasattr(value, "__dict__"):
        return dict(value)
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # a lock, an open file
        return type(value)
    if isinstance(recipe, str):
        return recipe
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _authored(cls: type, name: str, member: object) -> bool:
    """Whether a class's member was written by hand. What Python generates differs between versions."""
    if not (name.startswith("_") and name.endswith("_")):
        return name != "_abc_impl"
    function = getattr(member, "__func__", member)
    if not (name.startswith("__") and isinstance(function, FunctionType)):
        return False
    # Only the code of a method defined in the class itself is named after that class.
    return function.__code__.co_qualname == f"{cls.__qualname__}.{name}"


def _peek(name: str) -> Mapping[str, Any]:
    """Enough of a top-level module's namespace for `is_users`, without importing it."""
    if name in sys.modules:
        return vars(sys.modules[name])
    spec = importlib.util.find_spec(name)
    if spec is None:
        raise ModuleNotFoundError(name)
    file = spec.origin if spec.has_location else None
    return {"__name__": name, "__spec__": spec, "__file__": file, "__path__": spec.submodule_search_locations}


def _namespace_of(definition: Any) -> Mapping[str, Any]:
    name = getattr(definition, "__module__", None) or "builtins"
    return getattr(sys.modules.get(name), "__dict__", {"__name__": name})


def _library_name(definition: Any) -> str:
    # Libraries move things between their private modules.
    return f"{_top(definition.__module__ or '').lstrip('_')}.{definition.__qualname__}"


def _top(module: str) -> str:
    return module.partition(".")[0]
