"""Points that come as a table, in a DataFrame or a CSV file, as a column for each parameter."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from atrm._errors import InputError
from atrm.ensemble.request.experiment import Parameters
from atrm.ensemble.request.sweep_limits import check_runs
from atrm.ensemble.request.units import WithUnit, unpacked
from atrm.formats.tables import read_table


def from_file(path: str | PathLike[str], parameters: Parameters, declared: Mapping[str, str]) -> dict[str, list[Any]]:
    kinds = {name: parameters.expected.get(name) for name in parameters.names} | dict.fromkeys(declared, "number")
    columns, units = read_table(Path(path).expanduser(), kinds, parameters.check_known)

    def with_unit(name: str, cell: Any) -> Any:
        if isinstance(cell, str):
            return unpacked(name, cell) if kinds.get(name) == "number" else cell
        return unpacked(name, WithUnit(cell, units[name])) if name in units and cell is not None else cell

    try:
        return {name: [with_unit(name, cell) for cell in cells] for name, cells in columns.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_frame(frame: pd.DataFrame, parameters: Parameters) -> dict[str, list[Any]]:
    """An index counts if it has a parameter's name."""
    if frame.empty and not (len(frame) and any(frame.index.names)):
        raise InputError("The DataFrame under points is empty. Give it a column for each parameter, and a row.")
    check_runs(len(frame), "The DataFrame under points")
    levels = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name not in frame.columns
        and (name in parameters.names or (parameters.takes_any and name not in (None, "point")))
    ]
    columns: dict[str, list[Any]] = {}
    for name, column in (*levels, *frame.items()):
        if name in columns:
            raise InputError(f"The DataFrame under points has two columns called {name!r}. Keep one.")
        columns[name] = values = list(column.array)
        for row in pd.isna(column.array).nonzero()[0]:
            # pandas turns None into NaN, so a gap can stand for it where that is the default.
            if values[row] is not None and parameters.defaults.get(name, ...) is not None:
                raise InputError(
                    f"In points, row {frame.index[row]} has no value for {name!r}. Fill it in, or drop it."
                )
            values[row] = None
    if not columns:
        raise InputError("The DataFrame under points has no column. Give it one for each parameter.")
    return columns
