"""Code reduced to what it does: no comments, docstrings or layout, and alike on every Python version."""

import ast
import dis
import hashlib
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

_NO_EFFECT = {"ctx", "kind", "type_comment", "type_ignores", "type_params", "returns", "annotation", "simple"}
_PLOTTING = {"plt", "pyplot", "matplotlib", "plot", "subplots", "savefig", "imshow", "sns", "sweep"}
_FIGURES = {"fig", "figure", "ax", "axes"}

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def digest(text: str | bytes) -> str:
    return hashlib.sha256(text if isinstance(text, bytes) else text.encode(errors="replace")).hexdigest()[:16]


@lru_cache(maxsize=256)
def source_digest(source: bytes) -> str:
    """Of a whole file, less the functions that only plot and that nothing in it uses."""
    tree = parse(source)
    if tree is None:
        return digest(source)
    used = _names(tree)
    kept = [node for node in tree.body if not (only_plots(node) and getattr(node, "name", "") not in used)]
    return digest(_normal(kept))


def function_digest(function: FunctionType) -> str:
    """From the function's source if that can be found and is what was loaded, and else from its bytecode."""
    code = function.__code__
    if not (nodes := definitions(function)):
        return digest(_bytecode(code))
    # Defaults and decorators are left to the caller, which has their values.
    return digest(_normal([_arguments(code), *(node.body for node in nodes)]))


def definitions(function: FunctionType) -> list[Definition]:
    """The syntax of a function; for a lambda, that of all the lambdas on its line."""
    code = function.__code__
    by_line, compiled = _index(source_of(code.co_filename, function.__globals__))
    line = code.co_firstlineno
    if Path(code.co_filename).is_file():  # unlike a notebook's cell, it may have been edited since
        loaded = _bytecode(code)
        lines = [c.co_firstlineno for c in compiled if c.co_name == code.co_name and _bytecode(c) == loaded]
        line = line if line in lines else next(iter(lines), 0)
    return [node for node in by_line.get(line, []) if getattr(node, "name", "<lambda>") == code.co_name]


def place_on_line(function: FunctionType) -> int:
    """Which of the lambdas on its line a function is."""
    code = function.__code__
    _, compiled = _index(source_of(code.co_filename, function.__globals__))
    on_line = [_bytecode(c) for c in compiled if (c.co_name, c.co_firstlineno) == ("<lambda>", code.co_firstlineno)]
    return on_line.index(_bytecode(code)) if _bytecode(code) in on_line else 0


def source_of(file: str, namespace: dict[str, Any] | None = None) -> str:
    linecache.checkcache(file)
    return "".join(linecache.getlines(file, namespace))


def only_plots(node: ast.AST) -> bool:
    """Whether this is a function that draws or sweeps, and returns at most its figure."""
    if not isinstance(node, ast.FunctionDef) or not _names(node) & _PLOTTING:
        return False
    returned = [part.value for part in ast.walk(node) if isinstance(part, ast.Return) and part.value]
    return all(_names(value) and _names(value) <= _FIGURES for value in returned)


@lru_cache(maxsize=256)
def parse(source: str | bytes) -> ast.Module | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


def statement_digest(node: ast.AST) -> str:
    return digest(_normal(node))


def _names(node: ast.AST) -> set[str]:
    return {getattr(part, "id", None) or getattr(part, "attr", "") for part in ast.walk(node)} - {""}


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@lru_cache(maxsize=64)
def _index(source: str) -> tuple[dict[int, list[Definition]], list[CodeType]]:
    """The functions in `source` by first line, and the code that they compile to."""
    if (tree := parse(source)) is None:
        return {}, []
    try:
        with warnings.catch_warnings(action="ignore"):
            module = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}, []
    by_line: dict[int, list[Definition]] = {}
    for node in ast.walk(tree):
        if isinstance(node, Definition):
            first = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
            by_line.setdefault(first, []).append(node)
    return by_line, list(nested_code(module))


def _normal(node: object) -> str:
    """Like `ast.dump`, without the parts that change nothing or that differ between Python versions."""
    if isinstance(node, list):
        return f"[{','.join(_normal(item) for item in node if not _is_prose(item))}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.JoinedStr):  # Python 3.12 leaves empty pieces in some f-strings
        fields["values"] = [part for part in node.values if getattr(part, "value", None) != ""]
    kept = (f"{k}={_normal(v)}" for k, v in fields.items() if k not in _NO_EFFECT and v is not None and v != [])
    return f"{type(node).__name__}({','.join(kept)})"


def _is_prose(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _arguments(code: CodeType) -> list[str]:
    return list(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])


@lru_cache(maxsize=4096)
def _bytecode(code: CodeType) -> str:
    """The instructions without their line numbers, and with jumps counted in instructions."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
    parts = _arguments(code)
    for step in steps:
        argument = step.argval
        if isinstance(argument, CodeType):
            argument = _bytecode(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        elif step.opcode in dis.hasjrel:
            argument = sum(other.offset < argument for other in steps)
        parts.append(f"{step.opname} {argument!r}")
    return "\n".join(parts)
