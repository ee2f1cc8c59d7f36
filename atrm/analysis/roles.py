"""Decide which dimension of an output goes along which axis of a plot."""

import numpy as np
import xarray as xr

from atrm._errors import InputError, unknown
from atrm.analysis.points import captions, spread_points
from atrm.analysis.selection import finished, is_numeric, listed_parameters, outputs


def dimension_of(results: xr.Dataset, name: str) -> str:
    """The dimension that `name` stands for: itself, or the only one along which that output changes."""
    if name in results.dims:
        return name
    if name not in outputs(results):
        raise unknown("dimension or output", name, [*map(str, results.dims), *outputs(results)])
    values = finished(results, name)
    changing = [str(dim) for dim in values.dims if _changes(values, str(dim))]
    if len(changing) != 1:
        raise InputError(
            f"{name!r} changes with {' and '.join(changing) or 'nothing'}, so it cannot be an axis. "
            "Choose a parameter, or an output that follows one parameter."
        )
    return changing[0]


def _changes(values: xr.DataArray, dim: str) -> bool:
    highest, lowest = values.fillna(-np.inf).max(dim), values.fillna(np.inf).min(dim)
    return bool((highest - lowest > 1e-9 * abs(highest)).any())


def axis_values(results: xr.Dataset, name: str) -> xr.DataArray:
    """The values of a dimension, or of an output that stands for one."""
    if name == "point" and listed_parameters(results) and results.sizes[name] <= 7:
        return xr.DataArray([text.replace(", ", "\n") for text in captions(results, name)], name=name)
    if name in results.dims:
        return results[name]
    dim, values = dimension_of(results, name), finished(results, name)
    along = values.mean([other for other in values.dims if other != dim], keep_attrs=True)
    # Where no run has finished, the output is not known: the parameter itself still places every cell.
    return along if along.notnull().all() else results[dim]


def is_scale(results: xr.Dataset, dim: str) -> bool:
    """Whether a dimension holds quantities, not names or the numbers of listed points."""
    return dim != "point" and is_numeric(results[dim])


def assign(results: xr.Dataset, variable: str, **roles: str | None) -> tuple[dict[str, str], list[str]]:
    """Fill the roles that are None from the output's free dimensions. Returns them, and what is left over.

    The axes take numeric dimensions, the longest first; `hue` takes the shortest of the rest.
    """
    if variable not in outputs(results):
        raise unknown("output", variable, outputs(results))
    dims = [str(dim) for dim in results[variable].dims if dim != "replicate"]
    chosen = {role: name for role, name in roles.items() if name is not None}
    taken = [dimension_of(results, name) for name in chosen.values()]
    if len(set(taken)) < len(taken) or not set(taken) <= set(dims):
        raise InputError(
            f"Cannot draw {variable!r} over {' and '.join(chosen.values())}. "
            f"Choose different ones among its dimensions: {', '.join(dims) or 'it has none'}."
        )
    free = [dim for dim in dims if dim not in taken]
    for role in roles:
        candidates = [dim for dim in free if role != "hue" or results.sizes[dim] > 1]
        if role not in chosen and candidates:
            rank = {d: (results.sizes[d] > 1, is_scale(results, d), results.sizes[d]) for d in candidates}
            chosen[role] = (min if role == "hue" else max)(candidates, key=rank.__getitem__)
            free.remove(chosen[role])
    return chosen, free


def assign_all(results: xr.Dataset, variable: str, **roles: str | None) -> tuple[xr.Dataset, dict[str, str]]:
    """Like `assign` for one plot, which must show every dimension: those of one value are dropped."""
    if not isinstance(results, xr.Dataset):
        finished(results, variable)  # refuses it
    results = spread_points(results, roles.values())
    chosen, free = assign(results, variable, **roles)
    return drop_single(results, free), chosen


def drop_single(results: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """The results less these dimensions, each of which must have just one value."""
    for dim in dims:
        if results.sizes[dim] > 1:
            raise InputError(
                f"The plot has no room for the {results.sizes[dim]} values of {dim!r}. "
                f"Choose one first, as in results.sel({{{dim!r}: {results[dim].values.tolist()[0]!r}}})."
            )
    return results.squeeze(dims)
