"""Experiments: finding one by name, naming one in a store, and checking the parameters given to it."""

import functools
import importlib
import inspect
import os
import re
import sys
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

from atrm._errors import InputError, unknown
from atrm._units import has_unit
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.notes import say
from atrm.ensemble.request.outputs import to_dataset
from atrm.ensemble.request.units import arguments_of, unpacked
from atrm.formats import MODEL_SUFFIXES

if TYPE_CHECKING:
    import xarray as xr

    from atrm.experiments._model_file import ModelExperiment

Experiment = Callable[..., Any]

LOADED_BY_PATH = "__loaded_by_path__"  # marks a module that no worker can import by its name
_OF_MODELS = "atrm.experiments._model_file"  # imported by name, like the built-in experiments: sweeps know no physics
_TYPES = {"int": "number", "float": "number", "bool": "boolean", "str": "text"}
_LISTS = {"list", "tuple", "Sequence", "Iterable", "List", "Tuple"}

_loading = False
_last_file: tuple[Path, set[str]] | None = None  # its folder, and the modules that there were before it


class _SweepReached(BaseException):
    """Ends the loading of a script at its own call of `sweep`."""


def stop_if_loading() -> None:
    """Keep a script that is only being read for its experiment from starting its own sweep."""
    if _loading:
        raise _SweepReached


def load(name: str, folder: Path = Path()) -> Experiment:
    """The experiment called "fisher", "cell.toml", "model.py:function" or "module:function"; files from `folder`."""
    if names_model(name):
        return load_model(folder / Path(name.strip()).expanduser())
    place, colon, attribute = name.strip().rpartition(":")
    if not colon:
        return _built_in(attribute)
    source = folder / Path(place).expanduser()
    if place.endswith(".py") and not source.is_file():
        raise InputError(f"The experiment's file {source} does not exist.")
    try:
        found: Any = _run_file(source.resolve()) if place.endswith(".py") else _import(place, folder)
    except (Exception, SystemExit) as error:
        failure = Failure.of(error)
        raise InputError(f"Cannot load the experiment {name!r}. {failure.cause}{failure.location}") from error
    for part in attribute.split("."):
        if not hasattr(found, part):
            functions = [n for n, value in vars(found).items() if callable(value) and not n.startswith("_")]
            raise unknown(f"function in {place}:", part, functions)
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"The experiment {name!r} is a {type(found).__name__}; it must be a function.")
    return found


def names_model(name: str) -> bool:
    return name.strip().casefold().endswith(MODEL_SUFFIXES)


def file_of(name: str) -> str:
    """The file or module in an experiment's name."""
    return name if names_model(name) else name.rpartition(":")[0]


def load_model(path: Path) -> "ModelExperiment":
    return importlib.import_module(_OF_MODELS).ModelExperiment(path)


def is_model(experiment: Any) -> TypeGuard["ModelExperiment"]:
    return type(experiment).__module__ == _OF_MODELS


def model_parts(experiment: Any) -> dict[str, Any]:
    """What an experiment has read from a model file and its masks."""
    return experiment.file.contents if is_model(experiment) else {}


def _built_in(name: str) -> Experiment:
    if name.endswith(".py"):
        raise InputError(f"The experiment {name!r} names no function. Write '{name}:function'.")
    package = importlib.import_module("atrm.experiments")
    if name.casefold() not in package.__all__:
        raise InputError(
            f"{unknown('experiment', name, package.__all__)} For your own, write 'model.py:function' or 'cell.toml'."
        )
    return getattr(package, name.casefold())


def _import(name: str, folder: Path) -> types.ModuleType:
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    return importlib.import_module(name)


def _run_file(file: Path) -> types.ModuleType:
    """Execute `file` as a module, with its folder on the path as a script's would be."""
    global _loading, _last_file
    if _last_file:
        _forget(*_last_file)
    _last_file = (file.parent, set(sys.modules))
    sys.path.insert(0, str(file.parent))
    importlib.invalidate_caches()
    taken = file.stem in sys.modules or file.stem in sys.stdlib_module_names or "." in file.stem
    module = types.ModuleType("_atrm_experiment" if taken else file.stem)
    vars(module).update({"__file__": str(file), LOADED_BY_PATH: True})
    sys.modules[module.__name__] = module
    _loading = True
    try:
        # Compiled here, since a cached .pyc misses an edit made within the second that keeps the length.
        exec(compile(file.read_bytes(), str(file), "exec", dont_inherit=True), vars(module))
    except _SweepReached:
        pass
    finally:
        _loading = False
    return module


def _forget(folder: Path, older_modules: set[str]) -> None:
    """Two studies may each have a model.py and a helpers.py; the second must not get the first's."""
    for name in sorted(sys.modules, reverse=True):  # a namespace package's path needs its parent
        top, namespace = name.partition(".")[0], getattr(sys.modules[name], "__dict__", {})
        if top not in older_modules:
            place = Path(namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), ""))
            if LOADED_BY_PATH in namespace or place == folder / f"{top}.py" or place.is_relative_to(folder / top):
                del sys.modules[name]
    if str(folder) in sys.path:
        sys.path.remove(str(folder))


def innermost(experiment: Experiment) -> Any:
    """The function or class that does the work, beneath any partials and decorators."""
    inner = inspect.unwrap(experiment)
    if isinstance(inner, functools.partial):
        return innermost(inner.func)
    return inner if hasattr(inner, "__qualname__") else type(inner)


def name_of(experiment: Experiment, store: Path | None) -> str:
    """The name under which `load` finds the experiment from the store's folder. Never an absolute path."""
    if is_model(experiment):
        return _seen_from(store, experiment.file.path)
    inner = innermost(experiment)
    module, name = inner.__module__ or "", inner.__qualname__
    if module.startswith("atrm.experiments"):
        return name
    namespace = getattr(inner, "__globals__", None) or getattr(sys.modules.get(module), "__dict__", {})
    file = Path(namespace.get("__file__") or "")
    importable = namespace.get("__package__") or "site-packages" in file.parts
    if file.suffix != ".py" or (importable and LOADED_BY_PATH not in namespace):
        return f"{module}:{name}"
    return f"{_seen_from(store, file)}:{name}"


def _seen_from(store: Path | None, file: Path) -> str:
    file = file.resolve()
    if store is None or len(Path(os.path.commonpath([file, store.parent])).parts) < 3:
        return file.name
    return os.path.relpath(file, store.parent)


def _expected(parameter: inspect.Parameter) -> str | None:
    # Read as text, since under `from __future__ import annotations` that is all there is.
    annotation, default = parameter.annotation, parameter.default
    if annotation is parameter.empty:
        if isinstance(default, list | tuple) and default and all(type(item) in (int, float) for item in default):
            return "numbers"
        annotation = type(default)
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    if literal := re.match(r"(?:\w+\.)?Literal\[(.)", text):
        return "text" if literal[1] in "'\"" else None
    names = set(re.findall(r"\w+", text)) - {"None", "Optional", "Union", "typing", "collections", "abc"}
    kinds = {_TYPES.get(name) for name in names - _LISTS}
    if names & _LISTS:
        return "numbers" if kinds == {"number"} else None
    return kinds.pop() if len(kinds) == 1 else None


class Parameters:
    """The keyword arguments that an experiment takes, `seed` aside."""

    def __init__(self, experiment: Experiment) -> None:
        if not callable(experiment):
            raise InputError(f"The experiment must be a function or its name, not {experiment!r}.")
        try:
            parameters = experiment.parameters() if is_model(experiment) else inspect.signature(experiment).parameters
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot read the arguments of {experiment!r}. Wrap it in a function.") from error
        named = {name: p for name, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        self._model = experiment if is_model(experiment) else None
        self.takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        if named.pop("seed", None) is None and not (self.takes_any or self._model):
            raise InputError(
                f"The experiment {innermost(experiment).__name__} must take the keyword argument 'seed'. "
                "Add it, and draw every random number from it."
            )
        self.names = list(named)
        # What each takes, if its annotation or default says: "number", "numbers", "boolean" or "text".
        self.expected = {name: _expected(parameter) for name, parameter in named.items()}
        self.defaults = {name: p.default for name, p in named.items() if p.default is not p.empty}
        try:
            self._hints = typing.get_type_hints(innermost(experiment))
        except Exception:  # an annotation may be any expression, and they are only a courtesy here
            self._hints = {}
        if self._model:
            self._hints = {name: p.annotation for name, p in named.items()}

    def check(self, given: Iterable[str]) -> None:
        self.check_known(given := list(given))
        if missing := [name for name in self.names if name not in given and name not in self.defaults]:
            raise InputError(f"The experiment needs a value for {', '.join(map(repr, missing))}. Give one.")

    def check_known(self, given: list[str]) -> None:
        if self._model:
            self._model.check_names(given)
        for name in given:
            if name == "seed":
                raise InputError(
                    "'seed' cannot be set as a parameter: each run gets its own. "
                    "Set the root seed and the number of replicates instead."
                )
            if not isinstance(name, str) or not (name in self.names or self.takes_any or self._model):
                raise unknown("parameter", name, self.names)

    def completed(self, fixed: dict[str, Any], points: Iterable[Mapping[str, Any]], sampled: bool) -> dict[str, Any]:
        """The further fixed values that a model needs, for all its runs to have outputs of one shape."""
        added, notes = self._model.completed(fixed, points, sampled) if self._model else ({}, [])
        for note in notes:
            say(f"Note: {note}")
        return added

    def with_unit(self, name: str, value: Any) -> Any:
        """Text with a unit as a quantity, where a model takes a number. A function's text may be a label."""
        is_number = self._model and self.expected.get(name) in ("number", "numbers")
        return unpacked(name, value) if is_number and isinstance(value, str) and has_unit(value) else value

    def conform(self, name: str, value: Any) -> Any:
        """`value` as the annotation has it: "ATRM" as the Literal "atrm", and 10.0 as the int 10."""
        hint = self._hints.get(name)
        if self._model and hasattr(value, "tolist"):  # a store can repeat a list of times, but not an array
            return value.tolist()
        if hint is int and isinstance(value, float) and value.is_integer():
            return int(value)
        if isinstance(value, str) and typing.get_origin(hint) is typing.Literal:
            choices = [choice for choice in typing.get_args(hint) if isinstance(choice, str)]
            if value not in choices:
                return next((choice for choice in choices if choice.casefold() == value.casefold()), value)
        return value


def run_once(experiment: Experiment, parameters: Mapping[str, Any], seed: int) -> "xr.Dataset":
    """One run, in this process."""
    accepted = Parameters(experiment)
    accepted.check(parameters)
    arguments = {name: accepted.conform(name, value) for name, value in arguments_of(experiment, parameters).items()}
    return to_dataset(experiment(**arguments, seed=seed))
