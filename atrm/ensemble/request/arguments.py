"""What a user asks of a sweep, checked and put in one form before any work starts."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from atrm._checks import listed as as_tuple
from atrm._checks import positive, whole
from atrm._errors import InputError, unknown
from atrm.ensemble.request.experiment import Experiment, Parameters, load
from atrm.ensemble.request.grid import DESIGN, Axis, Grid
from atrm.ensemble.request.notes import say
from atrm.ensemble.request.outputs import check_name
from atrm.ensemble.request.points import from_file, from_frame
from atrm.ensemble.request.precision import Precision
from atrm.ensemble.request.sample import Sample, describe_blocks, sampled
from atrm.ensemble.request.sweep_limits import MAX_AXES, MAX_RUNS, check_runs
from atrm.ensemble.request.units import (
    declared_units,
    default_magnitudes,
    fixed_magnitudes,
    is_quantity,
    magnitudes,
    unpacked,
    with_units,
)
from atrm.ensemble.request.values import describe, plain, read_alike, tidy

MOST_WARNINGS = 5
_CALLER = 6  # the stack level of the call to `atrm.sweep`, from a function that `_grid` calls
_RESERVED = ("replicate", "status")


@dataclass(frozen=True)
class Request:
    experiment: Experiment
    grid: Grid
    fixed: dict[str, Any]  # without their units
    fixed_units: dict[str, str]  # and those of the defaults
    defaults: dict[str, Any]  # of the parameters that are neither fixed nor varied
    seed: int
    store: Path | None
    precision: Precision | None
    time_limit: float | None
    accept_changed_code: bool
    overwrite: bool
    attrs: dict[str, Any]  # for the store
    warned: frozenset[str]  # what the experiment's check has said already, and the runs will say again

    @property
    def units(self) -> dict[str, str]:
        return self.fixed_units | self.grid.units

    @property
    def arguments(self) -> dict[str, Any]:
        """The fixed values as the experiment gets them."""
        return with_units(self.fixed, self.fixed_units)


def read_request(given: SimpleNamespace, attrs: Mapping[str, Any]) -> Request:
    """`given` has the arguments of `atrm.sweep`."""
    function = load(str(given.experiment)) if isinstance(given.experiment, str | Path) else given.experiment
    parameters = Parameters(function)
    replicates = whole("replicates", given.replicates, 1)
    goal = _precision(given.precision, replicates, given.max_replicates)
    fixed = {name: parameters.with_unit(name, value) for name, value in _mapping("fixed", given.fixed).items()}
    fixed, units = fixed_magnitudes(function, fixed)
    fixed = {name: parameters.conform(name, value) for name, value in fixed.items()}
    vary, most = _mapping("vary", given.vary), goal.most if goal else replicates
    grid = _grid(parameters, declared_units(function), vary, given.points, fixed, most)
    grid = replace(grid, paired=_paired(given.paired, grid))
    points = (with_units(grid.point_of(run), grid.units) for run in range(0, grid.runs, grid.replicates))
    fixed |= parameters.completed(with_units(fixed, units), points, isinstance(given.points, Sample))
    defaults = {k: v for k, v in parameters.defaults.items() if k not in fixed and k not in grid.parameters}
    default_values, default_units = default_magnitudes(function, defaults)
    return Request(
        experiment=function,
        grid=grid,
        fixed=fixed,
        fixed_units=units | default_units,
        defaults=default_values,
        seed=whole("seed", given.seed, below=2**63),
        store=_path(given.store),
        precision=goal,
        time_limit=None
        if given.time_limit is None
        else positive("time_limit, in seconds,", given.time_limit, math.inf),
        accept_changed_code=given.accept_changed_code,
        overwrite=given.overwrite,
        attrs=dict(attrs),
        warned=_check_points(function, grid, with_units(fixed, units)),
    )


def _mapping(name: str, value: Any) -> Mapping[str, Any]:
    if name == "vary" and isinstance(value, Sample | pd.DataFrame | str | PathLike):
        raise InputError(
            "vary must be a dict of values. Give a Sample, a DataFrame or a CSV file under points instead."
        )
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict whose keys are names, not {value!r}.")
    return value or {}


def _path(store: Any) -> Path | None:
    if store is None:
        return None
    if not isinstance(store, str | PathLike) or not str(store) or "://" in str(store) or "\0" in str(store):
        raise InputError(f"store must be the path of a folder, such as 'results.zarr', not {store!r}.")
    return Path(store).expanduser().resolve()


def _precision(widths: Any, least: int, most: Any) -> Precision | None:
    widths = _mapping("precision", widths)
    if not widths and most is None:
        return None
    if not widths or most is None or least < 2:
        raise InputError(
            "Replicates to a precision need three things: precision (an output's name and the width of its "
            "interval), replicates (the least number, 2 or more; 10 is a good start) and max_replicates."
        )
    widths = {name: positive(f"The precision of {name!r}", width, math.inf) for name, width in widths.items()}
    return Precision(widths, least, whole("max_replicates", most, least))


def _paired(given: Any, grid: Grid) -> tuple[str, ...]:
    names = () if given is None else as_tuple(given)
    for name in names:
        if not isinstance(name, str) or name not in grid.parameters:
            raise unknown("varied parameter in paired:", name, grid.parameters)
    return tuple(sorted(set(names)))


def _grid(
    parameters: Parameters,
    declared: Mapping[str, str],
    vary: Mapping[str, Any],
    points: Any,
    fixed: Mapping[str, Any],
    replicates: int,
) -> Grid:
    table, scales, has_blocks = (
        sampled(points) if isinstance(points, Sample) else (_table(parameters, declared, points), {}, False)
    )
    listed = list(table)
    names = [*vary, *listed, *fixed]
    parameters.check(names)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} is set in more than one of vary, points and fixed. Keep one.")
    for name in map(check_name, [*vary, *listed]):
        if name in _RESERVED or (listed and name == "point"):
            raise InputError(f"A varied parameter cannot be called {name!r} here. Rename it.")
    if len(vary) > MAX_AXES:
        raise InputError(f"{len(vary)} parameters are varied; the limit is {MAX_AXES}. List points instead.")
    columns = {name: _as_list(name, values) for name, values in vary.items()}
    check_runs(
        math.prod(map(len, columns.values())) * max(map(len, table.values()), default=1) * replicates, "The sweep"
    )
    axes = [_axis(parameters, declared, name, {name: values}) for name, values in columns.items()]
    for axis in axes:
        if len(axis) < (count := len(columns[axis.name])):
            say(f"Note: the {count:,} values of {axis.name!r} include repeats. The results have each value once.")
    if listed:
        axes.append(axis := _axis(parameters, declared, "point", table))
        for name, scale in scales.items():
            axis.attrs.setdefault(name, {})["scale"] = scale
        if has_blocks:
            rows = axis.rows or range(len(axis))
            axis.attrs["point"] = {
                DESIGN: describe_blocks({name: [axis.columns[name][row] for row in rows] for name in listed})
            }
        else:  # within a block, a discrete parameter is bound to repeat rows
            _warn_of_repeats(axis)
    return Grid(tuple(axes), replicates)


def _axis(parameters: Parameters, declared: Mapping[str, str], dim: str, table: Mapping[str, Sequence[Any]]) -> Axis:
    columns, attrs = {}, {}
    for name, values in table.items():
        bare, unit = magnitudes(name, [parameters.with_unit(name, value) for value in values], declared.get(name))
        columns[name] = _column(parameters, name, bare)
        if unit:
            attrs[name] = {"units": unit}
    return Axis.distinct(dim, columns, attrs)


def _warn_of_repeats(points: Axis) -> None:
    first_rows: dict[int, int] = {}
    for row, position in enumerate(points.rows or ()):
        if (first := first_rows.setdefault(position, row)) != row:
            return warnings.warn(
                f"Listed points repeat: point {row} is point {first} again. Each keeps its row, but such rows hold "
                "the same runs, so they are not independent. For more runs at a point, raise replicates.",
                RuntimeWarning,
                stacklevel=_CALLER,
            )


def warn_of_columns(points: Any) -> None:
    """A table of points is often written as a dict of columns, but a dict is one point."""
    values = list(points.values()) if isinstance(points, Mapping) else []
    sized = [value for value in values if isinstance(value, Sized) and not _is_single(value)]
    if len(lengths := set(map(len, sized))) == 1 and min(lengths) > 1 and len(sized) >= min(len(values), 2):
        warnings.warn(
            f"points is read as one point, whose values are lists. For {min(lengths):,} points give a list with a "
            "dict for each, or pandas.DataFrame(points); in a study, "
            "[{a = 1, b = 3}, {a = 2, b = 4}]. If one point is meant, put it in a list.",
            RuntimeWarning,
            stacklevel=_CALLER + 1,
        )


def _is_single(value: Any) -> bool:
    return isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def _as_list(name: str, values: Any) -> Sequence[Any]:
    """The values of an axis, where a single one may stand for a list."""
    if isinstance(values, Sample):
        raise InputError(f"A Sample names its own parameters. Give it as points, not as the values of {name!r}.")
    if is_quantity(values):
        values = unpacked(name, values)
    if _is_single(values):
        return [values]
    if isinstance(values, set | frozenset):
        values = sorted(values, key=repr)
    if isinstance(values, range):  # len() of a huge one overflows
        check_runs(max(0, -((values.start - values.stop) // values.step)), f"The values of {name!r}")
    if isinstance(values, Sized):
        check_runs(len(values), f"The values of {name!r}")
    values = list(itertools.islice(np.asarray(values) if hasattr(values, "__array__") else values, MAX_RUNS + 1))
    if not values:
        raise InputError(f"There are no values for {name!r}. Give at least one.")
    return values


def _table(parameters: Parameters, declared: Mapping[str, str], points: Any) -> dict[str, list[Any]]:
    """The listed points, as a column for each parameter."""
    if points is None:
        return {}
    if isinstance(points, str | PathLike):
        return from_file(points, parameters, declared)
    if isinstance(points, pd.DataFrame):
        return from_frame(points, parameters)
    warn_of_columns(points)
    rows = _as_list("points", points)
    if not all(isinstance(row, Mapping) for row in rows) or not any(rows):
        raise InputError(
            "points must be a list of dicts of parameters, such as [{'h': 0.1, 'dt': 1e-4}], an atrm.Sample, "
            "a DataFrame or the path of a CSV file."
        )
    names = dict.fromkeys(name for row in rows for name in row)
    parameters.check([*names, *parameters.names])  # a misspelt name is also a lacking one
    return {name: [_entry(parameters, row, name) for row in rows] for name in names}


def _entry(parameters: Parameters, row: Mapping[str, Any], name: str) -> Any:
    if name not in row and name not in parameters.defaults:
        raise InputError(f"The point ({describe(dict(row))}) lacks {name!r}, which has no default. Add it.")
    return row[name] if name in row else parameters.defaults[name]


def _column(parameters: Parameters, name: str, values: Sequence[Any]) -> list[Any]:
    try:
        column = tidy([plain(value) for value in values])
    except TypeError as error:
        raise InputError(
            f"{name!r} cannot be varied over values of the type {error}. Vary a number or a name, "
            "and build the object from it in the experiment."
        ) from None
    if any(value != value for value in column):
        raise InputError(f"The values of {name!r} include NaN. Remove it.")
    if read_alike(column):
        raise InputError(f"Two values of {name!r} differ but read alike, as 1 and '1' do. Keep one.")
    return [parameters.conform(name, value) for value in column]


def _check_points(experiment: Experiment, grid: Grid, fixed: Mapping[str, Any]) -> frozenset[str]:
    """Let an experiment that can check its parameters refuse them now, and pass on its first warnings."""
    check = getattr(experiment, "_check", None)
    if check is None:
        return frozenset()
    units = grid.units
    with warnings.catch_warnings(record=True, action="always") as caught:
        for run in range(0, grid.runs, grid.replicates):
            point = grid.point_of(run)
            try:
                check(**fixed, **with_units(point, units))
            except InputError as error:
                raise InputError(f"At {describe(point)}: {error}" if point else str(error)) from None
    said = {str(warning.message): warning.category for warning in caught or ()}
    for message in list(said)[:MOST_WARNINGS]:
        warnings.warn(message, said[message], stacklevel=5)
    return frozenset(said)
