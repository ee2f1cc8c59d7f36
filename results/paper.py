"""Reproduce the paper: run its studies, draw the figures, and fill in the tables of README.md."""

import time
from pathlib import Path

import click
import xarray as xr
from claims import write_tables
from drawing import draw_all

import atrm
from atrm.cli.exits import plain_exits
from atrm.ensemble.inspection import preview
from atrm.ensemble.study.loading import plan_study
from atrm.ensemble.sweep import execute

HERE = Path(__file__).resolve().parent
STUDIES = (  # cheapest first
    "fisher-fronts",
    "morphogen-transient",
    "thresholds-sparse",
    "speed-h",
    "ring-speed",
    "thresholds",
    "sensitivity",
    "speed-ratio",
    "scaling-dense",
    "scaling",
    "error-map",
)


def study_file(name: str) -> Path:
    return HERE.parent / "sweeps" / f"{name}.toml"


def store(name: str) -> Path:
    return HERE / "stores" / f"{name}.zarr"


def open_stores() -> dict[str, xr.Dataset]:
    return {name: atrm.open_results(store(name)).load() for name in STUDIES}


@click.command(help=__doc__)
@click.option("--workers", type=click.IntRange(min=1), help="Worker processes. [default: one per core]")
@click.option("--accept-changed-code", is_flag=True, help="Keep the stored runs though the code has changed.")
@click.option("--accept-corrections", is_flag=True, help="Keep them though the simulator has been corrected.")
@click.option("--overwrite", is_flag=True, help="Discard the stored runs and start again.")
@plain_exits()
def main(workers: int | None, **flags: bool) -> None:
    start = time.monotonic()
    plans = {name: plan_study(study_file(name), store(name), **flags) for name in STUDIES}
    to_do = {name: preview(plan).to_do for name, plan in plans.items()}
    stores = {}
    for name, plan in plans.items():
        began = time.monotonic()
        stores[name] = execute(plan, workers=workers)
        click.echo(f"{name}: {to_do[name]} runs in {time.monotonic() - began:.0f} s", err=True)
    if failed := [name for name, results in stores.items() if (results["status"] != 1).any()]:
        raise click.ClickException(f"Not every run finished. See: atrm status {store(failed[0])}")
    draw_all(stores, HERE / "figures")
    write_tables(stores, HERE / "README.md")
    click.echo(f"Wrote the figures and {HERE / 'README.md'} in {(time.monotonic() - start) / 60:.1f} min")


if __name__ == "__main__":
    main()
