"""Where the runs of one grid lie in a larger one, which may vary more parameters or list them as points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from atrm.ensemble.request.grid import Axis, Grid


@dataclass(frozen=True)
class Placement:
    """For each dimension of `whole`, the `positions` of `grid`'s runs, along those of its dimensions that matter."""

    grid: Grid
    whole: Grid
    positions: dict[str, xr.Variable]

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(grid, grid, {dim: xr.Variable(dim, np.arange(size)) for dim, size in grid.sizes.items()})

    @classmethod
    def regrouped(cls, grid: Grid, constants: Mapping[str, Any], attrs: dict[str, Any], listed: list[str]) -> Self:
        """`grid` in one of the same runs, which varies the `constants` too and has the `listed` ones along point."""
        axes = [*grid.axes, *(Axis(n, {n: [v]}, attrs={n: attrs.get(n, {})}) for n, v in constants.items())]
        merged = [axis for axis in axes if next(iter(axis.columns)) in listed]
        kept = [axis for axis in axes if next(iter(axis.columns)) not in listed]
        positions = {axis.name: xr.Variable((), 0) for axis in kept} | cls.of(grid).positions
        if merged:
            sizes = {axis.name: len(axis) for axis in merged if axis.name in grid.sizes}
            numbers = np.arange(math.prod(sizes.values())).reshape(tuple(sizes.values()))
            positions["point"] = xr.Variable(tuple(sizes), numbers)
            kept.append(merged[0] if len(merged) == 1 and merged[0].is_listed else _product(merged))
        whole = replace(grid, axes=tuple(kept))
        return cls(grid, whole, {dim: positions[dim] for dim in whole.sizes})

    def within(self, whole: Grid) -> Self:
        """The same in a grid that extends the present `whole`."""
        moved = {axis.name: axis.within(whole.axis(axis.name)) for axis in self.whole.axes}
        positions = {
            dim: xr.Variable(at.dims, moved[dim][at.values]) for dim, at in self.positions.items() if dim in moved
        }
        return type(self)(self.grid, whole, self.positions | positions)

    @cached_property
    def runs(self) -> np.ndarray:
        """The number that each run has in `whole`."""
        spread = [self.positions[dim].set_dims(self.grid.sizes).values for dim in self.whole.sizes]
        return np.ravel_multi_index(spread, self.whole.shape).ravel()


def _product(axes: list[Axis]) -> Axis:
    """Every combination, as listed points."""
    columns: dict[str, list[Any]] = {}
    for axis, positions in zip(axes, np.indices([len(axis) for axis in axes]), strict=True):
        columns |= {name: [values[i] for i in positions.ravel().tolist()] for name, values in axis.columns.items()}
    return Axis("point", columns, attrs={name: own for axis in axes for name, own in axis.attrs.items()})
