"""atrm run and atrm replay."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
import xarray as xr

from atrm._errors import InputError
from atrm.analysis.selection import format_value, outputs
from atrm.cli.settings import as_stored, read_settings
from atrm.cli.text import note, print_columns
from atrm.ensemble.request.experiment import Parameters, is_model, load, run_once
from atrm.ensemble.study.conversion import from_text


def run_experiment(experiment: str, settings: Iterable[str], seed: int) -> None:
    texts = read_settings(settings)
    if "seed" in texts:
        raise InputError(f"Give the seed as --seed {texts['seed']}, not with --set.")
    function = load(experiment)
    expected = Parameters(function).expected
    parameters = {name: from_text(name, text, expected.get(name)) for name, text in texts.items()}
    if is_model(function):
        from atrm.cli.model import run_model

        run_model(function, parameters, seed)
    else:
        _print_outputs(run_once(function, parameters, seed))


def replay_run(store: Path, settings: Iterable[str], replicate: int, experiment: str | None) -> None:
    from atrm.ensemble.inspection import (
        differences_in_setting,
        replay,
        units_of,
    )  # Zarr, which a single run can do without
    from atrm.ensemble.store.results import read

    attrs, grid = read(store, lambda opened: (opened.attrs, opened.grid))
    parameters = {
        name: as_stored(name, text, grid, units_of(attrs, grid)) for name, text in read_settings(settings).items()
    }
    try:
        with warnings.catch_warnings(record=True) as caught:
            fresh, stored = replay(store, parameters, replicate, experiment)
    except SystemExit as stop:
        raise click.ClickException(f"The run called exit({stop.code!r}).") from None
    finally:
        for warning in caught:
            note(f"Warning: {warning.message}")
    _print_outputs(fresh)
    if stored is None:
        click.echo("\nThe store has no result for this run.")
    elif changed := _differences(fresh, stored):
        click.echo(f"\nDiffers from the stored run in: {', '.join(changed)}.")
        if reasons := differences_in_setting(stored.attrs):
            click.echo(
                f"A seed gives the same numbers only with the same versions and processor: {'; '.join(reasons)}."
            )
        elif any(str(warning.message).startswith("This may not repeat") for warning in caught):
            click.echo("The change that the warning names may explain that.")
        else:
            click.echo("The versions and the processor are the same. Does every random number come from the seed?")
    else:
        click.echo("\nIdentical to the stored run, timings aside.")


def _differences(fresh: xr.Dataset, stored: xr.Dataset) -> list[str]:
    return [
        name
        for name in outputs(fresh)
        if name != "cpu_time" and not (name in stored and np.array_equal(fresh[name], stored[name], equal_nan=True))
    ]


def _print_outputs(run: xr.Dataset) -> None:
    """The numbers with every digit, then the two ends of each array."""
    rows = []
    for name, output in sorted(run.data_vars.items(), key=lambda item: item[1].ndim):
        unit = output.attrs.get("units", "")
        if output.ndim == 0:
            rows.append([str(name), f"{output.item()} {unit}"])
            continue
        shape = ", ".join(f"{dim}: {size}" for dim, size in output.sizes.items())
        ends = [format_value(value) for value in output.values.ravel()[:1].tolist()]
        ends += [format_value(value) for value in output.values.ravel()[1:][-1:].tolist()]
        rows.append([f"{name}({shape})", f"{' … '.join(ends)} {unit}"])
    print_columns(rows)
