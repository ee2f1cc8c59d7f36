"""What all the plots share: labels, colours and scales."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from atrm.analysis.selection import format_value, is_numeric, larger_unit

Entries = list[tuple[Any, str]]  # of a legend: what was drawn, and its name

# Okabe and Ito's colours, which colour-blind readers can tell apart, then two of Tol's and a grey.
# Markers and dashes tell series apart in print.
BLUE, ORANGE, OUTSIDE = "#0072B2", "#E69F00", "0.85"
_COLOURS = (BLUE, "#D55E00", "#009E73", "#000000", "#CC79A7", ORANGE, "#56B4E9", "#882255", "#999933", "#999999")
_MARKERS = "os^Dv<>PX*"
_DASHES = ("-", "--", "-.", ":")
_DOTTED_DASHES = [(0, (dash, 1.5, *[1, 1.5] * dots)) for dots in (1, 2, 3) for dash in (5, 9)]
_MORE_DASHES = ("-", (0, (3, 1.5)), _DOTTED_DASHES[0], (0, (1, 1)), *_DOTTED_DASHES[1:], (0, (1, 3)))
FEW = 7  # series that a legend inside the axes has room for
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
_MOST_TICKS = 10
_OURS = "atrm"


def figure() -> Figure:
    """A new figure, which a notebook shows."""
    from matplotlib import pyplot  # only here: it chooses a back end, which drawing to a file does not need

    made = pyplot.figure(layout="constrained")
    made.set_gid(_OURS)
    return made


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    return figure().subplots() if ax is None else ax


def series_style(index: int, joined: bool = True, count: int = 1) -> dict[str, Any]:
    """Among a few series all three marks differ. Among many, the marker and dashes change when colours repeat."""
    turn, dashes = (index, _DASHES) if count <= FEW else (index // len(_COLOURS), _MORE_DASHES)
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[turn % len(_MARKERS)],
        "linestyle": dashes[turn % len(dashes)] if joined else "",
    }


def ramp(values: xr.DataArray) -> ScalarMappable | None:
    """Colours in the order of a quantity, if it has more values than there are distinct colours."""
    if values.size <= len(_COLOURS) or not is_numeric(values) or not np.isfinite(values.values).all():
        return None
    norm = (LogNorm if is_logarithmic(values) else Normalize)(float(values.min()), float(values.max()))
    return ScalarMappable(norm, ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256))))  # short of pale yellow


def escaped(value: Any) -> str:
    """Text that matplotlib shows as it is, and does not read as mathematics."""
    return format_value(value).replace("$", r"\$")


def caption(parts: list[str], width: int = 30) -> str:
    """Settings such as "h = 0.1", on as few lines as fit above a panel."""
    lines: list[str] = []
    for part in (piece for text in parts for piece in text.split(", ")):
        if lines and len(lines[-1]) + len(part) + 2 <= width:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return escaped(",\n".join(lines))


def label(values: xr.DataArray, name: str | None = None) -> str:
    text = values.attrs.get("long_name", name or values.name)
    return escaped(f"{text} ({values.attrs['units']})" if values.attrs.get("units") else text)


class _RoundIn(AutoLocator):
    """Ticks at round numbers of a unit of this size."""

    def __init__(self, size: float) -> None:
        super().__init__()
        self._size = size

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return np.asarray(super().tick_values(vmin / self._size, vmax / self._size)) * self._size


def tick_in(axis: Axis, size: float) -> None:
    """Number an axis in a unit of this size. Whatever is drawn on it stays in the results' own."""
    if size != 1:
        axis.set_major_locator(_RoundIn(size))
        axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick / size:.6g}"))


def displayed(summary: xr.Dataset) -> xr.Dataset:
    """A summary in the units that it is drawn in: fractions become per cent."""
    if summary["mean"].attrs.get("units") != "fraction":
        return summary
    scaled = [name for name in summary.data_vars if name != "n"]
    return summary.assign({name: (100 * summary[name]).assign_attrs(summary[name].attrs, units="%") for name in scaled})


def is_geometric(values: np.ndarray) -> bool:
    """Whether the values lie more evenly on a logarithmic axis than on a linear one."""
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 3 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


def is_logarithmic(values: xr.DataArray) -> bool:
    """Whether a design sampled the values on a logarithmic scale, or a grid of them looks that way."""
    if "scale" in values.attrs:
        return values.attrs["scale"] == "log" and not (values <= 0).any()
    return is_geometric(values.values.astype(float))


def logarithmic(ax: Axes, which: str, values: np.ndarray) -> None:
    """A logarithmic axis. On a short one, matplotlib's labels, such as 3 × 10⁰, would collide."""
    ax.set(**{f"{which}scale": "log"})
    if 4 <= np.nanmax(values) / np.nanmin(values) < 100:
        axis: Axis = getattr(ax, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def place(ax: Axes, which: str, values: xr.DataArray, tick_each: bool = False) -> np.ndarray:
    """Set up the "x" or "y" axis for these values, and return where along it each one goes."""
    axis: Axis = getattr(ax, f"{which}axis")
    axis.set_label_text(label(values))
    if not is_numeric(values) or values.dtype == bool:
        positions = np.arange(values.size, dtype=float)
        _tick_names(ax, which, [escaped(value) for value in values.values.tolist()])
        ax.set(**{f"{which}lim": (-0.5, values.size - 0.5)})
        return positions
    positions = values.values.astype(float)
    if geometric := is_logarithmic(values):
        logarithmic(ax, which, positions)
    ticks = np.unique(positions[np.isfinite(positions)])
    if (geometric or tick_each) and 1 < len(ticks) <= _MOST_TICKS:
        _tick_each(axis, ticks, may_slant=which == "x")
    elif values.dtype.kind in "iu" and not geometric:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    elif not geometric:
        relabelled, size = larger_unit(values)
        axis.set_label_text(label(relabelled))
        tick_in(axis, size)
    return positions


def _tick_names(ax: Axes, which: str, names: list[str]) -> None:
    """Every name, turned and made smaller as far as it takes to keep them apart."""
    points = 72 / ax.figure.dpi * (0.85 * ax.bbox.width if which == "x" else 0.8 * ax.bbox.height) / len(names)
    longest = max(len(line) for name in names for line in name.split("\n"))
    look: dict[str, Any] = {}
    if which == "x" and 5.5 * longest > points:
        look = {"rotation": 90} if points < 16 else {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    if points < 11:
        look["fontsize"] = max(0.9 * points, 3)
    getattr(ax, f"{which}axis").set_ticks(range(len(names)), names, **look)


def mark_uneven(axis: Axis, values: np.ndarray) -> None:
    """A small tick at each value, if they are unevenly spaced and few enough to tell apart."""
    if len(values) <= 100 and not np.allclose(gaps := np.diff(values), gaps[0], rtol=1e-3, atol=0):
        axis.set_ticks(values, minor=True)


def _tick_each(axis: Axis, values: np.ndarray, may_slant: bool) -> None:
    """A tick at every value of an axis, with slanted labels where level ones would collide."""
    labels = [f"{value:.4g}" for value in values]
    gaps = np.diff(axis.get_transform().transform(values))
    crowded = may_slant and 45 * gaps.min() / gaps.sum() < max(map(len, labels))  # a panel is 45 digits wide
    slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(values, labels, **slant)
    axis.set_minor_locator(NullLocator())


def legend(ax: Axes, entries: Entries, title: str | None = None) -> None:
    """From explicit labels: matplotlib would drop any that begin with an underscore. A long one stands to the right."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    if len(entries) <= FEW:
        ax.legend(handles, labels, title=title, **LEGEND)
        return
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": math.ceil(len(entries) / 20)}
    key = ax.legend(handles, labels, title=title, handlelength=3, columnspacing=1, **place, **LEGEND)
    whole, width = ax.get_figure(root=True), key.get_window_extent().width
    if whole is not None and whole.get_gid() == _OURS:
        whole.set_figwidth(whole.get_figwidth() + width / whole.dpi / len(whole.axes))
    elif whole is not None and whole.get_layout_engine() is None:
        ax.set_position(ax.get_position().shrunk(max(1 - width / ax.bbox.width, 0.4), 1))
