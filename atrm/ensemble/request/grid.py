"""The grid of a sweep: its axes, how two grids merge, and the seed of every run."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.request.units import measured
from atrm.ensemble.request.values import describe, is_number, key, read_alike, snap

DESIGN = "sensitivity_design"
KEPT_ATTRS = ("units", "scale", DESIGN)  # of a coordinate: those that come from the request


@dataclass(frozen=True)
class Axis:
    """One dimension: the values of one parameter, or a list of points that each set several."""

    name: str
    columns: dict[str, list[Any]]
    rows: list[int] | None = None  # if listed points repeat: the position of each, as they were listed
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)  # by coordinate, of `KEPT_ATTRS`

    @classmethod
    def distinct(
        cls, name: str, columns: Mapping[str, list[Any]], attrs: dict[str, dict[str, str]] | None = None
    ) -> Self:
        """The axis without repeats, and sorted if it is one parameter's numbers."""
        raw = cls(name, {parameter: snap(values) for parameter, values in columns.items()}, None, attrs or {})
        kept = list(raw.positions.values())
        if not raw.is_listed and all(map(is_number, raw.columns[name])):
            kept.sort(key=raw.columns[name].__getitem__)
        if kept == list(range(len(raw))):
            return raw
        order = {line: position for position, line in enumerate(raw.positions)}
        rows = [order[line] for line in raw.keys] if raw.is_listed else None
        return replace(raw, columns={name: [raw.columns[name][i] for i in kept] for name in columns}, rows=rows)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def is_listed(self) -> bool:
        return list(self.columns) != [self.name]

    @cached_property
    def keys(self) -> list[str]:
        """For each position, a line ``name=value`` for each of its parameters."""
        lines = [[f"{name}={key(value)}" for value in self.columns[name]] for name in sorted(self.columns)]
        return lines[0] if len(lines) == 1 else ["\n".join(row) for row in zip(*lines, strict=True)]

    @cached_property
    def positions(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, name in enumerate(self.keys):
            positions.setdefault(name, position)
        return positions

    def snapped(self, other: Self) -> Self:
        """This axis, using `other`'s value wherever the two differ by rounding alone."""
        columns = {name: snap(values, other.columns[name]) for name, values in self.columns.items()}
        return self if columns == self.columns else replace(self, columns=columns)

    def within(self, other: Self) -> np.ndarray:
        """The position in `other` of each of this axis's values, or -1."""
        if other is self:
            return np.arange(len(self))
        return np.array([other.positions.get(name, -1) for name in self.keys])

    def extended(self, other: Self) -> Self:
        """This axis with the values of `other` as well. If `other` has them all, its order wins."""
        attrs = _merged(self.attrs, other.attrs)
        for larger, smaller in ((self, other), (other, self)):
            if (smaller.within(larger) >= 0).all():
                return larger if attrs == _merged(larger.attrs, {}) else replace(larger, attrs=attrs)
        columns = {name: values + other.columns[name] for name, values in self.columns.items()}
        if alike := [name for name, values in columns.items() if read_alike(values)]:
            raise InputError(
                f"A value of {alike[0]!r} differs from one in the store but reads alike, as 1 and '1' do. "
                "Give it as the store has it, or use another store."
            )
        return self.distinct(self.name, columns, attrs)


def _merged(old: dict[str, dict[str, str]], new: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """The new attributes win, but for a design that is just the start of the old one."""
    merged = {name: old.get(name, {}) | new.get(name, {}) for name in old | new}
    for name, attrs in old.items():
        if DESIGN in attrs and attrs[DESIGN].startswith(merged[name][DESIGN]):
            merged[name][DESIGN] = attrs[DESIGN]
    return {name: attrs for name, attrs in merged.items() if attrs}


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, times the replicates.

    Points and runs are numbered in row-major order, so run = point * replicates + replicate.
    """

    axes: tuple[Axis, ...]
    replicates: int
    paired: tuple[str, ...] = ()  # the parameters on which seeds do not depend, sorted
    once_fixed: dict[str, Any] = field(default_factory=dict)  # values that a store's runs had before they were varied

    @property
    def sizes(self) -> dict[str, int]:
        return {axis.name: len(axis) for axis in self.axes} | {"replicate": self.replicates}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def runs(self) -> int:
        return self.points * self.replicates

    @property
    def parameters(self) -> list[str]:
        return [name for axis in self.axes for name in axis.columns]

    @property
    def units(self) -> dict[str, str]:
        return {name: attrs["units"] for axis in self.axes for name, attrs in axis.attrs.items() if "units" in attrs}

    def axis(self, name: str) -> Axis:
        return next(axis for axis in self.axes if axis.name == name)

    def rows(self, runs: np.ndarray) -> list[tuple[Any, ...]]:
        """The values of `parameters` in each of the runs, as the experiment gets them."""
        units = self.units
        columns = [measured(values, units.get(name)) for name, values in self._columns(runs).items()]
        return list(zip(*columns, strict=True)) if columns else [()] * len(runs)

    def point_of(self, run: int) -> dict[str, Any]:
        """A run's values as the axes have them, without units."""
        return {name: values[0] for name, values in self._columns(np.array([run])).items()}

    def _columns(self, runs: np.ndarray) -> dict[str, list[Any]]:
        return {
            name: [values[position] for position in positions.tolist()]
            for axis, positions in zip(self.axes, np.unravel_index(runs, self.shape), strict=False)
            for name, values in axis.columns.items()
        }

    def describe(self, run: int) -> str:
        return describe(self.point_of(run) | {"replicate": int(run) % self.replicates})

    def snapped(self, other: Self) -> Self:
        return replace(self, axes=tuple(axis.snapped(other.axis(axis.name)) for axis in self.axes))

    def extended(self, other: Self) -> Self:
        """The smallest grid that holds both, with its dimensions in this one's order."""
        axes = tuple(axis.extended(other.axis(axis.name)) for axis in self.axes)
        return replace(self, axes=axes, replicates=max(self.replicates, other.replicates))

    def taken(self, positions: Sequence[np.ndarray]) -> Self:
        """The grid of those positions along each axis."""
        axes = (
            replace(axis, columns={name: [values[i] for i in at.tolist()] for name, values in axis.columns.items()})
            for axis, at in zip(self.axes, positions, strict=False)
        )
        return replace(self, axes=tuple(axes))

    def within(self, other: Self) -> np.ndarray:
        """The number that each run has in `other`, or -1."""
        positions = [axis.within(other.axis(axis.name)) for axis in self.axes]
        replicates = np.arange(self.replicates)
        positions.append(np.where(replicates < other.replicates, replicates, -1))
        strides = {name: math.prod(other.shape[i + 1 :]) for i, name in enumerate(other.sizes)}
        numbers = np.zeros(self.shape, dtype=np.int64)
        for name, position in zip(self.sizes, np.ix_(*positions), strict=True):
            numbers += np.where(position >= 0, position * strides[name], -other.runs)
        return np.maximum(numbers, -1).ravel()

    def seeds(self, root: int) -> np.ndarray:
        """The seed of every run. It depends on the root seed, the unpaired values and the replicate alone."""
        # A value that was once fixed adds nothing, as it did then, so that its runs keep their seeds.
        skipped = {f"{name}={key(value)}".encode() for name, value in self.once_fixed.items()}
        terms = [_terms(axis, self.paired, skipped) for axis in self.axes]
        terms.append(np.random.SeedSequence(root).generate_state(self.replicates, np.uint64))
        # A sum, so that the order of the parameters does not matter. A SeedSequence for each point would
        # cost more than a quick run does, so the sum goes through SplitMix64's mixing function instead.
        seeds = np.zeros(self.shape, dtype=np.uint64)
        for term in np.meshgrid(*terms, indexing="ij", sparse=True):
            seeds += term
        # 53 bits are enough not to collide, and survive a trip through a float, JSON or a data frame.
        return (mixed(seeds) >> 11).astype(np.int64).ravel()


def mixed(numbers: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing function, which makes unsigned integers that are close look unrelated."""
    numbers = (numbers ^ (numbers >> 30)) * 0xBF58476D1CE4E5B9
    numbers = (numbers ^ (numbers >> 27)) * 0x94D049BB133111EB
    return numbers ^ (numbers >> 31)


def _terms(axis: Axis, paired: tuple[str, ...], skipped: set[bytes]) -> np.ndarray:
    """What each position of an axis adds to a seed."""
    columns = {name: values for name, values in axis.columns.items() if name not in paired}
    if not columns:
        return np.zeros(len(axis), dtype=np.uint64)
    keys = axis.keys if len(columns) == len(axis.columns) else Axis(axis.name, columns).keys
    return np.array([_digest(lines, skipped) for lines in keys], dtype=np.uint64)


def _digest(lines: str, skipped: set[bytes]) -> int:
    counted = (line for line in lines.encode().split(b"\n") if line not in skipped)
    digests = (hashlib.blake2b(line, digest_size=8).digest() for line in counted)
    return sum(int.from_bytes(digest, "little") for digest in digests) % 2**64
