"""One plot repeated in panels, over the dimensions that it does not show."""

import math
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atrm._errors import InputError
from atrm.analysis import style
from atrm.analysis.points import captions

MAX_PANELS = 36


def split(results: xr.Dataset, values: xr.DataArray, dims: list[str], name: str) -> list[tuple[str, xr.Dataset]]:
    """A caption and the results for each combination of `dims` at which `values` has a number."""
    filled = values.notnull().any([dim for dim in values.dims if dim not in dims]).transpose(*dims).values
    if not filled.any():
        raise InputError(f"No finished run has a value of {name!r} to draw.")
    within_limit(int(filled.sum()), name, [dim for dim in dims if results.sizes[dim] > 1])
    words = [captions(results, dim) for dim in dims]
    return [
        (
            style.caption([texts[at] for texts, at in zip(words, index, strict=True)]),
            results.isel(dict(zip(dims, index, strict=True))),
        )
        for index in product(*map(range, filled.shape))
        if filled[index]
    ]


def within_limit(count: int, name: str, dims: list[str]) -> int:
    if count > MAX_PANELS:
        raise InputError(
            f"A figure of {name!r} would need {count:,} panels, and the limit is {MAX_PANELS}. "
            f"Select fewer values of {' or '.join(dims)}."
        )
    return count


def columns_for(count: int, sizes: list[int]) -> int:
    """Rows run along the last dimension, if that is short enough."""
    lengths = [size for size in sizes if size > 1]
    short = lengths and lengths[-1] <= (4 if len(lengths) == 1 else 6) and count <= 6 * lengths[-1]
    return min(count, lengths[-1] if short else math.ceil(math.sqrt(count)))


def grid(figure: Figure, count: int, columns: int, size: tuple[float, float], sharex: bool = True) -> list[Axes]:
    """Fill a figure with panels of this size, in inches, that have common axes."""
    rows = math.ceil(count / columns)
    figure.set_size_inches(size[0] * columns + 0.6, size[1] * rows + 0.3)
    cells = np.ravel(figure.subplots(rows, columns, sharex=sharex, sharey=True, squeeze=False)).tolist()
    for position in range(count, len(cells)):
        cells[position].remove()
        cells[position - columns].tick_params(labelbottom=True)
    return cells[:count]


def label_edges(cells: list[Axes], columns: int, every_x: bool = False) -> None:
    for position, ax in enumerate(cells):
        if position % columns:
            ax.set_ylabel("")
        if position + columns < len(cells) and not every_x:
            ax.set_xlabel("")


def merge_legends(figure: Figure, cells: list[Axes]) -> None:
    """One legend under the panels, where nothing can run into it."""
    entries: dict[str, Any] = {}
    title = ""
    for legend in filter(None, (ax.get_legend() for ax in cells)):
        entries |= zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True)
        title = legend.get_title().get_text()
        legend.remove()
    if entries:
        columns = max(1, int(figure.get_figwidth() / (0.75 + 0.075 * max(map(len, entries)))))
        look = style.LEGEND | {"ncols": columns, "handlelength": 3 if len(entries) > style.FEW else 2}
        figure.legend(entries.values(), entries, title=title, loc="outside lower center", **look)
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(entries) / columns) - 1 + bool(title)))
