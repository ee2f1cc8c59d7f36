"""atrm status and atrm table."""

import ast
import json
import keyword
import shlex
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from atrm.cli.settings import write_setting
from atrm.cli.text import format_shape, print_columns
from atrm.ensemble.identity.provenance import fixed_of, is_object
from atrm.ensemble.inspection import FailedRuns, status_of
from atrm.ensemble.request.experiment import names_model
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.units import with_units
from atrm.ensemble.store.results import Store, read

_MOST_CAUSES = 10


def print_status(store: Path) -> None:
    state, grid, attrs = read(store, lambda opened: (status_of(opened), opened.grid, opened.attrs))
    print_columns(
        [
            ["store", f"{store}{' (a sweep is running)' if state.running else ''}"],
            ["experiment", state.experiment],
            ["grid", format_shape(state.shape)],
            *([name, str(getattr(state, name))] for name in ("done", "failed", "pending")),
        ]
    )
    obstacle = _obstacle_to_replay(store, attrs) if state.failures else None
    if obstacle:
        click.echo(f"\nThe calls below repeat a failed run in Python. Replay cannot, since {obstacle}.")
    for failure in state.failures[:_MOST_CAUSES]:
        repeat = _python_call(failure, attrs) if obstacle else _replay_command(store, failure, grid)
        click.echo(f"\n{failure.count} failed with {failure.cause}\n  {repeat}")
    if len(state.failures) > _MOST_CAUSES:
        click.echo(f"\n… and {len(state.failures) - _MOST_CAUSES} rarer causes.")


def _replay_command(store: Path, failure: FailedRuns, grid: Grid) -> str:
    settings = [word for item in failure.parameters.items() for word in ("--set", write_setting(*item, grid))]
    path = f"./{store}" if str(store).startswith("-") else str(store)
    return shlex.join(["atrm", "replay", path, *settings, "--replicate", str(failure.replicate)])


def _obstacle_to_replay(store: Path, attrs: dict[str, Any]) -> str | None:
    """Judged without running any of the user's code."""
    if objects := [name for name, record in json.loads(attrs["fixed"]).items() if is_object(record)]:
        return f"the store has only a digest of the fixed parameter {objects[0]!r}"
    if names_model(attrs["experiment"]):
        return None
    place, _, name = attrs["experiment"].rpartition(":")
    if place == "__main__" or not name.isidentifier():
        return "the experiment is not a function at the top level of a file"
    if not place.endswith(".py"):
        return None
    file = store.expanduser().resolve().parent / place
    try:
        statements = ast.parse((file if file.is_file() else Path(place)).read_bytes()).body
    except (OSError, SyntaxError, ValueError):
        return f"{place} cannot be read from here (--experiment says where it is)"
    found = any(isinstance(statement, ast.FunctionDef) and statement.name == name for statement in statements)
    return None if found else f"{name} is not a function at the top level of {place}"


def _python_call(failure: FailedRuns, attrs: dict[str, Any]) -> str:
    """An object stands as the name of its parameter, and an experiment with no name as `experiment`."""
    given = with_units(failure.parameters | fixed_of(attrs), failure.units) | {"seed": failure.seed}
    texts = {name: name if is_object(value) else _literal(value) for name, value in given.items()}
    arguments = [f"{name}={text}" if _is_name(name) else f"**{{{name!a}: {text}}}" for name, text in texts.items()]
    if names_model(attrs["experiment"]):
        return f"atrm.simulate(atrm.read_model({attrs['experiment']!a}, ...), ...) with {', '.join(arguments)}"
    function = attrs["experiment"].rpartition(":")[2].rpartition(".")[2]
    if ":" not in attrs["experiment"]:
        function = f"atrm.experiments.{function}"
    elif not _is_name(function):
        function = "experiment"
    return f"{function}({', '.join(arguments)})"


def _literal(value: Any) -> str:
    return f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else ascii(value)


def _is_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def print_csv(store: Path, variable: str) -> None:
    from atrm.analysis.tables import write_summary  # scipy, which the status can do without

    write_summary(read(store, Store.dataset), variable, sys.stdout)
