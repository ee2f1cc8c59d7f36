"""What a run returns, as a description that all runs share and one vector of floats."""

import math
import struct
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.request.sweep_limits import MAX_RUN_BYTES

if TYPE_CHECKING:
    import xarray as xr

_ALLOWED = "An experiment returns a real number, an array or DataArray of them, a dict of those, or an xarray.Dataset."


class Variable(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Outputs:
    """The variables that a run returns, in order of name, and their coordinates."""

    variables: dict[str, Variable]
    coords: dict[str, Coordinate] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        """The length of a run's vector."""
        return sum(math.prod(variable.shape) for variable in self.variables.values())

    def split(self, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """One array for each variable, from a row for each run."""
        arrays, start = {}, 0
        for name, variable in self.variables.items():
            end = start + math.prod(variable.shape)
            arrays[name] = vectors[:, start:end].reshape(len(vectors), *variable.shape)
            start = end
        return arrays

    def difference(self, other: Self) -> str | None:
        """What keeps `other` from sharing a dataset with these, if anything."""
        if list(other.variables) != list(self.variables):
            return f"the outputs are {list(other.variables)}, not {list(self.variables)}"
        for name, ours in self.variables.items():
            theirs = other.variables[name]
            if (theirs.dims, theirs.shape) != (ours.dims, ours.shape):
                differing = (dim for dim, a, b in zip(theirs.dims, theirs.shape, ours.shape, strict=False) if a != b)
                return f"the shape of {name!r} is {_sizes(theirs)}, not {_sizes(ours)}{other._comment(differing)}"
        if sorted(other.coords) != sorted(self.coords):
            return f"the coordinates are {sorted(other.coords)}, not {sorted(self.coords)}"
        for name, coordinate in self.coords.items():
            if not _same(other.coords[name].values, coordinate.values):
                found, expected = (np.array2string(o.coords[name].values, threshold=8) for o in (other, self))
                return f"the coordinate {name!r} is {found}, not {expected}{other._comment([name])}"
        return None

    def _comment(self, names: Iterable[str]) -> str:
        """What a coordinate's own attribute says about it, such as how to keep it the same."""
        comments = (self.coords[name].attrs.get("comment") for name in names if name in self.coords)
        return next((f". {comment.rstrip('.')}" for comment in comments if comment), "")

    def check_names(self, taken: Iterable[str]) -> None:
        dims = {dim for variable in self.variables.values() for dim in variable.dims}
        if clashes := sorted({*self.variables, *self.coords, *dims} & {*taken, "status", "seed"}):
            raise InputError(
                f"The experiment returns something called {clashes[0]!r}, which is also the name of a varied "
                "parameter or of a column that every sweep has. Give the output another name."
            )


def flatten(returned: object) -> tuple[Outputs, bytes]:
    """A run's return value as its description and its vector, in native float64."""
    if type(returned) in (float, int):
        return _scalars(("value",)), struct.pack("d", returned)
    if xarray := sys.modules.get("xarray"):  # a worker does not import it unless the experiment has
        if isinstance(returned, xarray.DataArray):
            unnamed = returned.name is None or returned.name in returned.coords
            returned = returned.to_dataset(name="value" if unnamed else returned.name)
        if isinstance(returned, xarray.Dataset):
            return _flatten_dataset(returned)
    numbers = returned if isinstance(returned, Mapping) else {"value": returned}
    outputs = _scalars(tuple(numbers))
    if any(map(_is_array, numbers.values())):
        return _flatten_dataset(_gathered(numbers))
    return outputs, struct.pack(f"{len(numbers)}d", *[_real(name, numbers[name]) for name in outputs.variables])


def to_dataset(returned: object) -> "xr.Dataset":
    """A run's return value as a Dataset, refused if a sweep would refuse it."""
    import xarray as xr

    outputs, vector = flatten(returned)
    if isinstance(returned, xr.Dataset):
        return returned
    arrays = outputs.split(np.frombuffer(vector).copy()[np.newaxis])
    variables = {name: (v.dims, arrays[name][0], v.attrs) for name, v in outputs.variables.items()}
    return xr.Dataset(variables, {name: tuple(coordinate) for name, coordinate in outputs.coords.items()})


def check_name(name: object) -> str:
    """`name`, if it can name an array, and so a folder, in a store."""
    usable = isinstance(name, str) and name.isprintable() and 0 < len(name.encode()) < 200
    if not usable or str(name).startswith((".", "__")) or {"/", "\\"} & set(str(name)) or name == "zarr.json":
        raise InputError(
            f"{name!r} cannot name a variable in a store. Use a short text without slashes, that starts with a letter."
        )
    return str(name)


@lru_cache(maxsize=64)
def _scalars(names: tuple[object, ...]) -> Outputs:
    if not names:
        raise InputError(f"The experiment returned an empty dict. {_ALLOWED}")
    return Outputs({name: Variable((), (), {"long_name": name}) for name in sorted(map(check_name, names))})


def _real(name: str, value: Any) -> float:
    if isinstance(value, float | int | Real):
        return float(value)
    if getattr(value, "ndim", None) == 0 and value.dtype.kind in "biuf":
        return float(value)
    found = "None" if value is None else f"a {type(value).__name__}"
    place = "" if name == "value" else f" as {name!r}"
    raise InputError(f"The experiment returned {found}{place}. {_ALLOWED}")


def _is_array(value: Any) -> bool:
    return type(value) is not float and (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0)


def _gathered(values: Mapping[str, Any]) -> "xr.Dataset":
    """Arrays and numbers as a Dataset. Coordinates that differ are refused, where xarray would pad with NaN."""
    import xarray as xr

    arrays = {}
    for name, value in values.items():
        value = value.to_xarray() if getattr(value, "ndim", 0) == 1 and hasattr(value, "to_xarray") else value
        if isinstance(value, xr.DataArray):  # what a selection left behind may well differ between them
            arrays[name] = value.drop_vars([label for label, coord in value.coords.items() if not coord.ndim])
        elif _is_array(value):
            try:
                array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
            except ValueError:
                raise InputError(
                    f"The experiment returned {name!r} with rows of different lengths. Pad them."
                ) from None
            prefix = "" if name == "value" else f"{name}_"
            arrays[name] = xr.DataArray(array, dims=[f"{prefix}dim_{axis}" for axis in range(array.ndim)])
        else:
            arrays[name] = xr.DataArray(_real(name, value))
    try:
        return xr.Dataset(dict(zip(arrays, xr.align(*arrays.values(), join="exact", copy=False), strict=True)))
    except ValueError as error:
        raise InputError(
            f"The arrays {', '.join(map(repr, arrays))} that the experiment returned do not fit together ({error}). "
            "Where their coordinates differ, give their dimensions different names."
        ) from None


def _flatten_dataset(dataset: "xr.Dataset") -> tuple[Outputs, bytes]:
    arrays = {name: dataset.variables[name] for name in sorted(map(check_name, dataset.data_vars))}
    if not arrays:
        raise InputError(f"The experiment returned a Dataset with no variables. {_ALLOWED}")
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf":
            raise InputError(f"The experiment returned {name!r} with the type {array.dtype}. {_ALLOWED}")
    outputs = Outputs(
        {name: Variable(_dims(array), array.shape, _labels(name, array)) for name, array in arrays.items()},
        {name: _coordinate(name, dataset.variables[name]) for name in map(check_name, dataset.coords)},
    )
    if 8 * outputs.width > MAX_RUN_BYTES:
        raise InputError(
            f"A run returned {8 * outputs.width:,} bytes; the limit is {MAX_RUN_BYTES:,}. "
            "Return a summary, or fewer samples."
        )
    return outputs, b"".join(np.asarray(array.values, dtype=float).tobytes() for array in arrays.values())


def _coordinate(name: str, array: "xr.Variable") -> Coordinate:
    values = np.array(array.values)
    if values.dtype.kind not in "biuf":
        if not all(isinstance(value, str) for value in values.flat):
            raise InputError(f"The coordinate {name!r} has the type {values.dtype}. Use numbers or text.")
        values = values.astype(object)
    return Coordinate(_dims(array), values, _labels(name, array))


def _dims(array: "xr.Variable") -> tuple[str, ...]:
    return tuple(map(check_name, array.dims))


def _labels(name: str, array: "xr.Variable") -> dict[str, Any]:
    # Only text is kept: a number among the attributes may well differ from run to run.
    return {"long_name": name} | {str(k): text for k, text in array.attrs.items() if isinstance(text, str)}


def _sizes(variable: Variable) -> str:
    sizes = ", ".join(f"{dim}: {size}" for dim, size in zip(variable.dims, variable.shape, strict=True))
    return f"({sizes})"


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape or a.dtype.kind not in "iuf" or b.dtype.kind not in "iuf":
        return a.tolist() == b.tolist()
    return np.array_equal(a, b) or np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
