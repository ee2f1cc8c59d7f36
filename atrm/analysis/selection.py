"""Find outputs and points in the results of a sweep, or of one run."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from atrm._errors import InputError, unknown
from atrm._units import convert, has_unit

DONE, FAILED = 1, 2  # values of `status`
_NOT_OUTPUTS = ("status", "seed")
# For an axis that reaches this far: a larger unit, and its size.
_LARGER: dict[str, list[tuple[float, str, float]]] = {
    "µm": [(1e9, "km", 1e9), (1e6, "m", 1e6), (1e5, "mm", 1e3)],
    "s": [(1e6, "days", 86400), (1e5, "h", 3600)],
}


def outputs(results: xr.Dataset) -> list[str]:
    """The names of what the experiment returned."""
    return [str(name) for name in results.data_vars if name not in _NOT_OUTPUTS]


def parameters(results: xr.Dataset) -> list[str]:
    """The dimensions that the sweep varied."""
    dims = results["status"].dims if "status" in results else ()
    return [str(dim) for dim in dims if dim != "replicate"]


def listed_parameters(results: xr.Dataset) -> list[str]:
    """The parameters of a list of points: they are coordinates along the dimension `point`."""
    return sorted(str(name) for name, coord in results.coords.items() if coord.dims == ("point",) != (name,))


def scalar_outputs(results: xr.Dataset) -> list[str]:
    """The outputs that are one number per run."""
    run_dims = {*parameters(results), "replicate"}
    return [name for name in outputs(results) if run_dims.issuperset(results[name].dims)]


def is_simulation(results: xr.Dataset) -> bool:
    """Whether the runs return what `simulate` does, and no number that sums it up."""
    return "total" in results and {"time", "species"} <= {*results["total"].dims} and not scalar_outputs(results)


def spaced(size: int, count: int) -> list[int]:
    """At most `count` evenly spaced positions among `size`, with the last."""
    return np.linspace(size - 1, 0, min(count, size)).round().astype(int)[::-1].tolist()


def finished(results: xr.Dataset, variable: str) -> xr.DataArray:
    """An output in memory, as floats, with NaN for every run that is not done."""
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"Expected a Dataset, as atrm.sweep and atrm.open_results return, not a {type(results).__name__}."
        )
    if variable not in outputs(results):
        raise unknown("output", variable, outputs(results))
    values = results[variable].compute()
    if not is_numeric(values):
        raise InputError(f"The output {variable!r} holds {values.dtype}, not real numbers. Choose another.")
    masked = values.astype(float)
    if "status" in results:
        masked = masked.where(results["status"].compute() == DONE)
    return masked.assign_attrs(values.attrs)


def is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "biuf"


def select(results: xr.Dataset, choices: Mapping[str, Any]) -> xr.Dataset:
    """Like `Dataset.sel`, but forgiving of rounding and case, and clear about what is there."""
    for name, wanted in choices.items():
        known = [*map(str, results.dims), *listed_parameters(results)]
        if name not in known:
            raise unknown("dimension", name, known)
        axis, several = results[name], isinstance(wanted, list | tuple)
        found = [at for value in (wanted if several else [wanted]) for at in _positions(axis, value)]
        results = results.isel({axis.dims[0]: found if several or name not in results.dims else found[0]})
    return results


def _positions(axis: xr.DataArray, value: Any) -> list[int]:
    labels = axis.values.tolist()
    wanted = magnitude(axis, value) if is_numeric(axis) and has_unit(value) else value
    for matches in (operator.eq, _alike):
        if found := [position for position, label in enumerate(labels) if matches(label, wanted)]:
            return found
    shown = [format_value(label) for label in dict.fromkeys(labels)]
    listing = ", ".join(shown if len(shown) <= 12 else [*shown[:6], "…", *shown[-3:]])
    raise InputError(f"There is no {axis.name} = {value!r} in the results. Choose from: {listing}.")


def _alike(label: Any, value: Any) -> bool:
    try:
        return bool(np.isclose(float(label), float(value), rtol=1e-9, atol=0))
    except (TypeError, ValueError):
        return str(label).casefold() == str(value).casefold()


def format_value(value: Any) -> str:
    """A parameter's value, as short as a person would write it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def magnitude(axis: xr.DataArray, value: Any) -> float | None:
    """The number that `value` stands for along an axis, in that axis's units; None if it is no number."""
    if has_unit(value):
        if not units_of(axis):
            raise InputError(f"{axis.name} = {value!r} has a unit, and {axis.name} has none here. Give a plain number.")
        return convert(str(axis.name), value, units_of(axis))
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def units_of(values: xr.DataArray) -> str:
    """The units to write after a number."""
    units = str(values.attrs.get("units", ""))
    return "" if units in ("fraction", "1", "dimensionless") else units


def larger_unit(values: xr.DataArray, along: xr.DataArray | None = None) -> tuple[xr.DataArray, float]:
    """The values, relabelled with a unit that suits a long axis, and that unit's size. Their numbers stay.

    A concentration follows the axis `along` which it is drawn.
    """
    along = values if along is None else along
    old, units = along.attrs.get("units", ""), values.attrs.get("units", "")
    power = {old: 1, f"molecules/{old}": -1, f"molecules/{old}²": -2, f"molecules/{old}³": -3}.get(units)
    if power and along.name in ("time", "x", "y", "z"):
        for reach, new, size in _LARGER.get(old, []):
            if along.max() >= reach:
                return values.assign_attrs(units=units.replace(old, new)), size**power
    return values, 1


def with_units(value: Any, axis: xr.DataArray) -> str:
    """Such as "2 µm" or "2 /s"."""
    return f"{format_value(value)} {units_of(axis)}".replace(" 1/", " /") if units_of(axis) else format_value(value)


def setting(chosen: xr.DataArray) -> str:
    """One value of a coordinate in words, such as "h = 0.1 µm"."""
    relabelled, size = larger_unit(chosen)
    value = chosen.item() if size == 1 else float(f"{chosen.item() / size:.4g}")
    return f"{chosen.name} = {with_units(value, relabelled)}"
