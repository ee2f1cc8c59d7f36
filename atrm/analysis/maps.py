"""Colour plots of an output over two parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import MaxNLocator

from atrm._errors import InputError
from atrm.analysis import style
from atrm.analysis.roles import assign_all, axis_values, dimension_of
from atrm.analysis.selection import is_numeric
from atrm.analysis.statistics import in_summary, summarize

_MOST_CONTOURED = 2500  # points; on a finer grid the contours of noise hide the map, and take minutes to label


def colour(
    results: xr.Dataset,
    variable: str,
    x: str | None = None,
    y: str | None = None,
    *,
    limits: tuple[float, float] | None = None,
    contours: bool = True,
    colourbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The mean of an output over two parameters. A point with no finished run is left blank and hatched.

    An error, or an output of both signs, gets a diverging scale centred on zero. `limits` sets the ends of
    the scale, in the units shown, so that plots can share one; it diverges if they are opposites.
    """
    results, roles = assign_all(results, variable, x=x, y=y)
    if len(roles) < 2:
        raise InputError(f"A colour plot needs two dimensions, and {variable!r} has fewer. Use errorbars.")
    across, up = axis_values(results, roles["x"]), axis_values(results, roles["y"])
    mean = style.displayed(summarize(results, variable))["mean"]
    mean = mean.transpose(*(in_summary(dimension_of(results, roles[axis])) for axis in "yx"))
    low, high = limits or colour_limits(results, variable)

    ax = style.axes(ax)
    xs, ys = style.place(ax, "x", across, tick_each=True), style.place(ax, "y", up, tick_each=True)
    columns, rows = np.argsort(xs), np.argsort(ys)
    xs, ys, values = xs[columns], ys[rows], np.ma.masked_invalid(mean.values[np.ix_(rows, columns)])
    if not (np.isfinite(xs).all() and np.isfinite(ys).all()):
        raise InputError("A colour plot cannot place an infinite value on an axis. Select the finite ones.")
    # The centre of the diverging scale is white too, so blank cells show a hatched ground.
    ground = Rectangle((0, 0), 1, 1, transform=ax.transAxes, fill=False, hatch="xxx", color="0.6", zorder=0)
    ax.add_artist(ground)
    edges = _edges(xs, ax.get_xscale()), _edges(ys, ax.get_yscale())
    mesh = ax.pcolormesh(*edges, values, vmin=low, vmax=high, cmap="RdBu_r" if low == -high else "viridis")
    if contours and is_numeric(across) and is_numeric(up):
        _contours(ax, xs, ys, values, (low, high))
    if colourbar:
        ax.figure.colorbar(mesh, ax=ax, label=style.label(mean))
    return ax


def colour_limits(results: xr.Dataset, variable: str) -> tuple[float, float]:
    """The ends of a colour scale that holds every mean."""
    means = style.displayed(summarize(results, variable))["mean"].values
    means = means[np.isfinite(means)]
    low, high = (float(means.min()), float(means.max())) if means.size else (0.0, 0.0)
    if low < 0 <= high or low == high == 0 or "error" in variable.casefold():
        reach = max(-low, high) or 1.0
        return -reach, reach
    return low, high


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """Cell edges halfway between the centres, as the axis shows them."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) or 1)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _contours(ax: Axes, xs: np.ndarray, ys: np.ndarray, values: np.ma.MaskedArray, limits: tuple[float, float]) -> None:
    if min(values.shape) < 2 or not 4 <= values.count() <= _MOST_CONTOURED:
        return
    ticks = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(*limits)
    levels = [level for level in ticks if values.min() < level < values.max()]
    if levels:  # with a halo, to be legible on dark cells too
        halo: list[AbstractPathEffect] = [withStroke(linewidth=2, foreground="white", alpha=0.7)]
        curves = ax.contour(xs, ys, values, levels, colors="black", linewidths=0.7)
        curves.set_path_effects(halo)
        for text in ax.clabel(curves, fmt=lambda level: f"{level:g}".replace("-", "−"), fontsize="small"):
            text.set_path_effects(halo)
