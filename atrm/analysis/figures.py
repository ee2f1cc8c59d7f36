"""Whole figures: one plot repeated in panels over the dimensions that it does not show."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atrm._errors import InputError, unknown
from atrm.analysis import selection, style
from atrm.analysis.curves import errorbars, lines, scatter
from atrm.analysis.maps import colour, colour_limits
from atrm.analysis.points import captions, spread_points
from atrm.analysis.profiles import profile
from atrm.analysis.roles import assign, axis_values, is_scale
from atrm.analysis.statistics import summarize

MAX_PANELS = 24
MAX_NAMES = 100  # series in a legend, or names along an axis
MAX_NUMBERS = 100_000  # along an axis
_PLOTS: dict[str, Any] = {plot.__name__: plot for plot in (colour, errorbars, lines, profile, scatter)}
_OPTIONS = {
    "colour": ("x", "y"),
    "errorbars": ("x", "hue", "error"),
    "lines": ("x", "hue", "error"),
    "profile": (),
    "scatter": ("x", "hue"),
}


def default_figures(results: xr.Dataset) -> list[dict[str, Any]]:
    """What to draw when nothing is asked for: each output that is a number, or else every output."""
    names = selection.scalar_outputs(results) or selection.outputs(results)
    return [{"variable": name} for name in names]


def compose(
    results: xr.Dataset,
    variable: str,
    kind: str | None = None,
    select: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    **options: str,
) -> Figure:
    """The figure that a study's [[figure]] table describes."""
    results = selection.select(_relabelled(results, labels or {}), select or {})
    if variable not in selection.outputs(results):
        raise unknown("output", variable, selection.outputs(results))
    kind = kind or _natural_kind(results, variable, options)
    if unused := sorted(set(options) - set(_OPTIONS[kind])):
        raise InputError(f"A figure of kind {kind!r} takes no {unused[0]!r}. Remove it, or change the kind.")
    if kind == "profile" and "time" in results.dims and "time" not in (select or {}):
        results = results.isel(time=[-1])
    if kind != "scatter":
        results = spread_points(results, options.values())

    arguments, panel_dims = _arguments(results, variable, kind, options)
    panels = _panels(results, variable, panel_dims)
    figure, grid = _grid(len(panels), [results.sizes[dim] for dim in panel_dims], kind)
    for ax, (caption, part) in zip(grid, panels, strict=True):
        _PLOTS[kind](part, **arguments, ax=ax)
        ax.set_title(caption, fontsize="medium")
    if kind == "profile":
        _merge_legends(figure, grid)
    _drop_repeats(grid)
    if kind == "colour":
        mean = style.displayed(summarize(results, variable))["mean"]
        figure.colorbar(grid[0].collections[0], ax=grid, label=style.label(mean))
    # A dimension cut down to one value appears in no panel's caption.
    chosen = (name for name in select or {} if name in results.coords and results[name].ndim == 0)
    if title := title or ", ".join(f"{name} = {selection.format_value(results[name].item())}" for name in chosen):
        figure.suptitle(style.escaped(title))
    return figure


def _relabelled(results: xr.Dataset, labels: Mapping[str, str]) -> xr.Dataset:
    results = results.copy()
    for name, text in labels.items():
        if name not in results.variables:
            raise unknown("name to label", name, map(str, results.variables))
        results[name].attrs["long_name"] = text
    return results


def _natural_kind(results: xr.Dataset, variable: str, options: Mapping[str, str]) -> str:
    dims = [str(dim) for dim in results[variable].dims if dim != "replicate"]
    if "y" in options:
        return "colour"
    if variable == "profile" and "x" in dims and not options:
        return "profile"
    if variable not in selection.scalar_outputs(results):
        return "lines"
    long_axes = [dim for dim in dims if is_scale(results, dim) and results.sizes[dim] > 2]
    if len(long_axes) >= 2 and not options:
        return "colour"
    return "lines" if any(results.sizes[dim] > 50 for dim in long_axes) else "errorbars"


def _arguments(
    results: xr.Dataset, variable: str, kind: str, options: Mapping[str, str]
) -> tuple[dict[str, Any], list[str]]:
    """The arguments of each panel's plot, and the dimensions that are left for the panels."""
    dims = [str(dim) for dim in results[variable].dims if dim != "replicate"]
    if kind == "profile":
        return {}, [dim for dim in dims if dim not in ("x", "species")]
    if kind == "scatter":
        if "x" not in options:
            raise InputError("A scatter plot needs x, the parameter or output to draw against.")
        shown = {dim for name in options.values() if name in results.coords for dim in results[name].dims}
        apart = [dim for dim in dims if not is_scale(results, dim) and dim not in shown]
        return {"variable": variable, **options}, apart
    roles = {role: options.get(role) for role in _OPTIONS[kind][:2]}
    if kind == "lines" and roles["x"] is None and "time" in dims and roles["hue"] != "time":
        roles["x"] = "time"
    chosen, free = assign(results, variable, **roles)
    for role, name in chosen.items():
        values = axis_values(results, name)
        most = MAX_NUMBERS if role != "hue" and selection.is_numeric(values) else MAX_NAMES
        if values.size > most:
            raise InputError(f"{name!r} has {values.size:,} values, and a figure shows {most:,}. Select fewer.")
    shared = {"limits": colour_limits(results, variable), "colourbar": False} if kind == "colour" else {}
    return {"variable": variable, **options, **chosen, **shared}, free


def _panels(results: xr.Dataset, variable: str, dims: list[str]) -> list[tuple[str, xr.Dataset]]:
    """A caption and the data for each combination of `dims` that has any."""
    values = selection.finished(results, variable)
    filled = values.notnull().any([dim for dim in values.dims if dim not in dims]).transpose(*dims).values
    if not filled.any():
        raise InputError(f"No finished run has a value of {variable!r} to draw.")
    if filled.sum() > MAX_PANELS:
        raise InputError(
            f"A figure of {variable!r} would need {filled.sum():,} panels, and the limit is {MAX_PANELS}. "
            f"Select fewer values of {' or '.join(dims)}."
        )
    panels = []
    for index in product(*map(range, filled.shape)):
        if filled[index]:
            part = results.isel(dict(zip(dims, index, strict=True)))
            caption = ", ".join(captions(results, dim)[at] for dim, at in zip(dims, index, strict=True))
            panels.append((style.escaped(caption), part))
    return panels


def _grid(count: int, sizes: list[int], kind: str) -> tuple[Figure, list[Axes]]:
    """Panels with common axes, in rows along the last dimension if that is short enough."""
    lengths = [size for size in sizes if size > 1]
    columns = min(count, lengths[-1] if lengths and lengths[-1] <= 4 else math.ceil(math.sqrt(count)))
    rows = math.ceil(count / columns)
    width, height = (5.6, 4.0) if count == 1 else (3.2, 2.7) if kind == "profile" else (4.4, 3.7)
    figure = Figure(figsize=(width * columns + 0.6, height * rows + 0.3), dpi=150, layout="constrained")
    cells = np.ravel(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)).tolist()
    for position in range(count, len(cells)):
        cells[position].remove()
        cells[position - columns].tick_params(labelbottom=True)
    return figure, cells[:count]


def _merge_legends(figure: Figure, grid: list[Axes]) -> None:
    """One legend under the panels, where no front can run into it."""
    entries: dict[str, Any] = {}
    for legend in filter(None, (ax.get_legend() for ax in grid)):
        entries |= zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True)
        legend.remove()
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)


def _drop_repeats(grid: list[Axes]) -> None:
    """Label the axes along the edges only, and give a legend only to the panels where it changes."""
    seen, columns = set(), len({ax.get_position().x0 for ax in grid})
    for position, ax in enumerate(grid):
        if position % columns:
            ax.set_ylabel("")
        if position + columns < len(grid):
            ax.set_xlabel("")
        if legend := ax.get_legend():
            entries = tuple(text.get_text() for text in legend.get_texts())
            if entries in seen:
                legend.remove()
            seen.add(entries)
