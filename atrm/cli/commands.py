"""The commands and their flags. Each imports its work late, so that --help is quick."""

from pathlib import Path
from typing import Any

import click

from atrm import __version__
from atrm.cli.exits import Commands

_PATH = click.Path(path_type=Path)
_store = click.argument("store", type=_PATH)


def _settings(purpose: str) -> Any:
    return click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help=f"{purpose} May be repeated.")


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="atrm")
def main() -> None:
    """Parallel sweeps of stochastic reaction-diffusion simulations. Try: atrm sweep quickstart

    Exit status: 0 all done, 1 some runs failed, 2 bad input, 130 interrupted.
    """


@main.command()
@click.argument("studies", nargs=-1, required=True, metavar="STUDY...")
@click.option("--store", type=_PATH, help="The Zarr store; for several studies, a folder. [default: STUDY.zarr]")
@click.option("--workers", type=click.IntRange(min=1), help="Local worker processes. [default: one per core]")
@click.option("--cluster", type=_PATH, metavar="PROFILE", help="Submit workers to a batch queue.")
@click.option("--scheduler", metavar="ADDRESS", help="Join a Dask cluster that is already running.")
@click.option("--dashboard", is_flag=True, help="Serve Dask's dashboard on 127.0.0.1, and print its address.")
@click.option("--dry-run", is_flag=True, help="Check the studies and show what is left to do. Run nothing.")
@click.option("--accept-changed-code", is_flag=True, help="Keep the stored runs though the code has changed.")
@click.option("--accept-corrections", is_flag=True, help="Keep them though the simulator has been corrected.")
@click.option("--overwrite", is_flag=True, help="Discard the stored runs and start again.")
def sweep(**options: Any) -> None:
    """Run, resume or extend studies.

    STUDY is a TOML file or the name of a bundled study. Prints the summary, and draws the figures beside
    the store.
    """
    places = [f"--{name}" for name in ("workers", "cluster", "scheduler") if options[name] is not None]
    if len(places) > 1:
        raise click.UsageError(f"{' and '.join(places)} each say where to run. Give one of them.")
    from atrm.cli.sweep import sweep_studies

    if not sweep_studies(**options):
        raise SystemExit(1)


@main.command()
@click.argument("experiment")
@_settings("A parameter's value.")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The run's seed.")
def run(**options: Any) -> None:
    """Run a model file or an experiment once.

    EXPERIMENT is a model file (.toml, .xml, .sbml, .ant), fisher, morphogen, FILE.py:FUNCTION or MODULE:FUNCTION.
    For a model, prints the totals over time and draws its figures here. Try --set times=[1,2,5] --set h="0.5 um".
    """
    from atrm.cli.run import run_experiment

    run_experiment(**options)


@main.command()
@_store
def status(store: Path) -> None:
    """Count the done, failed and pending runs.

    Gives the causes of failures. Works while the sweep runs.
    """
    from atrm.cli.report import print_status

    print_status(store)


@main.command()
@_store
@click.argument("variable")
def table(store: Path, variable: str) -> None:
    """Print the summary of an output as CSV."""
    from atrm.cli.report import print_csv

    print_csv(store, variable)


@main.command()
@_store
@click.argument("variable")
@_settings("Use only this value of a dimension.")
@click.option("--output", "-o", type=_PATH, help="Also draw the indices, in this .png, .svg or .pdf file.")
def sensitivity(**options: Any) -> None:
    """Print the sensitivity indices of an output as CSV.

    The store must hold a design of the kind "sensitivity".
    """
    from atrm.cli.sensitivity import print_sensitivity

    print_sensitivity(**options)


@main.command()
@_store
@click.argument("variable", required=False)
@click.option(
    "--kind", metavar="KIND", help="colour, errorbars, field, kymograph, lines, movie, profile, scatter or sensitivity."
)
@click.option("--x", metavar="NAME", help="What goes along the x axis.")
@click.option("--y", metavar="NAME", help="What goes along the y axis of a colour plot.")
@click.option("--hue", metavar="NAME", help="What tells the series apart.")
@_settings("Draw only this value of a dimension.")
@click.option(
    "--format",
    type=click.Choice(["png", "svg", "pdf", "gif", "mp4"], case_sensitive=False),
    help="[default: png, or gif for a movie]",
)
@click.option("--output", "-o", type=_PATH, help="A folder, or one figure's file. [default: beside the store]")
def plot(**options: Any) -> None:
    """Draw figures from a store.

    Draws the figures that its study names, or one of VARIABLE.
    """
    from atrm.cli.plot import plot_store

    plot_store(**options)


@main.command()
@_store
@_settings("A varied parameter's value.")
@click.option("--replicate", type=click.IntRange(min=0), default=0, show_default=True, help="Counted from 0.")
@click.option(
    "--experiment", metavar="FILE.py:FUNCTION", help="Where the experiment or model file is, if it has moved."
)
def replay(**options: Any) -> None:
    """Repeat one stored run in this process.

    Says whether it gives the stored result. A run that fails shows its traceback.
    """
    from atrm.cli.run import replay_run

    replay_run(**options)
