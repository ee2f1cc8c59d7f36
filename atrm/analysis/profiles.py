"""Snapshots of the concentration along one axis, which show where each regime lies."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from atrm._errors import InputError
from atrm.analysis import fields, style
from atrm.analysis.roles import drop_single
from atrm.analysis.selection import DONE, outputs

_LATTICE: dict[str, Any] = {"facecolor": style.BLUE, "edgecolor": "white", "linewidth": 0}
_PARTICLES: dict[str, Any] = {"facecolor": style.ORANGE, "edgecolor": "white", "linewidth": 0, "hatch": "..."}
_BARS = {"lattice": _LATTICE, "particles": _PARTICLES}
_INTERFACE: dict[str, Any] = {"color": "0.25", "linestyle": ":", "linewidth": 1.2}
_SHADE = "0.9"


def profile(results: xr.Dataset, time: float | None = None, *, ax: Axes | None = None) -> Axes:
    """One run's `profile` at one time, by default the last, with the lattice and the particles marked.

    Of several replicates the first finished one is drawn. A `mean_field` output is drawn over it. A mosaic's regimes
    are marked if the run has `field=True`.
    """
    run = _one_run(results, time)
    data = fields.view(run, "profile", 1, {})
    if mosaic := bool(data["interface"].isnull()) and "field" in run and "lattice_share" in run:
        whole = fields.view(run, "field", 1, {})
        data["lattice"], mosaic = whole["lattice"], whole.attrs["hybrid"]

    ax = style.axes(ax)
    entries = draw_profile(ax, data, "x", regimes=mosaic or bool(data["interface"].notnull()))
    if "mean_field" in run and run["mean_field"].dims == ("x",):
        entries.append((ax.plot(run["x"], run["mean_field"], color="black", linewidth=1.3)[0], "mean field"))
    style.legend(ax, entries)
    ax.set_ylabel(style.label(run["profile"]))
    return ax


def _one_run(results: xr.Dataset, time: float | None) -> xr.Dataset:
    if not isinstance(results, xr.Dataset) or "profile" not in outputs(results) or "x" not in results.dims:
        raise InputError("A profile plot needs a Dataset with profile(x), as atrm.simulate returns.")
    if time is not None:
        results = fields.narrowed(results, time=time)
    elif "time" in results.dims:
        results = results.isel(time=-1)
    several = ["species"] if results.sizes.get("species", 1) > 1 else []
    extra = [str(dim) for dim in results["profile"].dims if dim not in ("x", "replicate", *several)]
    results = drop_single(results, extra)
    if "replicate" in results.dims:
        first = np.argmax(results["status"].values == DONE) if "status" in results else 0
        results = results.isel(replicate=first)
    return results


def draw_profile(ax: Axes, data: xr.Dataset, axis: str, regimes: bool, moving: bool = False) -> style.Entries:
    """A view along one axis, at one time. Returns what its legend should list, at any time if it is `moving`."""
    edges = fields.edges(data[axis])
    interface = float(data["interface"]) if regimes else np.nan
    mosaic = regimes and np.isnan(interface)
    if several := data.sizes.get("species", 1) > 1:
        entries = _outlines(ax, data, edges, interface, mosaic)
    else:
        entries = _histogram(ax, data.squeeze([dim for dim in data.dims if dim == "species"]), edges, interface, mosaic)
    margin = 1e-6 * (edges[1] - edges[0])
    if edges[0] + margin < interface < edges[-1] - margin:
        entries.append((ax.axvline(interface, **_INTERFACE), "interface"))
    if moving and regimes and not mosaic:
        line = Line2D([], [], **_INTERFACE)
        keys = (
            [(Patch(color=_SHADE), "lattice")] if several else [(Patch(**look), name) for name, look in _BARS.items()]
        )
        entries = [*entries[: data.sizes["species"] if several else 0], *keys, (line, "interface")]
    if (outside := data["inside"].values == 0).any():
        look: dict[str, Any] = {"facecolor": style.OUTSIDE, "edgecolor": "white", "linewidth": 0, "hatch": "xx"}
        for low, high in edges[np.flatnonzero(np.diff(outside, prepend=False, append=False))].reshape(-1, 2):
            ax.axvspan(low, high, **look)
        entries.append((Patch(**look), "outside"))
    ax.set(xlabel=style.label(data[axis]), xlim=(edges[0], edges[-1]))
    return entries


def _histogram(ax: Axes, data: xr.Dataset, edges: np.ndarray, interface: float, mosaic: bool) -> style.Entries:
    """Bars in the colour of their regime. One with both is cut at the interface, or stacked by its molecules."""
    values = data["value"].values
    if mosaic:
        lower = values * data["lattice"].values
        particles = ax.stairs(values, edges, fill=True, **_PARTICLES)
        return [(ax.stairs(lower, edges, fill=True, **_LATTICE), "lattice"), (particles, "particles")]
    if np.isnan(interface):
        ax.stairs(values, edges, fill=True, color="0.6")
        return []
    entries = []
    sides = ("lattice", np.minimum, _LATTICE), ("particles", np.maximum, _PARTICLES)
    for name, clip, look in sides:
        part = clip(edges, interface)
        if part[-1] - part[0] > 1e-6 * (edges[1] - edges[0]):
            entries.append((ax.stairs(values, part, fill=True, **look), name))
    return entries


def _outlines(ax: Axes, data: xr.Dataset, edges: np.ndarray, interface: float, mosaic: bool) -> style.Entries:
    """A line for each species. The ground is shaded up to the interface, or else each line's lattice part."""
    entries: style.Entries = []
    names = data["species"].values.tolist()
    for index, name in enumerate(names):
        look, one = style.series_style(index, count=len(names)), data.isel(species=index)
        values, pen = one["value"].values, {"color": look["color"], "linestyle": look["linestyle"], "linewidth": 1.5}
        if len(names) > style.FEW and len(values) > 1:  # the steps of so many would tangle
            steps: Any = ax.plot((edges[1:] + edges[:-1]) / 2, values, **pen)[0]
        else:
            steps = ax.stairs(values, edges, baseline=None, **pen)
        steps.sticky_edges.y.append(0)
        ax.update_datalim([(edges[0], 0)])
        if mosaic:
            lower = values * one["lattice"].values
            ax.stairs(lower, edges, fill=True, color=look["color"], alpha=min(0.2, 1 / len(names)), lw=0)
        entries.append((steps, style.escaped(name)))
    if interface > edges[0]:
        ax.axvspan(edges[0], min(interface, edges[-1]), color=_SHADE, zorder=0)
    if interface > edges[0] or mosaic:
        entries.append((Patch(color=_SHADE), "shaded: lattice" if mosaic else "lattice"))
    return entries
