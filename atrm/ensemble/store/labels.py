"""Making `sel` find the values that were swept, as they were given.

A coordinate holds 0.3 for 0.1 + 0.2, and "None" for None. An index of xarray's own kind could look both up, but
would not align with anyone else's data. So it is the pandas index inside that does, where an exact match fails.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atrm.ensemble.request.notes import say
from atrm.ensemble.request.values import from_label, is_number, key, plain, snap

_SEL_KEYWORDS = ("method", "tolerance", "drop", "indexers")
_NEAR_ZERO = 1e-12  # of the smallest other value


class ParameterIndex(pd.Index):
    def get_loc(self, label: Any) -> Any:
        try:
            return super().get_loc(label)
        except KeyError:
            if (position := self._find([label])[0]) < 0:
                raise
            return position

    def get_indexer(self, target: Any, *arguments: Any, **options: Any) -> Any:
        positions = super().get_indexer(target, *arguments, **options)
        # As xarray calls it. pandas' own unions and intersections must stay exact.
        if options == {"method": None, "tolerance": None} and (missing := positions < 0).any():
            positions[missing] = self._find(target[missing])
        return positions

    def __reduce__(self) -> Any:
        return pd.Index, (self.to_numpy(), self.dtype, False, self.name)  # so that a pickle loads without atrm

    def _find(self, labels: Iterable[Any]) -> list[int]:
        values = [from_label(label) if isinstance(label, str) else label for label in self.tolist()]
        positions = {key(value): position for position, value in enumerate(values)}
        smallest = min((abs(value) for value in values if is_number(value) and 0 < abs(value) < np.inf), default=0)
        readings = [(row, value) for row, label in enumerate(labels) for value in _readings(label, smallest)]
        found: dict[int, int] = {}
        for (row, _), value in zip(readings, snap([value for _, value in readings], values), strict=True):
            if found.get(row, -1) < 0:
                found[row] = positions.get(key(value), -1)
        return list(found.values())


def _readings(label: Any, smallest: float) -> list[Any]:
    """What a label would have become in a sweep, the likeliest first."""
    try:
        value = from_label(label) if isinstance(label, str) else plain(label)
    except TypeError:
        return [np.nan]  # which no sweep has
    if type(value) is not float:
        return [value]
    if np.isnan(value):  # pandas makes it of None in a list of texts
        return [None]
    with np.errstate(over="ignore"):
        single = np.float32(value)  # xarray has widened it
    return [value, *[plain(single)] * (float(single) == value), *[0] * (abs(value) < _NEAR_ZERO * smallest)]


def labelled(name: str, coordinate: xr.Variable) -> xr.Variable:
    """A varied parameter's coordinate, with a `ParameterIndex` if it is a dimension of numbers or mixed values."""
    if coordinate.dims != (name,) or not (coordinate.dtype.kind in "if" or "json_values" in coordinate.attrs):
        return coordinate
    index = pd.Index(coordinate.values, dtype=coordinate.dtype, name=name)
    index.__class__ = ParameterIndex  # pandas' constructor picks the class by the type of the values
    return xr.Variable(name, index, coordinate.attrs)


def note_sel_keywords(results: xr.Dataset, already_noted: set[str] | None = None) -> None:
    """Say how to select along what `sel` takes for a keyword of its own."""
    noted = set() if already_noted is None else already_noted
    for name in _SEL_KEYWORDS:
        if name in results.coords and results[name].ndim == 1 and results[name].size and name not in noted:
            noted.add(name)
            indexed = "results" if name in results.dims else f"results.set_xindex({name!r})"
            say(
                f"Note: xarray's sel has a keyword {name!r} of its own, so sel({name}=...) does not select. "
                f"Write {indexed}.sel({{{name!r}: {results[name].values[:1].tolist()[0]!r}}})."
            )
