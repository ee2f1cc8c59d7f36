"""The results of a sweep, on disk or in memory: reading them, adding runs, and changing their shape."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore

from atrm._errors import InputError
from atrm.ensemble.request.failures import Failure, from_lines, to_lines
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.store import format
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.format import DONE, FAILED, FORMAT_VERSION

_LARGEST_LOADED = 2**30  # bytes

T = TypeVar("T")


def open_results(store: str | PathLike[str]) -> xr.Dataset:
    """Everything in a sweep's store, as a Dataset. It may be called while the sweep runs.

    Runs that are not done read as NaN. Results of up to 1 GB are loaded; larger ones are Dask arrays.
    """
    return read(store, Store.dataset)


def read(path: str | PathLike[str], reader: Callable[["Store"], T]) -> T:
    """Apply `reader` to an existing store, and again if a sweep changed the store's shape meanwhile."""
    files = StoreFiles(Path(path).expanduser())
    while metadata := files.metadata():
        try:
            result = reader(Store(files))
        except Exception:
            if files.metadata() == metadata:
                raise
        else:
            if files.metadata() == metadata:
                return result
    raise InputError(f"There is no store at {path}.")


class Store:
    """Runs are numbered as in `grid`. To write to disk, hold the lock."""

    def __init__(self, files: StoreFiles | None) -> None:
        self.files = files
        self.exists = False
        self.attrs: dict[str, Any] = {}
        self.outputs: Outputs | None = None
        self._arrays: dict[str, zarr.Array] = {}
        self._drafts: dict[str, zarr.Array] = {}
        if files and (metadata := files.metadata()):
            if (version := metadata["attributes"]["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"{files.path} has format version {version}, and this atrm reads version "
                    f"{FORMAT_VERSION}. Upgrade atrm."
                )
            self._open(LocalStore(files.path, read_only=True))
            self.grid = format.read_grid(self._arrays)
            self.outputs = format.read_outputs(self._arrays, self.grid)

    def _open(self, source: Any) -> None:
        group = zarr.open_group(source, mode="r" if self.files else "r+", use_consolidated=True)
        self._source, self._arrays, self._drafts = source, dict(group.arrays()), {}
        self.exists, self.attrs = True, dict(group.attrs)
        self.status = np.asarray(self._arrays["status"][...]).ravel()

    def seeds(self) -> np.ndarray:
        return np.asarray(self._arrays["seed"][...]).ravel()

    def values(self, name: str, runs: np.ndarray) -> np.ndarray:
        """An output of each of `runs`."""
        array = self._arrays[name]
        values = np.empty((len(runs), *array.shape[len(self.grid.shape) :]))
        for chunk, members, places in format.by_chunk(array, self.grid.shape, runs):
            values[members] = np.asarray(array[chunk])[places]
        values[self.status[runs] != DONE] = np.nan
        return values

    def failures(self) -> dict[int, Failure]:
        """The cause of each failed run."""
        failed = np.flatnonzero(self.status == FAILED)
        recorded = from_lines(self.files.failures()) if self.files else {}
        seeds = self.seeds()[failed].tolist() if len(failed) else []
        missing = Failure("The cause was not recorded.")
        return {run: recorded.get(seed, missing) for run, seed in zip(failed.tolist(), seeds, strict=True)}

    def dataset(self, selection: dict[str, Any] | None = None) -> xr.Dataset:
        """The results, or those at the positions that `selection` gives for each dimension."""
        results = xr.open_zarr(self._source, chunks=None, consolidated=True, decode_timedelta=False)
        # The status was read before any data, so whatever it calls done is there.
        results["status"] = results["status"].copy(data=self.status.reshape(self.grid.shape).copy())
        lazy = self.files is not None and results.isel(selection).nbytes > _LARGEST_LOADED
        if lazy:
            chunks = {name: array.encoding["preferred_chunks"] for name, array in results.data_vars.items()}
            results = results.assign({name: results[name].variable.chunk(chunks[name]) for name in chunks})
        results = results.isel(selection) if lazy else results.isel(selection).load()
        # A kill can leave a run's data written and its status not.
        done = results["status"].variable == DONE
        outputs = list(self.outputs.variables) if self.outputs else []
        if lazy or not done.all():
            results = results.assign({name: results[name].variable.where(done) for name in outputs})
        for name in outputs:
            results[name].attrs = dict(self._arrays[name].attrs)
        # Much of pandas, matplotlib and netCDF does not know numpy's StringDType.
        texts = {name: c.variable for name, c in results.coords.items() if c.dtype.kind == "T"}
        texts = {name: xr.Variable(v.dims, v.values.astype(object), v.attrs) for name, v in texts.items()}
        return results.assign_coords(texts)[[*outputs, "status", "seed"]].drop_encoding()

    @property
    def is_writable(self) -> bool:
        """False for a copy that other software wrote, or added to: a change of shape would damage it."""
        encodings = (array.metadata.to_dict()["chunk_key_encoding"] for array in self._arrays.values())
        return all(encoding["configuration"]["separator"] == "." for encoding in encodings)  # type: ignore

    def discard(self) -> None:
        """Forget the contents. They stay on disk until `reshape` replaces them."""
        self.exists, self.attrs, self.outputs = False, {}, None

    def reshape(self, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any]) -> None:
        """Lay the store out afresh, at a stroke, for a grid that holds its present one."""
        target = LocalStore(self.files.clear_staging()) if self.files else MemoryStore()
        group = format.create(target, grid, outputs, attrs, self._next_chunk_names())
        arrays = dict(group.arrays())
        same_grid = self.exists and grid is self.grid
        arrays["seed"][...] = (self.seeds() if same_grid else grid.seeds(attrs["root_seed"])).reshape(grid.shape)
        if self.exists:
            self._copy_runs(arrays, grid)
        format.consolidate(target)
        if self.files:
            self.files.publish()
        self.grid, self.outputs = grid, outputs
        self._open(LocalStore(self.files.path, read_only=True) if self.files else target)

    def _next_chunk_names(self) -> str:
        encoding: Any = self._arrays["status"].metadata.to_dict()["chunk_key_encoding"] if self._arrays else {}
        return "v2" if encoding.get("name") == "default" else "default"

    def _copy_runs(self, arrays: dict[str, zarr.Array], grid: Grid) -> None:
        moved = self.grid.within(grid)
        status = np.zeros(grid.runs, dtype=np.int8)
        status[moved] = self.status
        arrays["status"][...] = status.reshape(grid.shape)
        done = np.flatnonzero(self.status == DONE)
        for name in self.outputs.variables if self.outputs else ():
            for chunk, members, places in format.by_chunk(arrays[name], grid.shape, moved[done]):
                block = np.asarray(arrays[name][chunk])
                block[places] = self.values(name, done[members])
                arrays[name][chunk] = block

    def set_attrs(self, attrs: dict[str, Any]) -> None:
        if self.files and attrs != self.attrs:
            self.files.set_attributes(attrs)
        self.attrs = attrs

    def add_results(self, runs: np.ndarray, vectors: np.ndarray) -> None:
        assert self.outputs is not None
        for name, values in self.outputs.split(vectors).items():
            self._write(name, runs, values)
        self._set_status(runs, DONE)

    def add_failures(self, runs: np.ndarray, failures: dict[int, Failure]) -> None:
        """Mark `runs` failed. `failures` has their causes, by seed."""
        if self.files:
            self.files.add_failures(to_lines(failures))
        self._set_status(runs, FAILED)

    def compact_failures(self) -> None:
        """Drop the record of failures that a later attempt has mended or repeated."""
        if self.files and self.files.failures():
            seeds = self.seeds()
            self.files.set_failures(to_lines({int(seeds[run]): f for run, f in self.failures().items()}))

    def _set_status(self, runs: np.ndarray, status: int) -> None:
        self._write("status", runs, np.full(len(runs), status))
        self.status[runs] = status

    def _write(self, name: str, runs: np.ndarray, values: np.ndarray) -> None:
        if self.files and not self._drafts:
            # A chunk of nothing but NaN must be written too, since it may replace one.
            with zarr.config.set({"array.write_empty_chunks": True}):
                mirror = zarr.open_group(LocalStore(self.files.mirror()), mode="r+", use_consolidated=True)
                self._drafts = dict(mirror.arrays())
        array = self._arrays[name]
        for chunk, members, places in format.by_chunk(array, self.grid.shape, runs):
            block = np.asarray(array[chunk])
            block[places] = values[members]
            self._drafts.get(name, array)[chunk] = block
        if self.files:
            self.files.promote(name)
