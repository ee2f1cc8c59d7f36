"""What a function refers to: the globals that it reads, and the modules that it imports."""

import dis
import importlib.util
import itertools
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from atrm.ensemble.identity.origins import is_users, namespace_of, top
from atrm.ensemble.identity.syntax import nested_code
from atrm.ensemble.request.experiment import Experiment, innermost


class Reference(NamedTuple):
    written: str  # such as "helpers.rate"
    namespace: dict[str, Any]
    name: str
    attributes: list[str]  # those that are then taken of its value

    @property
    def value(self) -> Any:
        return self.namespace[self.name]


class References:
    """Follows the user's code, and the package of an installed experiment. Of libraries it notes the names."""

    def __init__(self, experiment: Experiment) -> None:
        inner = innermost(experiment)
        self.home = getattr(inner, "__globals__", None) or namespace_of(inner)
        package = top(self.home.get("__name__") or "")
        self.installed_package = None if is_users(self.home) or package == "atrm" else package
        self.libraries: set[str] = set()
        self.members: dict[tuple[int, str], dict[str, Any]] = {}  # taken from modules; by id of namespace, and name
        self.imported: dict[str, ModuleType] = {}  # the followed modules that functions import

    def follows(self, namespace: Mapping[str, Any]) -> bool:
        name = namespace.get("__name__") or ""
        if is_users(namespace) or top(name) == self.installed_package:
            return True
        self.libraries.add(name)
        return False

    def globals(self, function: FunctionType) -> Iterator[Reference]:
        for code in nested_code(function.__code__):
            for step, attributes in chains(code):
                named = step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
                if named and step.argval != "__name__":  # "__main__" when run, and something else when loaded
                    yield self._narrowed(Reference(step.argval, function.__globals__, step.argval, attributes))

    def imports(self, function: FunctionType) -> Iterator[tuple[str, ModuleType | None]]:
        """The import statements inside a function, each with its module if that is one to follow."""
        for code in nested_code(function.__code__):
            steps = instructions(code)
            for i, step in enumerate(steps):
                if step.opname == "IMPORT_NAME":
                    name = "." * steps[i - 2].argval + step.argval
                    yield name, self.module(name, steps[i - 1].argval or (), function)

    def module(self, name: str, members: tuple[str, ...], importer: FunctionType) -> ModuleType | None:
        try:
            name = importlib.util.resolve_name(name, importer.__globals__.get("__package__"))
            if not self.follows(_peek(top(name))):
                self.libraries.add(name)
                return None
            __import__(name, fromlist=members)
        except Exception:  # it may be optional; if it is not, the runs will say so
            return None
        for package in itertools.accumulate(name.split("."), lambda parent, child: f"{parent}.{child}"):
            module = self.imported[package] = sys.modules[package]
            if name.startswith(f"{package}."):
                self.members[id(vars(module)), top(name[len(package) + 1 :])] = vars(module)
        return sys.modules[name]

    def _narrowed(self, reference: Reference) -> Reference:
        """``helpers.rate`` is that one attribute, so that the module's other contents do not count."""
        while reference.attributes and isinstance(module := reference.value, ModuleType):
            name, *rest = reference.attributes
            if not self.follows(vars(module)):
                # atrm imports on first use; note where, so that workers do it before they start the clock.
                if module.__name__ == "atrm" and (target := getattr(module, name, None)):
                    self.libraries.add(getattr(target, "__module__", None) or getattr(target, "__name__", "atrm"))
                break
            if name not in vars(module):
                break
            self.members[id(vars(module)), name] = vars(module)
            reference = Reference(f"{reference.written}.{name}", vars(module), name, rest)
        return reference


def instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in ("EXTENDED_ARG", "PUSH_NULL")]


def chains(code: CodeType) -> Iterator[tuple[dis.Instruction, list[str]]]:
    """Each instruction, with the attributes that are taken of its result."""
    steps = instructions(code)
    for i, step in enumerate(steps):
        if not _takes_attribute(step):
            following = (steps[j] for j in range(i + 1, len(steps)))
            yield step, [later.argval for later in itertools.takewhile(_takes_attribute, following)]


def _takes_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _peek(name: str) -> Mapping[str, Any]:
    """Enough of a top-level module's namespace for `is_users`, without importing it."""
    if name in sys.modules:
        return vars(sys.modules[name])
    spec = importlib.util.find_spec(name)
    if spec is None:
        raise ModuleNotFoundError(name)
    file = spec.origin if spec.has_location else None
    return {"__name__": name, "__spec__": spec, "__file__": file, "__path__": spec.submodule_search_locations}
