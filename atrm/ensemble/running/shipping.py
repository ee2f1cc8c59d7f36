"""Sending an experiment to workers that may have neither its file nor its module."""

import contextlib
import functools
import importlib
import io
import marshal
import pickle
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from atrm._errors import InputError
from atrm.ensemble.identity.fingerprint import CodeFingerprint, is_users, simulator_digest
from atrm.ensemble.identity.provenance import versions
from atrm.ensemble.request.experiment import Experiment

_CACHED_FUNCTION = type(functools.cache(len))


@dataclass(frozen=True)
class Shipment:
    """An experiment with its fixed parameters, and what a worker must have in order to run it."""

    pickled: bytes
    versions: dict[str, str]
    libraries: list[str]
    simulator: str | None  # the digest of atrm's own sources, if the experiment uses them
    code: str | None  # the experiment's digest, if the worker has to import it
    path: list[str]

    def unpack(self) -> tuple[Experiment, dict[str, Any]]:
        """On a worker: the experiment and its fixed parameters. Raises if results could differ here."""
        for package, version in versions().items():
            if version != self.versions[package]:
                raise InputError(f"It has {package} {version}, but the driver has {self.versions[package]}.")
        if self.simulator is not None and self.simulator != simulator_digest():
            raise InputError("Its copy of atrm has other simulation code than the driver's had at the start.")
        sys.path.extend(folder for folder in self.path if folder not in sys.path)
        experiment, fixed, modules = pickle.loads(self.pickled)
        sys.modules.update(modules)
        if self.code is not None and CodeFingerprint(experiment).code != self.code:
            raise InputError("The experiment that it imported differs from the driver's.")
        for library in self.libraries:  # now, so that the first run's time limit is not spent on imports
            with contextlib.suppress(Exception):
                importlib.import_module(library)
        if xarray := sys.modules.get("xarray"):
            xarray.Dataset({"a": ("x", [0.0])}, {"x": [0.0]}).copy()  # its first use imports as much again
        return experiment, fixed


def pack(experiment: Experiment, fixed: dict[str, Any], fingerprint: CodeFingerprint) -> Shipment:
    """The user's code goes by value, as it is in memory now, so that workers run what was fingerprinted."""
    modules = {name: module for name, module in fingerprint.late_imports.items() if is_users(vars(module))}
    imported, path = fingerprint.installed_package is not None, []
    try:
        with _users_modules_by_value(), io.BytesIO() as file:
            _Pickler(file, fingerprint).dump((experiment, fixed, modules))
            pickled = file.getvalue()
    except Exception as error:
        # A global such as a lock or a C library cannot be sent, but a worker may be able to import it.
        try:
            pickled, imported, path = cloudpickle.dumps((experiment, fixed, {})), True, list(sys.path)
        except Exception:
            raise InputError(
                f"The experiment, or a value that it uses, cannot be sent to the workers: {error}. "
                "Create that value inside the function."
            ) from error
    simulator = simulator_digest() if fingerprint.simulates else None
    return Shipment(
        pickled, versions(), sorted(fingerprint.libraries), simulator, fingerprint.code if imported else None, path
    )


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


class _Module:
    """A user's module on a worker. It shares its namespace with its functions, as a real one does."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.__dict__ = namespace


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, fingerprint: CodeFingerprint) -> None:
        super().__init__(file)
        self._attributes = fingerprint.attributes

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and value in self._attributes and is_users(vars(value)):
            contents = vars(value)
            namespace = self.globals_ref.setdefault(id(contents), {})
            namespace.update({k: contents[k] for k in ("__name__", "__package__", "__file__") if k in contents})
            return _Module, (namespace,), {name: contents[name] for name in self._attributes[value]}
        if isinstance(value, CodeType):  # cloudpickle would drop the file's name, which tracebacks need
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED_FUNCTION) and is_users(getattr(value.__wrapped__, "__globals__", {})):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)
