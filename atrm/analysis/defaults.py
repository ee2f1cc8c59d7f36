"""What to draw when nothing is asked for."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from atrm.analysis import fields, panels, selection
from atrm.analysis.figures import MAX_NAMES
from atrm.analysis.points import is_scattered
from atrm.analysis.roles import is_scale

_COMFORTABLE = 12  # panels
_MOST_ANALYSED = 6  # species
_RECORDED = (
    "total",
    "particles",
    "absorbed",
    "profile",
    "field",
    "lattice_share",
    "inside_share",
    "interface",
    "cpu_time",
)


def every_output(results: xr.Dataset) -> list[dict[str, Any]]:
    """Each output that is a number, or else every output."""
    return [{"variable": name} for name in selection.scalar_outputs(results) or selection.outputs(results)]


def default_figures(results: xr.Dataset, choices: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
    """A simulation's totals and concentrations, or else `every_output`; and the indices that a design was made for.

    Each figure selects those of `choices` that apply to it.
    """
    choices, cuts = dict(choices or {}), {}
    figures = every_output(results)
    analysed: list[dict[str, Any]] = [
        {"variable": name, "name": f"{name}-sensitivity"} for name in selection.scalar_outputs(results)
    ]
    if selection.is_simulation(results):
        cuts = fields.cuts_among(results, choices)
        choices = {name: [value] for name, value in choices.items() if name not in cuts}  # each may still be an axis
        results = selection.select(results, choices)
        added = [figure for figure in figures if figure["variable"] not in _RECORDED]
        figures = [*_totals(results), *_concentrations(results), *added]
        few = _thinned(results.isel(species=slice(_MOST_ANALYSED)), ["point"], repeats=2)
        few["species"] = results["species"].values[:_MOST_ANALYSED].tolist()
        analysed = [{"variable": "total", "name": "total-sensitivity", "select": few}]
    if "point" in results.coords and "sensitivity_design" in results["point"].attrs:
        figures += [{**figure, "kind": "sensitivity"} for figure in analysed]
    for figure in figures:
        image = figure.get("kind") in ("field", "kymograph")
        if select := choices | (cuts if image else {}) | figure.pop("select", {}):
            figure["select"] = select
    return figures


def _totals(results: xr.Dataset) -> list[dict[str, Any]]:
    """Against time, and at the last time against the parameters."""
    varied = [dim for dim in selection.parameters(results) if results.sizes[dim] > 1]
    longest = max(varied, key=lambda dim: (is_scale(results, dim), results.sizes[dim]), default=None)
    figures: list[dict[str, Any]] = []
    if results.sizes["time"] == 1 and not varied:
        select = {"time": results["time"].item()} | _thinned(results, ["species"])
        figures.append({"variable": "total", "kind": "errorbars", "x": "species", "select": select})
    elif results.sizes["time"] > 1:
        # A panel for each species lets each value of a parameter be compared with the next.
        by_species = longest in (None, "point") or results.sizes["species"] > _COMFORTABLE
        hue = "species" if by_species else str(longest)
        lines = {"kind": "lines", "x": "time", "hue": hue, "select": _thinned(results, [hue])}
        figures += [{"variable": name, **lines} for name in ("total", "absorbed") if name in results]
    if longest is not None:
        if is_scattered(results):
            listed = selection.listed_parameters(results)
            plot = {"kind": "scatter", "select": _thinned(results, ["species", "point"], len(listed))}
            plot |= {"x": listed[0]} if len(listed) > panels.MAX_PANELS else {}
        else:
            plot = {"kind": "errorbars", "x": longest, "select": _thinned(results, ["species", longest])}
        plot["select"]["time"] = results["time"].values[-1].item()  # type: ignore[index]
        figures.append({"variable": "total", "name": "final-total", "hue": "species", **plot})
    return figures


def _concentrations(results: xr.Dataset) -> list[dict[str, Any]]:
    variable = "field" if "field" in results else "profile"
    if variable not in results or all(results.sizes[axis] == 1 for axis in fields.space(results, variable)):
        return []  # well mixed
    curves = len(fields.space(results, variable)) == 1
    figures = [{"variable": variable, "kind": variable, "select": _thinned(results, ["species"] * curves)}]
    if results.sizes["time"] >= 10:
        figures.append({"kind": "kymograph", "select": _thinned(results, [])})
    return figures


def _thinned(results: xr.Dataset, shown: list[str], repeats: int = 1) -> dict[str, Any]:
    """A selection of evenly spaced values that have runs, few enough for panels over all that is not `shown`."""
    labels = {dim: results[dim].values for dim in ["species", *selection.parameters(results)]}
    for dim in selection.parameters(results):
        done = (results["status"] == selection.DONE).any([other for other in results["status"].dims if other != dim])
        labels[dim] = labels[dim][done.values] if done.any() else labels[dim]
    wanted = {dim: len(values) for dim, values in labels.items()}
    wanted["species"] = min(wanted["species"], MAX_NAMES if "species" in shown else panels.MAX_PANELS)
    for dim in set(shown) - {"species", "point"}:
        wanted[dim] = min(wanted[dim], MAX_NAMES)
    apart = [dim for dim in wanted if dim not in (*shown, "species")]
    repeats *= 1 if "species" in shown else wanted["species"]
    room = max(_COMFORTABLE // repeats, min(3, panels.MAX_PANELS // repeats), 1)
    while math.prod(wanted[dim] for dim in apart) > room:
        longest = max(reversed(apart), key=wanted.__getitem__)
        wanted[longest] = min(wanted[longest] - 1, room)
    chosen = {dim: labels[dim][selection.spaced(len(labels[dim]), count)].tolist() for dim, count in wanted.items()}
    return {
        dim: values if len(values) > 1 or dim in (*shown, "point") else values[0]
        for dim, values in chosen.items()
        if len(values) < results.sizes[dim]
    }
