"""What all the plots share: labels, colours and scales."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator

from atrm.analysis.selection import format_value, is_numeric

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes do so in grey.
BLUE, ORANGE = "#0072B2", "#E69F00"
_COLOURS = (BLUE, "#D55E00", "#009E73", "#000000", "#CC79A7", ORANGE, "#56B4E9")
_MARKERS = "os^Dv<>PX"
_DASHES = ("-", "--", "-.", ":")
_MOST_TICKS = 10


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here: it chooses a back end, which drawing to a file does not need

    return pyplot.subplots(layout="constrained")[1]


def series_style(index: int, joined: bool = True) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)] if joined else "",
    }


def escaped(value: Any) -> str:
    """Text that matplotlib shows as it is, and does not read as mathematics."""
    return format_value(value).replace("$", r"\$")


def label(values: xr.DataArray, name: str | None = None) -> str:
    text = values.attrs.get("long_name", name or values.name)
    return escaped(f"{text} ({values.attrs['units']})" if values.attrs.get("units") else text)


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


def place(ax: Axes, which: str, values: xr.DataArray, tick_each: bool = False) -> np.ndarray:
    """Set up the "x" or "y" axis for these values, and return where along it each one goes."""
    axis: Axis = getattr(ax, f"{which}axis")
    axis.set_label_text(label(values))
    if not is_numeric(values) or values.dtype == bool:
        positions = np.arange(values.size, dtype=float)
        axis.set_ticks(positions, [escaped(value) for value in values.values.tolist()])
        ax.set(**{f"{which}lim": (-0.5, values.size - 0.5)})
        return positions
    positions = values.values.astype(float)
    if geometric := is_geometric(positions):
        ax.set(**{f"{which}scale": "log"})
    ticks = np.unique(positions[np.isfinite(positions)])
    if (geometric or tick_each) and 1 < len(ticks) <= _MOST_TICKS:
        _tick_each(axis, ticks, may_slant=which == "x")
    elif values.dtype.kind in "iu" and not geometric:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return positions


def _tick_each(axis: Axis, values: np.ndarray, may_slant: bool) -> None:
    """A tick at every value of an axis, with slanted labels where level ones would collide."""
    labels = [f"{value:.4g}" for value in values]
    gaps = np.diff(axis.get_transform().transform(values))
    crowded = may_slant and 45 * gaps.min() / gaps.sum() < max(map(len, labels))  # a panel is 45 digits wide
    slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(values, labels, **slant)
    axis.set_minor_locator(NullLocator())


def legend(ax: Axes, handles: list[Any], labels: list[str], title: str | None = None) -> None:
    """A legend from explicit labels: matplotlib would drop any that begin with an underscore."""
    ax.legend(handles, labels, title=title, frameon=False, fontsize="small", title_fontsize="small")
