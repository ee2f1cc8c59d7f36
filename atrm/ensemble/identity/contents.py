"""What an object amounts to: all of its state, in terms that are alike in every process and Python version."""

import copyreg
import ctypes
import dataclasses
import enum
import functools
import os
import random
import re
import sys
import warnings
import weakref
from collections.abc import Mapping, MappingView
from types import FunctionType, MappingProxyType, MethodType
from typing import Any

import numpy as np

from atrm.ensemble.identity.fields import added_fields, atrm_base, counted_fields
from atrm.ensemble.identity.origins import is_users, library_of, namespace_of
from atrm.ensemble.identity.syntax import source_of

CACHED_FUNCTION = type(functools.cache(len))
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
OPAQUE = object()  # stands for the state of a lock, an open file and the like

_COPIED = {*functools.WRAPPER_ASSIGNMENTS, "__annotations__", "__type_params__", "__signature__"}
_OF_SINGLEDISPATCH = ("register", "dispatch", "registry", "_clear_cache")


def shared_objects() -> dict[str, Any]:
    """What a process has one of. A copy would not follow the original's seeding or changes."""
    return {
        "numpy": np.random.normal.__self__,  # type: ignore[attr-defined]
        "random": random.random.__self__,  # type: ignore[attr-defined]
        "environ": os.environ,
    }


def generator_state(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    return getattr(generator, "bit_generator", generator).state


def is_singledispatch(value: Any) -> bool:
    return isinstance(value, FunctionType) and getattr(vars(value).get("register"), "__module__", "") == "functools"


def jitclass_of(value: Any) -> Any:
    """numba's description of a jitclass, or of the jitclass that `value` is an instance of."""
    if library_of(type(value)) != "numba" and type(value).__module__ != "abc":
        return None
    return getattr(getattr(value, "_numba_type_", value), "class_type", None)


def attributes(value: Any) -> dict[str, Any]:
    """An object's attributes, less those that `functools` copies to a wrapper or puts on it."""
    skipped = (*_OF_SINGLEDISPATCH, "cache_parameters") if is_singledispatch(value) else ("cache_parameters",)
    return {k: v for k, v in sorted(getattr(value, "__dict__", {}).items()) if k not in _COPIED and k not in skipped}


def contents(value: Any) -> Any:
    cls, library = type(value), library_of(type(value))
    if isinstance(value, MethodType | staticmethod | classmethod):
        return cls, value.__func__, getattr(value, "__self__", None)
    if isinstance(value, property):
        return cls, value.fget, value.fset, value.fdel, attributes(value)
    if isinstance(value, functools.cached_property):
        return value.func
    if isinstance(value, functools.singledispatchmethod):
        return value.dispatcher
    if isinstance(value, CACHED_FUNCTION):
        return value.cache_parameters()["typed"], attributes(value)
    if isinstance(value, enum.Enum):
        return cls, value.name, value.value, {k: v for k, v in attributes(value).items() if not k.startswith("_")}
    if isinstance(value, np.ndarray):  # a subclass, or an array of objects
        plain = np.asarray(value)
        extra = (np.ma.getmaskarray(value), value.fill_value) if isinstance(value, np.ma.MaskedArray) else None
        state = attributes(value) if is_users(namespace_of(cls)) else extra
        return cls, str(value.dtype), value.shape, plain.tolist() if plain.dtype.hasobject else plain, state
    if library == "atrm" and isinstance(value, Mapping):
        return dict(value)
    if base := atrm_base(cls):
        own = {k: v for k, v in attributes(value).items() if not k.startswith("_")} if base is not cls else {}
        inherited = {field.name for field in dataclasses.fields(base)}
        fields = {k: v for k, v in counted_fields(value).items() if k not in inherited or not k.startswith("_")}
        return cls, fields, {k: v for k, v in own.items() if k not in inherited}
    if isinstance(value, MappingProxyType | MappingView):
        return cls, list(value.items() if isinstance(value, Mapping) else value)  # type: ignore[call-overload]
    if isinstance(value, memoryview):
        return np.asarray(value)
    if isinstance(value, weakref.ref):
        return cls, value()
    if isinstance(value, ctypes.CDLL):
        return cls, OPAQUE, value._name
    if value is dataclasses.MISSING:
        return cls
    for base in cls.__mro__:
        if (special := _LIBRARIES.get(library_of(base))) and (found := special(value)) is not None:
            return cls, found, _public(value) if base is not cls and is_users(namespace_of(cls)) else None
    return _reduced(value)


def class_members(cls: type) -> dict[str, Any]:
    """What was written in a class or set on it since. What Python generates differs between versions."""
    members = {name: member for name, member in vars(cls).items() if _is_written(cls, name, member)}
    if isinstance(cls, enum.EnumMeta):
        members |= {"__members__": list(cls.__members__.items())}
        members = {name: member for name, member in members.items() if name not in cls.__members__}
    if dataclasses.is_dataclass(cls):
        options = cls.__dataclass_params__  # type: ignore[attr-defined]
        fields = [(f.name, f.default, f.default_factory, f.init, f.compare) for f in added_fields(cls)]
        members["__dataclass_fields__"] = fields, options.eq, options.order
    if issubclass(cls, tuple) and "_fields" in members:  # a named tuple
        members = {k: v for k, v in members.items() if k not in ("_make", "_replace", "_asdict", *members["_fields"])}
    return members


def _is_written(cls: type, name: str, member: Any) -> bool:
    if not (name.startswith("_") and name.endswith("_")):
        generated = ("_abc_impl", "_is_protocol", "_is_runtime_protocol")
        return name not in generated and type(member).__name__ != "member_descriptor"
    code = getattr(getattr(member, "__func__", member), "__code__", None)
    if code and code.co_qualname == f"{cls.__qualname__}.{name}":
        return True
    if code and (code.co_filename.startswith("<") or not is_users(getattr(member, "__func__", member).__globals__)):
        return False
    source = source_of(namespace_of(cls).get("__file__") or "")
    written = code or re.search(rf"def {name}\b|\b{name} *=[^=]", source)
    return bool(written) and name not in _COPIED and name not in ("__dict__", "__weakref__", "__slots__")


def _reduced(value: Any) -> Any:
    """What pickle would save."""
    try:
        with warnings.catch_warnings(action="ignore"):
            reducer = copyreg.dispatch_table.get(type(value))
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        name = getattr(value, "name", None)  # of a file
        users = is_users(namespace_of(type(value)))
        return type(value), OPAQUE, name if isinstance(name, str) else None, attributes(value) if users else None
    if isinstance(recipe, str):
        return type(value), recipe, attributes(value) if is_users(namespace_of(type(value))) else None
    build, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if type(state) is dict and all(type(name) is str for name in state):
        state = {name: state[name] for name in sorted(state) if name not in _COPIED} or None
    if isinstance(value, set | frozenset):  # their order differs between processes
        arguments = frozenset(value)
    return build, arguments, state, list(items or ()), list(pairs or ())


def _public(value: Any) -> dict[str, Any]:
    return {name: item for name, item in attributes(value).items() if not name.startswith("_")}


def _pandas(value: Any) -> Any:
    """Their pickles include caches."""
    pandas = sys.modules["pandas"]
    if isinstance(value, pandas.DataFrame):
        return value.index, value.columns, [column.array for _, column in value.items()], value.attrs, _public(value)
    if isinstance(value, pandas.Series):
        return value.index, value.name, value.array, value.attrs, _public(value)
    if isinstance(value, pandas.MultiIndex):
        return [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, pandas.Index):
        return value.name, value.array, getattr(value, "freqstr", None)
    if isinstance(value, pandas.Categorical):
        return value.categories, value.codes, value.ordered
    if isinstance(value, pandas.api.extensions.ExtensionArray):
        return str(value.dtype), np.asarray(value), value.isna()
    return None


def _xarray(value: Any) -> Any:
    xarray = sys.modules["xarray"]
    if isinstance(value, xarray.Variable):
        return value.dims, value.values, value.attrs
    if isinstance(value, xarray.DataArray):
        return value.name, value.variable, dict(value.coords.variables), list(value.xindexes)
    if isinstance(value, xarray.Dataset):
        return dict(value.variables), list(value.coords), list(value.xindexes), value.attrs
    return value.to_dict() if isinstance(value, xarray.DataTree) else None


def _numba(value: Any) -> Any:
    """A compiled function with its options, but without what it has been compiled for so far."""
    if not hasattr(value, "_reduce_states"):
        return str(value) if type(value).__module__.startswith(("numba.core.types", "numba.core.typing")) else None
    states = {name: state for name, state in value._reduce_states().items() if name not in ("uuid", "cache")}
    if not states.get("frozen", True):
        states |= {"siglist": None, "typesigs": None}
    return states | {
        "targetoptions": {k: v for k, v in sorted(states.get("targetoptions", {}).items()) if v is not None}
    }


def _pint(value: Any) -> Any:
    """A registry by what its units mean. It gains caches, and a unit for each prefix, as it is used."""
    if not isinstance(value, sys.modules["pint"].UnitRegistry):
        return None
    readings = {name: value.parse_unit_name(name) for name in value._units}
    names = [name for name in readings if not any(p and p + unit == name for p, unit, _ in readings[name])]
    return value.default_system, sorted({repr(value._units[name]) for name in names})


_LIBRARIES = {"pandas": _pandas, "xarray": _xarray, "numba": _numba, "pint": _pint}
