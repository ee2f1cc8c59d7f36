"""The concentration in space and time, cut down to the axes that a picture has room for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from atrm._errors import InputError
from atrm.analysis.selection import (
    DONE,
    finished,
    listed_parameters,
    magnitude,
    parameters,
    select,
    setting,
    with_units,
)

AXES = ("x", "y", "z")
_VALUES_AT_ONCE = 2_000_000


def require(results: xr.Dataset, variable: str, what: str) -> None:
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"{what} needs a Dataset, as atrm.simulate and atrm.sweep return, not a {type(results).__name__}."
        )
    if variable not in results.data_vars:
        raise InputError(
            f"{what} needs the output {variable!r}, which these results lack. Return what atrm.simulate gives "
            "with field=True; in a study of a model file, put field = true under [fixed]."
        )
    if not space(results, variable):
        raise InputError(f"{what} needs {variable!r} along x, y or z. Leave one of them unselected.")


def space(results: xr.Dataset, variable: str) -> list[str]:
    """The axes of the box that an output has. A parameter may be called y too."""
    return [axis for axis in AXES if axis in results[variable].dims and axis not in parameters(results)]


def cuts_among(results: xr.Dataset, choices: Mapping[str, Any]) -> dict[str, Any]:
    """The choices that cut the box, and so select no parameter."""
    varied = [*parameters(results), *listed_parameters(results)]
    return {name: cut for name, cut in choices.items() if name in AXES and name not in varied}


def edges(centres: xr.DataArray) -> np.ndarray:
    """Of bins with these centres. Those of `simulate` are of one width, but for the last, which the wall may cut."""
    middles = centres.values.astype(float)
    gaps = np.diff(middles)
    if not (len(middles) and (gaps > 0).all()):
        raise InputError(f"The values of {centres.name} must increase, and there must be some. Select others.")
    from_wall = len(middles) == 1 or (len(middles) == 2 and middles[0] < gaps[0] <= 2 * middles[0])
    width = (2 * abs(middles[0]) or 1) if from_wall else gaps[0]
    if not np.allclose(gaps[:-1], width, rtol=1e-6, atol=0) or not (width / 2 < gaps[-1:]).all():
        padded = np.pad(middles, 1, mode="reflect", reflect_type="odd")
        return (padded[1:] + padded[:-1]) / 2
    lower = middles[0] + width * (np.arange(len(middles)) - 0.5)
    return np.append(lower, 2 * middles[-1] - lower[-1])


def narrowed(results: xr.Dataset, **choices: Any) -> xr.Dataset:
    """The results at the times and species that are not None. Both are then dimensions, if they are there at all."""
    for name, wanted in choices.items():
        if name in results.coords and results[name].ndim == 0:
            results = results.expand_dims(name)
        if wanted is not None:
            several = np.iterable(wanted) and not isinstance(wanted, str)
            results = select(results, {name: list(wanted) if several else [wanted]})
        if results.sizes.get(name) == 0:
            raise InputError(f"No {name} is selected. Give at least one.")
    return results


def view(results: xr.Dataset, variable: str, room: int, cuts: Mapping[str, Any]) -> xr.Dataset:
    """A field or profile along at most `room` axes, as the mean of the finished replicates.

    `cuts` gives an axis a position, or "mean"; the last of any axes too many are averaged. The view holds `value`, the
    concentration within the domain; `inside`, the share of each bin that is in it; `lattice`, the share of its
    molecules that are lattice; and `interface`, where a plane parts the regimes. Its `note` says how it was made.
    """
    axes = space(results, variable)
    cuts = {axis: cut for axis, cut in cuts.items() if cut is not None}
    if absent := [axis for axis in cuts if axis not in axes]:
        raise InputError(f"{absent[0]} = {cuts[absent[0]]!r} is given, but the {variable} has only {', '.join(axes)}.")
    if not (free := [axis for axis in axes if axis not in cuts]):
        raise InputError(f"A cut along {' and '.join(axes)} leaves no axis to draw. Leave one out.")
    bins = {axis: edges(results[axis]) for axis in axes}
    averaged = [axis for axis in axes if axis in free[room:] or str(cuts.get(axis)).casefold() == "mean"]
    sliced = {axis: _bin_at(results[axis], bins[axis], cut) for axis, cut in cuts.items() if axis not in averaged}
    results = results.isel(sliced)

    sums = _sums(results, variable, {axis: np.diff(bins[axis]) for axis in averaged})
    volume = sums["volume"].where(sums["volume"] > 0)
    interface = finished(results, "interface") if "interface" in results and "x" in free else xr.DataArray(np.nan)
    hybrid = sums["lattice"].any() and (sums["lattice"] < (1 - 1e-6) * sums["weight"]).any()
    if planar := bool(interface.notnull().any()):
        near, far = bins["x"][0], bins["x"][-1]
        hybrid = hybrid or ((interface > near + 1e-9 * far).any() and (interface < (1 - 1e-9) * far).any())

    runs = _replicates(results)
    notes = [setting(results[axis]) for axis in AXES if axis in results.coords and results[axis].ndim == 0]
    notes += [f"mean over {' and '.join(averaged)}"] * bool(averaged) + runs
    parts = {
        "value": (sums["molecules"] / volume).assign_attrs({"long_name": variable} | results[variable].attrs),
        "inside": sums["inside"],
        "lattice": sums["lattice"] / sums["weight"].where(volume > 0),
        "interface": interface.mean("replicate") if "replicate" in interface.dims else interface,
    }
    blurred = bool(runs or (averaged and not planar))
    attrs = {"axes": free[:room], "note": ", ".join(notes), "hybrid": bool(hybrid), "averaged": blurred}
    return xr.Dataset(parts, attrs=attrs)


def _sums(results: xr.Dataset, variable: str, widths: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Over the replicates and the axes in `widths`. A large sweep is read a few runs at a time."""
    dims = results[variable].dims
    several = [dim for dim in (*parameters(results), "replicate") if dim in dims and results.sizes[dim] > 1]
    if several and results[variable].size > _VALUES_AT_ONCE:
        dim, half = several[0], results.sizes[several[0]] // 2
        a, b = (_sums(results.isel({dim: part}), variable, widths) for part in (slice(half), slice(half, None)))
        if dim == "replicate":
            return (a + b).assign(inside=np.fmax(a["inside"], b["inside"]))
        return xr.concat([a, b], dim, "minimal", "minimal", "override", join="exact")

    value = finished(results, variable)
    lattice, inside = (
        finished(results, name) if variable == "field" and name in results else xr.DataArray(default)
        for name, default in (("lattice_share", 0.0), ("inside_share", 1.0))
    )
    size = value.notnull().astype(float)
    for axis, along in widths.items():
        size = size * xr.DataArray(along, dims=axis)
    weight = size * (value + 1e-100 * inside)  # of a bin's regime: its molecules, or its volume if there are none
    terms = {
        "volume": size * inside,
        "molecules": size * value,
        "weight": weight,
        "lattice": weight * (lattice / inside.where(inside > 0)).clip(max=1),
    }
    over = [dim for dim in (*widths, "replicate") if dim in dims]
    sums = xr.Dataset({name: term.fillna(0).sum(over) for name, term in terms.items()})
    return sums.assign(inside=inside.max([dim for dim in over if dim in inside.dims]))


def _bin_at(centres: xr.DataArray, bins: np.ndarray, cut: Any) -> int:
    position = magnitude(centres, cut)
    if position is None or not bins[0] - 1e-9 * bins[-1] <= position <= (1 + 1e-9) * bins[-1]:
        raise InputError(
            f"{centres.name} = {cut!r} is no place in the field. Give a position from {bins[0]:g} to "
            f"{with_units(float(bins[-1]), centres)}, or 'mean'."
        )
    return int(np.searchsorted(bins[1:-1], position, side="right"))


def _replicates(results: xr.Dataset) -> list[str]:
    """How many runs a mean is of, if it is one."""
    if "replicate" not in results.dims:
        return []
    done = (results["status"] == DONE).sum("replicate").values if "status" in results else results.sizes["replicate"]
    counts = np.unique(np.extract(done, done)).tolist()
    if not counts or counts == [1]:
        return []
    return [f"mean of {counts[0]}{f' to {counts[-1]}' * (len(counts) > 1)} runs"]
