"""Summaries as text: CSV for other programs, and short cells for people."""

import csv
import math
from collections.abc import Iterator
from itertools import chain, product
from typing import Any, TextIO

import xarray as xr

from atrm.analysis.selection import (
    DONE,
    format_value,
    is_simulation,
    listed_parameters,
    parameters,
    scalar_outputs,
    spaced,
    units_of,
)
from atrm.analysis.statistics import in_summary, summarize

_ROWS, _MOST_TIMES, _MOST_SPECIES = 30, 6, 8  # in a table of totals


def write_summary(results: xr.Dataset, variable: str, file: TextIO) -> None:
    """An output's summary as CSV, with units if a parameter or the model was given in them."""
    # Units that an experiment attaches itself add no column, as programs written for 1.0 expect none.
    given = [
        *parameters(results),
        *listed_parameters(results),
        *["time"] * ("total" in results and "time" in results.dims),
    ]
    write_csv(summarize(results, variable), file, with_units=any(units_of(results[name]) for name in given))


def write_csv(summary: xr.Dataset, file: TextIO, with_units: bool = False) -> None:
    """One row for each point, with every digit. A statistic that does not exist is an empty cell.

    Units go in the last columns, so that the other headings stay plain.
    """
    dims = [str(dim) for dim in next(iter(summary.data_vars.values())).dims]
    names, points = _points(summary, dims)
    described = {f"{name}_units": name for name in names} | {"units": "mean"} if with_units else {}
    units = {heading: unit for heading, name in described.items() if (unit := units_of(summary[name]))}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([_cell(name) for name in (*names, *summary.data_vars, *units)])
    columns = [column.transpose(*dims).values.ravel().tolist() for column in summary.data_vars.values()]
    for point, *numbers in zip(points, *columns, strict=True):
        writer.writerow([_cell(value) for value in (*point, *numbers, *units.values())])


def _points(results: xr.Dataset, dims: list[str]) -> tuple[list[str], Iterator[list[Any]]]:
    """The coordinates along `dims`, and their values at each point, in the order of an array's elements."""
    groups = [[dim, *(listed_parameters(results) if dim == "point" else [])] for dim in dims]
    axes = [zip(*(results[name].values.tolist() for name in group), strict=True) for group in groups]
    return list(chain(*groups)), (list(chain(*point)) for point in product(*axes))


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if not isinstance(value, str):
        return value
    # A spreadsheet runs text that starts with one of these as a formula; after an apostrophe it is text.
    risky = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return ("'" + value if risky else value).replace("\r", "\n")


def default_table(results: xr.Dataset) -> tuple[str, Iterator[list[str]]]:
    """What a sweep's table shows, and its rows: the outputs that are numbers, or else a simulation's totals."""
    if not is_simulation(results):
        variables = scalar_outputs(results)
        return "mean ± standard error of n runs" if variables else "n runs done", summary_rows(results, variables)
    points = math.prod(results.sizes[dim] for dim in parameters(results))
    times = spaced(results.sizes["time"], min(max(_ROWS // points, 1), _MOST_TIMES))
    part = results[["total", "status"]].isel(time=times, species=slice(_MOST_SPECIES))
    summary, dims = summarize(part, "total"), [*parameters(results), "time"]
    columns = [(str(name), summary.isel(species=at)) for at, name in enumerate(part["species"].values)]
    which = f"the first {len(columns)} of {count}" if (count := results.sizes["species"]) > len(columns) else "each"
    return f"molecules of {which} species, mean ± standard error of n runs", _rows(part, dims, columns)


def summary_rows(results: xr.Dataset, variables: list[str]) -> Iterator[list[str]]:
    """A heading, then each point that was tried: its values, n, and each output's mean ± standard error."""
    return _rows(
        results, parameters(results), [(_heading(results[name]), summarize(results, name)) for name in variables]
    )


def _rows(results: xr.Dataset, dims: list[str], columns: list[tuple[str, xr.Dataset]]) -> Iterator[list[str]]:
    names, points = _points(results, dims)
    status = results["status"].expand_dims(
        {dim: results.sizes[dim] for dim in dims if dim not in results["status"].dims}
    )
    states = status.transpose(*dims, "replicate").values.reshape(-1, results.sizes["replicate"])
    summaries = [summary.transpose(*map(in_summary, dims)) for _, summary in columns]
    numbers = [(summary["mean"].values.ravel(), summary["sem"].values.ravel()) for summary in summaries]
    yield [*(_heading(results[name]) for name in names), "n", *(heading for heading, _ in columns)]
    for row, point in enumerate(points):
        if states[row].any():
            cells = [plus_minus(mean[row], sem[row]) for mean, sem in numbers]
            yield [*map(format_value, point), str((states[row] == DONE).sum()), *cells]


def _heading(values: xr.DataArray) -> str:
    return f"{values.name} ({units_of(values)})" if units_of(values) else str(values.name)


def plus_minus(value: float, error: float) -> str:
    """A value with its uncertainty, both rounded to the second digit of that uncertainty."""
    if math.isnan(value):
        return "-"
    if not (math.isfinite(error) and error > 1e-12 * abs(value)):
        return f"{value:.6g}"
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 7:
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"
    digits = max(1, math.floor(math.log10(max(abs(value), error))) + decimals + 1)
    return f"{value:.{digits}g} ± {error:.2g}"
