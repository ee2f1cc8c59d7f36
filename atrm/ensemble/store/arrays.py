"""One array of a store, read and written a chunk at a time, with each chunk checked as it is read."""

import math
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import zarr
from zarr.storage import LocalStore, StorePath

from atrm._errors import InputError
from atrm.ensemble.store.files import is_own_array
from atrm.ensemble.store.records import ZSTD_MAGIC, append_record, read_record

Block = tuple[int, ...]  # a chunk's number along each of the leading dimensions; () for an array of one chunk

NO_RUNS = np.zeros(0, dtype=bool)


class StoredArray:
    """`folder` is None in memory, and `layout` is None if the chunks have no records."""

    def __init__(self, name: str, array: zarr.Array, folder: Path | None, layout: str | None) -> None:
        self.name, self.folder, self.layout, self._array = name, folder, layout, array
        self.metadata: dict[str, Any] = cast(Any, array.metadata.to_dict())
        self.dims: tuple[str, ...] = tuple(self.metadata.get("dimension_names") or ())
        self.shape, self.chunks, self.attrs = array.shape, array.chunks, dict(array.attrs)
        self.is_own = is_own_array(self.metadata)
        self.has_files = folder is not None and self.is_own and array.size > 0  # that can be checked
        self.unwritten: set[Block] = set()  # chunks that are known to have no file, and read as the fill value

    @classmethod
    def open(cls, name: str, metadata: dict[str, Any], folder: Path, layout: str | None) -> Self:
        with writing_empty_chunks():
            return cls(name, zarr.Array.from_dict(StorePath(LocalStore(folder)), metadata), folder, layout)

    def at(self, folder: Path) -> Self:
        """The same array with its chunks in another folder."""
        return self.open(self.name, self.metadata, folder, self.layout)

    def blocks(self, dims: int) -> Iterator[Block]:
        counts = [math.ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True)]
        return np.ndindex(*counts[:dims])

    def by_block(self, shape: tuple[int, ...], runs: np.ndarray) -> Iterator[tuple[Block, Any, Any]]:
        """For each chunk that holds any of `runs`: its block, which of the runs, and where in the chunk."""
        blocks, offsets = zip(*map(np.divmod, np.unravel_index(runs, shape), self.chunks), strict=True)
        numbers = np.ravel_multi_index(blocks, shape)
        order = np.argsort(numbers, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(runs) else ():
            yield tuple(int(block[members[0]]) for block in blocks), members, tuple(at[members] for at in offsets)

    def slices(self, block: Block) -> tuple[slice, ...]:
        return tuple(
            slice(number * size, (number + 1) * size) for number, size in zip(block, self.chunks, strict=False)
        )

    def file(self, block: Block) -> Path:
        assert self.folder is not None
        numbers = [*map(str, block), *"0" * (len(self.shape) - len(block))]
        prefixed = self.metadata["chunk_key_encoding"]["name"] == "default"
        return self.folder / ".".join(["c", *numbers] if prefixed else numbers or ["0"])

    def held(self, block: Block, runs: np.ndarray = NO_RUNS, whole: bool = True) -> np.ndarray | None:
        """Which of the chunk's `runs` its file holds. None if the file is missing or damaged."""
        if not self.has_files:
            return runs
        try:
            if self.layout is None:
                with self.file(block).open("rb") as file:
                    starts_well = file.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC
                return runs if starts_well and (not whole or self.decode(block) is not None) else None
            held = read_record(self.file(block), self._place(block), whole)
        except FileNotFoundError:
            return None
        return None if held is None else runs & held[: runs.size].reshape(runs.shape)

    def decode(self, block: Block) -> np.ndarray | None:
        """The chunk as Zarr reads it, unchecked: a missing one has the fill value. None if Zarr cannot."""
        try:
            return np.asarray(self._array[self.slices(block) or ...])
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
            values[members] = self.read_runs(done[self.slices(block)], block)[places]
        return values

    def lazy(self, done: np.ndarray) -> Any:
        """An output as a Dask array."""
        import dask.array

        blocks = dask.array.from_array(done, self.chunks[: done.ndim])
        return blocks.map_blocks(
            self.read_runs,
            name=f"{self.name}-{secrets.token_hex(8)}",
            new_axis=list(range(done.ndim, len(self.shape))),
            chunks=(*blocks.chunks, *self.shape[done.ndim :]),
            meta=np.empty((0,) * len(self.shape)),
        )

    def write(self, block: Block, values: np.ndarray, held: np.ndarray = NO_RUNS) -> None:
        self._array[self.slices(block) or ...] = values
        if self.has_files and self.layout:
            append_record(self.file(block), self._place(block), held)

    def _place(self, block: Block) -> str:
        return f"{self.layout}/{self.name}/{self.file(block).name}"


def writing_empty_chunks() -> Any:
    """Arrays that are opened inside write every chunk, so that a missing one is known to be lost."""
    return zarr.config.set({"array.write_empty_chunks": True})
