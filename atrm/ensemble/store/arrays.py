"""One array of a store, read and written a chunk at a time, with each chunk checked as it is read."""

import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.storage import LocalStore, StorePath

from atrm._errors import InputError
from atrm.ensemble.store.files import is_own_array
from atrm.ensemble.store.records import ZSTD_MAGIC, append_record, read_record

Block = tuple[int, ...]  # a chunk's number along each of the leading dimensions; () for an array of one chunk

NO_RUNS = np.zeros(0, dtype=bool)
ZSTD: dict[str, Any] = {"level": 7, "checksum": True}


@dataclass(frozen=True)
class Layout:
    """One arrangement of a store's arrays. Appending starts a new one, which keeps the chunks of those before."""

    name: str  # random, and borne by each chunk's record
    earlier: dict[str, list[int]] = field(default_factory=dict)  # by name, with the shape that the grid had
    order: tuple[np.ndarray, ...] = ()  # after appending: for each position on disk, that in the grid, by dimension

    @cached_property
    def on_disk(self) -> tuple[np.ndarray, ...]:
        """The inverse of `order`."""
        return tuple(np.argsort(order, kind="stable") for order in self.order)


class StoredArray:
    """`folder` is None in memory, and `layout` is None if the chunks have no records.

    Runs are numbered as in the store's grid, whatever their order on disk.
    """

    def __init__(self, name: str, array: zarr.Array, folder: Path | None, layout: Layout | None) -> None:
        self.name, self.folder, self.layout, self._array = name, folder, layout, array
        self.metadata: dict[str, Any] = cast(Any, array.metadata.to_dict())
        self.dims: tuple[str, ...] = tuple(self.metadata.get("dimension_names") or ())
        self.shape, self.chunks, self.attrs = array.shape, array.chunks, dict(array.attrs)
        self.is_own = is_own_array(self.metadata)
        self.has_files = folder is not None and self.is_own and array.size > 0  # that can be checked
        # Zarr's own machinery takes longer over a small chunk than compressing it does.
        self._is_direct = self.has_files and layout is not None and array.dtype.kind in "if"
        self.unwritten: set[Block] = set()  # chunks that are known to have no file, and read as the fill value

    @classmethod
    def open(cls, name: str, metadata: dict[str, Any], folder: Path, layout: Layout | None) -> Self:
        with writing_empty_chunks():
            return cls(name, zarr.Array.from_dict(StorePath(LocalStore(folder)), metadata), folder, layout)

    def at(self, folder: Path) -> Self:
        """The same array with its chunks in another folder."""
        moved = self.open(self.name, self.metadata, folder, self.layout)
        moved.dims = self.dims
        return moved

    @property
    def path(self) -> Path:
        assert self.folder is not None
        return self.folder

    @property
    def chunk_names(self) -> str:
        return self.metadata["chunk_key_encoding"]["name"]

    def blocks(self, dims: int) -> Iterator[Block]:
        counts = [math.ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)]
        return np.ndindex(*counts[:dims])

    def by_block(self, shape: tuple[int, ...], runs: np.ndarray) -> Iterator[tuple[Block, Any, Any]]:
        """For each chunk that holds any of `runs`: its block, which of the runs, and where in the chunk."""
        positions = np.unravel_index(runs, shape)
        if self.layout and self.layout.order:
            positions = tuple(map(np.take, self.layout.on_disk, positions))
        blocks, offsets = zip(*map(np.divmod, positions, self.chunks), strict=True)
        numbers = np.ravel_multi_index(blocks, shape)
        order = np.argsort(numbers, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(runs) else ():
            yield tuple(int(block[members[0]]) for block in blocks), members, tuple(at[members] for at in offsets)

    def index(self, block: Block) -> tuple[Any, ...]:
        """Where the chunk's runs are in an array that covers the grid."""
        if not (self.layout and self.layout.order):
            return self.slices(block)
        return np.ix_(*(order[part] for order, part in zip(self.layout.order, self.slices(block), strict=True)))

    def slices(self, block: Block) -> tuple[slice, ...]:
        return tuple(
            slice(number * size, (number + 1) * size) for number, size in zip(block, self.chunks, strict=False)
        )

    def file(self, block: Block) -> Path:
        numbers = [*map(str, block), *"0" * (len(self.shape) - len(block))]
        return self.path / ".".join(["c", *numbers] if self.chunk_names == "default" else numbers or ["0"])

    def held(self, block: Block, runs: np.ndarray = NO_RUNS, whole: bool = True) -> np.ndarray | None:
        """Which of the chunk's `runs` its file holds. None if the file is missing or damaged."""
        if not self.has_files:
            return runs
        try:
            if self.layout is None:
                with self.file(block).open("rb") as file:
                    starts_well = file.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC
                return runs if starts_well and (not whole or self.decode(block) is not None) else None
            layouts = [self.layout.name, *reversed(self.layout.earlier)]
            record = read_record(self.file(block), layouts, self._place(block), whole)
        except FileNotFoundError:
            return None
        if record is None or not runs.size:
            return record and runs
        # The record covers as much of the chunk as lay within the grid when it was written.
        held = np.zeros_like(runs)
        part = held[self._within(block, self.layout.earlier.get(record[0], self.shape[: runs.ndim]))]
        part[...] = record[1][: part.size].reshape(part.shape)
        return runs & held

    def decode(self, block: Block) -> np.ndarray | None:
        """The chunk as Zarr reads it, unchecked: a missing one has the fill value. None if Zarr cannot."""
        try:
            if self._is_direct and self.file(block).exists():
                chunk = np.frombuffer(Zstd().decode(self.file(block).read_bytes()), self._array.dtype.newbyteorder("<"))
                return chunk.reshape(self.chunks)[self._within(block, self.shape)].copy()
            return np.asarray(self._array[self.slices(block) or ...])
        except FileNotFoundError:  # a running sweep deletes files
            return None
        except (OSError, MemoryError):
            raise
        except Exception:  # each codec has errors of its own
            return None

    def read(self, block: Block, runs: np.ndarray = NO_RUNS) -> np.ndarray:
        """The chunk, which must hold `runs`. It is checked last, since a sweep may delete it at any moment."""
        values = self.decode(block)
        held = runs if block in self.unwritten else self.held(block, runs, whole=False)
        if values is None or held is None or (held != runs).any():
            raise InputError(
                f"{self.file(block) if self.is_own else self.folder} is damaged, or has been replaced since the store "
                "was opened. Open or sweep the store again. If this error remains, delete that file: the next "
                "sweep then computes its runs again."
            )
        return values

    def read_runs(self, done: np.ndarray, block_id: Block) -> np.ndarray:
        """A chunk of an output, with NaN for the runs that are not `done`. Dask names the second argument."""
        values = np.full(done.shape + self.shape[done.ndim :], np.nan)
        if done.any():
            values[done] = self.read(block_id[: done.ndim], done)[done]
        return values

    def gather(self, runs: np.ndarray, done: np.ndarray) -> np.ndarray:
        """An output of each of `runs`. `done` covers the whole grid."""
        values = np.empty((len(runs), *self.shape[done.ndim :]))
        for block, members, places in self.by_block(done.shape, runs):
            values[members] = self.read_runs(done[self.index(block)], block)[places]
        return values

    def lazy(self, done: np.ndarray) -> Any:
        """An output as a Dask array."""
        import dask.array

        order, on_disk = (self.layout.order, self.layout.on_disk) if self.layout else ((), ())
        blocks = dask.array.from_array(done[np.ix_(*order)], self.chunks[: done.ndim])
        values = blocks.map_blocks(
            self.read_runs,
            name=f"{self.name}-{secrets.token_hex(8)}",
            new_axis=list(range(done.ndim, len(self.shape))),
            chunks=(*blocks.chunks, *self.shape[done.ndim :]),
            meta=np.empty((0,) * len(self.shape)),
        )
        for axis, positions in enumerate(on_disk):
            if (np.diff(positions) < 0).any():
                values = dask.array.take(values, positions, axis)
        return values

    def write(self, block: Block, values: np.ndarray, held: np.ndarray = NO_RUNS, layout: Layout | None = None) -> None:
        if self._is_direct:
            chunk = np.full(self.chunks, self._array.fill_value, self._array.dtype.newbyteorder("<"))
            chunk[self._within(block, self.shape)] = values
            self.path.mkdir(exist_ok=True)
            self.file(block).write_bytes(Zstd(**ZSTD).encode(chunk.tobytes()))
        else:
            self._array[self.slices(block) or ...] = values
        if self.has_files and (layout := layout or self.layout):
            append_record(self.file(block), layout.name, self._place(block), held)

    def _within(self, block: Block, shape: Sequence[int]) -> tuple[Any, ...]:
        """The part of a chunk that lies within an array of that shape."""
        return *(slice(size - part.start) for size, part in zip(shape, self.slices(block), strict=False)), ...

    def _place(self, block: Block) -> str:
        return f"{self.name}/{self.file(block).name}"


def writing_empty_chunks() -> Any:
    """Arrays that are opened inside write every chunk, so that a missing one is known to be lost."""
    return zarr.config.set({"array.write_empty_chunks": True})
