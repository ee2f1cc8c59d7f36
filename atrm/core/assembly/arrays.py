"""Arrays of the types that the kernels expect."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

LINE = 64  # bytes, in the processor's cache. A vector that straddles two costs as much as two.


def ints(values: Any, *shape: int) -> Any:
    return np.array(values, np.int64).reshape(shape or -1)


def floats(values: Any, *shape: int) -> Any:
    return np.array(values, np.float64).reshape(shape or -1)


def empty(dtype: type, ndim: int = 1) -> Any:
    return np.empty((0,) * ndim, dtype)


def aligned(dtype: type, *shape: int) -> Any:
    """An array that is not filled, and that starts on a line."""
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % LINE)


def padded(values: Sequence[Any], length: int, filler: Any) -> list[Any]:
    return [*values, *[filler] * (length - len(values))]
