"""The results of a sweep, on disk or in memory: reading them, adding runs, and changing their layout."""

import dataclasses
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
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.store import format
from atrm.ensemble.store.arrays import Layout, StoredArray, writing_empty_chunks
from atrm.ensemble.store.damage import Damage, Unreadable
from atrm.ensemble.store.files import METADATA, SPARE, Metadata, StoreFiles
from atrm.ensemble.store.format import DONE, FAILED, FORMAT_VERSION
from atrm.ensemble.store.labels import labelled, note_sel_keywords
from atrm.ensemble.store.placement import Placement

_LARGEST_LOADED = 2**30  # bytes
_SMALL = 2**20  # bytes of results up to which a store is always checked and rewritten whole, and so stays sorted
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


def read(path: str | PathLike[str], reader: Callable[["Store"], T], checked: bool = True) -> T:
    """Apply `reader` to an existing store, and again if a sweep changed the store's layout meanwhile."""
    files = StoreFiles(Path(path).expanduser())
    while metadata := files.metadata():
        try:
            store = Store(files, warn=False)
            if checked:
                store.check()
            result = reader(store)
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

    Runs in damaged files are pending; in a large store, once `check` has covered them. If damage hides what the
    runs are, the store does not exist.
    """

    def __init__(self, files: StoreFiles | None, warn: bool = True) -> None:
        self.files, self.damage = files, Damage(files.path if files else Path())
        self.exists, self._warn, self._is_checked = False, warn, True
        self.attrs: dict[str, Any] = {}
        self.outputs: Outputs | None = None
        self._arrays: dict[str, StoredArray] = {}
        self._drafts: dict[str, StoredArray] = {}
        self._keys: np.ndarray | None = None
        if files and (metadata := files.metadata()):
            try:
                self._open(files.path, metadata)
            except Unreadable:
                self.damage.is_fatal = self._is_checked = True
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
            arrays = self._arrays = format.open_arrays(path, metadata)
            of_runs = [arrays["status"], arrays["seed"], *format.output_arrays(arrays)]
            self._coords = damage.read_coordinates(arrays)
            self._grid = format.read_grid(arrays["status"], self._coords, attrs)
            if "earlier" in metadata.ours:
                layout = format.read_layout(metadata.ours, arrays["status"].dims, self._coords)
                self._grid = self._grid.taken(layout.on_disk)
                self._coords |= format.coordinates(self._grid, None)
                for array in of_runs:
                    array.layout = layout
        except (KeyError, TypeError, ValueError):
            damage.add(path / METADATA)
            raise Unreadable from None
        damage.check_metadata(arrays)
        self.status = damage.read_status(arrays["status"], format.output_arrays(arrays))
        outputs, self._is_checked = format.read_outputs(arrays, self._coords, self._grid), False
        if damage or not self._can_append(outputs):
            self._check(None, attrs["root_seed"])
        self.exists, self.attrs, self.outputs = True, attrs, outputs

    def check(self, runs: np.ndarray | None = None) -> None:
        """Look for damage in the files that hold `runs`, or in all. Any that shows leads to a check of all."""
        if not self._is_checked:
            self._check(runs, self.attrs["root_seed"])
            if self._warn:
                self.warn_of_damage(stacklevel=7)

    def _check(self, runs: np.ndarray | None, root_seed: int) -> None:
        shape, wanted = self._grid.shape, np.zeros(self._grid.runs, dtype=bool)
        wanted[slice(None) if runs is None else runs] = True
        self.damage.check_seeds(self._arrays, self._grid, root_seed, wanted.reshape(shape))
        self.damage.check_outputs(format.output_arrays(self._arrays), self.status.reshape(shape), wanted.reshape(shape))
        self._is_checked = bool(wanted.all())
        if self.damage and not self._is_checked:
            self._check(None, root_seed)

    def _can_append(self, outputs: Outputs | None) -> bool:
        has_records = self.files is not None and self._arrays["status"].layout is not None
        return has_records and outputs is not None and 8 * (outputs.width + 1) * self._grid.runs > _SMALL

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
        if self.damage.has_lost_seeds or not self._is_checked:
            return self.grid.seeds(self.attrs["root_seed"])
        array, seeds = self._arrays["seed"], np.empty(self.grid.shape, dtype=np.int64)
        for block in array.blocks(seeds.ndim):
            seeds[array.index(block)] = array.read(block)
        return seeds.ravel()

    def values(self, name: str, runs: np.ndarray) -> np.ndarray:
        """An output of each of `runs`."""
        return self._arrays[name].gather(runs, (self.status == DONE).reshape(self.grid.shape))

    def failures(self) -> dict[int, Failure]:
        """The cause of each failed run."""
        failed = np.flatnonzero(self.status == FAILED)
        recorded = from_lines(self.files.failures()) if self.files else {}
        keys = self._failure_keys(failed) if len(failed) else []
        missing = Failure("The cause was not recorded.")
        return {run: recorded.get(key, missing) for run, key in zip(failed.tolist(), keys, strict=True)}

    def _failure_keys(self, runs: np.ndarray) -> list[int]:
        """The seeds that the runs would have if none were paired, which differ and stay put when the grid grows."""
        if self._keys is None:
            unpaired = dataclasses.replace(self.grid, paired=())
            self._keys = unpaired.seeds(self.attrs["root_seed"]) if self.grid.paired else self.seeds()
        return self._keys[runs].tolist()

    def dataset(self, selection: dict[str, Any] | None = None) -> xr.Dataset:
        """The results, or those at the positions that `selection` gives for dimensions of the grid."""
        return self._dataset(selection or {})

    def part(self, placement: Placement, replicates: int) -> xr.Dataset:
        """The results of a grid that the store holds, with a row for each point as it was listed."""
        asked = placement.grid
        rows: dict[str, Any] = {axis.name: axis.rows for axis in asked.axes if axis.rows}
        selection: dict[str, Any] = {d: at.isel(rows, missing_dims="ignore") for d, at in placement.positions.items()}
        selection["replicate"] = slice(replicates)
        shown = [np.array(rows.get(axis.name, range(len(axis)))) for axis in asked.axes]
        own = format.coordinates(dataclasses.replace(asked.taken(shown), replicates=replicates), self.outputs)
        coords = {name: xr.Variable(*coordinate) for name, coordinate in own.items()}
        for name in asked.parameters:  # numbers keep the type that they have in the store
            stored, (dim,) = self._coords[name], own[name].dims
            if stored.values.dtype.kind in "iuf":
                at = selection[stored.dims[0]]
                coords[name].values = stored.values[at.isel({d: 0 for d in at.dims if d != dim}).values]
        return self._dataset(selection, coords).transpose(*asked.sizes, ...)

    def _dataset(self, selection: dict[str, Any], coords: dict[str, xr.Variable] | None = None) -> xr.Dataset:
        """Built from the checked arrays, and not by `open_zarr`, which would also decode names and units."""
        grid, status = self.grid, self.status.copy()
        status[self.damage.doubtful] = DONE
        dims, done = tuple(grid.sizes), (status == DONE).reshape(grid.shape)
        runs = xr.Variable(dims, np.arange(grid.runs).reshape(grid.shape)).isel(selection)
        variables = {}
        for name, own in self.outputs.variables.items() if self.outputs else ():
            array = self._arrays[name]
            if self.files and self.outputs and 8 * self.outputs.width * runs.size > _LARGEST_LOADED:
                variables[name] = xr.Variable(dims + own.dims, array.lazy(done), own.attrs).isel(selection)
            else:
                values = array.gather(runs.values.ravel(), done).reshape(runs.shape + own.shape)
                variables[name] = xr.Variable((*runs.dims, *own.dims), values, own.attrs)
        for name, values in (("status", status), ("seed", self.seeds())):
            variables[name] = xr.Variable(runs.dims, values[runs.values], format.read_attrs(self._arrays[name]))
        coords = coords or {n: xr.Variable(*c).isel(selection, missing_dims="ignore") for n, c in self._coords.items()}
        coords |= {name: labelled(name, coords[name]) for name in grid.parameters if name in coords}
        return xr.Dataset(variables, coords, self.attrs)[list(variables)]

    def discard(self) -> None:
        """Forget the contents. They stay on disk until `reshape` replaces them."""
        self.exists, self.attrs, self.outputs = False, {}, None
        self.damage.is_fatal, self._is_checked = False, True

    def repair(self) -> None:
        """Rewrite a damaged store from what is sound in it."""
        if self.damage and os.access(self.damage.path, os.W_OK):
            self.reshape(self.grid, self.outputs, self.attrs)

    def reshape(
        self, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any], moved: Placement | None = None
    ) -> None:
        """Change, in one step, to a grid that holds the present one as `moved` says.

        A large and sound store that keeps its dimensions is appended to. Any other is written afresh.
        """
        files, status = self.files, np.zeros(grid.runs, dtype=np.int8)
        layout = before = Layout(secrets.token_hex(8))
        if self.exists:
            moved = moved or Placement.of(self.grid).within(grid)
            if self._can_append(self.outputs) and not self.damage and list(grid.sizes) == list(self.grid.sizes):
                before, layout = self._appended(moved, layout.name)
            else:
                self.check()
            status[moved.runs] = self.status
        arrays, appending = self._stage(grid, outputs, attrs, layout), layout is not before
        if moved and self.exists and not appending:
            self._copy_runs(arrays, moved, status)
        seeds = self.seeds() if self.exists and grid is self.grid else grid.seeds(attrs["root_seed"])
        sizes = self.grid.shape if appending else (0,) * len(grid.shape)
        for array, values in ((arrays["seed"], seeds), (arrays["status"], status)):
            for block in array.blocks(len(sizes)):
                ends = zip(array.slices(block), grid.shape, sizes, strict=True)
                if any(min(part.stop, size) > old for part, size, old in ends):
                    # It takes the old chunk's place before the switch, so it must pass under both layouts.
                    array.write(block, values.reshape(grid.shape)[array.index(block)], layout=before)
        coords = format.coordinates(grid, outputs)
        if files:
            if self.damage.is_fatal or self.damage.doubtful.size:
                say(f"Note: the store as it was is kept in {files.keep_copy()}. Delete it if you do not need it.")
            files.publish(format.describe_layout(layout, grid, coords))
            arrays = {name: array.at(files.path / array.path.name) for name, array in arrays.items()}
        self.exists, self.attrs, self.outputs, self.status = True, dict(attrs), outputs, status
        self._grid, self._coords, self._arrays, self._drafts, self._keys = grid, coords, arrays, {}, None
        self.damage = Damage(self.damage.path)

    def _appended(self, moved: Placement, name: str) -> tuple[Layout, Layout]:
        """The present layout, and one in which each dimension has its new positions at the end."""
        before, order = self._arrays["status"].layout, []
        assert before is not None
        for number, (dim, size) in enumerate(moved.whole.sizes.items()):
            old = moved.positions[dim].values[before.order[number] if before.order else ...]
            order.append(np.concatenate([old, np.setdiff1d(np.arange(size), old, assume_unique=True)]))
        return before, Layout(name, before.earlier | {before.name: list(self.grid.shape)}, tuple(order))

    def _stage(
        self, grid: Grid, outputs: Outputs | None, attrs: dict[str, Any], layout: Layout
    ) -> dict[str, StoredArray]:
        """The arrays of a new layout, with the coordinates written."""
        files, coords, folders = self.files, format.coordinates(grid, outputs, layout.order), {}
        if files:
            known = {name: array.path.name for name, array in self._arrays.items()}
            folders = files.folder_names(["status", "seed", *coords, *(outputs.variables if outputs else ())], known)
            for name, folder in folders.items():
                if folder not in (name, known.get(name)):
                    say(
                        f"Note: this file system cannot tell {name!r} from another name. Plain xarray shows {folder!r}."
                    )
        target = LocalStore(files.clear_staging()) if files else MemoryStore()
        with writing_empty_chunks():
            created = format.create(target, grid, coords, outputs, attrs, folders, self._arrays, bool(layout.order))
        arrays = {
            name: StoredArray(name, array, files.staging / folders[name] if files else None, layout)
            for name, array in created.items()
        }
        for name, coordinate in coords.items():
            arrays[name].write((), coordinate.values)
            if arrays[name].has_files:
                file = arrays[name].file(())
                (file.parent / SPARE).mkdir()
                shutil.copyfile(file, file.parent / SPARE / file.name)
        return arrays

    def _copy_runs(self, arrays: dict[str, StoredArray], moved: Placement, status: np.ndarray) -> None:
        """Copy the results to the arrays of a new grid, which has that `status`."""
        before, after = (self.status == DONE).reshape(self.grid.shape), (status == DONE).reshape(moved.whole.shape)
        done = np.flatnonzero(before)
        for name in self.outputs.variables if self.outputs else ():
            old, new = self._arrays[name], arrays[name]
            for block, members, places in new.by_block(after.shape, moved.runs[done]):
                held = after[new.index(block)]
                values = np.full(held.shape + new.shape[held.ndim :], np.nan)
                values[places] = old.gather(done[members], before)
                new.write(block, values, held)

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
                held = status[array.index(block)] == DONE
                values = array.read_runs(held, block)
                values[places], held[places] = new[members], True
                self._drafts[name].write(block, values, held)
            if self.files:
                self.files.promote(array.path.name)
        self._set_status(runs, DONE)

    def add_failures(self, runs: np.ndarray, causes: list[Failure]) -> None:
        self._prepare_to_write()
        if self.files:
            self.files.add_failures(to_lines(dict(zip(self._failure_keys(runs), causes, strict=True))))
        self._set_status(runs, FAILED)

    def compact_failures(self) -> None:
        """Drop the record of failures that a later attempt has mended or repeated."""
        if self.files and self.files.failures():
            failures = self.failures()
            keys = self._failure_keys(np.array(list(failures))) if failures else []
            self.files.set_failures(to_lines(dict(zip(keys, failures.values(), strict=True))))

    def _prepare_to_write(self) -> None:
        if self.damage or self._arrays["status"].layout is None:  # version 1.0's chunks get their records here
            self.reshape(self.grid, self.outputs, self.attrs)
        if not self._drafts:
            staging = self.files.clear_staging() if self.files else None
            self._drafts = {n: a.at(staging / a.path.name) if staging else a for n, a in self._arrays.items()}

    def _set_status(self, runs: np.ndarray, code: int) -> None:
        array, status = self._drafts["status"], self.status.reshape(self.grid.shape)
        for block, _, places in array.by_block(status.shape, runs):
            values = status[array.index(block)].copy()
            values[places] = code
            array.write(block, values)
        if self.files:
            self.files.promote("status")
        self.status[runs] = code
