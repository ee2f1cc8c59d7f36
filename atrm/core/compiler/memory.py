"""Lay nested dataclasses out in one block of memory, so that a kernel takes its whole state as a pointer.

A scalar takes one 8-byte word. An array takes its address and then its shape, and stays owned by Python.
"""

import struct
from collections.abc import Iterator
from dataclasses import is_dataclass
from functools import cache, reduce
from itertools import compress, count
from operator import attrgetter, is_not, ne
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


def _fields(cls: type, path: str = "", start: int = 0) -> Iterator[tuple[str, Slot]]:
    """The scalars and arrays at any depth, by dotted path, with their offsets in the whole block."""
    for name, slot in layout(cls)[0].items():
        if is_dataclass(slot.annotation):
            yield from _fields(slot.annotation, f"{path}{name}.", start + slot.offset)  # type: ignore[arg-type]
        else:
            yield path + name, slot._replace(offset=start + slot.offset)


class Block:
    """A copy of a dataclass's fields for a kernel to work on. It is kept, so that only what changes is copied."""

    def __init__(self, cls: type) -> None:
        fields = list(_fields(cls))
        self._scalar_fields, self._array_fields = ([f for f in fields if bool(f[1].ndim) == a] for a in (False, True))
        self._get_scalars, self._get_arrays = (
            attrgetter(*(path for path, _ in some)) for some in (self._scalar_fields, self._array_fields)
        )
        self._format = struct.Struct("".join("d" if s.annotation is float else "q" for _, s in self._scalar_fields))
        self._offsets = np.array([slot.offset for _, slot in self._scalar_fields])
        self._words = np.empty(layout(cls)[1], np.int64)
        self._scalars: tuple[Any, ...] = ()
        self._arrays: tuple[Any, ...] = (None,) * len(self._array_fields)
        self.address: int = self._words.ctypes.data

    @classmethod
    def of(cls, root: Any) -> "Block":
        """The block of a dataclass, brought up to date."""
        block = vars(root).get("_block") or vars(root).setdefault("_block", cls(type(root)))
        block._scalars, arrays = block._get_scalars(root), block._get_arrays(root)
        block._words[block._offsets] = np.frombuffer(block._format.pack(*block._scalars), np.int64)
        for k in compress(count(), map(is_not, arrays, block._arrays)):
            array, (path, (at, _, element, ndim)) = arrays[k], block._array_fields[k]
            if array.dtype != element or array.ndim != ndim or not array.flags.c_contiguous:
                raise TypeError(f"{path} is not the array that the kernels expect")
            block._words[at : at + 1 + ndim] = array.ctypes.data, *array.shape
        block._arrays = arrays
        return block

    def read_back(self, root: Any) -> None:
        """Give the dataclasses the scalars as the kernel left them."""
        values = self._format.unpack_from(self._words[self._offsets])
        for k in compress(count(), map(ne, values, self._scalars)):
            *owners, name = self._scalar_fields[k][0].split(".")
            setattr(reduce(getattr, owners, root), name, values[k])
