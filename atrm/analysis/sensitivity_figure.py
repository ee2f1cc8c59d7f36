"""The figure of an output's sensitivity indices: bars, or curves if the output runs along a dimension."""

import math
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atrm._errors import InputError
from atrm.analysis import selection, style
from atrm.analysis.sensitivity import sensitivity

_MOST_PANELS = 24
_KINDS = {"first": "first-order index", "total": "total index"}


def sensitivity_figure(results: xr.Dataset, variable: str) -> Figure:
    return draw_indices(sensitivity(results, variable), results)


def draw_indices(indices: xr.Dataset, results: xr.Dataset) -> Figure:
    """A panel of bars, or a pair with curves along the output's longest numeric dimension, for each other value."""
    output, dims = results[indices.attrs["variable"]], [str(dim) for dim in indices["noise"].dims]
    scales = [dim for dim in dims if dim not in selection.parameters(results) or indices.sizes[dim] > 6]
    scales = [dim for dim in scales if selection.is_numeric(indices[dim]) and indices.sizes[dim] > 1]
    along = "time" if "time" in scales else max(scales, key=indices.sizes.__getitem__, default=None)
    rest = [dim for dim in dims if dim != along]
    if (count := math.prod(indices.sizes[dim] for dim in rest)) > _MOST_PANELS:
        raise InputError(f"The figure would have {count:,} panels. Select a value of {' or '.join(rest)}.")
    names = [style.escaped(results[name].attrs.get("long_name", name)) for name in indices["parameter"].values.tolist()]
    columns = 2 if along else min(count, 3)
    rows, height = count if along else math.ceil(count / columns), 3.4 if along else 1.9 + 0.42 * len(names)
    figure = Figure(figsize=(max(4.6 * columns, 6), height * rows), layout="constrained")
    places = (figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns))
    for positions in product(*(range(indices.sizes[dim]) for dim in rest)):
        part = indices.isel(dict(zip(rest, positions, strict=True)))
        caption = [
            f"{style.escaped(dim)} = {style.escaped(indices[dim].values.tolist()[at])}"
            for dim, at in zip(rest, positions, strict=True)
        ]
        if along:
            for kind in _KINDS:
                _curves(ax := next(places), part.sortby(part[along]), kind, along, names)
                ax.set_title(", ".join(caption), fontsize="medium")
        else:
            _bars(ax := next(places), part, names)
            noise = "not known" if np.isnan(part["noise"]) else f"{100 * part['noise'].item():.1f} %"
            ax.set_title(", ".join([*caption, f"noise {noise}"]), fontsize="medium")
    handles: Any = figure.axes[0].lines if along else figure.axes[0].containers
    labels = [*names, "noise"] if along else list(_KINDS.values())
    figure.legend(handles[: len(labels)], labels, loc="outside lower center", ncols=min(len(labels), 6), frameon=False)
    name, level = style.escaped(output.attrs.get("long_name", output.name)), 100 * indices.attrs["confidence"]
    figure.suptitle(f"Sensitivity of {name}, with {level:g} % intervals")
    return figure


def _ends(indices: xr.Dataset, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """An interval with no ends is drawn across the whole panel."""
    return indices[f"{kind}_low"].values.clip(-2, 2), indices[f"{kind}_high"].values.clip(-2, 2)


def _limits(indices: xr.Dataset) -> tuple[float, float]:
    ends = np.nan_to_num([_ends(indices, kind) for kind in _KINDS])
    return max(min(ends.min(), 0), -0.25) - 0.02, min(max(ends.max(), 1), 1.25) + 0.02


def _bars(ax: Axes, indices: xr.Dataset, names: list[str]) -> None:
    for kind, colour, shift in zip(_KINDS, (style.BLUE, style.ORANGE), (-0.2, 0.2), strict=True):
        ax.barh(np.arange(len(names)) + shift, indices[kind].values, 0.38, color=colour)
        ax.hlines(np.arange(len(names)) + shift, *_ends(indices, kind), color="black", linewidth=1.2)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlim=_limits(indices), ylim=(len(names) - 0.5, -0.5), xlabel="share of the variance of the mean")


def _curves(ax: Axes, indices: xr.Dataset, kind: str, along: str, names: list[str]) -> None:
    x = style.place(ax, "x", indices[along])
    for number, (values, low, high) in enumerate(zip(indices[kind].values, *_ends(indices, kind), strict=True)):
        (line,) = ax.plot(x, values, **style.series_style(number), markersize=4, markevery=max(1, len(x) // 10))
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.plot(x, indices["noise"].values, color="grey", linewidth=3, alpha=0.5)
    ax.set(ylim=_limits(indices), ylabel=_KINDS[kind])
