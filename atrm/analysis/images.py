"""Pictures of the concentration: a field at one time, and a kymograph of all times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from atrm._checks import finite, items
from atrm._errors import InputError
from atrm.analysis import fields, overlays, panels, style
from atrm.analysis.profiles import draw_profile
from atrm.analysis.roles import drop_single
from atrm.analysis.selection import larger_unit

_MOST_SLENDER = 16  # beyond this ratio of its sides, a box drawn to scale would be a line


def field(
    results: xr.Dataset,
    time: Any = None,
    *,
    species: Any = None,
    x: float | str | None = None,
    y: float | str | None = None,
    z: float | str | None = None,
    limits: tuple[float, float] | None = None,
    regimes: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The `field` at one time, by default the last, as an image with the lattice outlined and hatched.

    `x`, `y` and `z` each take a position, for a slice there, or "mean". In three dimensions the default is the mean
    over z. One axis gives curves. Replicates are averaged. `limits` sets the ends of the colour scale.

    Without `ax`, several species, times or values of parameters make panels, and the first is returned.
    """
    data = field_view(results, time, species, {"x": x, "y": y, "z": z})
    return Picture(data, limits, regimes, ax).cells[0]


def kymograph(
    results: xr.Dataset,
    *,
    species: Any = None,
    x: float | str | None = None,
    y: float | str | None = None,
    z: float | str | None = None,
    limits: tuple[float, float] | None = None,
    regimes: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The concentration along one axis, by default x, against time. The arguments are those of `field`.

    Each moment has the colours of the nearest recorded time. Only a slice, or a mosaic's regimes, need `field=True`.
    """
    data = kymograph_view(results, species, {"x": x, "y": y, "z": z})
    return Picture(data, limits, regimes, ax).cells[0]


def field_view(results: xr.Dataset, time: Any, species: Any, cuts: Mapping[str, Any]) -> xr.Dataset:
    fields.require(results, "field", "A picture of a field")
    if time is None and "time" in results.dims:
        results = results.isel(time=slice(-1, None))
    return fields.view(fields.narrowed(results, time=time, species=species), "field", 2, cuts)


def kymograph_view(results: xr.Dataset, species: Any, cuts: Mapping[str, Any]) -> xr.Dataset:
    plain = isinstance(results, xr.Dataset) and "field" not in results and set(cuts.values()) <= {None}
    variable = "profile" if plain and "profile" in results else "field"
    fields.require(results, variable, "A kymograph" if plain else "This kymograph")
    if results[variable].sizes.get("time", 0) < 2:
        raise InputError("A kymograph needs several times. Record more, as in times=numpy.linspace(0, 10, 101).")
    data = fields.view(fields.narrowed(results.sortby("time"), species=species), variable, 1, cuts)
    return data.assign_attrs(axes=[*data.attrs["axes"], "time"])


class Picture:
    """A view in panels, with one scale for each species. In a `moving` one, `show` sets the time."""

    def __init__(
        self,
        data: xr.Dataset,
        limits: tuple[float, float] | None = None,
        regimes: bool = True,
        ax: Axes | None = None,
        figure: Figure | None = None,
        moving: bool = False,
    ) -> None:
        self._axes: list[str] = data.attrs["axes"]
        self._curves, self._moving = len(self._axes) == 1, moving
        # A curve's colour names even a single regime, as in a profile.
        known = data.attrs["hybrid"] or (self._curves and bool(data["interface"].notnull().all()))
        self._regimes = bool(regimes) and known
        self._marks: list[Any] = []
        shown = [*self._axes, *["time"] * moving, *["species"] * (self._curves and data.sizes.get("species", 1) > 1)]
        order = {"species": -1, "time": 1}  # so that the panels of a species lie together
        apart = sorted((str(dim) for dim in data["value"].dims if dim not in shown), key=lambda dim: order.get(dim, 0))
        if ax is not None:
            drop_single(data, apart)
        self._limits = _limits(data, limits, by_species=not self._curves)
        self._panels = panels.split(data, data["value"], apart, "field")
        if ax is not None:
            self.cells, columns = [ax], 1
        else:
            figure = style.figure() if figure is None else figure
            figure.set_layout_engine("compressed")
            columns, size = self._layout(data, [data.sizes[dim] for dim in apart])
            self.cells = panels.grid(figure, len(self._panels), columns, size)
        self._meshes: list[QuadMesh] = []
        for cell, (caption, part) in zip(self.cells, self._panels, strict=True):
            cell.set_title(caption, fontsize="medium")
            if not self._curves:
                self._meshes.append(self._image(cell, part.isel(time=0) if moving else part))
        if not self._curves:
            self._colour_bars(data, columns)
        self.show(0)
        if not self._curves and ax is None:
            style.legend(self.cells[0], overlays.key(data, self._regimes))
        elif not self._curves and ax is not None and self._regimes:  # a legend would cover the image
            ax.set_title(f"{ax.get_title()}\nhatched: {overlays.key(data, True)[0][1]}".lstrip(), fontsize="medium")
        if figure is not None and ax is None:
            panels.label_edges(self.cells, columns)
            panels.merge_legends(figure, self.cells)
            if engine := figure.get_layout_engine():
                engine.execute(figure)  # panels of a fixed shape need two passes, or their labels are cut off

    def show(self, frame: int) -> None:
        for mark in self._marks:
            mark.remove()
        self._marks = []
        for index, (cell, (_, part)) in enumerate(zip(self.cells, self._panels, strict=True)):
            part = part.isel(time=frame) if self._moving else part
            before = {*cell.patches, *cell.lines, *cell.collections}
            if self._curves:
                self._curve(cell, part, first=frame == 0)
            else:
                self._meshes[index].set_array(self._pixels(part["value"]))
                if self._regimes:
                    overlays.lattice(cell, part, self._axes, [self._edges(part, axis) for axis in self._axes])
            self._marks += {*cell.patches, *cell.lines, *cell.collections} - before

    def _layout(self, data: xr.Dataset, sizes: list[int]) -> tuple[int, tuple[float, float]]:
        """The number of columns, and the size of a panel."""
        count = len(self._panels)
        columns = panels.columns_for(count, sizes)
        side = 4.2 if count == 1 else 2.8 if count <= 9 else 2.1
        if self._curves or "time" in self._axes:
            return columns, (1.25 * side, 0.95 * side + 0.2)
        width, height = (np.ptp(self._edges(data, axis)) for axis in self._axes)
        ratio = float(np.clip(width / height, 1 / 4, _MOST_SLENDER))
        if ratio > 2.5:  # strips go under one another
            columns = -(-count // 8)
            return columns, (6.6, 6.2 / ratio + 0.45 + 1.5 / min(count, 8))
        return columns, (side * ratio**0.5 + 0.6, side / ratio**0.5 + 0.7)

    def _edges(self, part: xr.Dataset, axis: str) -> np.ndarray:
        if axis != "time":
            return fields.edges(part[axis])
        times = part["time"].values.astype(float)
        return np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])

    def _pixels(self, values: xr.DataArray) -> np.ndarray:
        return np.ma.masked_invalid(values.transpose(*self._axes[::-1]).values)

    def _image(self, ax: Axes, part: xr.Dataset) -> QuadMesh:
        across, up = (self._edges(part, axis) for axis in self._axes)
        low, high = self._scale(part)
        mesh = ax.pcolormesh(across, up, self._pixels(part["value"]), vmin=low, vmax=high, cmap="viridis")
        mesh.set_rasterized(True)
        overlays.outside(ax, across, up, self._pixels(part["inside"].broadcast_like(part["value"])))
        labels = []
        for name, axis in zip(self._axes, (ax.xaxis, ax.yaxis), strict=True):
            relabelled, size = larger_unit(part[name], None if name == "time" else part[self._axes[0]])
            labels.append(style.label(relabelled))
            style.tick_in(axis, size)
        if "time" in self._axes:
            style.mark_uneven(ax.yaxis, part["time"].values)
        elif 1 / _MOST_SLENDER <= (ratio := np.ptp(across) / np.ptp(up)) <= _MOST_SLENDER:
            ax.set_aspect("equal")
        else:
            labels[int(ratio > 1)] += ",\nstretched"
        ax.set(xlabel=labels[0], ylabel=labels[1], xlim=across[[0, -1]], ylim=up[[0, -1]])
        return mesh

    def _scale(self, part: xr.Dataset) -> tuple[float, float]:
        return self._limits[part["species"].item() if "species" in part.coords and not self._curves else None]

    def _colour_bars(self, data: xr.Dataset, columns: int) -> None:
        """A bar for each run of panels with one species."""
        names = [part["species"].item() if "species" in part.coords else None for _, part in self._panels]
        if len(set(names)) == 1:
            groups = [list(range(len(names)))]
        elif all(name == names[at - at % columns] for at, name in enumerate(names)):
            groups = [list(range(start, min(start + columns, len(names)))) for start in range(0, len(names), columns)]
        else:
            groups = [[at] for at in range(len(names))]
        relabelled, size = larger_unit(data["value"], data[self._axes[0]])
        label = style.label(relabelled) + style.escaped(f"\n{data.attrs['note']}".rstrip())
        figure, (width, height) = self.cells[0].figure, (np.ptp(self._edges(data, axis)) for axis in self._axes)
        strips = "time" not in self._axes and width > 2.5 * height
        shared = len(self.cells) > 1 and (len(groups) > 4 or (strips and len(groups) > 1))
        for group in groups:
            mesh, cells = self._meshes[group[0]], [self.cells[at] for at in group]
            place: dict[str, Any] = {"pad": 0.03, "aspect": 6 if strips and shared else 20}
            if strips and len(groups) == 1:
                place = {"location": "bottom", "shrink": 0.6, "aspect": 30}
            values, (low, high) = [self._panels[at][1]["value"] for at in group], mesh.get_clim()
            under, over = any((part < low).any() for part in values), any((part > high).any() for part in values)
            place["extend"] = ("neither", "min", "max", "both")[under + 2 * over]
            bar = figure.colorbar(mesh, ax=cells, label="" if shared else label, **place)
            style.tick_in(bar.ax.xaxis if "location" in place else bar.ax.yaxis, size)
        if shared:
            figure.suptitle(label.replace("\n", ", "), fontsize="medium")

    def _curve(self, ax: Axes, part: xr.Dataset, first: bool) -> None:
        entries = draw_profile(ax, part, self._axes[0], self._regimes, self._moving and part.attrs["hybrid"])
        low, high = self._scale(part)
        ax.set_ylim(low, high + 0.05 * (high - low))
        if first and not ax.get_ylabel():
            ax.set_ylabel(style.label(part["value"]) + style.escaped(f"\n{part.attrs['note']}".rstrip()))
            style.legend(ax, entries)


def _limits(data: xr.Dataset, limits: Any, by_species: bool) -> dict[Any, tuple[float, float]]:
    """The ends of the scale by species, or under None. The few molecules in a sliver of the domain do not set them."""
    values = data["value"].where(np.isfinite(data["value"]) & (data["inside"] >= data["inside"].max() / 2)).fillna(0)
    parts = {None: values}
    if by_species and "species" in values.dims:
        parts = {name: values.isel(species=at) for at, name in enumerate(values["species"].values.tolist())}
    if limits is None:
        return {name: (min(float(part.min()), 0), max(float(part.max()), 0) or 1) for name, part in parts.items()}
    low, high = (finite("An end of limits", end) for end in items("limits", limits, 2, "(0, 10)"))
    if low >= high:
        raise InputError(f"limits is {limits!r}. Give the lower end first, as in (0, 10).")
    return dict.fromkeys(parts, (low, high))
