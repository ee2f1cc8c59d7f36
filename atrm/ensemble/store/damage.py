"""Reading what describes a store, while finding which of its files are missing, damaged or out of date."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.outputs import Coordinate
from atrm.ensemble.store import format
from atrm.ensemble.store.arrays import NO_RUNS, Block, StoredArray
from atrm.ensemble.store.files import METADATA, SPARE, read_json
from atrm.ensemble.store.format import DONE, PENDING

_CHECKED_WHOLE = 2**30  # bytes of files; past them only a file's ends are checked, and the rest when it is read
_FILES_SHOWN = 8


class Unreadable(Exception):
    """Without a damaged file, it is not known what the runs are."""


class Damage:
    """What is wrong with the store at `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[Path, str] = {}  # each with its fault
        self.is_fatal = self.has_lost_seeds = False
        self.lost_runs = 0
        # Runs in chunks that version 1.0 may have left out as all NaN. They read as done, but are computed again.
        self.doubtful = np.zeros(0, dtype=int)
        self._bytes_read = 0

    def __bool__(self) -> bool:
        return bool(self.files)

    def __str__(self) -> str:
        lines = [f"  {file.relative_to(self.path).as_posix()} {fault}" for file, fault in self.files.items()]
        if len(lines) > _FILES_SHOWN + 1:
            lines[_FILES_SHOWN:] = [f"  and {len(lines) - _FILES_SHOWN:,} more files"]
        if self.is_fatal:
            outcome = "No run can be read. Copy the store again, or sweep again to compute every run anew."
        elif self.lost_runs:
            outcome = f"Runs affected: {self.lost_runs:,}. They count as pending, and a sweep computes them again."
        elif self.doubtful.size:
            outcome = f"Runs affected: {self.doubtful.size:,}. They read as NaN there, until a sweep repeats them."
        else:
            outcome = "No run is lost. The next sweep repairs the store."
        certain = self.is_fatal or self.lost_runs or not self.doubtful.size
        return "\n".join([f"The store {self.path} {'is' if certain else 'may be'} damaged:", *lines, outcome])

    def add(self, file: Path, fault: str = "") -> None:
        self.files[file] = fault or ("is incomplete, corrupt or from another store" if file.exists() else "is missing")

    def check_metadata(self, arrays: dict[str, StoredArray]) -> None:
        """Each array's own copy, which other software may read."""
        for array in arrays.values():
            file = array.path / METADATA
            if (array.layout or file.exists()) and not read_json(file):
                self.add(file)

    def read_coordinates(self, arrays: dict[str, StoredArray]) -> dict[str, Coordinate]:
        coords, varied = {}, set(arrays["status"].dims)
        for array in format.coordinate_arrays(arrays):
            values = self._either_copy(array) if array.layout and array.has_files else self._only_copy(array)
            if (
                array.unwritten
                and values is not None
                and values.dtype.kind not in "biuf"
                and not varied & {*array.dims}
            ):
                self.add(array.file(()))  # an output's labels are not empty
                values = None
            if values is None:
                raise Unreadable
            coords[array.name] = format.read_coordinate(array, values)
        return coords

    def _either_copy(self, array: StoredArray) -> np.ndarray | None:
        copies = [array, array.at(array.path / SPARE)]
        sound = [copy for copy in copies if self._held(copy, ()) is not None]
        return sound[0].read(()) if sound else None

    def _only_copy(self, array: StoredArray) -> np.ndarray | None:
        """Version 1.0 wrote no file for a coordinate of nothing but zeros."""
        values = array.decode(())
        if values is not None and array.has_files and not array.file(()).exists():
            array.unwritten.add(())
            if array.dims == (array.name,) and values.size > 1:  # a dimension's labels differ
                values = None
        if values is None:
            self.add(array.file(()) if array.is_own else array.path)
            return format.implied_coordinate(array)
        return values

    def check_seeds(self, arrays: dict[str, StoredArray], grid: Grid, root_seed: int, wanted: np.ndarray) -> None:
        """Seeds follow from the grid, so they also show whether an axis with no file was really zero."""
        array, blocks = arrays["seed"], list(_blocks(arrays["seed"], wanted))
        sound = [block for block in blocks if self._held(array, block) is not None]
        if array.layout and array.layout.order:  # a chunk from before an append lacks its last seed
            ends = [
                order[np.minimum(np.arange(size, len(order) + size, size), len(order)) - 1]
                for order, size in zip(array.layout.order, array.chunks, strict=True)
            ]
            corners = grid.taken(ends)
            last = corners.seeds(root_seed).reshape(corners.shape)[..., ends[-1]]
            for block in sound:
                if (seeds := array.decode(block)) is None or seeds.flat[-1] != last[block]:
                    self.add(array.file(block), "is older than the grid, or from another store")
        self.has_lost_seeds = any(array.file(block) in self.files for block in blocks)
        if absent := [arrays[name] for name in grid.parameters if arrays[name].unwritten]:
            seeds = grid.seeds(root_seed).reshape(grid.shape)
            if not sound or any((array.read(block) != seeds[array.index(block)]).any() for block in sound):
                for axis in absent:
                    self.add(axis.file(()))
                raise Unreadable

    def read_status(self, array: StoredArray, outputs: list[StoredArray]) -> np.ndarray:
        """The status as recorded, and pending where it cannot be read."""
        status = np.full(array.shape, PENDING, dtype=np.int8)
        # Version 1.0 wrote no file for a chunk of pending runs.
        expected = array.has_files and (array.layout or (outputs and status.shape == array.chunks))
        for block in array.blocks(status.ndim):
            values = array.decode(block)
            if values is None or (expected and not array.file(block).exists()):
                self.add(array.file(block) if array.is_own else array.path)
                self.lost_runs += status[array.index(block)].size
            else:
                status[array.index(block)] = values
        return status.ravel()

    def check_outputs(self, outputs: list[StoredArray], status: np.ndarray, wanted: np.ndarray) -> None:
        """Make each run pending that is not whole in every output, in the chunks that hold `wanted` runs."""
        # The status is read first and written last, so a running sweep has written whatever it calls done.
        done = status == DONE
        lost, doubtful = done & (not outputs), np.zeros_like(done)
        for output in outputs:
            self._check_output(output, list(_blocks(output, wanted)), done, lost, doubtful)
        status[lost | doubtful] = PENDING
        self.lost_runs += int(np.count_nonzero(lost))
        self.doubtful = np.flatnonzero(doubtful & ~lost)

    def _check_output(
        self, array: StoredArray, blocks: list[Block], done: np.ndarray, lost: np.ndarray, doubtful: np.ndarray
    ) -> None:
        # Version 1.0 left out chunks of NaN when it extended a store, but wrote each one that then got a run.
        may_lack = not array.layout and (not done.all() or any(array.file(block).exists() for block in blocks))
        for block in blocks if array.has_files else ():
            if not (runs := done[chunk := array.index(block)]).any():
                continue
            if may_lack and not array.file(block).exists():
                self.add(array.file(block), "is missing, or was never written since it held only NaN")
                array.unwritten.add(block)
                doubtful[chunk] |= runs
            elif (held := self._held(array, block, runs)) is None:
                lost[chunk] |= runs
            elif (held != runs).any():
                self.add(array.file(block), "is older than the status, and lacks finished runs")
                lost[chunk] |= runs & ~held

    def _held(self, array: StoredArray, block: Block, runs: np.ndarray = NO_RUNS) -> np.ndarray | None:
        if (held := array.held(block, runs, whole=self._bytes_read < _CHECKED_WHOLE)) is None:
            self.add(array.file(block))
        elif array.has_files:
            with contextlib.suppress(FileNotFoundError):  # a running sweep deletes files
                self._bytes_read += array.file(block).stat().st_size
        return held


def _blocks(array: StoredArray, wanted: np.ndarray) -> Iterator[Block]:
    return (block for block in array.blocks(wanted.ndim) if wanted[array.index(block)].any())
