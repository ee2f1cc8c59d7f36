"""Format version 1: how a grid and its outputs are laid out as a Zarr group (see docs/store.md)."""

import json
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.outputs import Coordinate, Outputs, Variable
from atrm.ensemble.request.values import is_number

FORMAT_VERSION = 1
PENDING, DONE, FAILED = 0, 1, 2

_CHUNK_VALUES = 2**17  # 1 MB of floats: few files, and quick to rewrite as runs arrive
_STATUS_ATTRS = {
    "long_name": "status of the run",
    "flag_values": [PENDING, DONE, FAILED],
    "flag_meanings": "pending done failed",
}


def create(target: Any, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any], chunk_names: str) -> zarr.Group:
    """A group with its coordinates written, and empty arrays for the runs."""
    group = zarr.create_group(target, zarr_format=3, attributes=attrs)

    def add(name: str, variable: Variable, dtype: Any, fill: Any, chunks: tuple[int, ...]) -> zarr.Array:
        return group.create_array(
            name,
            shape=variable.shape,
            dtype=dtype,
            chunks=tuple(max(size, 1) for size in chunks),
            fill_value=fill,
            # No shuffle: counts divided by a volume repeat as whole floats, which zstd finds as they are.
            compressors=ZstdCodec(level=7, checksum=True),
            chunk_key_encoding={"name": chunk_names, "separator": "."},
            dimension_names=variable.dims,
            attributes=variable.attrs,
        )

    coords = _grid_coordinates(grid) | (outputs.coords if outputs else {})
    for name, (dims, values, labels) in coords.items():
        dtype, fill = (str, "") if values.dtype.hasobject else (values.dtype, values.dtype.type(0))
        add(name, Variable(dims, values.shape, labels), dtype, fill, values.shape)[...] = values

    dims, chunks = tuple(grid.sizes), _chunks(grid.shape, 1)
    auxiliary = " ".join(name for name, coordinate in coords.items() if coordinate.dims != (name,))
    status_attrs = _STATUS_ATTRS | ({"coordinates": auxiliary} if auxiliary else {})
    add("status", Variable(dims, grid.shape, status_attrs), np.int8, PENDING, chunks)
    add("seed", Variable(dims, grid.shape, {"long_name": "seed of the run"}), np.int64, -1, chunks)
    for name, own in (outputs.variables if outputs else {}).items():
        variable = Variable(dims + own.dims, grid.shape + own.shape, own.attrs)
        add(name, variable, np.float64, np.nan, _chunks(grid.shape, math.prod(own.shape)) + own.shape)
    return group


def consolidate(target: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(target)


def read_grid(arrays: dict[str, zarr.Array]) -> Grid:
    *dims, _ = _dims(arrays["status"])
    axes = []
    for dim in dims:
        names = json.loads(str(arrays[dim].attrs.get("parameters", json.dumps([dim]))))
        axes.append(Axis(dim, {name: _read_column(arrays[name]) for name in names}))
    return Grid(tuple(axes), arrays["status"].shape[-1])


def read_outputs(arrays: dict[str, zarr.Array], grid: Grid) -> Outputs | None:
    """None until a run has finished."""
    variables, coords, leading = {}, {}, len(grid.shape)
    for name in sorted(set(arrays) - {"status", "seed", *grid.sizes, *grid.parameters}):
        array = arrays[name]
        if "replicate" in _dims(array):
            variables[name] = Variable(_dims(array)[leading:], array.shape[leading:], dict(array.attrs))
        else:
            values = np.asarray(array[...])
            values = values if values.dtype.kind in "biuf" else values.astype(object)
            coords[name] = Coordinate(_dims(array), values, dict(array.attrs))
    return Outputs(variables, coords) if variables else None


def by_chunk(array: zarr.Array, shape: tuple[int, ...], runs: np.ndarray) -> Iterator[tuple[Any, Any, Any]]:
    """For each chunk that holds any of `runs`: its index, which of the runs, and where in the chunk."""
    sizes = array.chunks[: len(shape)]
    blocks, offsets = zip(*map(np.divmod, np.unravel_index(runs, shape), sizes), strict=True)
    numbers = np.ravel_multi_index(blocks, shape)
    order = np.argsort(numbers, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(runs) else ():
        starts = [int(block[members[0]]) * size for block, size in zip(blocks, sizes, strict=True)]
        chunk = tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
        yield chunk, members, tuple(offset[members] for offset in offsets)


def _chunks(shape: tuple[int, ...], run_size: int) -> tuple[int, ...]:
    """Consecutive runs share a chunk."""
    room, chunks = max(1, _CHUNK_VALUES // max(run_size, 1)), []
    for size in reversed(shape):
        chunks.append(math.ceil(size / math.ceil(size / room)))
        room = max(1, room // size)
    return tuple(reversed(chunks))


def _grid_coordinates(grid: Grid) -> dict[str, Coordinate]:
    coords = {"replicate": Coordinate(("replicate",), np.arange(grid.replicates), {"long_name": "replicate"})}
    for axis in grid.axes:
        coords |= {name: _column(name, axis.name, values) for name, values in axis.columns.items()}
        if axis.is_listed:
            attrs = {"long_name": axis.name, "parameters": json.dumps(list(axis.columns))}
            coords[axis.name] = Coordinate((axis.name,), np.arange(len(axis)), attrs)
    return coords


def _column(name: str, dim: str, values: list[Any]) -> Coordinate:
    attrs, types = {"long_name": name}, set(map(type, values))
    largest_int = max((abs(value) for value in values if type(value) is int), default=0)
    if types == {bool} or (all(map(is_number, values)) and largest_int < (2**63 if types == {int} else 2**53)):
        return Coordinate((dim,), np.array(values), attrs)
    if types != {str}:  # no array type holds these, so the coordinate has labels
        attrs["json_values"] = json.dumps(values)
    return Coordinate((dim,), np.array([str(value) for value in values], dtype=object), attrs)


def _read_column(array: zarr.Array) -> list[Any]:
    if "json_values" in array.attrs:
        return json.loads(str(array.attrs["json_values"]))
    return np.asarray(array[...]).tolist()


def _dims(array: zarr.Array) -> tuple[str, ...]:
    return tuple(array.metadata.to_dict().get("dimension_names") or ())  # type: ignore[arg-type]
