"""Memos: values that a function fills only to save itself work. They count, and travel, as they were at first.

The test is strict, since whatever fails it merely counts by its contents like any other value.
"""

import ast
import contextlib
import functools
import inspect
import re
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from atrm.ensemble.identity.origins import is_users, namespace_of
from atrm.ensemble.identity.syntax import definitions, parse, source_of

_ABSENT = object()
_RANDOM = re.compile(r"random|rng|rvs", re.IGNORECASE)
_ONLY_LOOKS = (ast.Assert, ast.Compare, ast.Expr, ast.FormattedValue, ast.If, ast.UnaryOp)


class Memos:
    def __init__(self) -> None:
        self.tables: list[dict[Any, Any]] = []  # the dicts that functions share between runs
        self.names: set[str] = set()  # of the globals and attributes that are filled on first use
        self._dicts: dict[int, tuple[dict[Any, Any], dict[Any, Any]]] = {}  # each with its first contents
        self._slots: dict[tuple[int, str], tuple[dict[str, Any], Any]] = {}
        self._by_class: dict[type, dict[str, Any]] = {}

    @property
    def filled(self) -> bool:
        filled_slots = (holder.get(name, _ABSENT) is not first for (_, name), (holder, first) in self._slots.items())
        return any(filled_slots) or any(len(memo) != len(first) for memo, first in self._dicts.values())

    @contextlib.contextmanager
    def emptied(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for memo, first in self._dicts.values():
                stack.callback(memo.update, dict(memo))
                memo.clear()
                memo.update(first)
            for (_, name), (holder, first) in self._slots.items():
                if name in holder:
                    stack.callback(holder.__setitem__, name, holder.pop(name))
                    holder.update({} if first is _ABSENT else {name: first})
            yield

    def add_function(self, function: FunctionType) -> None:
        for name, first in _memos_of(function, on_self=False).items():
            if first is None:
                self._add_slot(function.__globals__, name, None)
            elif type(memo := _value_of(name, function)) is dict and first.items() <= memo.items():
                self._dicts[id(memo)] = (memo, first)
                self.tables.append(memo)

    def add_object(self, value: Any) -> None:
        if type(value) not in self._by_class:
            self._by_class[type(value)] = _attribute_memos(type(value))
        for name, first in self._by_class[type(value)].items():
            if not isinstance(first, dict):
                self._add_slot(vars(value), name, first)
            elif type(memo := vars(value).get(name)) is dict:
                self._dicts[id(memo)] = (memo, first)
                self.names.add(name)

    def _add_slot(self, holder: dict[str, Any], name: str, first: Any) -> None:
        self._slots[id(holder), name] = (holder, first)
        self.names.add(name)


def session_sources(*files: str) -> list[str]:
    """The text of these files, and of the running script or notebook."""
    main = vars(sys.modules["__main__"])
    cells = main.get("In") if "get_ipython" in main else None
    return [*map(source_of, {*files, main.get("__file__") or ""}), *(cells or ())]


def _attribute_memos(cls: type) -> dict[str, Any]:
    found: dict[str, Any] = {"_ufunc": {}} if issubclass(cls, np.vectorize) else {}
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, functools.cached_property):
                sources = session_sources(namespace_of(cls).get("__file__") or "")
                if not any(re.search(rf"\.{name}\s*[-+*/]?=[^=]", source) for source in sources):
                    found[name] = _ABSENT
            elif isinstance(
                method := getattr(member, "fget", member) if type(member) is property else member, FunctionType
            ):
                found |= _memos_of(method, on_self=True) if is_users(method.__globals__) else {}
    return found


def _value_of(name: str, function: FunctionType) -> Any:
    if name in function.__code__.co_freevars and function.__closure__:
        return function.__closure__[function.__code__.co_freevars.index(name)].cell_contents
    if parameter := inspect.signature(function, follow_wrapped=False).parameters.get(name):
        return parameter.default
    return None if name in function.__code__.co_varnames else function.__globals__.get(name)


def _memos_of(function: FunctionType, on_self: bool) -> dict[str, Any]:
    """The first value of each memo that the function keeps: a dict, or None for one value made on first use."""
    node = next(iter(definitions(function)), None)
    if not isinstance(node, ast.FunctionDef):
        return {}
    found = {}
    for target, lazy in _filled_by(node):
        if target.startswith("self.") == on_self:
            name = target.removeprefix("self.")
            firsts = _first_values(name, node, session_sources(function.__code__.co_filename))
            if (
                firsts
                and all(first == firsts[0] for first in firsts)
                and type(firsts[0]) is (type(None) if lazy else dict)
            ):
                found[name] = firsts[0]
    return found


def _filled_by(function: ast.FunctionDef) -> Iterator[tuple[str, bool]]:
    """What the function looks up and, failing that, stores under all of its arguments; and whether it has no key."""
    text = "\n".join(map(ast.unparse, function.body[bool(ast.get_docstring(function)) :]))
    if _RANDOM.search(text) and not re.search(r"default_rng\([^)]", text):
        return  # emptied, the memo would be filled with other numbers
    assignments = [node for node in ast.walk(function) if isinstance(node, ast.Assign)]
    arguments = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)} - {"self"}
    for target, value in ((target, node.value) for node in assignments for target in node.targets):
        memo = ast.unparse(target.value if isinstance(target, ast.Subscript) else target)
        it = rf"(?<![\w.]){re.escape(memo)}"
        entry = rf"{it}(?:\[[^\]]*\])*"
        edited = re.search(rf"{entry}( [-+*/|]=|\.(append|extend|add|update|insert|pop)\()", text)
        if not re.fullmatch(r"(self\.)?\w+", memo) or edited or len(re.findall(rf"{entry} = ", text)) > 1:
            continue
        if isinstance(target, ast.Subscript):
            key = _variables(target.slice)
            key = key.union(
                *(
                    _variables(node.value)
                    for node in assignments
                    if key & _variables(node.targets[0]) and isinstance(node.targets[0], ast.Name)
                )
            )
            tests = re.search(rf" in {it}\b|except KeyError", text) and len(re.findall(rf"{it}\[", text)) > 1
            from_itself = re.search(rf"{it}[.\[]", ast.unparse(value))
            if (tests or re.search(rf"{it}\.get\(", text)) and not from_itself and arguments <= key | {memo}:
                yield memo, False
        elif "." in memo or re.search(rf"global .*{it}\b", text):
            yield from [(memo, True)] if not arguments and re.search(rf"if {it} is (not )?None", text) else []


def _variables(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _first_values(name: str, function: ast.FunctionDef, sources: list[str]) -> list[Any]:
    """The literals assigned to `name` outside the function; none if it is changed in any other way."""
    positional = [argument.arg for argument in function.args.args]
    defaults = dict(zip(reversed(positional), reversed(function.args.defaults), strict=False))
    assigned: list[ast.expr] = [defaults[name]] if name in defaults else []
    nodes: list[ast.AST] = [tree for source in sources if name in source and (tree := parse(source))]
    for parent in nodes:
        if pairs := _unpacked(parent):
            nodes += pairs
            continue
        for node in ast.iter_child_nodes(parent):
            if name in (getattr(node, "id", None), getattr(node, "attr", None)):
                if isinstance(parent, ast.Assign | ast.AnnAssign) and parent.value and node is not parent.value:
                    assigned.append(parent.value)
                elif not _only_looks(parent):
                    return []
            elif not (isinstance(node, ast.FunctionDef) and node.name == function.name):
                nodes.append(node)
    try:
        return [{} if ast.unparse(value) == "dict()" else ast.literal_eval(value) for value in assigned]
    except (ValueError, TypeError):
        return []


def _unpacked(node: ast.AST) -> list[ast.Assign]:
    """``a, b = 1, 2`` as two assignments."""
    match node:
        case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)) if len(names) == len(values):
            return [ast.Assign([name], value) for name, value in zip(names, values, strict=True)]
    return []


def _only_looks(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("len", "print", "bool", "sorted")
    return isinstance(node, _ONLY_LOOKS) or getattr(node, "attr", None) == "clear"
