"""The figure of an output's sensitivity indices: bars, or curves if the output runs along a dimension."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atrm.analysis import panels, selection, style
from atrm.analysis.sensitivity import sensitivity

_KINDS = {"first": "first-order index", "total": "total index"}
_MOST_BAR_PANELS = 6  # a varied number with more values gets curves


def sensitivity_figure(results: xr.Dataset, variable: str) -> Figure:
    return draw_indices(sensitivity(results, variable), results)


def draw_indices(indices: xr.Dataset, results: xr.Dataset) -> Figure:
    """A panel of bars, or a pair of panels of curves, for each value of the remaining dimensions."""
    output, along = results[indices.attrs["variable"]], _along(indices, results)
    rest = [str(dim) for dim in indices["noise"].dims if dim != along]
    parts = panels.split(indices, indices["blocks"], rest, str(output.name))
    names = [style.escaped(results[name].attrs.get("long_name", name)) for name in indices["parameter"].values.tolist()]
    figure = Figure(dpi=150, layout="constrained")
    if along:
        cells = panels.grid(figure, 2 * len(parts), 2, (4, 3.4))
        for number, (caption, part) in enumerate(parts):
            for ax, kind in zip(cells[2 * number :], _KINDS, strict=False):
                _curves(ax, part.sortby(part[along]), kind, along, names)
                ax.set_title(caption, fontsize="medium")
        cells[0].set_ylim(_limits(indices))
    else:
        columns = panels.columns_for(len(parts), [indices.sizes[dim] for dim in rest])
        cells = panels.grid(figure, len(parts), columns, (5.6 if columns == 1 else 3.6, 1.7 + 0.42 * len(names)))
        for ax, (caption, part) in zip(cells, parts, strict=True):
            _bars(ax, part, names)
            noise = (
                "not known" if np.isnan(part["noise"]) else f"{100 * part['noise'].item():.0f} % of a run's variance"
            )
            ax.set_title(f"{caption}\nnoise: {noise}".strip(), fontsize="medium")
        cells[0].set_xlim(_limits(indices))
        panels.label_edges(cells, columns)
    panels.merge_legends(figure, cells)
    name, level = style.escaped(output.attrs.get("long_name", output.name)), 100 * indices.attrs["confidence"]
    figure.suptitle(f"Sensitivity of {name}, with {level:g} % intervals")
    return figure


def _along(indices: xr.Dataset, results: xr.Dataset) -> str | None:
    """Time, or else the longest dimension of numbers."""
    sizes = {
        str(dim): size
        for dim, size in indices["noise"].sizes.items()
        if selection.is_numeric(indices[dim])
        and size > (_MOST_BAR_PANELS if dim in selection.parameters(results) else 1)
    }
    return "time" if "time" in sizes else max(sizes, key=sizes.__getitem__, default=None)


def _ends(indices: xr.Dataset, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """An interval with no ends is drawn across the whole panel."""
    return indices[f"{kind}_low"].values.clip(-2, 2), indices[f"{kind}_high"].values.clip(-2, 2)


def _limits(indices: xr.Dataset) -> tuple[float, float]:
    ends = np.nan_to_num([_ends(indices, kind) for kind in _KINDS])
    return max(min(ends.min(), 0), -0.5) - 0.02, min(max(ends.max(), 1), 1.5) + 0.02


def _bars(ax: Axes, indices: xr.Dataset, names: list[str]) -> None:
    entries = []
    for (kind, label), colour, shift in zip(_KINDS.items(), (style.BLUE, style.ORANGE), (-0.2, 0.2), strict=True):
        entries.append((ax.barh(np.arange(len(names)) + shift, indices[kind].values, 0.38, color=colour), label))
        ax.hlines(np.arange(len(names)) + shift, *_ends(indices, kind), color="black", linewidth=1.2)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(names)), names)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="share of the variance of the mean response")
    style.legend(ax, entries)


def _curves(ax: Axes, indices: xr.Dataset, kind: str, along: str, names: list[str]) -> None:
    x, marks = style.place(ax, "x", indices[along]), max(1, indices.sizes[along] // 10)
    for number, (values, low, high) in enumerate(zip(indices[kind].values, *_ends(indices, kind), strict=True)):
        (line,) = ax.plot(x, values, **style.series_style(number, count=len(names)), markersize=4, markevery=marks)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.plot(x, indices["noise"].values, color="grey", linewidth=3, alpha=0.5)
    ax.set_ylabel(_KINDS[kind])
    style.legend(ax, list(zip(ax.lines, [*names, "noise's share of a run"], strict=True)))
