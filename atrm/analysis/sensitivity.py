"""`atrm.sensitivity`: how much of an output's variance each sampled parameter accounts for."""

import json
import warnings
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from atrm._errors import InputError
from atrm.analysis.selection import finished, listed_parameters
from atrm.analysis.sensitivity_estimates import estimate

_DESIGN = "sensitivity_design"
_LEAST_BLOCKS = 2
_ENOUGH_BLOCKS = 64  # with fewer, 95 % intervals on Sobol's g function covered as little as 78 %
_CHUNK_VALUES = 4_000_000
_NAMES = {
    "first": "first-order index",
    "first_low": "lower end of the first-order index's interval",
    "first_high": "upper end of the first-order index's interval",
    "total": "total index",
    "total_low": "lower end of the total index's interval",
    "total_high": "upper end of the total index's interval",
    "noise": "share of one run's variance that is due to chance",
    "blocks": "blocks of the design that were used",
    "blocks_lost": "blocks with a run that failed, is pending or gave no number",
}


def sensitivity(results: xr.Dataset, variable: str, *, confidence: float = 0.95) -> xr.Dataset:
    """Sobol's indices of an output's mean response, from a sweep over a Sample with ``design="sensitivity"``.

    Returns:
        Along `parameter`: `first`, the share of the variance that the parameter causes alone, and `total`, with its
        interactions, each with the `_low` and `_high` ends of its confidence interval. Then `noise`, the share of
        one run's variance that is due to chance, and how many `blocks` were used and how many `blocks_lost`.
        Any other dimension of the output or of the sweep is kept.
    """
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"confidence = {confidence!r} must lie between 0 and 1, such as 0.95.")
    values = finished(results, variable)
    names, rows = _blocks(results)
    if "replicate" not in values.dims:
        values = values.drop_vars("replicate", errors="ignore").expand_dims("replicate")
    if "precision" in results.attrs:  # only these are at every point, and were not chosen by their values
        values = values.isel(replicate=slice(json.loads(results.attrs["precision"])["least"]))
    values = values.transpose(..., "point", "replicate")
    others = values.dims[:-2]
    coords = {name: coord for name, coord in values.coords.items() if set(coord.dims) <= set(others)}
    if clashes := sorted({"parameter", *_NAMES} & {*others, *coords}):
        raise InputError(f"The results have a {clashes[0]!r} of their own. Give it another name, with results.rename.")

    runs, shared = values.values.reshape(-1, *values.shape[-2:]), _shares_seeds(results, rows)
    step = max(1, _CHUNK_VALUES // (rows.size * runs.shape[-1]))
    parts = [estimate(runs[at : at + step, rows], shared, confidence) for at in range(0, len(runs), step)]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found["blocks_lost"] = len(rows) - found["blocks"]
    if found["blocks"].max() < _LEAST_BLOCKS:
        raise InputError(
            f"Only {found['blocks'].max()} of the {len(rows):,} blocks have a number for {variable!r} from every run. "
            "Finish the sweep, or select the replicates that are finished."
        )
    for doubt in _doubts(found, variable, len(rows), runs.shape[-1], shared):
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)

    def labelled(name: str) -> xr.Variable:
        own = found[name].shape[1:]
        array = xr.Variable((*others, *["parameter"] * len(own)), found[name].reshape(values.shape[:-2] + own))
        array.attrs["long_name"] = _NAMES[name]
        return array.transpose(..., *others)

    attrs = {"variable": variable, "confidence": confidence}
    return xr.Dataset({name: labelled(name) for name in _NAMES}, {"parameter": names, **coords}, attrs)


def _blocks(results: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """The sampled parameters, and the positions along `point` of the rows of each block that is there whole.

    Rows are found by their values, so their order and any other points do not matter.
    """
    if "point" not in results.dims or _DESIGN not in results["point"].attrs:
        raise InputError(
            "These results hold no sensitivity design. Sweep with points=atrm.Sample(..., design='sensitivity'), "
            "or in a study design = \"sensitivity\" under [sample], and keep the coordinate 'point'."
        )
    names, *pairs = map(json.loads, results["point"].attrs[_DESIGN].splitlines())
    if absent := [name for name in names if name not in listed_parameters(results)]:
        raise InputError(f"The results have lost the coordinate {absent[0]!r}, by which rows are known. Keep it.")
    positions: dict[tuple[Any, ...], list[int]] = {}
    for position, row in enumerate(zip(*(map(_key, results[name].values.tolist()) for name in names), strict=True)):
        positions.setdefault(row, []).append(position)
    blocks = []
    for pair in pairs:
        a, b = (tuple(map(_key, point)) for point in pair)
        block = [positions.get(row) for row in (a, b, *((*a[:i], b[i], *a[i + 1 :]) for i in range(len(names))))]
        if all(block):
            blocks.append([found or [] for found in block])
    matched = [position for block in blocks for found in block for position in found]
    for name in json.loads(results["point"].attrs.get("parameters", "[]")):
        if name not in names and name in listed_parameters(results) and len(set(results[name].values[matched])) > 1:
            raise InputError(f"The design's points are there at several values of {name!r}. Select one.")
    if len(blocks) < _LEAST_BLOCKS:
        raise InputError(
            f"The results have every point of only {len(blocks)} of the design's {len(pairs):,} blocks. "
            "Sample with a larger n, and leave out no points."
        )
    rows = np.array([[found[0] for found in block] for block in blocks])
    if len(blocks) < len(pairs) and len(positions) > len(np.unique(rows)):
        warnings.warn(
            f"{len(pairs) - len(blocks):,} of the design's {len(pairs):,} blocks are not whole in these results, and "
            "are left out. If points were chosen by their values, the indices are not those of the design's ranges.",
            RuntimeWarning,
            stacklevel=3,
        )
    return names, rows


def _key(value: Any) -> str:
    try:
        return f"{float(value) + 0.0:.12g}"  # as a store tells values apart
    except (TypeError, ValueError):
        return str(value)


def _shares_seeds(results: xr.Dataset, rows: np.ndarray) -> bool:
    """Whether seeds often recur in other blocks, as under `paired`, so that their noise does not average out."""
    if "seed" not in results or "point" not in results["seed"].dims:
        return False
    seeds = results["seed"].isel({dim: 0 for dim in results["seed"].dims if dim != "point"}).values[rows]
    _, counts = np.unique(np.concatenate([np.unique(block) for block in seeds]), return_counts=True)
    return bool(counts[counts > 1].sum() > counts.sum() / 10)


def _doubts(found: dict[str, np.ndarray], variable: str, blocks: int, replicates: int, shared: bool) -> list[str]:
    lost, doubts = found["blocks_lost"], []
    if lost.any():
        doubts.append(
            f"{'Up to ' * int(lost.min() < lost.max())}{lost.max():,} of the {blocks:,} blocks are left out: each has "
            f"a run that failed, is pending or gave no number for {variable!r}. If such runs gather in one part of "
            "the ranges, the indices are biased: mend the runs, or narrow the ranges."
        )
    if blocks < _ENOUGH_BLOCKS:
        doubts.append(
            f"With only {blocks} blocks the intervals can be too narrow. Raise n to {_ENOUGH_BLOCKS} or more."
        )
    if replicates == 1:
        doubts.append(
            f"With one replicate, any noise in {variable!r} cannot be taken out: it lowers the first-order indices and "
            "raises the total ones. If runs are random, sweep with 2 replicates or more, and do not average them."
        )
    elif replicates == 2 and shared and (found["noise"] > 0).any():
        doubts.append(
            "Blocks share their seeds, and with 2 replicates the intervals cannot allow for that. They are too "
            "narrow: sweep with 8 replicates or more."
        )
    if not np.isfinite(found["total_high"]).any():
        cause = "is lost in its noise. Add replicates, or raise n" if (found["noise"] > 0).any() else None
        doubts.append(
            f"The dependence of {variable!r} on the parameters {cause or 'is nil, or rests on too few blocks'}."
        )
    return doubts
