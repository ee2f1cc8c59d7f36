"""Snapshots of the concentration along x, which show where each regime lies."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from atrm._errors import InputError
from atrm.analysis import style
from atrm.analysis.roles import drop_single
from atrm.analysis.selection import DONE, finished, outputs, select

_LATTICE: dict[str, Any] = {"facecolor": style.BLUE, "edgecolor": "white", "linewidth": 0}
_PARTICLES: dict[str, Any] = {"facecolor": style.ORANGE, "edgecolor": "white", "linewidth": 0, "hatch": "..."}


def profile(results: xr.Dataset, time: float | None = None, *, ax: Axes | None = None) -> Axes:
    """One run's `profile` at one time, by default the last, with the lattice and the particles marked.

    Of several replicates the first finished one is drawn. A `mean_field` output is drawn over it.
    """
    run = _one_run(results, time)
    values, x = finished(run, "profile"), run["x"].values
    width = x[1] - x[0] if len(x) > 1 else 2 * x[0]
    edges = np.append(x - width / 2, x[-1] + width / 2)
    interface = float(run["interface"]) if "interface" in run else np.nan

    ax = style.axes(ax)
    several = "species" in values.dims
    entries = (_outlines if several else _histogram)(ax, values, edges, interface)
    if edges[0] + 1e-6 * width < interface < edges[-1] - 1e-6 * width:
        entries.append((ax.axvline(interface, color="0.25", linestyle=":", linewidth=1.2), "interface"))
    if "mean_field" in run and run["mean_field"].dims == ("x",):
        entries.append((ax.plot(x, run["mean_field"], color="black", linewidth=1.3)[0], "mean field"))
    if entries:
        style.legend(ax, [handle for handle, _ in entries], [name for _, name in entries])
    ax.set(xlabel=style.label(run["x"]), ylabel=style.label(values), xlim=(edges[0], edges[-1]))
    return ax


def _one_run(results: xr.Dataset, time: float | None) -> xr.Dataset:
    if not isinstance(results, xr.Dataset) or "profile" not in outputs(results) or "x" not in results.dims:
        raise InputError("A profile plot needs a Dataset with profile(x), as atrm.simulate returns.")
    if time is not None:
        results = select(results if "time" in results.dims else results.expand_dims("time"), {"time": time})
    elif "time" in results.dims:
        results = results.isel(time=-1)
    several = ["species"] if results.sizes.get("species", 1) > 1 else []
    extra = [str(dim) for dim in results["profile"].dims if dim not in ("x", "replicate", *several)]
    results = drop_single(results, extra)
    if "replicate" in results.dims:
        first = np.argmax(results["status"].values == DONE) if "status" in results else 0
        results = results.isel(replicate=first)
    return results


def _histogram(ax: Axes, values: xr.DataArray, edges: np.ndarray, interface: float) -> list[tuple[Any, str]]:
    """Bars in the colour of their regime. A bin that the interface cuts has both."""
    if np.isnan(interface):
        ax.stairs(values.values, edges, fill=True, color="0.6")
        return []
    entries = []
    sides = ("lattice", np.minimum, _LATTICE), ("particles", np.maximum, _PARTICLES)
    for name, clip, look in sides:
        part = clip(edges, interface)
        if part[-1] - part[0] > 1e-6 * (edges[1] - edges[0]):
            entries.append((ax.stairs(values.values, part, fill=True, **look), name))
    return entries


def _outlines(ax: Axes, values: xr.DataArray, edges: np.ndarray, interface: float) -> list[tuple[Any, str]]:
    """A line for each species, over a ground that is shaded where the lattice lies."""
    entries: list[tuple[Any, str]] = []
    for index, name in enumerate(values["species"].values.tolist()):
        look = style.series_style(index)
        steps = ax.stairs(
            values.isel(species=index).values, edges, color=look["color"], linestyle=look["linestyle"], lw=1.5
        )
        entries.append((steps, style.escaped(name)))
    if interface > edges[0]:
        ax.axvspan(edges[0], min(interface, edges[-1]), color="0.9", zorder=0)
        entries.append((Patch(color="0.9"), "lattice"))
    return entries
