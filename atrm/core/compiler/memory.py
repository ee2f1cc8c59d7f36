"""Lay nested dataclasses out in one block of memory, so that a kernel takes its whole state as a pointer.

A scalar takes one 8-byte word. An array takes its address and then its shape, and stays owned by Python.
"""

import weakref
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache
from itertools import compress, count
from operator import is_not, itemgetter
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], 1]
Floats2 = Annotated[NDArray[np.float64], 2]
Singles = Annotated[NDArray[np.float32], 1]
Singles2 = Annotated[NDArray[np.float32], 2]
Ints = Annotated[NDArray[np.int64], 1]
Ints2 = Annotated[NDArray[np.int64], 2]
Bytes = Annotated[NDArray[np.uint8], 1]
Bytes2 = Annotated[NDArray[np.uint8], 2]
Flags2 = Annotated[NDArray[np.uint16], 2]
Indices = Annotated[NDArray[np.uint32], 1]
Indices2 = Annotated[NDArray[np.uint32], 2]
Words = Annotated[NDArray[np.uint64], 1]


class BufferFull(Exception):
    """The one error that a kernel raises: an array was too short. Its state is then not usable."""


class Slot(NamedTuple):
    """Where a field lies, in words from the start of its dataclass, and what it holds."""

    offset: int
    annotation: Any
    element: Any  # None unless the field is an array
    ndim: int


def array_kind(annotation: Any) -> tuple[Any, int]:
    """The element type and dimensions that an alias above stands for; (None, 0) for anything else."""
    if not hasattr(annotation, "__metadata__"):
        return None, 0
    array, ndim = get_args(annotation)
    element = get_args(array)[-1]  # the scalar type, or in some versions of numpy a dtype of it
    return (get_args(element) or (element,))[0], ndim


@cache
def layout(cls: type) -> tuple[dict[str, Slot], int]:
    """The slots of a dataclass by field name, and its size in words."""
    slots, size = {}, 0
    for name, annotation in get_type_hints(cls, include_extras=True).items():
        slots[name] = slot = Slot(size, annotation, *array_kind(annotation))
        size += layout(annotation)[1] if is_dataclass(annotation) else 1 + slot.ndim  # type: ignore[arg-type]
    return slots, size


def parts(part: Any, start: int = 0) -> Iterator[tuple[Any, int]]:
    """A dataclass and those within it at any depth, each with its offset in the whole block."""
    yield part, start
    for name, slot in layout(part.__class__)[0].items():
        if is_dataclass(slot.annotation):
            yield from parts(getattr(part, name), start + slot.offset)


class Block:
    """A copy of a dataclass's fields for a kernel to work on. It is kept, so that only what changes is copied."""

    def __init__(self, root: Any) -> None:
        owners = [(vars(part), layout(part.__class__)[0], start) for part, start in parts(root)]
        self._getters = [(itemgetter(*slots), owner) for owner, slots, _ in owners]
        self._fields = [
            (owner, name, start + slot.offset, slot) for owner, slots, start in owners for name, slot in slots.items()
        ]
        self._field_at = {at: k for k, (_, _, at, slot) in enumerate(self._fields) if slot.annotation in (int, float)}
        self._values = [owner[name] if is_dataclass(slot.annotation) else None for owner, name, _, slot in self._fields]
        self._words = self._before = np.zeros(layout(root.__class__)[1], np.int64)
        self._as: dict[type, Any] = {
            int: self._words.data.cast("B").cast("q"),
            float: self._words.data.cast("B").cast("d"),
        }
        self.address: int = self._words.ctypes.data

    @classmethod
    def of(cls, root: Any) -> "Block":
        """The block of a dataclass, brought up to date."""
        if (block := _blocks.get(id(root))) is None:
            weakref.finalize(root, _blocks.pop, id(root), None)
        while not (block and block._update()):
            block = _blocks[id(root)] = cls(root)
        return block

    def _update(self) -> bool:
        """Returns False if a whole dataclass has been replaced."""
        values: list[Any] = []
        for getter, owner in self._getters:
            values += getter(owner)
        for k in compress(count(), map(is_not, values, self._values)):
            value, (_, name, at, (_, annotation, element, ndim)) = values[k], self._fields[k]
            if ndim:
                if value.dtype != element or value.ndim != ndim or not value.flags.c_contiguous:
                    raise TypeError(f"{name} is not the array that the kernels expect")
                self._words[at : at + 1 + ndim] = value.ctypes.data, *value.shape
            elif annotation in self._as:
                self._as[annotation][at] = value
            else:
                return False
            self._values[k] = value
        self._before = self._words.copy()
        return True

    def read_back(self) -> None:
        """Give the dataclasses the scalars as the kernel left them."""
        for at in (self._words != self._before).nonzero()[0].tolist():
            owner, name, _, slot = self._fields[k := self._field_at[at]]
            owner[name] = self._values[k] = self._as[slot.annotation][at]


_blocks: dict[int, Block] = {}  # by the id of the dataclass, in which one would make a cycle and delay its release
