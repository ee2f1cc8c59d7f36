"""Format version 1: how a grid and its outputs are laid out as a Zarr group (see docs/store.md)."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from atrm.ensemble.request.grid import KEPT_ATTRS, Axis, Grid
from atrm.ensemble.request.outputs import Coordinate, Outputs, Variable
from atrm.ensemble.request.values import from_label, is_number, key
from atrm.ensemble.store.arrays import ZSTD, Layout, StoredArray
from atrm.ensemble.store.files import Metadata

FORMAT_VERSION = 1
PENDING, DONE, FAILED = 0, 1, 2

# A chunk is rewritten whole when it gains a run, so it is small, unless that would make many files.
_CHUNK_VALUES, _LARGEST_CHUNK, _MANY_CHUNKS = 2**14, 2**17, 1024
_ESCAPE = "atrm:"
_NAME = "atrm:name"  # of an array whose folder could not have it
_DECODED = ("add_offset", "coordinates", "dtype", "missing_value", "scale_factor")
_STATUS_ATTRS = {
    "long_name": "status of the run",
    "flag_values": [PENDING, DONE, FAILED],
    "flag_meanings": "pending done failed",
}


def create(
    target: Any,
    grid: Grid,
    coords: dict[str, Coordinate],
    outputs: Outputs | None,
    attrs: dict[str, Any],
    folders: dict[str, str],
    old: dict[str, StoredArray],
    appending: bool,
) -> dict[str, zarr.Array]:
    """A group of arrays with no chunks yet, to follow the `old` ones. If `appending`, they keep their runs."""
    group, arrays = zarr.create_group(target, zarr_format=3, attributes=attrs), {}

    def add(name: str, variable: Variable, dtype: Any, fill: Any, chunks: tuple[int, ...]) -> None:
        chunk_names = "v2" if name in old and old[name].chunk_names == "default" else "default"
        if appending and name not in coords:
            chunk_names, chunks = old[name].chunk_names, old[name].chunks
        arrays[name] = group.create_array(
            folder := folders.get(name, name),
            shape=variable.shape,
            dtype=dtype,
            chunks=tuple(max(size, 1) for size in chunks),
            fill_value=fill,
            # No shuffle: counts divided by a volume repeat as whole floats, which zstd finds as they are.
            compressors=ZstdCodec(**ZSTD),
            chunk_key_encoding={"name": chunk_names, "separator": "."},
            dimension_names=[folders.get(dim, dim) for dim in variable.dims],
            attributes=variable.attrs | ({_NAME: name} if folder != name else {}),
        )

    for name, (dims, values, labels) in coords.items():
        dtype, fill = (str, "") if values.dtype.hasobject else (values.dtype, values.dtype.type(0))
        add(name, Variable(dims, values.shape, _escaped(labels)), dtype, fill, values.shape)

    # xarray splits this list at spaces, and the parts of a name could name an output.
    auxiliary = [folders.get(name, name) for name in coords if coords[name].dims != (name,) and " " not in name]
    status_attrs, dims = _STATUS_ATTRS | ({"coordinates": " ".join(auxiliary)} if auxiliary else {}), tuple(grid.sizes)
    add("status", Variable(dims, grid.shape, status_attrs), np.int8, PENDING, _chunks(grid.shape, 1 / 8))
    add("seed", Variable(dims, grid.shape, {"long_name": "seed of the run"}), np.int64, -1, _chunks(grid.shape, 1))
    for name, own in (outputs.variables if outputs else {}).items():
        variable = Variable(dims + own.dims, grid.shape + own.shape, _escaped(own.attrs))
        add(name, variable, np.float64, np.nan, _chunks(grid.shape, math.prod(own.shape) or 1) + own.shape)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(target)
    return arrays


def open_arrays(path: Path, metadata: Metadata) -> dict[str, StoredArray]:
    """The arrays by their own names. `read_layout` adds what follows from appending."""
    layout = Layout(metadata.ours["layout"]) if metadata.ours else None
    names = {folder: array.get("attributes", {}).get(_NAME, folder) for folder, array in metadata.arrays.items()}
    arrays = {names[f]: StoredArray.open(names[f], array, path / f, layout) for f, array in metadata.arrays.items()}
    for array in arrays.values():
        array.dims = tuple(names.get(dim, dim) for dim in array.dims)
    return arrays


def describe_layout(layout: Layout, grid: Grid, coords: dict[str, Coordinate]) -> dict[str, Any]:
    """Numbers show their own order, so it is given for other labels only."""
    if not layout.order:
        return {"layout": layout.name}
    orders = zip(grid.sizes, layout.order, strict=True)
    listed = {dim: order.tolist() for dim, order in orders if coords[dim].values.dtype.kind not in "iuf"}
    return {"layout": layout.name, "earlier": layout.earlier, "order": listed}


def read_layout(ours: dict[str, Any], dims: tuple[str, ...], coords: dict[str, Coordinate]) -> Layout:
    """That of a store that has been appended to."""
    order = (ours["order"].get(dim) or np.argsort(np.argsort(coords[dim].values, kind="stable")) for dim in dims)
    return Layout(ours["layout"], ours["earlier"], tuple(map(np.array, order)))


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


def read_grid(status: StoredArray, coords: dict[str, Coordinate], attrs: dict[str, Any]) -> Grid:
    axes = []
    for dim in status.dims[:-1]:
        names = json.loads(coords[dim].attrs.get("parameters", json.dumps([dim])))
        kept = {name: {a: text for a, text in coords[name].attrs.items() if a in KEPT_ATTRS} for name in [dim, *names]}
        columns = {name: _read_column(coords[name]) for name in names}
        axes.append(Axis(dim, columns, attrs={name: own for name, own in kept.items() if own}))
    paired, once_fixed = json.loads(attrs.get("paired", "[]")), json.loads(attrs.get("once_fixed", "{}"))
    return Grid(tuple(axes), status.shape[-1], tuple(paired), once_fixed)


def read_outputs(arrays: dict[str, StoredArray], coords: dict[str, Coordinate], grid: Grid) -> Outputs | None:
    """None until a run has finished."""
    leading, of_grid = len(grid.shape), {*grid.sizes, *grid.parameters}
    variables = {a.name: Variable(a.dims[leading:], a.shape[leading:], read_attrs(a)) for a in output_arrays(arrays)}
    return Outputs(variables, {name: coords[name] for name in sorted(coords.keys() - of_grid)}) if variables else None


def read_attrs(array: StoredArray) -> dict[str, Any]:
    """The attributes as the experiment gave them."""
    encoding = ["_FillValue", "coordinates", "dtype"] if not array.is_own or array.name == "status" else []
    return {name.removeprefix(_ESCAPE): value for name, value in array.attrs.items() if name not in (_NAME, *encoding)}


def _escaped(attrs: dict[str, Any]) -> dict[str, Any]:
    """The attributes, with a prefix on those that xarray would take for instructions to change the numbers."""

    def is_decoded(name: str) -> bool:
        return name in _DECODED or name.startswith(("_", _ESCAPE)) or (name == "units" and "since" in attrs[name])

    return {_ESCAPE * is_decoded(name) + name: value for name, value in attrs.items()}


def _chunks(shape: tuple[int, ...], run_size: float) -> tuple[int, ...]:
    """Short along every axis, since appending to one rewrites the chunks at its end. `run_size` counts floats."""
    room = min(max(math.prod(shape) * run_size / _MANY_CHUNKS, _CHUNK_VALUES), _LARGEST_CHUNK) / run_size
    sizes, chunks = np.array(shape), np.ones(len(shape), dtype=int)
    is_small = math.prod(shape) < room  # then its one chunk has room to grow
    if is_small:
        chunks = sizes.copy()
    while True:
        doubled = 2 * chunks if is_small else np.minimum(2 * chunks, sizes)
        if not (fits := (doubled > chunks) & (doubled * chunks.prod() <= room * chunks)).any():
            break
        axis = np.argmax(fits * sizes / chunks**2)
        chunks[axis] = doubled[axis]
    return tuple((chunks if is_small else -(-sizes // -(-sizes // chunks))).tolist())


def coordinates(grid: Grid, outputs: Outputs | None, order: tuple[np.ndarray, ...] = ()) -> dict[str, Coordinate]:
    """With each axis in its `order`, if there is one."""
    coords = {"replicate": Coordinate(("replicate",), np.arange(grid.replicates), {"long_name": "replicate"})}
    for number, axis in enumerate(grid.taken(order).axes if order else grid.axes):
        coords |= {name: column(name, axis.name, values) for name, values in axis.columns.items()}
        if axis.is_listed:
            attrs = {"long_name": axis.name, "parameters": json.dumps(list(axis.columns))}
            coords[axis.name] = Coordinate((axis.name,), order[number] if order else np.arange(len(axis)), attrs)
        for name, kept in axis.attrs.items():
            coords[name].attrs.update(kept)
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
