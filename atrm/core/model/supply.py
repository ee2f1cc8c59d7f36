"""How molecules come and go other than by reacting: through walls, in fills, and in changes during a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from atrm._checks import LATER, all_of, choice, listed, non_negative, set_fields, whole
from atrm._errors import InputError
from atrm._units import TIME, has_unit, shown
from atrm.core.model.geometry import extent, volume
from atrm.core.model.regions import AXES, Ranges, Region, Size, check_region, checked_range, ranges_of

WALLS = tuple(axis + side for axis in AXES for side in "-+")


def _checked_wall(wall: str) -> str:
    return choice("wall", wall.replace("−", "-") if isinstance(wall, str) else wall, WALLS)


@dataclass(frozen=True)
class Source:
    """Molecules that enter through a wall, `flux` per unit area and time. "x-" is the wall at x = 0."""

    species: str
    flux: float
    wall: str = "x-"
    name: str | None = None

    def __post_init__(self) -> None:
        flux = non_negative(f"The flux of {self.species!r}", self.flux, unit=LATER)
        set_fields(self, flux=flux, wall=_checked_wall(self.wall))


@dataclass(frozen=True)
class Bath:
    """Holds one species at a concentration on a wall, whatever that wall does to the others."""

    species: str
    concentration: float
    wall: str = "x-"
    name: str | None = None

    def __post_init__(self) -> None:
        concentration = non_negative(
            f"The concentration of the Bath of {self.species!r}", self.concentration, unit=LATER
        )
        set_fields(self, concentration=concentration, wall=_checked_wall(self.wall))


@dataclass(frozen=True)
class Fill:
    """Molecules spread uniformly over the ranges `x`, `y` and `z`, and within the region `where`.

    Give their `count` or their `concentration`. An axis that is left out is filled whole.
    """

    species: str
    count: int | None = None
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None
    concentration: float | None = None
    where: Region | None = None

    def __post_init__(self) -> None:
        of = f"of the Fill of {self.species!r}"
        if (self.count is None) == (self.concentration is None):
            raise InputError(
                f"The Fill of {self.species!r} has count={self.count} and concentration={self.concentration}. "
                "Give one of the two."
            )
        if self.count is None:
            set_fields(self, concentration=non_negative(f"The concentration {of}", self.concentration, unit=LATER))
        elif has_unit(self.count):
            raise InputError(f"The count {of} is {shown(self.count)}. Give it with no unit, or as concentration=.")
        else:
            set_fields(self, count=whole(f"The count {of}", self.count))
        check_region(f"where {of}", self.where)
        for axis in AXES:
            if (given := getattr(self, axis)) is not None:
                set_fields(self, **{axis: checked_range(f"{axis} {of}", given)})

    def _ranges(self, size: Size) -> Ranges:
        ends = zip(ranges_of(self, size), size, strict=True)
        ranges = [(min(max(low, 0.0), length), min(max(high, 0.0), length)) for (low, high), length in ends]
        return ranges if self.where is None else extent(self.where, size, ranges)

    def _volume(self, size: Size, beyond: float = 0.0) -> float:
        """That which it fills, from x = `beyond` on."""
        (low, high), *across = self._ranges(size)
        ranges = [(min(max(low, beyond), high), high), *across]
        return math.prod(b - a for a, b in ranges) if self.where is None else volume(self.where, size, ranges)

    def _mean_count(self, size: Size) -> float:
        return self.count if self.count is not None else (self.concentration or 0) * self._volume(size)


@dataclass(frozen=True)
class Change:
    """At `time`, `remove` every molecule of these species, `add` these fills, and set `rates` by name.

    `where` confines the removal and the fills to a region. A name in `rates` is that of a Reaction, a Source or a
    Bath, and its value the new rate, flux or concentration.
    """

    time: float
    add: Fill | Sequence[Fill] = ()
    remove: str | Sequence[str] = ()
    where: Region | None = None
    rates: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        set_fields(self, time=non_negative("The time of a Change", self.time, unit=TIME))
        of = f"of the Change at t = {self.time:g}"
        check_region(f"where {of}", self.where)
        if not isinstance(self.rates, Mapping | None):
            raise InputError(f'rates {of} is {self.rates!r}. Give new values by name, such as {{"make": 0}}.')
        rates = {
            name: non_negative(f"{name!r} in rates {of}", new, unit=LATER) for name, new in (self.rates or {}).items()
        }
        add, remove = (() if given is None else given for given in (self.add, self.remove))
        set_fields(self, add=all_of(f"add {of}", add, Fill), remove=listed(remove), rates=rates or None)
        if not (self.add or self.remove or self.rates):
            raise InputError(f"The Change at t = {self.time:g} does nothing. Give it add, remove or rates.")
        if self.where is not None and not (self.add or self.remove):
            raise InputError(f"where {of} does not apply to rates. Give the region to the Reaction, as its where.")

    @property
    def _fills(self) -> list[Fill]:
        fills = listed(self.add)
        if self.where is None:
            return list(fills)
        return [replace(fill, where=self.where if fill.where is None else fill.where & self.where) for fill in fills]
