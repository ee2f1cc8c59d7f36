"""The fingerprint of an experiment: a digest, by name, of every function, class and global value that it reaches."""

import ast
import dis
import enum
import functools
import inspect
import itertools
import os
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

from atrm.ensemble.identity import contents, syntax
from atrm.ensemble.identity.memos import Memos, session_sources
from atrm.ensemble.identity.origins import Project, is_own_package, is_script, library_name, namespace_of, top
from atrm.ensemble.identity.references import Reference, References, chains, instructions
from atrm.ensemble.identity.syntax import digest
from atrm.ensemble.request.experiment import Experiment, model_parts

ROOT = "the experiment"

_DEEPEST = 60  # what lies deeper waits its turn, so that no value is too deep for Python's stack
_LONGEST_TEXT = 1000
_READS_OWN_MODULE = {"globals", "eval", "exec", "f_globals", "__globals__"}
_LOOKS_UP = {"getattr", "hasattr", "vars", "dir", "__dict__", "getmembers", "attrgetter", "methodcaller"}
_IMPORTS = {"import_module", "__import__", "modules", "resolve_name"}
_RUNS_FILES = {"exec", "run_path", "run_module", "exec_module"}
_READ_IN_PYTHON = {"atrm", "numpy", "scipy", "numba", "matplotlib", *sys.stdlib_module_names} - {"ctypes", "_ctypes"}
_BINARY_TABLES = (".nc", ".nc4", ".h5", ".hdf5", ".hdf", ".grib", ".parquet", ".feather", ".orc")
_SEEDS = {"seed", "setstate", "set_state"}


class CodeFingerprint:
    """Two fingerprints are compared on the `parts` that both have.

    That misses nothing: a function's digest has the names that it uses, so a part comes or goes only with a change
    in another, or with the values swept.
    """

    @classmethod
    def of(cls, experiment: Experiment, values: Mapping[str, Any] | None = None, texts: Iterable[str] = ()) -> Self:
        """`values` are the parameters that are the same in every run, and `texts` the text among the others."""
        texts, memos = list(texts), Memos()
        fingerprint = cls(experiment, values or {}, texts, memos)
        if not memos.filled:
            return fingerprint
        with memos.emptied():
            return cls(experiment, values or {}, texts, memos)

    def __init__(self, experiment: Experiment, values: Mapping[str, Any], texts: list[str], memos: Memos) -> None:
        self.references, self.memos = References(experiment), memos
        self.project = Project.of(self.references.home)
        self.texts: set[str] = set()  # any of which may name a file, a variable or a helper
        self.names: set[str] = set()  # the globals and attributes that the code mentions
        self.extras: list[Any] = []  # subclasses and members of enums, which pickle would leave behind
        self.jitclasses: dict[int, Any] = {}
        self.repeating: list[Any] = []  # random generators that have a seed, but not the run's
        self.unseeded: list[Any] = []
        self._varied, self._shared = texts, {id(item): name for name, item in contents.shared_objects().items()}
        self._labels: dict[int, str] = {id(self.references.home): ""}
        self._waiting: deque[tuple[str, Any, dict[str, Any] | None]] = deque()
        self._whole: dict[int, dict[str, Any]] = {}  # namespaces in which anything may be looked up
        self._classes: dict[type, dict[str, Any]] = {}  # with their methods that only plot
        self._generators: dict[int, tuple[str, Any]] = {}
        self._reseeded: set[int] = set()
        self._reseeds_any = False
        self.parts: dict[str, str] = {}
        self._queue(ROOT, experiment)
        for label, part in model_parts(experiment).items():
            self._queue(label, part)
        self.values = {name: self._part(name, value) for name, value in values.items()}
        while self._waiting or self._add_lookups():
            label, value, namespace = self._waiting.popleft()
            self.parts[label] = self._part(label, value, namespace)
        self._add_generators()
        if self.names & {"argv", "parse_args", "parse_known_args"}:
            self.parts["sys.argv"] = self._part("sys.argv", sys.argv[1:])

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"\w+", " ".join([*self.texts, *self._varied])))

    @property
    def uses_atrm(self) -> bool:
        return "atrm" in map(top, self.references.libraries)

    @property
    def hides_code(self) -> bool:
        """Whether runs may call code of the user's that was not followed."""
        packages = set(map(top, self.references.libraries))
        return bool(self.names & (_IMPORTS | _RUNS_FILES)) or any(map(is_own_package, packages))

    @property
    def file_names(self) -> set[str]:
        """The texts that may name a file which a library reads in C, where no run can be seen to read it."""
        libraries = set(map(top, self.references.libraries))
        if self.hides_code or libraries - _READ_IN_PYTHON - {"pandas", "xarray"}:
            return self.texts
        return {text for text in self.texts if text.endswith(_BINARY_TABLES) and libraries - _READ_IN_PYTHON}

    def _part(self, label: str, value: Any, namespace: dict[str, Any] | None = None) -> str:
        self._label, self._depth, self._opaque = label, 0, False
        self._seen: dict[int, tuple[object, str]] = {}
        self._deep = [value]
        digests = [self._digest(item) for item in self._deep]
        if self._opaque and namespace is not None:
            digests += self._definition(label.rpartition(".")[2], namespace)
        return digest(" ".join(digests))

    def _digest(self, value: Any) -> str:
        if value is None or type(value) in (bool, float, complex):
            return repr(value)
        if type(value) is int:
            return hex(value)
        if type(value) is str:
            if len(value) < _LONGEST_TEXT:
                self.texts.add(value)
            return ascii(self.project.relative(value))
        if id(value) not in self._seen:
            if self._depth > _DEEPEST:
                self._deep.append(value)
                return "deep"
            # Holding the value keeps its id from being reused.
            self._seen[id(value)], self._depth = (value, f"cycle{self._depth}"), self._depth + 1
            self._seen[id(value)] = (value, digest(" ".join(self._describe(value))))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _describe(self, value: Any) -> Iterable[str]:
        cls = type(value)
        if cls in (list, tuple):
            return [cls.__name__, *map(self._digest, value)]
        if cls is dict:
            return ["dict", *(self._digest(item) for pair in list(value.items()) for item in pair)]
        if cls in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if cls is bytes:
            self.texts.update([os.fsdecode(value)] if len(value) < _LONGEST_TEXT else [])
            return ["bytes", digest(value)]
        if isinstance(value, PurePath):
            return ["path", self._digest(str(value))]
        if (cls is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return [f"{value.dtype} {value.shape} {digest(value.tobytes())}"]
        if isinstance(value, ModuleType):
            if not self.references.follows(vars(value)):
                return [value.__name__]
            self._whole[id(vars(value))] = vars(value)
            return ["module", self._prefix(vars(value))]
        if isinstance(value, CodeType):
            return [self._digest(FunctionType(value, dict(self.references.home)))] if not value.co_freevars else []
        if isinstance(value, FunctionType):
            return self._function(value)
        if jitclass := contents.jitclass_of(value):
            self.jitclasses[id(jitclass)] = jitclass
            state = None if isinstance(value, type) else [getattr(value, name) for name in jitclass.struct]
            methods = jitclass.jit_methods, jitclass.jit_props, jitclass.jit_static_methods
            return [self._digest((dict(jitclass.struct), methods, state))]
        if isinstance(value, type):
            return self._class(value)
        return self._object(value)

    def _object(self, value: Any) -> Iterator[str]:
        self._opaque |= value is contents.OPAQUE
        namespace = namespace_of(type(value))
        if id(value) in self._shared:
            yield self._shared[id(value)]
        elif isinstance(value, contents.GENERATORS):
            self._generators.setdefault(id(value), (self._label, value))
            yield self._digest(type(value))
        elif not self.references.follows(namespace) and (names := _names_in(namespace, value)) and callable(value):
            yield f"{library_name(type(value))} {names[0]}"  # one of the library's own, such as scipy.stats.norm
        else:
            if hasattr(value, "__dict__"):
                self.memos.add_object(value)
            yield self._digest(contents.contents(value))

    def _function(self, function: FunctionType) -> Iterator[str]:
        if self.references.follows(function.__globals__):
            self.memos.add_function(function)
            yield syntax.function_digest(function)
            yield str(syntax.place_on_line(function) if function.__code__.co_name == "<lambda>" else 0)
            yield from sorted(self._follow(function))
        else:
            home = namespace_of(function)
            if not self.references.follows(home) and _names_in(home, function):
                self.names.add(function.__name__)
                yield library_name(function)
                return
            yield f"{top(function.__globals__.get('__name__', ''))} {function.__code__.co_name}"  # such as a wrapper
            if contents.is_singledispatch(function):
                yield self._digest((dict(vars(function)["registry"]), contents.attributes(function)))
                return
        yield self._digest((function.__defaults__, function.__kwdefaults__, contents.attributes(function)))
        for cell in function.__closure__ or ():
            try:
                yield self._digest(cell.cell_contents)
            except ValueError:
                yield "unset"

    def _follow(self, function: FunctionType) -> set[str]:
        """Put what a function refers to in line, and return the labels."""
        codes, namespace = list(syntax.nested_code(function.__code__)), function.__globals__
        names = {name for code in codes for name in code.co_names}
        self.names |= names
        for constant in (constant for code in codes for constant in code.co_consts):
            if isinstance(constant, str | bytes | tuple | frozenset) and constant != function.__doc__:
                self._digest(constant)
        modules = [module for _, module in self.references.imports(function)]
        if names & _IMPORTS:
            modules += [self.references.module(name, (), function) for name in _imported_by_name(function)]
        if names & _READS_OWN_MODULE:
            self._whole[id(namespace)] = namespace
        references = list(self.references.globals(function))
        self._note_seeding(function, references)
        labels = {self._want(reference.namespace, reference.name) for reference in references}
        return labels | {self._digest(module) for module in modules if module}

    def _class(self, cls: type) -> Iterator[str]:
        if not self.references.follows(namespace_of(cls)) and not _is_made_at_run_time(cls):
            self.names.add(cls.__name__)
            yield library_name(cls)
            return
        members = dict(sorted(contents.class_members(cls).items()))
        plotting = {name: members.pop(name) for name in list(members) if name[0] != "_" and _only_plots(members[name])}
        self._classes[cls] = plotting
        self.extras += cls.__members__.values() if isinstance(cls, enum.EnumMeta) else ()
        yield self._digest((cls.__name__, type(cls), cls.__bases__, members))

    def _prefix(self, namespace: Mapping[str, Any]) -> str:
        """Nothing for the experiment's own module, whose name depends on how it was started."""
        if id(namespace) not in self._labels:
            prefix = f"{namespace.get('__name__')}."
            while prefix in self._labels.values():
                prefix = f"{prefix[:-1]}'."
            self._labels[id(namespace)] = prefix
        return self._labels[id(namespace)]

    def _want(self, namespace: dict[str, Any], name: str) -> str:
        return self._queue(self._prefix(namespace) + name, namespace[name], namespace)

    def _queue(self, label: str, value: Any, namespace: dict[str, Any] | None = None) -> str:
        if label not in self.parts:
            self.parts[label] = ""
            self._waiting.append((label, value, namespace))
        return label

    def _definition(self, name: str, namespace: dict[str, Any]) -> Iterator[str]:
        """For a global whose state cannot be seen: the statements that assign it, and what they use."""
        file = namespace.get("__file__")
        for source in [syntax.source_of(file)] if file else dict.fromkeys(session_sources()):
            for node in getattr(syntax.parse(source), "body", ()):
                variables = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
                assigns = any(part.id == name and isinstance(part.ctx, ast.Store) for part in variables)
                if assigns and isinstance(node, ast.Assign | ast.AnnAssign):
                    yield syntax.statement_digest(node)
                    self._digest([part.value for part in ast.walk(node) if isinstance(part, ast.Constant)])
                    yield from (self._want(namespace, part.id) for part in variables if part.id in namespace)

    def _add_lookups(self) -> bool:
        """Put in line what the code may find by name as it runs. Returns whether there was more."""
        by_name = bool(self.names & (_LOOKS_UP | _READS_OWN_MODULE))
        words = self.words if by_name or self.names & _IMPORTS else set()
        for name in sorted({*self.texts, *self._varied} & set(sys.modules)) if self.names & _IMPORTS else ():
            module = sys.modules[name]
            if getattr(module, "__file__", None) and self.references.follows(vars(module)):
                self.references.imported[name], self._whole[id(vars(module))] = module, vars(module)
        imported = self.references.imported
        for namespace in list(self._whole.values()):
            for name, value in list(namespace.items()):
                special = name.startswith("__") and name != "__getattr__"
                mentioned = name in self.names and (not is_script(namespace) or namespace["__name__"] in imported)
                if not special and (mentioned or (by_name and self._may_be_found(name, value, namespace, words))):
                    self.references.members[id(namespace), name] = namespace
                    self._want(namespace, name)
            for word in sorted(words - set(namespace)) if by_name else ():
                self.parts.setdefault(self._prefix(namespace) + word, "absent")
        for cls, plotting in list(self._classes.items()):
            prefix = self._prefix(namespace_of(cls))
            for name in plotting.keys() & (self.names | words):
                self._queue(f"{prefix}{cls.__qualname__}.{name}", plotting[name])
            if "__subclasses__" in self.names:
                self.extras += type.__subclasses__(cls)
                self._queue(f"the subclasses of {prefix}{cls.__qualname__}", type.__subclasses__(cls))
        return bool(self._waiting)

    def _may_be_found(self, name: str, value: Any, namespace: dict[str, Any], words: set[str]) -> bool:
        if name in words or any(len(word) > 2 and (name.startswith(word) or name.endswith(word)) for word in words):
            return name in words or not _only_plots(value)
        if isinstance(value, FunctionType | type | functools.partial) or inspect.getattr_static(
            value, "__wrapped__", 0
        ):
            return self.references.follows(namespace_of(getattr(value, "func", value))) and not _only_plots(value)
        if isinstance(value, ModuleType):
            return False
        # A script's other variables are mostly its results and timings, which differ each time.
        literal = rf"^{re.escape(name)} *= *[-\d.'\"\[({{]"
        source = syntax.source_of(namespace.get("__file__") or "")
        return not is_script(namespace) or name.isupper() or bool(re.search(literal, source, re.MULTILINE))

    def _note_seeding(self, function: FunctionType, references: list[Reference]) -> None:
        """Note the random generators that the function seeds or replaces."""
        steps = [step for code in syntax.nested_code(function.__code__) for step in instructions(code)]
        self._reseeded |= {id(function.__globals__.get(s.argval)) for s in steps if s.opname == "STORE_GLOBAL"}
        sets_state = any((step.opname, step.argval) == ("STORE_ATTR", "state") for step in steps)
        ways = _SEEDS | ({"bit_generator"} if sets_state else set())
        seedings = sum(step.argval in ways for step in steps if _is_method(step) or step.argval == "bit_generator")
        for reference in references:
            taken = reference.attributes if isinstance(reference.value, ModuleType) else reference.attributes[:1]
            if ways.intersection(taken):
                self._reseeded.add(id(reference.value))
                seedings -= 1
        self._reseeds_any |= seedings > 0  # it seeds one that it has in a variable, which could be any

    def _add_generators(self) -> None:
        """The state of a generator counts, unless runs seed it or nobody has."""
        for label, generator in list(self._generators.values()):
            sequence = getattr(getattr(generator, "bit_generator", generator), "seed_seq", None)
            if self._reseeds_any or id(generator) in self._reseeded:
                continue
            if (
                type(entropy := getattr(sequence, "entropy", 0)) is int and entropy >= 2**100
            ):  # the system gives 128 bits
                text = " ".join(session_sources(self.references.home.get("__file__") or "")).lower()
                if str(entropy) not in text and f"{entropy:x}" not in text:
                    self.unseeded.append(generator)
                    continue
            self.repeating.append(generator)
            label = f"the state of the random generator in {label}"
            self.parts[label] = self._part(label, (self.parts.get(label), contents.generator_state(generator)))


def _names_in(namespace: Mapping[str, Any], value: Any) -> list[str]:
    return sorted(name for name, member in list(namespace.items()) if member is value)


def _is_made_at_run_time(cls: type) -> bool:
    """`make_dataclass` and `ABCMeta` leave their own module's name on the user's classes."""
    return cls.__module__ in ("types", "abc") and not _names_in(namespace_of(cls), cls)


def _only_plots(value: Any) -> bool:
    return isinstance(value, FunctionType) and any(map(syntax.only_plots, syntax.definitions(value)))


def _is_method(step: dis.Instruction) -> bool:
    """Python 3.12 made LOAD_METHOD a flag of LOAD_ATTR."""
    return step.opname == "LOAD_METHOD" or (step.opname == "LOAD_ATTR" and "NULL|self" in step.argrepr)


def _imported_by_name(function: FunctionType) -> Iterator[str]:
    """The names in ``import_module("name")`` and ``sys.modules[__name__]``."""
    for code in syntax.nested_code(function.__code__):
        for (step, attributes), (after, _) in itertools.pairwise(chains(code)):
            if [step.argval, *attributes][-1] in tuple(_IMPORTS) and isinstance(after.argval, str):
                if after.opname == "LOAD_CONST":
                    yield after.argval
                elif after.argval == "__name__":
                    yield function.__globals__["__name__"]


def simulator_digest() -> str:
    """A digest of the code that simulates, by which a worker is compared with its driver."""
    package = Path(__file__).parents[2]
    files = sorted(file for part in ("core", "experiments", "formats") for file in (package / part).rglob("[!.]*.py"))
    return digest(" ".join(syntax.source_digest(file.read_bytes()) for file in files))
