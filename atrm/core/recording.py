"""What `simulate` keeps of a run at each time, and the Dataset that it makes of that."""

import json
import math
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from atrm._units import LENGTH, TIME, concentration
from atrm.core.bins import Bins
from atrm.core.engine import Engine
from atrm.core.model.regions import AXES
from atrm.core.plan import Plan

_FOLLOWS_H = (
    "The bins follow h and the box unless they are set. To sweep those, give simulate a bin_width and an x_max."
)


def _provenance(plan: Plan) -> dict[str, Any]:
    shared = {binding.pair.species: binding for binding in plan.bindings}
    reactions = []
    for reaction in plan.model.reactions:
        reactions.append({name: getattr(reaction, name) for name in ("equation", "rate", "radius", "unbinding_radius")})
        if binding := shared.get(tuple(sorted(reaction._reactants))):
            reactions[-1]["probability"] = binding.probability * reaction.rate / binding.pair.rate
    return {"seed": None, "method": repr(plan.method), "reactions": json.dumps(reactions)}


def blank_dataset(plan: Plan, times: list[float], bins: Bins, field: bool, has_units: bool) -> xr.Dataset:
    """With all its labels. Its variables take no memory until a `Recording` gives them data."""
    model, axes = plan.model, tuple(AXES[: len(bins.edges)])
    by_species, per_volume = ("time", "species"), concentration(len(model.size))
    units = {"time": TIME, "profile": per_volume, "field": per_volume} | dict.fromkeys([*axes, "interface"], LENGTH)

    def attributes(name: str, long_name: str) -> dict[str, str]:
        unit = "s" if name == "cpu_time" else units.get(name) if has_units else None
        return {"long_name": long_name} | ({"units": str(unit)} if unit else {})

    # Given anything but an Index, xarray imports dask.array and pint to see whether it is one of theirs.
    coords: dict[str, Any] = {
        "time": ("time", pd.Index(times, float), attributes("time", "time")),
        "species": ("species", pd.Index(list(model.diffusion), object), {}),
    }
    for axis, along in zip(axes, bins.edges, strict=True):
        coords[axis] = (axis, pd.Index((along[:-1] + along[1:]) / 2), attributes(axis, axis) | {"comment": _FOLLOWS_H})
    variables: dict[str, Any] = {}
    for name, dims, long_name, is_wanted in (
        ("total", by_species, "molecules", True),
        ("particles", by_species, "particles", True),
        ("profile", (*by_species, "x"), "concentration", True),
        ("interface", ("time",), "position of the interface", True),
        ("cpu_time", ("time",), "CPU time", True),
        ("absorbed", by_species, "molecules absorbed", "absorb" in model._walls.values()),
        ("field", by_species + axes, "concentration", field),
        ("lattice_share", by_species + axes, "share that is lattice", field),
        ("inside_share", axes, "share that is inside the domain", field and model.inside is not None),
    ):
        if is_wanted:
            shape = [len(coords[dim][1]) for dim in dims]
            variables[name] = (dims, np.broadcast_to(0.0, shape), attributes(name, long_name))
    return xr.Dataset(variables, coords, _provenance(plan))


def _filled(blank: xr.Dataset, data: dict[str, Any], attrs: dict[str, Any]) -> xr.Dataset:
    """A copy that shares nothing editable. xarray's public ways to fill a Dataset take longer than a small run."""
    variables: dict[Any, Any] = {}
    indexes: Any = {name: index._replace(index.index.view()) for name, index in blank._indexes.items()}  # type: ignore[attr-defined]
    for name, old in cast(dict[Any, Any], blank._variables).items():
        variables[name] = new = object.__new__(type(old))
        new._dims, new._attrs, new._encoding = old._dims, dict(old.attrs), None
        new._data = type(old._data)(indexes[name].index, old.dtype) if name in indexes else data[str(name)]
    return blank._replace(variables, attrs=blank.attrs | attrs, indexes=indexes)


class Recording:
    def __init__(self, blank: xr.Dataset, bins: Bins, shape: tuple[int, int]) -> None:
        """`shape` is the number of times and of species."""
        self._blank, self._bins, self.taken = blank, bins, 0
        self._total, self._particles, self._absorbed = (np.empty(shape, np.int64) for _ in range(3))
        self._binned = np.empty(shape + bins.shape)
        self._lattice_share = np.empty_like(self._binned) if "field" in blank else None
        self._interface, self._cpu_time = np.empty(shape[0]), np.empty(shape[0])

    def take(self, engine: Engine, count: int, interface: float, seconds: float) -> None:
        """The next `count` times: the engine stands at the last, and has kept what it held at the others."""
        state, rows = engine.state, slice(self.taken, self.taken + count)
        counts, self._cpu_time[rows] = engine.counts()[np.newaxis], seconds
        self._particles[rows], self._absorbed[rows] = state.particles.count, state.chemistry.absorbed
        if count > 1:
            stops = state.stops
            counts = np.concatenate([stops.counts[: count - 1].reshape(count - 1, *counts.shape[1:]), counts])
            self._absorbed[rows][:-1] = stops.absorbed[: count - 1]
            work = stops.events[1 : count + 1] - stops.events[:count] + 1
            self._cpu_time[rows] *= work / work.sum()
        self._total[rows], self._interface[rows] = state.particles.count + counts.sum(axis=2), interface
        self._binned[rows] = self._bins.molecules(engine, counts)
        if self._lattice_share is not None:
            self._lattice_share[rows] = self._bins.lattice_share(engine)
        self.taken += count

    def dataset(self, plan: Plan, seed: int) -> xr.Dataset:
        binned, bins = self._binned, self._bins
        data = {
            "total": self._total,
            "particles": self._particles,
            "profile": binned.sum(axis=tuple(range(3, binned.ndim))) / (bins.widths * math.prod(plan.model.size[1:])),
            "interface": self._interface,
            "cpu_time": self._cpu_time.cumsum(),
            "absorbed": self._absorbed,
            "field": np.divide(binned, bins.volumes, out=binned) if "field" in self._blank else None,
            "lattice_share": self._lattice_share,
            "inside_share": bins.inside_share(plan) if "inside_share" in self._blank else None,
        }
        return _filled(self._blank, data, {"seed": seed})
