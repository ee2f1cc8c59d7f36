"""Format version 1: how a grid and its outputs are laid out as a Zarr group (see docs/store.md)."""

import json
import math
import warnings
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.outputs import Coordinate, Outputs, Variable
from atrm.ensemble.request.values import from_label, is_number, key
from atrm.ensemble.store.arrays import StoredArray

FORMAT_VERSION = 1
PENDING, DONE, FAILED = 0, 1, 2

_CHUNK_VALUES = 2**17  # 1 MB of floats: few files, and quick to rewrite as runs arrive
_ESCAPE = "atrm:"
_DECODED = ("add_offset", "coordinates", "dtype", "missing_value", "scale_factor")
_STATUS_ATTRS = {
    "long_name": "status of the run",
    "flag_values": [PENDING, DONE, FAILED],
    "flag_meanings": "pending done failed",
}


def create(
    target: Any, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any], chunk_names: str
) -> dict[str, zarr.Array]:
    """A group of arrays with no chunks yet."""
    group, arrays = zarr.create_group(target, zarr_format=3, attributes=attrs), {}

    def add(name: str, variable: Variable, dtype: Any, fill: Any, chunks: tuple[int, ...]) -> None:
        arrays[name] = group.create_array(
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

    coords = coordinates(grid, outputs)
    for name, (dims, values, labels) in coords.items():
        dtype, fill = (str, "") if values.dtype.hasobject else (values.dtype, values.dtype.type(0))
        add(name, Variable(dims, values.shape, _escaped(labels)), dtype, fill, values.shape)

    dims, chunks = tuple(grid.sizes), _chunks(grid.shape, 1)
    # xarray splits this list at spaces, and the parts of a name could name an output.
    auxiliary = " ".join(name for name, coordinate in coords.items() if coordinate.dims != (name,) and " " not in name)
    status_attrs = _STATUS_ATTRS | ({"coordinates": auxiliary} if auxiliary else {})
    add("status", Variable(dims, grid.shape, status_attrs), np.int8, PENDING, chunks)
    add("seed", Variable(dims, grid.shape, {"long_name": "seed of the run"}), np.int64, -1, chunks)
    for name, own in (outputs.variables if outputs else {}).items():
        variable = Variable(dims + own.dims, grid.shape + own.shape, _escaped(own.attrs))
        add(name, variable, np.float64, np.nan, _chunks(grid.shape, math.prod(own.shape)) + own.shape)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(target)
    return arrays


def coordinate_arrays(arrays: dict[str, StoredArray]) -> list[StoredArray]:
    """All that do not run over the grid, but for the variables that other software has added."""
    named = {name for array in arrays.values() for name in str(array.attrs.get("coordinates", "")).split()}
    return [
        array
        for name, array in arrays.items()
        if array.dims == (name,) or ("replicate" not in array.dims and (array.is_own or name in named))
    ]


def output_arrays(arrays: dict[str, StoredArray]) -> list[StoredArray]:
    dims, others = arrays["status"].dims, ("status", "seed", "replicate")
    return [arrays[name] for name in sorted(arrays) if name not in others and arrays[name].dims[: len(dims)] == dims]


def read_coordinate(array: StoredArray, values: np.ndarray) -> Coordinate:
    if not array.is_own and array.attrs.get("dtype") == "bool":  # as xarray writes booleans
        values = values.astype(bool)
    # Much of pandas, matplotlib and netCDF does not know numpy's StringDType.
    return Coordinate(array.dims, values if values.dtype.kind in "biuf" else values.astype(object), read_attrs(array))


def implied_coordinate(array: StoredArray) -> np.ndarray | None:
    """The values of a coordinate, if its metadata gives them."""
    if array.name == "replicate" or (array.name == "point" and "parameters" in array.attrs):
        return np.arange(array.shape[0])
    if "json_values" in array.attrs:
        return column(array.name, array.dims[0], json.loads(str(array.attrs["json_values"]))).values
    return None


def read_grid(status: StoredArray, coords: dict[str, Coordinate]) -> Grid:
    axes = []
    for dim in status.dims[:-1]:
        names = json.loads(coords[dim].attrs.get("parameters", json.dumps([dim])))
        axes.append(Axis(dim, {name: _read_column(coords[name]) for name in names}))
    return Grid(tuple(axes), status.shape[-1])


def read_outputs(arrays: dict[str, StoredArray], coords: dict[str, Coordinate], grid: Grid) -> Outputs | None:
    """None until a run has finished."""
    leading, of_grid = len(grid.shape), {*grid.sizes, *grid.parameters}
    variables = {a.name: Variable(a.dims[leading:], a.shape[leading:], read_attrs(a)) for a in output_arrays(arrays)}
    return Outputs(variables, {name: coords[name] for name in sorted(coords.keys() - of_grid)}) if variables else None


def read_attrs(array: StoredArray) -> dict[str, Any]:
    """The attributes as the experiment gave them."""
    encoding = ["_FillValue", "coordinates", "dtype"] if not array.is_own or array.name == "status" else []
    return {name.removeprefix(_ESCAPE): value for name, value in array.attrs.items() if name not in encoding}


def _escaped(attrs: dict[str, Any]) -> dict[str, Any]:
    """The attributes, with a prefix on those that xarray would take for instructions to change the numbers."""

    def is_decoded(name: str) -> bool:
        return name in _DECODED or name.startswith(("_", _ESCAPE)) or (name == "units" and "since" in attrs[name])

    return {_ESCAPE * is_decoded(name) + name: value for name, value in attrs.items()}


def _chunks(shape: tuple[int, ...], run_size: int) -> tuple[int, ...]:
    """Consecutive runs share a chunk."""
    room, chunks = max(1, _CHUNK_VALUES // max(run_size, 1)), []
    for size in reversed(shape):
        chunks.append(math.ceil(size / math.ceil(size / room)))
        room = max(1, room // size)
    return tuple(reversed(chunks))


def coordinates(grid: Grid, outputs: Outputs | None) -> dict[str, Coordinate]:
    coords = {"replicate": Coordinate(("replicate",), np.arange(grid.replicates), {"long_name": "replicate"})}
    for axis in grid.axes:
        coords |= {name: column(name, axis.name, values) for name, values in axis.columns.items()}
        if axis.is_listed:
            attrs = {"long_name": axis.name, "parameters": json.dumps(list(axis.columns))}
            coords[axis.name] = Coordinate((axis.name,), np.arange(len(axis)), attrs)
    return coords | (outputs.coords if outputs else {})


def column(name: str, dim: str, values: list[Any]) -> Coordinate:
    attrs, types = {"long_name": name}, set(map(type, values))
    largest_int = max((abs(value) for value in values if type(value) is int), default=0)
    if types == {bool} or (all(map(is_number, values)) and largest_int < (2**63 if types == {int} else 2**53)):
        return Coordinate((dim,), np.array(values), attrs)
    if types != {str}:  # no array type holds these, so the coordinate has labels
        attrs["json_values"] = json.dumps(values)
    return Coordinate((dim,), np.array([str(value) for value in values], dtype=object), attrs)


def _read_column(coordinate: Coordinate) -> list[Any]:
    if "json_values" not in coordinate.attrs:
        return coordinate.values.tolist()
    # JSON has no tuples, but the labels have.
    pairs = zip(json.loads(coordinate.attrs["json_values"]), coordinate.values.tolist(), strict=False)
    return [from_label(label) if "(" in label and key(from_label(label)) == key(v) else v for v, label in pairs]
