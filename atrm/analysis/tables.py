"""Summaries as text: CSV for other programs, and short cells for people."""

import csv
import math
from collections.abc import Iterator
from itertools import chain, product
from typing import Any, TextIO

import xarray as xr

from atrm.analysis.selection import DONE, format_value, listed_parameters, parameters
from atrm.analysis.statistics import in_summary, summarize


def write_csv(summary: xr.Dataset, file: TextIO) -> None:
    """One row for each point, with every digit. A statistic that does not exist is an empty cell."""
    dims = [str(dim) for dim in summary["n"].dims]
    names, points = _points(summary, dims)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([_cell(name) for name in (*names, *summary.data_vars)])
    columns = [column.transpose(*dims).values.ravel().tolist() for column in summary.data_vars.values()]
    for point, *numbers in zip(points, *columns, strict=True):
        writer.writerow([_cell(value) for value in (*point, *numbers)])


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


def summary_rows(results: xr.Dataset, variables: list[str]) -> Iterator[list[str]]:
    """A heading, then each point that was tried: its values, n, and each output's mean ± standard error."""
    dims = parameters(results)
    names, points = _points(results, dims)
    status = results["status"].transpose(*dims, "replicate").values.reshape(-1, results.sizes["replicate"])
    summaries = [summarize(results, name).transpose(*map(in_summary, dims)) for name in variables]
    columns = [(summary["mean"].values.ravel(), summary["sem"].values.ravel()) for summary in summaries]
    yield [*names, "n", *variables]
    for row, point in enumerate(points):
        if status[row].any():
            cells = [plus_minus(mean[row], sem[row]) for mean, sem in columns]
            yield [*map(format_value, point), str((status[row] == DONE).sum()), *cells]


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
