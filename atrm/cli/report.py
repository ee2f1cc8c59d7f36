"""atrm status and atrm table."""

import shlex
import sys
from pathlib import Path

import click

from atrm.cli.text import format_shape, print_columns
from atrm.ensemble.inspection import FailedRuns, status
from atrm.ensemble.store.results import open_results

_MOST_CAUSES = 10


def print_status(store: Path) -> None:
    state = status(store)
    print_columns(
        [
            ["store", f"{store}{' (a sweep is running)' if state.running else ''}"],
            ["experiment", state.experiment],
            ["grid", format_shape(state.shape)],
            *([name, str(getattr(state, name))] for name in ("done", "failed", "pending")),
        ]
    )
    for failure in state.failures[:_MOST_CAUSES]:
        click.echo(f"\n{failure.count} failed with {failure.cause}\n  {_replay_command(store, failure)}")
    if len(state.failures) > _MOST_CAUSES:
        click.echo(f"\n… and {len(state.failures) - _MOST_CAUSES} rarer causes.")


def _replay_command(store: Path, failure: FailedRuns) -> str:
    settings = [word for name, value in failure.parameters.items() for word in ("--set", f"{name}={value}")]
    return shlex.join(["atrm", "replay", str(store), *settings, "--replicate", str(failure.replicate)])


def print_csv(store: Path, variable: str) -> None:
    from atrm.analysis.statistics import summarize  # scipy, which the status can do without
    from atrm.analysis.tables import write_csv

    write_csv(summarize(open_results(store), variable), sys.stdout)
