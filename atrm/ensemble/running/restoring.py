"""Undoing what a run has changed in its parameters, globals, closures and classes, so that the next starts afresh.

Code stays in place, with whatever has been compiled or cached for it. The values that it holds are pickled once,
and loaded again after each run if runs change them.
"""

import collections
import contextlib
import ctypes
import datetime
import enum
import functools
import gc
import io
import itertools
import mmap
import numbers
import os
import pickle
import random
import re
import sys
import types
import warnings
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import Any

import numpy as np

from atrm.ensemble.identity import contents
from atrm.ensemble.identity.fields import atrm_base
from atrm.ensemble.identity.origins import is_users, library_of, namespace_of
from atrm.ensemble.running.pickling import Pickler, UsersModule
from atrm.ensemble.running.shipping import Contents

_LARGEST_COPIED = 2**18  # bytes
_HEAP_TYPE = 1 << 9
_ATOMS = {type(None), bool, int, float, complex, str, bytes}
_CONTAINERS = {list, tuple, dict, set, frozenset}
_CONSTANT = (
    ctypes.CDLL,
    np.generic, np.dtype, np.ufunc, np.memmap, range, slice, re.Pattern, PurePath, enum.Enum, datetime.date,
    datetime.timedelta, types.CodeType, types.ModuleType, types.MemberDescriptorType, types.GetSetDescriptorType,
)  # fmt: skip
_WRAPPERS = (
    property, staticmethod, classmethod, functools.cached_property, functools.singledispatchmethod,
    contents.CACHED_FUNCTION,
)  # fmt: skip
# The garbage collector can list all that these hold.
_TRANSPARENT = {
    *_CONTAINERS, object, str, int, float, collections.deque, collections.defaultdict, functools.partial,
    types.MethodType, types.SimpleNamespace,
}  # fmt: skip

_NOT_SAVED = "Its globals and parameters cannot be copied ({}), so what one run changes in them the next will see."

Slot = tuple[Callable[[], Any], Callable[[Any], object]]  # how to read and write something that holds values


class InitialState:
    def __init__(self, loaded: Contents) -> None:
        self.experiment, self.fixed = loaded.experiment, loaded.fixed
        self._memo_names, self._repeating = loaded.memo_names, set(map(id, loaded.repeating))
        self._kept = {id(item): item for item in [*loaded.memos, *contents.shared_objects().values()]}
        self._slots: list[Slot] = []
        self._resets: list[Callable[[], object]] = []  # for the arrays and generators, which are restored in place
        self._holders: list[Any] = []
        self._moved: list[np.ndarray] = []
        self.has_memos = bool(loaded.memos or loaded.memo_names)
        self._changing = False
        for generator in loaded.unseeded:
            bits = getattr(generator, "bit_generator", generator)
            bits.state, self._kept[id(generator)] = type(bits)().state, generator
        self._add_dict(self.fixed)
        self._slots.append((lambda: self.experiment, functools.partial(setattr, self, "experiment")))
        try:
            self._save(loaded.modules.values())
        except Exception as error:
            self._resets.append(functools.partial(warnings.warn, _NOT_SAVED.format(error)))
            self._changing = False
            self._watch([], [])

    def restore(self) -> None:
        for reset in self._resets:
            reset()
        if not self._changing:
            try:
                self._changing = self._held() != self._held_at_first
            except Exception:  # arrays, say, in place of the ones that were there
                self._changing = True
        if self._changing:
            self._write(self._load())

    def _save(self, modules: Iterable[Any]) -> None:
        for module in modules:
            self._keep(module)
        pickler = _StatePickler(io.BytesIO(), self._keep)
        for read, _ in self._slots:  # which grows as functions and classes are found
            pickler.dump(read())
        # The originals stay alive, lest their ids be reused or their finalisers run.
        self._pickled, self._originals = self._dump()
        copies = self._load()
        if self._moved:
            self._write(copies)
        self._watch(self._dump()[1], self._holders)

    def _dump(self) -> tuple[bytes, list[Any]]:
        pickler = _StatePickler(file := io.BytesIO(), self._keep)
        pickler.dump([read() for read, _ in self._slots])
        return file.getvalue(), list(pickler.copied.values())

    def _load(self) -> list[Any]:
        unpickler = _StateUnpickler(io.BytesIO(self._pickled))
        unpickler.kept = self._kept
        return unpickler.load()

    def _write(self, values: list[Any]) -> None:
        for (_, write), value in zip(self._slots, values, strict=True):
            write(value)

    def _watch(self, copied: list[Any], holders: list[Any]) -> None:
        self._changing |= not all(map(_is_transparent, set(map(type, copied))))
        objects = [item for item in copied if type(item) not in _CONTAINERS and hasattr(item, "__dict__")]
        dicts = [*map(vars, objects), *(item for item in holders if type(item) is dict)]
        self._with_memos = [item for item in dicts if self._memo_names]
        memos = {id(item[name]) for item in self._with_memos for name in self._memo_names & item.keys()}
        skipped = memos | set(map(id, self._with_memos))
        watched = [item for item in [*copied, *holders, *dicts] if id(item) not in skipped]
        self._dicts = [item for item in watched if isinstance(item, dict)]
        self._watched = [part for item in watched for part in (item, (...,))]  # the ellipsis tells where each ends
        self._held_at_first = self._held()

    def _held(self) -> list[Any]:
        held = gc.get_referents(*self._watched)
        held += itertools.chain.from_iterable(self._dicts)
        held += (pair for item in self._with_memos for pair in item.items() if pair[0] not in self._memo_names)
        return held

    def _keep(self, value: Any) -> int | None:
        """If `value` is to stay the same object, its key in `_kept`."""
        if id(value) not in self._kept:
            if type(value) in _CONTAINERS:
                return None
            self._kept[id(value)] = value
            if not self._add(value):
                del self._kept[id(value)]
                return None
        return id(value)

    def _add(self, value: Any) -> bool:
        """Arrange to restore `value` in place, if it is of a kind that is not copied."""
        cls = type(value)
        if cls is np.ndarray and not value.dtype.hasobject:
            self._add_array(value)
        elif isinstance(value, contents.GENERATORS):
            self._add_generator(value)
        elif jitclass := contents.jitclass_of(value):
            for name in () if isinstance(value, type) else jitclass.struct:
                self._slots.append((functools.partial(getattr, value, name), functools.partial(setattr, value, name)))
                self._changing = True
        elif cls is types.FunctionType:
            self._add_function(value)
        elif isinstance(value, type):
            if is_users(namespace_of(value)) or value.__module__ not in sys.modules:
                self._add_class(value)
        elif cls is UsersModule or (isinstance(value, types.ModuleType) and is_users(vars(value))):
            self._add_dict(vars(value))
        elif isinstance(value, _WRAPPERS):
            self.has_memos |= cls is contents.CACHED_FUNCTION
            for name in ("__wrapped__", "fget", "fset", "func"):
                if callable(inner := getattr(value, name, None)):
                    self._keep(inner)
        else:
            return _is_constant(value) or not _can_pickle(value)
        return True

    def _add_dict(self, holder: dict[str, Any]) -> None:
        def counts(name: str) -> bool:
            return not name.startswith("__") and (name not in self._memo_names or holder is self.fixed)

        def write(values: dict[str, Any]) -> None:
            holder.update(values)
            for name in [name for name in holder if name not in values and counts(name)]:
                del holder[name]

        if all(holder is not known for known in self._holders):
            self._holders.append(holder)
            self._slots.append((lambda: {k: v for k, v in holder.items() if counts(k)}, write))

    def _add_function(self, function: types.FunctionType) -> None:
        if contents.is_singledispatch(function) or not is_users(function.__globals__):
            for inner in [*vars(function).get("registry", {}).values(), vars(function).get("__wrapped__")]:
                self._keep(inner)
            return
        self._add_dict(function.__globals__)
        self._add_dict(vars(function))
        self._keep(vars(function).get("__wrapped__"))
        cells = [(cell, "cell_contents") for cell in function.__closure__ or ()]
        for holder, name in [(function, "__defaults__"), (function, "__kwdefaults__"), *cells]:
            with contextlib.suppress(ValueError):  # an empty cell
                if getattr(holder, name) is not None or holder is not function:
                    self._holders += [holder] * (holder is not function)
                    self._slots.append(
                        (functools.partial(getattr, holder, name), functools.partial(setattr, holder, name))
                    )

    def _add_class(self, cls: type) -> None:
        def read() -> dict[str, Any]:
            return {name: member for name, member in vars(cls).items() if name[0] + name[-1] != "__"}

        def write(values: dict[str, Any]) -> None:
            for name in read().keys() - values.keys():
                delattr(cls, name)
            for name, value in values.items():
                if vars(cls).get(name, ...) is not value:
                    setattr(cls, name, value)

        for member in [*cls.__bases__, *vars(cls).values()]:
            if isinstance(member, type | types.FunctionType):
                self._keep(member)
        if not isinstance(cls, enum.EnumMeta):
            self._holders += gc.get_referents(vars(cls))
            self._slots.append((read, write))

    def _add_array(self, array: np.ndarray) -> None:
        if not array.flags.writeable:
            return
        if array.nbytes <= _LARGEST_COPIED or not hasattr(os, "memfd_create"):
            return self._resets.append(functools.partial(np.copyto, array, array.copy()))
        # In a private mapping, a reset costs only the pages that the run has touched.
        order: Any = "F" if np.isfortran(array) else "C"
        with os.fdopen(os.memfd_create("array"), "r+b") as file:
            file.write(array.ravel(order).view(np.uint8).data)
            file.flush()
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        moved = self._kept[id(array)] = np.ndarray(array.shape, array.dtype, memory, order=order)
        self._kept[id(moved)] = moved
        self._moved.append(array)
        self._resets.append(functools.partial(memory.madvise, mmap.MADV_DONTNEED))

    def _add_generator(self, generator: Any) -> None:
        first = contents.generator_state(generator)

        def reset() -> None:
            if id(generator) in self._repeating and repr(contents.generator_state(generator)) != text:
                self._repeating.remove(id(generator))
                warnings.warn(
                    f"It draws from a {type(generator).__name__} that was made outside the experiment. Every run "
                    "finds that in the same state, so replicates repeat its numbers. Make it from the run's seed.",
                    stacklevel=1,
                )
            if isinstance(generator, random.Random):
                generator.setstate(first)
            elif isinstance(generator, np.random.RandomState):
                generator.set_state(first)
            else:
                getattr(generator, "bit_generator", generator).state = first

        text = repr(first)
        self._resets += [reset] * (first is not None)


class _StatePickler(Pickler):
    def __init__(self, file: io.BytesIO, keep: Callable[[Any], int | None]) -> None:
        super().__init__(file)
        self._keep = keep
        self.copied: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _ATOMS or id(value) in self.copied:
            return None
        if (key := self._keep(value)) is None:
            self.copied[id(value)] = value
        return key


class _StateUnpickler(pickle.Unpickler):
    kept: dict[int, Any]

    def persistent_load(self, key: int) -> Any:
        return self.kept[key]


def _is_constant(value: Any) -> bool:
    cls = type(value)
    if is_users(namespace_of(cls)) and not isinstance(value, enum.Enum):
        return False
    if library_of(cls) == "atrm":
        frozen = atrm_base(cls) is not None and cls.__dataclass_params__.frozen
        return frozen and not any(isinstance(field, dict) for field in vars(value).values())
    if isinstance(value, types.BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, types.ModuleType | type)
    index = library_of(cls) == "pandas" and cls.__name__.endswith("Index")
    library = library_of(cls) in ("numba", "typing", "logging")
    return cls is object or index or library or isinstance(value, (*_CONSTANT, numbers.Number))


def _can_pickle(value: Any) -> bool:
    """Whether a copy can be made, and dropped; a lock or an open file, which a worker has imported, stays as it is."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return not isinstance(value.__reduce_ex__(4), str) and not hasattr(type(value), "__del__")
    except Exception:
        return False


def _is_transparent(cls: type) -> bool:
    """Whether all of an instance's state is Python objects that it refers to."""
    in_c = (base for base in cls.__mro__ if not base.__flags__ & _HEAP_TYPE or _is_built_in(vars(base).get("__new__")))
    return set(in_c) <= _TRANSPARENT and cls.__getstate__ is object.__getstate__


def _is_built_in(function: Any) -> bool:
    return isinstance(function, types.BuiltinFunctionType)
