"""The figures of a study and of `atrm plot`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atrm._errors import InputError, unknown
from atrm.analysis import fields, images, panels, selection, style
from atrm.analysis.curves import errorbars, lines, scatter
from atrm.analysis.maps import colour, colour_limits
from atrm.analysis.movies import write_movie
from atrm.analysis.points import is_scattered, spread_points
from atrm.analysis.profiles import profile
from atrm.analysis.roles import assign, axis_values, is_scale
from atrm.analysis.sensitivity_figure import sensitivity_figure
from atrm.analysis.statistics import summarize

MAX_NAMES = 100  # series in a legend, or names along an axis
MAX_NUMBERS = 100_000  # along an axis
SPATIAL = {"field": ("field",), "movie": ("field",), "kymograph": ("profile", "field"), "profile": ("profile",)}
_PLOTS: dict[str, Any] = {plot.__name__: plot for plot in (colour, errorbars, lines, profile, scatter)}
_OPTIONS = {
    "colour": ("x", "y"),
    "errorbars": ("x", "hue", "error"),
    "lines": ("x", "hue", "error"),
    "scatter": ("x", "hue"),
}


def save(results: xr.Dataset, path: Path, kind: str | None = None, **figure: Any) -> None:
    """Write the figure that a study's [[figures]] table describes."""
    if kind == "movie":
        _movie(results, path, **figure)
        return
    drawing = compose(results, kind=kind, **figure)
    path.parent.mkdir(parents=True, exist_ok=True)
    drawing.savefig(path)


def compose(
    results: xr.Dataset,
    variable: str | None = None,
    kind: str | None = None,
    select: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    **options: str,
) -> Figure:
    """One plot, repeated in panels over the dimensions that it does not show."""
    if kind is None and variable == "field" and not options and "field" in results and fields.space(results, "field"):
        kind = "field"
    results, cuts, heading = _prepared(results, variable, kind, select or {}, labels or {}, options)
    variable = variable or SPATIAL[str(kind)][0]
    kind = kind or _natural_kind(results, variable, options)
    _check_options(kind, options)
    figure = Figure(dpi=150, layout="constrained")
    if kind == "sensitivity":
        figure = sensitivity_figure(results, variable)
        figure.set_dpi(150)
    elif kind == "field":
        every_time = results["time"].values if "time" in (select or {}) and "time" in results.dims else None
        images.Picture(images.field_view(results, every_time, None, cuts), figure=figure)
    elif kind == "kymograph":
        images.Picture(images.kymograph_view(results, None, cuts), figure=figure)
    elif kind == "profile" and "time" in results.dims and "time" not in (select or {}):
        _draw_panels(figure, results.isel(time=[-1]), variable, kind, options)
    else:
        _draw_panels(figure, results, variable, kind, options)
    if lines := [text for text in (style.escaped(title) if title else heading, figure.get_suptitle()) if text]:
        figure.suptitle("\n".join(lines))
    return figure


def _movie(
    results: xr.Dataset,
    path: Path,
    variable: str | None = None,
    select: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    **options: str,
) -> None:
    results, cuts, heading = _prepared(results, variable, "movie", select or {}, labels or {}, options)
    write_movie(results, path, None, cuts, title=style.escaped(title) if title else heading)


def _prepared(
    results: xr.Dataset,
    variable: str | None,
    kind: str | None,
    select: Mapping[str, Any],
    labels: Mapping[str, str],
    options: Mapping[str, str],
) -> tuple[xr.Dataset, dict[str, Any], str]:
    """The results that a figure shows, its cuts through space, and the words for what was selected."""
    results, cuts = _relabelled(results, labels), {}
    if variable is None and kind not in SPATIAL:
        raise InputError(f"A figure needs a variable, such as one of: {', '.join(selection.outputs(results))}.")
    if kind in SPATIAL:
        _check_options(kind, options)
    if image := kind in SPATIAL and kind != "profile":
        if variable not in (None, *SPATIAL[str(kind)]):
            raise InputError(f"A figure of kind {kind!r} shows the concentration, not {variable!r}. Name no variable.")
        cuts = fields.cuts_among(results, select)
    elif variable is not None and variable not in selection.outputs(results):
        raise unknown("output", variable, selection.outputs(results))
    results = selection.select(results, {name: value for name, value in select.items() if name not in cuts})
    # A dimension cut down to one value appears in no panel's caption, but for an image's time and species.
    chosen = [name for name in select if name in results.coords and results[name].ndim == 0]
    words = [selection.setting(results[name]) for name in chosen if not (image and name in ("time", "species"))]
    return results, cuts, style.caption(words, 60)


def _check_options(kind: str, options: Mapping[str, str]) -> None:
    if unused := sorted(set(options) - set(_OPTIONS.get(kind, ()))):
        remedy = f"For a slice, select a value of {unused[0]}." if kind in SPATIAL and unused[0] in fields.AXES else ""
        raise InputError(
            f"A figure of kind {kind!r} takes no {unused[0]!r}. {remedy or 'Remove it, or change the kind.'}"
        )


def _draw_panels(figure: Figure, results: xr.Dataset, variable: str, kind: str, options: Mapping[str, str]) -> None:
    if kind != "scatter":
        results = spread_points(results, options.values())
    variants, dims = _arguments(results, variable, kind, options)
    parts = panels.split(results, selection.finished(results, variable), dims, variable)
    count = panels.within_limit(len(parts) * len(variants), variable, dims or ["the listed parameters, with x"])
    columns = panels.columns_for(count, [*(results.sizes[dim] for dim in dims), len(variants)])
    size = (5.6, 4.0) if count == 1 else (3.2, 2.7) if kind == "profile" or count > 6 else (4.4, 3.7)
    cells = panels.grid(figure, count, columns, size, sharex=len(variants) == 1)
    for position, ax in enumerate(cells):
        caption, part = parts[position // len(variants)]
        _PLOTS[kind](part, **variants[position % len(variants)], ax=ax)
        ax.set_title(caption, fontsize="medium")
    panels.label_edges(cells, columns, every_x=len(variants) > 1)
    long = any(len(key.get_texts()) > style.FEW for ax in cells if (key := ax.get_legend()))
    if long or kind == "profile" or len(variants) > 1:
        panels.merge_legends(figure, cells)
    _drop_repeats(cells, columns)
    if kind == "colour":
        mean = style.displayed(summarize(results, variable))["mean"]
        figure.colorbar(cells[0].collections[0], ax=cells, label=style.label(mean))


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
    if "point" in dims and is_scattered(results) and variable in selection.scalar_outputs(results):
        return "errorbars" if "error" in options else "scatter"
    if variable not in selection.scalar_outputs(results):
        return "lines"
    long_axes = [dim for dim in dims if is_scale(results, dim) and results.sizes[dim] > 2]
    if len(long_axes) >= 2 and not options:
        return "colour"
    return "lines" if any(results.sizes[dim] > 50 for dim in long_axes) else "errorbars"


def _arguments(
    results: xr.Dataset, variable: str, kind: str, options: Mapping[str, str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The arguments of the plot, or of several side by side, and the dimensions that are left for the panels."""
    dims = [str(dim) for dim in results[variable].dims if dim != "replicate"]
    if kind == "profile":
        return [{}], [dim for dim in dims if dim not in ("x", "species")]
    if kind == "scatter":
        listed = [name for name in selection.listed_parameters(results) if selection.is_numeric(results[name])]
        if not (across := [options["x"]] if "x" in options else listed):
            raise InputError("A scatter plot needs x, the parameter or output to draw against.")
        shown = {dim for name in (*across, *options.values()) if name in results.coords for dim in results[name].dims}
        apart = [dim for dim in dims if dim not in shown and not ("x" in options and is_scale(results, dim))]
        return [{"variable": variable, **options, "x": name} for name in across], apart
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
    return [{"variable": variable, **options, **chosen, **shared}], free


def _drop_repeats(cells: list[Axes], columns: int) -> None:
    """Give a legend only to the panels where it changes, and the series' colour bar only to the last of a row."""
    seen = set()
    for position, ax in enumerate(cells, 1):
        for bar in ax.child_axes[:] if position % columns and position < len(cells) else []:
            bar.remove()
        if legend := ax.get_legend():
            entries = tuple(text.get_text() for text in legend.get_texts())
            if entries in seen:
                legend.remove()
            seen.add(entries)
