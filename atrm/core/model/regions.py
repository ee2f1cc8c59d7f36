"""Parts of the box: boxes, balls, masks, and their combinations.

Points and the corners of boxes come as one array for each axis, and those arrays are broadcast together.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np

from atrm._checks import exceeds, finite, is_infinite, items, listed, positive, set_fields
from atrm._errors import InputError
from atrm._units import LENGTH

AXES = "xyz"

Size = Sequence[float]
Ranges = list[tuple[float, float]]
Coordinates = Sequence[np.ndarray] | np.ndarray
Shares = tuple[np.ndarray, np.ndarray]  # the share of each box that a region fills, and how well that is known:
EXACT, ESTIMATED, GUESSED = range(3)  # the last where several edges cut a box


class Region:
    """Regions combine with ``|`` (either), ``&`` (both) and ``~`` (not)."""

    def __or__(self, other: "Region") -> "Region":
        return Combination.of("|", self, other) if isinstance(other, Region) else NotImplemented

    def __and__(self, other: "Region") -> "Region":
        return Combination.of("&", self, other) if isinstance(other, Region) else NotImplemented

    def __invert__(self) -> "Region":
        return Combination("~", (self,))

    def __sub__(self, other: "Region") -> "Region":
        raise InputError("Regions cannot be subtracted. For a without b, write a & ~b.")

    def __bool__(self) -> bool:
        raise InputError("A region is neither true nor false. Combine regions with |, & and ~, not or, and and not.")

    def _shapes(self) -> Iterator["Region"]:
        yield self

    def _check_axes(self, size: Size) -> None:
        raise NotImplementedError

    def _bounds(self, size: Size) -> Ranges:
        """Ranges within the box that hold the region."""
        raise NotImplementedError

    def _contains(self, points: Coordinates, size: Size) -> np.ndarray:
        raise NotImplementedError

    def _shares(self, low: Coordinates, high: Coordinates, size: Size) -> Shares:
        raise NotImplementedError


def check_region(name: str, value: Any) -> None:
    if value is not None and not isinstance(value, Region):
        raise InputError(f"{name} is {value!r:.80}. Give an atrm.Box or Ball, atrm.Mask(array), or a combination.")


def checked_range(name: str, given: Any) -> tuple[float, float]:
    ends = items(name, given, 2, "(0, 2.5)")
    low, high = (
        float(getattr(end, "magnitude", end)) if is_infinite(end) else finite(f"An end of {name}", end, unit=LENGTH)
        for end in ends
    )
    if exceeds(low, high):
        raise InputError(f"{name} is {given}. Give the lower end first.")
    return min(low, high), high


def ranges_of(owner: Any, size: Size) -> Ranges:
    """The ranges `x`, `y` and `z` of a Box or a Fill. One that is left out spans its axis."""
    for axis in AXES[len(size) :]:
        if getattr(owner, axis) is not None:
            raise InputError(f"{owner} has a range along {axis}, but size = {size} has no such axis. Leave it out.")
    return [getattr(owner, axis) or (0.0, length) for axis, length in zip(AXES, size, strict=False)]


def overlap(first: Ranges, second: Ranges) -> Ranges:
    return [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(first, second, strict=True)]


def _within_box(ranges: Ranges, size: Size) -> Ranges:
    return overlap(ranges, [(0.0, length) for length in size])


@dataclass(frozen=True)
class Box(Region):
    """The points within the ranges given, such as ``Box(x=(0, 2))``. An axis that is left out is taken whole."""

    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for axis in AXES:
            if (given := getattr(self, axis)) is not None:
                set_fields(self, **{axis: checked_range(f"{axis} of a Box", given)})

    def _check_axes(self, size: Size) -> None:
        ranges_of(self, size)

    def _bounds(self, size: Size) -> Ranges:
        return _within_box(ranges_of(self, size), size)

    def _contains(self, points: Coordinates, size: Size) -> np.ndarray:
        along = ((a <= x) & (x <= b) for x, (a, b) in zip(points, self._bounds(size), strict=True))
        return reduce(np.logical_and, along)

    def _shares(self, low: Coordinates, high: Coordinates, size: Size) -> Shares:
        sides = zip(low, high, self._bounds(size), strict=True)
        along = ((np.minimum(end, b) - np.maximum(start, a)) / (end - start) for start, end, (a, b) in sides)
        share = reduce(np.multiply, map(_snapped, along))
        return share, np.full(share.shape, EXACT, np.int8)


@dataclass(frozen=True)
class Ball(Region):
    """The points within `radius` of `centre`: an interval, a disc or a ball."""

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        centre = tuple(finite("A coordinate of a Ball's centre", x, unit=LENGTH) for x in listed(self.centre))
        set_fields(self, centre=centre, radius=positive("The radius of a Ball", self.radius, unit=LENGTH))

    def _check_axes(self, size: Size) -> None:
        if len(self.centre) != len(size):
            raise InputError(f"{self} does not fit size = {size}. Give its centre one coordinate for each axis.")

    def _bounds(self, size: Size) -> Ranges:
        return _within_box([(x - self.radius, x + self.radius) for x in self.centre], size)

    def _contains(self, points: Coordinates, size: Size) -> np.ndarray:
        return np.asarray(sum((x - c) ** 2 for x, c in zip(points, self.centre, strict=True)) <= self.radius**2)

    def _shares(self, low: Coordinates, high: Coordinates, size: Size) -> Shares:
        """In a box that it cuts, the distance from the centre is taken as uniform, with its mean and variance."""
        offsets = [abs((a + b) / 2 - c) for a, b, c in zip(low, high, self.centre, strict=True)]
        axes = [(offset, b - a) for offset, a, b in zip(offsets, low, high, strict=True)]
        inside = sum((offset + side / 2) ** 2 for offset, side in axes) <= self.radius**2
        cut = ~np.asarray(inside) & (sum(np.maximum(x - side / 2, 0) ** 2 for x, side in axes) < self.radius**2)
        square = sum(offset**2 for offset in offsets) + 1e-200
        width = sum((offset * side) ** 2 for offset, side in axes) / square + 1e-200
        mean = np.sqrt(square + np.maximum(sum(side**2 for _, side in axes) - width, 0) / 12)
        return np.where(cut, np.clip(0.5 + (self.radius - mean) / np.sqrt(width), 0, 1), inside), cut.astype(np.int8)


@dataclass(frozen=True, eq=False, repr=False)
class Mask(Region):
    """The pixels that are true in an array of booleans, which is stretched over the whole box. x is its first axis."""

    values: Any

    def __post_init__(self) -> None:
        try:
            given = np.asarray(self.values)
        except ValueError:
            given = np.array(None)
        if given.dtype.kind not in "biuf" or not 1 <= given.ndim <= 3:
            raise InputError(f"A Mask is given {self.values!r:.80}. Give an array of booleans with 1 to 3 axes.")
        if not given.any():
            raise InputError(f"The Mask of shape {given.shape} is empty. Make at least one of its values true.")
        if (given[given != 0] != given.max()).any():
            raise InputError(
                f"A Mask has values from {given.min()} to {given.max()}. Give booleans, such as image > threshold."
            )
        set_fields(self, values=np.ascontiguousarray(given != 0))
        self.values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Mask, (self.values,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((self.values.shape, int(np.count_nonzero(self.values))))

    def __repr__(self) -> str:
        return f"Mask(<{' × '.join(map(str, self.values.shape))} booleans>)"

    def _check_axes(self, size: Size) -> None:
        if self.values.ndim != len(size) or math.inf in size:
            raise InputError(f"{self} does not fit size = {size}. Give it one axis for each length, all finite.")

    def _in_pixels(self, points: Coordinates, size: Size) -> list[np.ndarray]:
        return [np.clip(x * (n / length), 0, n) for x, n, length in zip(points, self.values.shape, size, strict=True)]

    def _bounds(self, size: Size) -> Ranges:
        axes = range(len(size))
        used = [np.flatnonzero(self.values.any(tuple(other for other in axes if other != axis))) for axis in axes]
        pixels = zip(used, self.values.shape, size, strict=True)
        return [(float(where[0] / n * length), float((where[-1] + 1) / n * length)) for where, n, length in pixels]

    def _contains(self, points: Coordinates, size: Size) -> np.ndarray:
        pixels = zip(self._in_pixels(points, size), self.values.shape, strict=True)
        return self.values[tuple(np.minimum(x.astype(np.intp), n - 1) for x, n in pixels)]

    @cached_property
    def _sums(self) -> np.ndarray:
        """How many pixels are true below each corner."""
        return reduce(np.cumsum, range(self.values.ndim), np.pad(self.values, (1, 0)))

    def _mean(self, low: Coordinates, high: Coordinates) -> np.ndarray:
        """Over boxes given in pixels. The sums are linear within a pixel, so each axis has four terms."""
        terms = []
        for start, end, n in zip(low, high, self.values.shape, strict=True):
            i, j = (np.minimum(x.astype(np.intp), n - 1) for x in (start, end))
            weights = np.array([start - i - 1, i - start, j + 1 - end, end - j]) / np.maximum(end - start, 1e-300)
            terms.append(list(zip((i, i + 1, j, j + 1), weights, strict=True)))
        corners = (zip(*corner, strict=True) for corner in itertools.product(*terms))
        return np.asarray(sum(self._sums[index] * reduce(np.multiply, weights) for index, weights in corners))

    def _shares(self, low: Coordinates, high: Coordinates, size: Size) -> Shares:
        low, high = self._in_pixels(low, size), self._in_pixels(high, size)
        # The whole pixels that a box touches tell, without rounding, whether it is all in or all out.
        first = [np.floor(np.minimum(a + 1e-9, (a + b) / 2)) for a, b in zip(low, high, strict=True)]
        touched = self._mean(first, [np.maximum(np.ceil(b - 1e-9), a + 1) for a, b in zip(first, high, strict=True)])
        touched = _snapped(touched)
        share = np.where(touched % 1 == 0, touched, np.clip(self._mean(low, high), 0, 1))
        return share, np.full(share.shape, EXACT, np.int8)


@dataclass(frozen=True, repr=False)
class Combination(Region):
    operator: Literal["|", "&", "~"]
    parts: tuple[Region, ...]

    @classmethod
    def of(cls, operator: Literal["|", "&"], *parts: Region) -> "Combination":
        """Flat, so that a union of thousands does not nest as deep."""
        nested = (p.parts if isinstance(p, Combination) and p.operator == operator else (p,) for p in parts)
        return cls(operator, tuple(itertools.chain.from_iterable(nested)))

    def __repr__(self) -> str:
        return f"~{self.parts[0]}" if self.operator == "~" else f"({f' {self.operator} '.join(map(repr, self.parts))})"

    def _shapes(self) -> Iterator[Region]:
        for part in self.parts:
            yield from part._shapes()

    def _bounds(self, size: Size) -> Ranges:
        if self.operator == "~":
            return [(0.0, length) for length in size]
        bounds = [part._bounds(size) for part in self.parts]
        if self.operator == "&":
            return reduce(overlap, bounds)
        return [(min(a for a, _ in along), max(b for _, b in along)) for along in zip(*bounds, strict=True)]

    def _contains(self, points: Coordinates, size: Size) -> np.ndarray:
        parts = (part._contains(points, size) for part in self.parts)
        return (
            ~next(parts)
            if self.operator == "~"
            else reduce(np.logical_and if self.operator == "&" else np.logical_or, parts)
        )

    def _shares(self, low: Coordinates, high: Coordinates, size: Size) -> Shares:
        parts = (part._shares(low, high, size) for part in self.parts)
        if self.operator == "&":
            return reduce(_both, parts)
        return _opposite(next(parts) if self.operator == "~" else reduce(_both, map(_opposite, parts)))


def _snapped(share: np.ndarray) -> np.ndarray:
    """A face that misses another by rounding leaves no sliver."""
    return np.where(share < 1e-12, 0.0, np.where(share > 1 - 1e-12, 1.0, share))


def _opposite(shares: Shares) -> Shares:
    return 1 - shares[0], shares[1]


def _both(first: Shares, second: Shares) -> Shares:
    (a, doubt_a), (b, doubt_b) = first, second
    empty = ((a == 0) & (doubt_a == EXACT)) | ((b == 0) & (doubt_b == EXACT))
    both_cut = ((a < 1) | (doubt_a != EXACT)) & ((b < 1) | (doubt_b != EXACT))
    return a * b, np.where(empty, EXACT, np.where(both_cut, GUESSED, np.maximum(doubt_a, doubt_b))).astype(np.int8)
