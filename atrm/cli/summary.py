"""The table that ends a sweep."""

import shlex
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

import click
import numpy as np
import xarray as xr

from atrm._errors import InputError
from atrm.analysis.selection import format_value, is_simulation, outputs, scalar_outputs
from atrm.analysis.sensitivity import sensitivity
from atrm.analysis.tables import default_table
from atrm.cli.text import note, print_columns
from atrm.ensemble.request.grid import DESIGN

_MOST_ROWS = 50


def print_summary(results: xr.Dataset, store: Path) -> None:
    has_design = "point" in results.dims and DESIGN in results["point"].attrs
    numbers = scalar_outputs(results)
    example = numbers[0] if numbers else "total" if "total" in results else outputs(results)[0]
    if has_design and (table := list(islice(_indices(results, numbers or [example]), _MOST_ROWS + 2)))[1:]:
        command, description = "sensitivity", "shares of the variance, with 95 % intervals"
    else:
        command, (description, rows) = "table", default_table(results)
        table = list(islice(rows, _MOST_ROWS + 2))
    click.echo(f"{store}: {description}")
    print_columns(table[: _MOST_ROWS + 1])
    if len(table) > _MOST_ROWS + 1 or not numbers:
        note(f"For the whole table: {shlex.join(['atrm', command, str(store), example])}")
    if numbers and command == "sensitivity":
        for name in [name for name in outputs(results) if name not in numbers]:
            note(f"For {name}: {shlex.join(['atrm', command, str(store), name])}")


def _indices(results: xr.Dataset, variables: list[str]) -> Iterator[list[str]]:
    """A heading, then a row for each output and parameter; for a simulation, at its last time."""
    if is_simulation(results):
        results = results.isel(time=[-1])
    yield ["output", "parameter", "first order", "total", "noise"]
    for variable in variables:
        try:
            indices = sensitivity(results, variable)
        except InputError as error:
            note(f"There are no indices of {variable}. {error}")
            continue
        dims = [str(dim) for dim in indices["noise"].dims]
        for position in product(*(range(indices.sizes[dim]) for dim in dims)):
            part = indices.isel(dict(zip(dims, position, strict=True)))
            if part["total"].isnull().all():  # it does not vary
                continue
            where = ", ".join(f"{dim} = {format_value(part[dim].item())}" for dim in dims)
            noise = "-" if np.isnan(part["noise"]) else f"{part['noise'].item():.2f}"
            for name in part["parameter"].values:
                one = part.sel(parameter=name)
                cells = [
                    "{:z.2f} ({:z.2f} to {:z.2f})".format(*(one[kind + end].item() for end in ("", "_low", "_high")))
                    for kind in ("first", "total")
                ]
                yield [f"{variable} ({where})" if where else variable, str(name), *cells, noise]
