"""Lay nested dataclasses out in one block of memory, so that a kernel takes its whole state as a pointer.

A scalar takes one 8-byte word. An array takes its address and then its shape, and stays owned by Python.
"""

from dataclasses import is_dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = Annotated[NDArray[np.float64], 1]
Floats2 = Annotated[NDArray[np.float64], 2]
Floats3 = Annotated[NDArray[np.float64], 3]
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


class Block:
    """A copy of a dataclass's fields for a kernel to work on."""

    def __init__(self, root: Any) -> None:
        words = np.empty(layout(root.__class__)[1], np.int64)
        self.address: int = words.ctypes.data
        self._ints: Any = words.data
        self._floats: Any = words.view(np.float64).data
        self._scalars: list[tuple[Any, str, Any, int]] = []
        self._write(root, 0)

    def _write(self, owner: Any, start: int) -> None:
        for name, (offset, annotation, element, ndim) in layout(owner.__class__)[0].items():
            value, at = getattr(owner, name), start + offset
            if ndim:
                if value.dtype != element or value.ndim != ndim or not value.flags.c_contiguous:
                    raise TypeError(f"{type(owner).__name__}.{name} is not the array that the kernels expect")
                for i, word in enumerate((value.ctypes.data, *value.shape)):
                    self._ints[at + i] = word
            elif annotation in (int, float):
                view = self._floats if annotation is float else self._ints
                view[at] = value
                self._scalars.append((owner, name, view, at))
            else:
                self._write(value, at)

    def read_back(self) -> None:
        """Give the dataclasses the scalars as the kernel left them."""
        for owner, name, view, at in self._scalars:
            setattr(owner, name, view[at])
