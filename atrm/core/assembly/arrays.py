"""Arrays of the types that the kernels expect."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def ints(values: Any, *shape: int) -> Any:
    return np.array(values, np.int64).reshape(shape or -1)


def floats(values: Any, *shape: int) -> Any:
    return np.array(values, np.float64).reshape(shape or -1)


def empty(dtype: type, ndim: int = 1) -> Any:
    return np.empty((0,) * ndim, dtype)


def padded(values: Sequence[Any], length: int, filler: Any) -> list[Any]:
    return [*values, *[filler] * (length - len(values))]
