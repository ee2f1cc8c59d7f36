"""Pickling the user's code by value, with what cloudpickle alone would lose or copy wrongly."""

import contextlib
import ctypes
import enum
import functools
import gc
import importlib
import io
import marshal
import pickle
import sys
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from atrm.ensemble.identity.contents import (
    CACHED_FUNCTION,
    attributes,
    is_singledispatch,
    jitclass_of,
    shared_objects,
)
from atrm.ensemble.identity.origins import is_users, library_of, namespace_of

_LARGEST_BASE = 10**7  # bytes


class UsersModule:
    """A user's module on a worker. It shares its namespace with its functions, as a real one does."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


class Pickler(cloudpickle.Pickler):
    """Leaves each process its own global random generators and environment."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._shared = {id(value): name for name, value in shared_objects().items()}

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._shared:
            return _shared, (self._shared[id(value)],)
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, np.ndarray) and type(value).__reduce__ is np.ndarray.__reduce__ and attributes(value):
            recipe: Any = value.__reduce__()  # which leaves out a subclass's attributes
            return *recipe[:2], (recipe[2], vars(value)), None, None, _set_array_state
        if _is_small_view(value):  # numpy would copy it, and writing to it would no longer change its base
            offset = value.ctypes.data - value.base.ctypes.data
            return _view, (value.base, value.shape, value.dtype, offset, value.strides, value.flags.writeable)
        if not isinstance(value, type) and (jitclass := jitclass_of(value)):
            return _jit_instance, (_class_of(jitclass), [getattr(value, name) for name in jitclass.struct])
        return super().reducer_override(value)


class _ByValuePickler(Pickler):
    def namespace(self, original: dict[str, Any]) -> dict[str, Any]:
        """The dict that will be the globals of a module's functions."""
        namespace = self.globals_ref.setdefault(id(original), {})
        namespace.update({k: original[k] for k in ("__name__", "__package__", "__file__") if k in original})
        return namespace

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and is_users(vars(value)):
            return UsersModule, (self.namespace(vars(value)),)
        if isinstance(value, ctypes.CDLL):  # cloudpickle would make something of it that cannot be loaded
            raise pickle.PicklingError("a C library cannot be pickled")
        if isinstance(value, CACHED_FUNCTION) and is_users(namespace_of(value)):
            return _cached, (value.__wrapped__, value.cache_parameters()), attributes(value)
        if is_singledispatch(value) and is_users(namespace_of(value)):
            state = dict(value.registry), attributes(value)
            return functools.singledispatch, (value.__wrapped__,), state, None, None, _register
        if isinstance(value, enum.Enum) and is_users(namespace_of(value)):
            return type(value), (value.value,), {k: v for k, v in vars(value).items() if not k.endswith("_")}
        if isinstance(value, functools.cached_property):  # it holds a lock in Python 3.11
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if _is_compiled_on_first_use(value):  # numba's own pickle would hold a second copy of its globals
            return _dispatcher, (type(value), value._reduce_states())
        if isinstance(value, type) and (jitclass := jitclass_of(value)):
            return _jitclass, (value.__base__, list(jitclass.struct.items()))
        return super().reducer_override(value)


def by_value(content: Any, members: list[tuple[dict[str, Any], str]], jitclasses: list[Any]) -> bytes:
    """`members` are what the modules must hold besides the globals that their functions name."""
    classes = [_class_of(jitclass) for jitclass in jitclasses]
    namespaces = [method.py_func.__globals__ for jitclass in jitclasses for method in jitclass.jit_methods.values()]
    bound = [
        (where, name, value) for where in namespaces for name, value in where.items() if id(value) in map(id, classes)
    ]
    with _users_modules_by_value(), io.BytesIO() as file:
        pickler = _ByValuePickler(file)
        # A jitclass is built from whole methods, so it can be among their globals only afterwards.
        with contextlib.ExitStack() as stack:
            for where, name, value in bound:
                stack.callback(where.__setitem__, name, value)
                where[name] = None
            pickler.dump(classes)
        bound += [(where, name, where[name]) for where, name in members if name in where and is_users(where)]
        pickler.dump(([(pickler.namespace(where), name, value) for where, name, value in bound], content))
        return file.getvalue()


def by_name(content: Any) -> bytes:
    with io.BytesIO() as file:
        pickler = Pickler(file)
        pickler.dump([])
        pickler.dump(([], content))
        return file.getvalue()


def load(pickled: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(pickled))
    unpickler.load()
    bindings, content = unpickler.load()
    for namespace, name, value in bindings:
        namespace[name] = value
    return content


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            ours = type(module) is ModuleType and name == module.__name__ and name not in registered
            if ours and vars(module).get("__file__") and is_users(vars(module)):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _shared(name: str) -> Any:
    return shared_objects()[name]


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_small_view(value: Any) -> bool:
    """Whether this is part of an array of numbers that is worth sending whole."""
    if type(value) is not np.ndarray or type(base := value.base) is not np.ndarray or not value.size:
        return False
    is_plain = base.dtype.kind in "biufc" and base.flags.writeable and base.flags.forc
    return is_plain and base.nbytes <= max(_LARGEST_BASE, value.nbytes)


def _view(base: np.ndarray, shape: Any, dtype: Any, offset: int, strides: Any, writeable: bool) -> np.ndarray:
    view: np.ndarray = np.ndarray(shape, dtype, base.ravel("K"), offset, strides)
    view.flags.writeable &= writeable
    return view


def _set_array_state(array: np.ndarray, state: tuple[Any, dict[str, Any]]) -> None:
    array.__setstate__(state[0])
    vars(array).update(state[1])


def _register(function: Any, state: tuple[dict[type, Any], dict[str, Any]]) -> None:
    for cls, implementation in state[0].items():
        function.register(cls, implementation)
    vars(function).update(state[1])


def _class_of(jitclass: Any) -> type:
    """The class that the user calls, given numba's description of it."""
    return next(cls for cls in gc.get_objects() if issubclass(type(cls), type) and jitclass_of(cls) is jitclass)


def _is_compiled_on_first_use(value: Any) -> bool:
    """Not if it calls itself and has defaults: numba would look for them before they have been loaded."""
    if library_of(type(value)) != "numba" or not getattr(value, "_can_compile", False):
        return False
    function = value.py_func
    return is_users(function.__globals__) and not (
        function.__defaults__ and function.__name__ in function.__code__.co_names
    )


@functools.cache
def _numba() -> Any:
    """numba, taught to take a `UsersModule` for a module."""
    importlib.import_module("numba.experimental")
    numba = sys.modules["numba"]
    numba.extending.typeof_impl.register(UsersModule, lambda module, _: numba.types.Module(module))
    return numba


def _dispatcher(cls: Any, states: dict[str, Any]) -> Any:
    _numba()
    return cls._rebuild(**states)


def _jitclass(cls: type, fields: list[tuple[str, Any]]) -> Any:
    return _numba().experimental.jitclass(cls, fields)


def _jit_instance(cls: Any, values: list[Any]) -> Any:
    """numba makes an instance only through ``__init__``, so for a moment that just sets the fields."""
    njit, methods = _numba().njit, cls.class_type.jit_methods
    code: dict[str, Any] = {}
    lines = (f"    self.{name} = values[{i}]" for i, name in enumerate(cls.class_type.struct))
    exec("\n".join(["def initialise(self, values):", *lines, "    return None"]), code)
    original, methods["__init__"] = methods["__init__"], njit(code["initialise"])
    try:
        return njit(lambda values: cls(values))(tuple(values))
    finally:
        methods["__init__"] = original
