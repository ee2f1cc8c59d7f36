"""The results of a sweep, on disk or in memory: reading them, adding runs, and changing their layout."""

import os
import secrets
import shutil
import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from zarr.storage import LocalStore, MemoryStore

from atrm._errors import InputError
from atrm.ensemble.request.failures import Failure, from_lines, to_lines
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.notes import say
from atrm.ensemble.request.outputs import Coordinate, Outputs
from atrm.ensemble.store import format
from atrm.ensemble.store.arrays import StoredArray, writing_empty_chunks
from atrm.ensemble.store.damage import Damage, Unreadable
from atrm.ensemble.store.files import METADATA, SPARE, Metadata, StoreFiles
from atrm.ensemble.store.format import DONE, FAILED, FORMAT_VERSION
from atrm.ensemble.store.labels import labelled, note_sel_keywords

_LARGEST_LOADED = 2**30  # bytes
_noted_keywords: set[str] = set()

T = TypeVar("T")


def open_results(store: str | PathLike[str]) -> xr.Dataset:
    """Everything in a sweep's store, as a Dataset. It may be called while the sweep runs.

    Runs that are not done read as NaN. So do runs in damaged files, which a warning names. Results of up to
    1 GB are loaded; larger ones are Dask arrays.
    """
    results = read(store, Store.dataset)
    note_sel_keywords(results, _noted_keywords)
    return results


def read(path: str | PathLike[str], reader: Callable[["Store"], T]) -> T:
    """Apply `reader` to an existing store, and again if a sweep changed the store's layout meanwhile."""
    files = StoreFiles(Path(path).expanduser())
    while metadata := files.metadata():
        try:
            result = reader(store := Store(files, warn=False))
        except Exception:
            if files.metadata() == metadata:
                raise
        else:
            if files.metadata() == metadata:
                store.warn_of_damage(stacklevel=4)
                return result
    raise InputError(f"There is no store at {path}.")


class Store:
    """Runs are numbered as in `grid`. To write to disk, hold the lock.

    Runs in damaged files are pending. If damage hides what the runs are, the store does not exist.
    """

    def __init__(self, files: StoreFiles | None, warn: bool = True) -> None:
        self.files, self.damage = files, Damage(files.path if files else Path())
        self.exists = False
        self.attrs: dict[str, Any] = {}
        self.outputs: Outputs | None = None
        self._arrays: dict[str, StoredArray] = {}
        self._drafts: dict[str, StoredArray] = {}
        if files and (metadata := files.metadata()):
            try:
                self._open(files.path, metadata)
            except Unreadable:
                self.damage.is_fatal = True
                if not self.is_writable:
                    raise InputError(str(self.damage)) from None
            if warn:
                self.warn_of_damage(stacklevel=5)

    def _open(self, path: Path, metadata: Metadata) -> None:
        damage, attrs = self.damage, metadata.root.get("attributes", {})
        if (version := attrs.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this atrm reads version {FORMAT_VERSION}. Upgrade atrm."
            )
        if metadata.damaged:
            damage.add(path / METADATA)
        try:
            arrays = {n: StoredArray.open(n, array, path / n, metadata.layout) for n, array in metadata.arrays.items()}
            self._arrays, _ = arrays, arrays["seed"]
            self._coords = damage.read_coordinates(arrays)
            self._grid = format.read_grid(arrays["status"], self._coords)
        except (KeyError, TypeError, ValueError):
            damage.add(path / METADATA)
            raise Unreadable from None
        damage.check_metadata(arrays)
        damage.check_seeds(arrays, self._grid, attrs["root_seed"])
        self.status = damage.read_status(arrays["status"], format.output_arrays(arrays))
        self.exists, self.attrs, self.outputs = True, attrs, format.read_outputs(arrays, self._coords, self._grid)

    def warn_of_damage(self, stacklevel: int) -> None:
        if self.damage:
            warnings.warn(str(self.damage), RuntimeWarning, stacklevel=stacklevel)

    @property
    def grid(self) -> Grid:
        if self.damage.is_fatal:
            raise InputError(str(self.damage))
        return self._grid

    @property
    def is_writable(self) -> bool:
        """False for a copy that other software wrote, or added to: a change of layout would damage it."""
        return all(array.is_own for array in self._arrays.values())

    def seeds(self) -> np.ndarray:
        if self.damage.has_lost_seeds:
            return self.grid.seeds(self.attrs["root_seed"])
        array, seeds = self._arrays["seed"], np.empty(self.grid.shape, dtype=np.int64)
        for block in array.blocks(seeds.ndim):
            seeds[array.slices(block)] = array.read(block)
        return seeds.ravel()

    def values(self, name: str, runs: np.ndarray) -> np.ndarray:
        """An output of each of `runs`."""
        return self._arrays[name].gather(runs, (self.status == DONE).reshape(self.grid.shape))

    def failures(self) -> dict[int, Failure]:
        """The cause of each failed run."""
        failed = np.flatnonzero(self.status == FAILED)
        recorded = from_lines(self.files.failures()) if self.files else {}
        seeds = self.seeds()[failed].tolist() if len(failed) else []
        missing = Failure("The cause was not recorded.")
        return {run: recorded.get(seed, missing) for run, seed in zip(failed.tolist(), seeds, strict=True)}

    def dataset(self, selection: dict[str, Any] | None = None) -> xr.Dataset:
        """The results, or those at the positions that `selection` gives for dimensions of the grid."""
        return self._dataset(selection or {}, {})

    def part(self, asked: Grid, replicates: int) -> xr.Dataset:
        """The results of a grid that the store holds, with a row for each point as it was listed."""
        selection: dict[str, Any] = {"replicate": slice(replicates)}
        coords = {}
        for axis in asked.axes:
            rows = axis.rows or range(len(axis))
            positions = axis.within(stored := self.grid.axis(axis.name))[rows]
            if np.array_equal(positions, np.arange(len(stored))):
                continue
            selection[axis.name] = positions
            if axis.is_listed:
                coords[axis.name] = self._coords[axis.name]._replace(values=np.arange(len(rows)))
            for name, values in axis.columns.items():
                if "json_values" in self._coords[name].attrs:  # without the store's other values, perhaps not mixed
                    coords[name] = format.column(name, axis.name, [values[row] for row in rows])
        return self._dataset(selection, coords).transpose(*asked.sizes, ...)

    def _dataset(self, selection: dict[str, Any], replaced: dict[str, Coordinate]) -> xr.Dataset:
        """Built from the checked arrays, and not by `open_zarr`, which would also decode names and units."""
        grid, status = self.grid, self.status.copy()
        status[self.damage.doubtful] = DONE
        dims, done = tuple(grid.sizes), (status == DONE).reshape(grid.shape)
        runs = xr.Variable(dims, np.arange(grid.runs).reshape(grid.shape)).isel(selection)
        variables = {}
        for name, own in self.outputs.variables.items() if self.outputs else ():
            array = self._arrays[name]
            if self.files and self.outputs and 8 * self.outputs.width * runs.size > _LARGEST_LOADED:
                variables[name] = xr.Variable(array.dims, array.lazy(done), own.attrs).isel(selection)
            else:
                values = array.gather(runs.values.ravel(), done).reshape(runs.shape + own.shape)
                variables[name] = xr.Variable((*runs.dims, *own.dims), values, own.attrs)
        for name, values in (("status", status), ("seed", self.seeds())):
            variables[name] = xr.Variable(runs.dims, values[runs.values], format.read_attrs(self._arrays[name]))
        coords = {name: xr.Variable(*c).isel(selection, missing_dims="ignore") for name, c in self._coords.items()}
        coords |= {name: xr.Variable(*coordinate) for name, coordinate in replaced.items()}
        coords |= {name: labelled(name, coords[name]) for name in grid.parameters}
        return xr.Dataset(variables, coords, self.attrs)[list(variables)]

    def discard(self) -> None:
        """Forget the contents. They stay on disk until `reshape` replaces them."""
        self.exists, self.attrs, self.outputs = False, {}, None
        self.damage.is_fatal = False

    def repair(self) -> None:
        """Rewrite a damaged store from what is sound in it."""
        if self.damage and os.access(self.damage.path, os.W_OK):
            self.reshape(self.grid, self.outputs, self.attrs)

    def reshape(self, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any]) -> None:
        """Lay the store out afresh, in one step, for a grid that holds its present one."""
        files, layout, coords = self.files, secrets.token_hex(8), format.coordinates(grid, outputs)
        target = LocalStore(files.clear_staging()) if files else MemoryStore()
        with writing_empty_chunks():
            created = format.create(target, grid, outputs, attrs, self._next_chunk_names())
        arrays = {
            n: StoredArray(n, array, files.staging / n if files else None, layout) for n, array in created.items()
        }
        for name, coordinate in coords.items():
            arrays[name].write((), coordinate.values)
            if arrays[name].has_files:
                file = arrays[name].file(())
                (file.parent / SPARE).mkdir()
                shutil.copyfile(file, file.parent / SPARE / file.name)
        seeds = self.seeds() if self.exists and grid is self.grid else grid.seeds(attrs["root_seed"])
        status = self._copy_runs(arrays, grid) if self.exists else np.zeros(grid.runs, dtype=np.int8)
        for array, values in ((arrays["seed"], seeds), (arrays["status"], status)):
            for block in array.blocks(len(grid.shape)):
                array.write(block, values.reshape(grid.shape)[array.slices(block)])
        if files:
            if self.damage.is_fatal or self.damage.doubtful.size:
                say(f"Note: the store as it was is kept in {files.keep_copy()}. Delete it if you do not need it.")
            files.publish(layout)
            arrays = {name: array.at(files.path / name) for name, array in arrays.items()}
        self.exists, self.attrs, self.outputs, self.status = True, dict(attrs), outputs, status
        self._grid, self._coords, self._arrays, self._drafts = grid, coords, arrays, {}
        self.damage = Damage(self.damage.path)

    def _next_chunk_names(self) -> str:
        now = self._arrays["status"].metadata["chunk_key_encoding"]["name"] if "status" in self._arrays else None
        return "v2" if now == "default" else "default"

    def _copy_runs(self, arrays: dict[str, StoredArray], grid: Grid) -> np.ndarray:
        """Copy the results to the arrays of a new grid, and return its status."""
        moved, status = self.grid.within(grid), np.zeros(grid.runs, dtype=np.int8)
        status[moved] = self.status
        before, after = (self.status == DONE).reshape(self.grid.shape), (status == DONE).reshape(grid.shape)
        done = np.flatnonzero(before)
        for name in self.outputs.variables if self.outputs else ():
            for block, members, places in arrays[name].by_block(grid.shape, moved[done]):
                held = after[arrays[name].slices(block)]
                values = np.full(held.shape + arrays[name].shape[held.ndim :], np.nan)
                values[places] = self._arrays[name].gather(done[members], before)
                arrays[name].write(block, values, held)
        return status

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        if self.files and attrs != self.attrs:
            self.files.set_attributes(attrs)
        self.attrs = attrs

    def add_results(self, runs: np.ndarray, vectors: np.ndarray) -> None:
        assert self.outputs is not None
        self._prepare_to_write()
        status = self.status.reshape(self.grid.shape)
        for name, new in self.outputs.split(vectors).items():
            array = self._arrays[name]
            for block, members, places in array.by_block(status.shape, runs):
                held = status[array.slices(block)] == DONE
                values = array.read_runs(held, block)
                values[places], held[places] = new[members], True
                self._drafts[name].write(block, values, held)
            if self.files:
                self.files.promote(name)
        self._set_status(runs, DONE)

    def add_failures(self, runs: np.ndarray, failures: dict[int, Failure]) -> None:
        """Mark `runs` failed. `failures` has their causes, by seed."""
        self._prepare_to_write()
        if self.files:
            self.files.add_failures(to_lines(failures))
        self._set_status(runs, FAILED)

    def compact_failures(self) -> None:
        """Drop the record of failures that a later attempt has mended or repeated."""
        if self.files and self.files.failures():
            seeds = self.seeds()
            self.files.set_failures(to_lines({int(seeds[run]): f for run, f in self.failures().items()}))

    def _prepare_to_write(self) -> None:
        if self.damage or self._arrays["status"].layout is None:  # version 1.0's chunks get their records here
            self.reshape(self.grid, self.outputs, self.attrs)
        if not self._drafts:
            staging = self.files.clear_staging() if self.files else None
            self._drafts = {name: a.at(staging / name) if staging else a for name, a in self._arrays.items()}

    def _set_status(self, runs: np.ndarray, code: int) -> None:
        array, status = self._drafts["status"], self.status.reshape(self.grid.shape)
        for block, _, places in array.by_block(status.shape, runs):
            values = status[array.slices(block)].copy()
            values[places] = code
            array.write(block, values)
        if self.files:
            self.files.promote("status")
        self.status[runs] = code
