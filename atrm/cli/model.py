"""atrm run, for a model file."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from atrm.cli.text import note, print_columns
from atrm.ensemble.request.experiment import Parameters, run_once
from atrm.ensemble.request.units import arguments_of
from atrm.experiments._model_file import ModelExperiment

_MOST_TIMES = 25
_MOST_SPECIES = 12


def run_model(experiment: ModelExperiment, given: dict[str, Any], seed: int) -> None:
    parameters = Parameters(experiment)
    parameters.check(given)
    if given.get("times") is None:
        given["times"], why = experiment.default_times(arguments_of(experiment, given))
        note(f"Note: {why} To choose, add --set times=[1,2,5] or --set 'times={{start=0, stop=10, num=11}}'.")
    given |= parameters.completed(arguments_of(experiment, given), [{}], sampled=False)
    run = run_once(experiment, given, seed)
    click.echo(f"{experiment.file.name}: molecules of each species, in one run with the seed {seed}")
    _print_totals(run)
    if named := [f"{key} is {name!r}" for key, name in experiment.file.names.items() if key in run["species"]]:
        note(f"In the file, {', '.join(named)}.")
    from atrm.cli.plot import draw_study  # matplotlib need not delay the table

    draw_study(run, Path(f"{experiment.file.path.stem}-run.zarr"))


def _print_totals(run: xr.Dataset) -> None:
    times, species = run.sizes["time"], run.sizes["species"]
    shown = np.linspace(0, times - 1, min(times, _MOST_TIMES)).round().astype(int)
    totals = run["total"].isel(time=shown)
    unit = run["time"].attrs.get("units")
    rows = [[f"time ({unit})" if unit else "time", *map(str, totals["species"].values)]]
    rows += [[f"{row['time'].item():.6g}", *map(str, row.values)] for row in totals]
    for start in range(1, species + 1, _MOST_SPECIES):  # many species go in several blocks
        print_columns([[row[0], *row[start : start + _MOST_SPECIES]] for row in rows])
    if len(shown) < times:
        note(f"The table has {len(shown)} of the {times:,} times, and the figures have them all.")
