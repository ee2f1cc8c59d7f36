"""Listed points, which share the one dimension `point`, in the shapes that plots need."""

import math
from collections.abc import Iterable

import xarray as xr

from atrm._errors import InputError
from atrm.analysis.selection import is_numeric, listed_parameters, setting

_MOST_CELLS = 100_000


def is_scattered(results: xr.Dataset) -> bool:
    """Whether the points were sampled, or are like a sample: most have a value of each parameter to themselves."""
    listed = [results[name] for name in listed_parameters(results)]
    if not listed or not all(map(is_numeric, listed)):
        return False
    sampled = any("scale" in values.attrs for values in listed)
    return sampled or (len(listed) > 1 and all(len(set(values.values)) > max(7, values.size / 2) for values in listed))


def spread_points(results: xr.Dataset, axes: Iterable[str | None]) -> xr.Dataset:
    """Make a dimension of each listed parameter among `axes`. What was not listed reads as not done."""
    listed = listed_parameters(results)
    names = [name for name in dict.fromkeys(axes) if name in listed]
    if not names:
        return results
    results = _without_repeats(results, listed)
    if len(set(zip(*(results[name].values for name in names), strict=True))) < results.sizes["point"]:
        names = listed  # the others are needed to tell the points apart
    if math.prod(len(set(results[name].values)) for name in names) > _MOST_CELLS:
        raise InputError(f"The listed values of {', '.join(names)} form no grid. Draw a scatter plot.")
    results = results.drop_vars(["point", *(set(listed) - set(names))], errors="ignore")
    if len(names) == 1:
        return results.swap_dims(point=names[0]).sortby(names[0])
    spread = results.set_index(point=names).unstack("point").sortby(names)
    return spread.assign_coords({name: spread[name].assign_attrs(results[name].attrs) for name in names})


def _without_repeats(results: xr.Dataset, listed: list[str]) -> xr.Dataset:
    """A point that was listed twice has the same runs in both rows."""
    rows = zip(*(results[name].values.tolist() for name in listed), strict=True)
    return results.isel(point=list({row: position for position, row in enumerate(rows)}.values()))


def captions(results: xr.Dataset, dim: str) -> list[str]:
    """Each position along a dimension in words, such as "h = 0.1"."""
    axes = [results[name] for name in (listed_parameters(results) if dim == "point" else []) or [dim]]
    columns = [[setting(value) for value in axis] for axis in axes]
    return [", ".join(parts) for parts in zip(*columns, strict=True)]
