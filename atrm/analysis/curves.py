"""Plots of an output against one other quantity."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from atrm._errors import InputError, unknown
from atrm.analysis import style
from atrm.analysis.roles import assign_all, axis_values, dimension_of
from atrm.analysis.selection import is_numeric
from atrm.analysis.statistics import in_summary, summarize, with_summary_names

Spread = Literal["sd", "sem", "ci"]
_SPREADS = {"sd": "± 1 standard deviation", "sem": "± 1 standard error", "ci": "95 % confidence interval"}


def errorbars(
    results: xr.Dataset,
    variable: str,
    x: str | None = None,
    hue: str | None = None,
    *,
    error: Spread = "sd",
    ax: Axes | None = None,
) -> Axes:
    """The mean of an output against `x`, with error bars, and a series for each value of `hue`."""
    return _curves(results, variable, x, hue, error, ax, bars=True)


def lines(
    results: xr.Dataset,
    variable: str,
    x: str | None = None,
    hue: str | None = None,
    *,
    error: Spread = "sd",
    ax: Axes | None = None,
) -> Axes:
    """Like `errorbars`, for a long axis such as time: a line in a shaded band."""
    return _curves(results, variable, x, hue, error, ax, bars=False)


def scatter(results: xr.Dataset, variable: str, x: str, hue: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean of an output at every point, against a parameter or another output, coloured by `hue`."""
    y = style.displayed(summarize(results, variable))["mean"]
    across, shade = _quantity(results, x), _quantity(results, hue) if hue else xr.DataArray(0)
    if not is_numeric(across):
        raise InputError(f"A scatter plot needs numbers along x, and {x!r} is text. Use errorbars.")
    xs, ys, shades = (values.values.ravel() for values in xr.broadcast(across, y, shade))
    ax = style.axes(ax)
    size = 6 if xs.size <= 60 else 4 if xs.size <= 1000 else 2
    if hue is None:
        ax.scatter(xs, ys, size**2, color=style.BLUE, linewidths=0)
    elif is_numeric(shade):
        norm = LogNorm() if style.is_logarithmic(shade) else Normalize()
        dots = ax.scatter(xs, ys, size**2, c=shades, norm=norm, cmap="viridis", edgecolors="black", linewidths=0.4)
        bar = ax.figure.colorbar(dots, ax=ax, label=style.label(shade, hue))
        if shade.size <= 10:
            bar.set_ticks(shade.values.tolist(), labels=[f"{value:.4g}" for value in shade.values])
            bar.minorticks_off()
    else:
        names = list(dict.fromkeys(shade.values.tolist()))
        entries = []
        for index, name in enumerate(names):
            look = style.series_style(index, joined=False, count=len(names))
            entries.append((ax.plot(xs[shades == name], ys[shades == name], ms=size, **look)[0], style.escaped(name)))
        style.legend(ax, entries, style.label(shade))
    if ("scale" in across.attrs or x in results.dims) and style.is_logarithmic(across):
        style.logarithmic(ax, "x", xs)
    ax.set(xlabel=style.label(across, x), ylabel=style.label(y))
    _mark_zero(ax, y)
    return ax


def _quantity(results: xr.Dataset, name: str) -> xr.DataArray:
    if name in results.coords:
        return with_summary_names(results[name])
    return style.displayed(summarize(results, name))["mean"]


def _curves(
    results: xr.Dataset,
    variable: str,
    x: str | None,
    hue: str | None,
    error: str,
    ax: Axes | None,
    bars: bool,
) -> Axes:
    if error not in _SPREADS:
        raise unknown("kind of error bar", error, _SPREADS)
    results, roles = assign_all(results, variable, x=x, hue=hue)
    summary = style.displayed(summarize(results, variable))
    across = axis_values(results, roles["x"]) if "x" in roles else xr.DataArray([""], name="")
    ax = style.axes(ax)
    positions = style.place(ax, "x", across)

    entries = []
    series = list(_series(results, summary, roles.get("hue")))
    hues = axis_values(results, roles["hue"]) if "hue" in roles else xr.DataArray([0])
    ramp, many = style.ramp(hues), len(series) > style.FEW
    for index, (name, part) in enumerate(series):
        mean = np.atleast_1d(part["mean"].values)
        if np.isnan(mean).all():
            continue
        spread = np.atleast_1d((part["ci_high"] - part["mean"] if error == "ci" else part[error]).values)
        # Categories have no order to join, and their series stand side by side.
        look = style.series_style(0 if ramp else index, joined=is_numeric(across), count=len(series))
        if ramp:
            look["color"] = ramp.to_rgba(hues.values[index])
        shift = 0 if is_numeric(across) else (0.8 if many else 0.4) * ((index + 0.5) / len(series) - 0.5)
        draw = _bars if bars or not is_numeric(across) or mean.size == 1 else _band
        entries.append((draw(ax, positions + shift, mean, spread, look, many), name))

    if ramp:
        ax.figure.colorbar(ramp, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=style.label(hues))
    elif "hue" in roles:
        style.legend(ax, entries, style.label(hues))
    spread_note = f"\nmean, {_SPREADS[error]}" if (summary["n"] > 1).any() else ""
    ax.set_ylabel(style.label(summary["mean"]) + spread_note)
    _mark_zero(ax, summary["mean"])
    return ax


def _series(results: xr.Dataset, summary: xr.Dataset, hue: str | None) -> Iterator[tuple[str, xr.Dataset]]:
    if hue is None:
        yield "", summary
        return
    dim = dimension_of(results, hue)
    for position, value in enumerate(axis_values(results, hue).values.tolist()):
        yield style.escaped(value), summary.isel({in_summary(dim): position})


def _bars(ax: Axes, x: np.ndarray, mean: np.ndarray, spread: np.ndarray, look: dict[str, Any], many: bool) -> Any:
    if many:  # the line alone stands for the series, as a legend of error bars hides the dashes
        return ax.errorbar(x, mean, spread, markersize=3.5, linewidth=1, elinewidth=0.6, **look).lines[0]
    return ax.errorbar(x, mean, spread, capsize=3, markersize=5, linewidth=1.2, **look)


def _band(ax: Axes, x: np.ndarray, mean: np.ndarray, spread: np.ndarray, look: dict[str, Any], many: bool) -> Any:
    ax.fill_between(x, mean - spread, mean + spread, color=look["color"], alpha=0.08 if many else 0.18, linewidth=0)
    return ax.plot(x, mean, color=look["color"], linestyle=look["linestyle"], linewidth=1.4)[0]


def _mark_zero(ax: Axes, values: xr.DataArray) -> None:
    if (values < 0).any() and (values > 0).any():
        ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
