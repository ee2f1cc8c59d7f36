"""The model as a whole, and the checks of its parts against each other."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from atrm import _units as units
from atrm._checks import all_of, choice, exceeds, is_infinite, listed, non_negative, positive, set_fields
from atrm._errors import InputError, unknown
from atrm.core.model.geometry import check_fits, equivalent_box, extent, volume
from atrm.core.model.reactions import SPECIES, Reaction
from atrm.core.model.regions import AXES, Ranges, Region, check_region, ranges_of
from atrm.core.model.supply import WALLS, Bath, Change, Fill, Source

_SET_BY_NAME = {Reaction: "rate", Source: "flux", Bath: "concentration"}


def _checked_size(size: Any) -> tuple[float, ...]:
    lengths = listed(size)
    if not 1 <= len(lengths) <= 3 or lengths[0] is size:
        raise InputError(f"size is {size!r}. Give one, two or three lengths, such as (10,), (10, 5) or (10, 5, 5).")
    return tuple(
        math.inf
        if axis == "x" and is_infinite(length) and getattr(length, "magnitude", length) > 0
        else positive(f"The size along {axis}", length, unit=units.LENGTH)
        for axis, length in zip(AXES, lengths, strict=False)
    )


def _checked_walls(axis: str, given: Any) -> str | tuple[str, ...]:
    walls = tuple(choice("boundary", wall, ("reflect", "absorb", "periodic")) for wall in listed(given))
    if len(walls) not in (1, 2):
        raise InputError(
            f'The boundary along {axis} is {given!r}. Give one kind, or a pair like ("reflect", "absorb").'
        )
    if len(set(walls)) == 2 and "periodic" in walls:
        raise InputError(
            f"The walls along {axis} are {walls}, but a periodic wall needs another. Give 'periodic' alone."
        )
    return walls[0] if len(set(walls)) == 1 else walls


def _checked_boundaries(given: Any, dimensions: int) -> tuple[str | tuple[str, ...], ...]:
    by_axis = (given,) * dimensions if isinstance(given, str) else listed(given)
    if dimensions == 1 and len(by_axis) == 2:  # on a line, a bare pair can only be its two ends
        by_axis = (by_axis,)
    if len(by_axis) != dimensions:
        raise InputError(f"boundaries is {given!r}. Give one kind for all walls, or {dimensions}: one for each axis.")
    return tuple(map(_checked_walls, AXES, by_axis))


def _checked_diffusion(diffusion: Any) -> dict[str, float]:
    if not isinstance(diffusion, Mapping) or not diffusion:
        raise InputError(f'diffusion is {diffusion!r}. Give each species\' constant, such as {{"A": 1.0}}.')
    for name in diffusion:
        if not isinstance(name, str) or not re.fullmatch(SPECIES, name):
            raise InputError(f"A species is called {name!r}. Use letters, digits and _, with no digit first.")
    return {
        name: non_negative(f"The diffusion constant of {name!r}", value, unit=units.DIFFUSIVITY)
        for name, value in diffusion.items()
    }


class _Tables(NamedTuple):
    numbers: dict[str, int]
    by_reactants: dict[tuple[str, ...], list[Reaction]]


class _Indexed:
    """A slot keeps the tables out of pickles and fingerprints, which must not depend on what has been looked up."""

    __slots__ = ("_kept",)
    _kept: _Tables


@dataclass(frozen=True, kw_only=True)
class Model(_Indexed):
    """A reaction–diffusion system in a box of one, two or three dimensions, with one corner at the origin.

    `size[0]` may be ``math.inf``. `boundaries` has "reflect", "absorb" or "periodic" for all walls or for each
    axis, where a pair gives the low and the high wall. The keys of `diffusion` name the species. Molecules can be
    only in the region `inside`, whose edge reflects. Any value may have a unit, such as "10 um", and then becomes
    µm, s and molecules.
    """

    size: Sequence[float]
    boundaries: Sequence[str | Sequence[str]] = "reflect"
    diffusion: Mapping[str, float]
    reactions: Sequence[Reaction] = ()
    sources: Sequence[Source | Bath] = ()
    initial: Sequence[Fill] = ()
    changes: Sequence[Change] = ()
    inside: Region | None = None

    def __post_init__(self) -> None:
        set_fields(
            self,
            size=(size := _checked_size(self.size)),
            boundaries=_checked_boundaries(self.boundaries, len(size)),
            diffusion=_checked_diffusion(self.diffusion),
            reactions=all_of("reactions", self.reactions, Reaction),
            sources=all_of("sources", self.sources, Source, Bath),
            initial=all_of("initial", self.initial, Fill),
            changes=all_of("changes", self.changes, Change),
        )
        if self.boundaries[0] == "periodic" and self.size[0] == math.inf:
            raise InputError("An x axis of size inf needs a wall at x = 0, but x is 'periodic'. Make it 'reflect'.")
        if self.boundaries[0] == ("reflect", "absorb") and self.size[0] == math.inf:
            raise InputError("An x axis of size inf has no high wall that could absorb. Give x a finite size.")
        check_region("inside", self.inside)
        if self.inside is not None:
            if self.size[0] == math.inf:
                raise InputError("inside is given, but x has the size inf. Give x a size that holds the region.")
            check_fits("inside", self.inside, self.size)
            absorbing = [wall for wall, kind in self._walls.items() if kind == "absorb"]
            if absorbing and not any(self._touches(self.inside, wall) for wall in absorbing):
                raise InputError(
                    "boundaries has 'absorb', but inside touches no such wall, and its own edge reflects. "
                    "Let it reach a wall, or remove molecules near its edge with Reaction(..., where=)."
                )
        for reaction in self.reactions:
            self._check_reaction(reaction)
        for source in self.sources:
            self._check_source(source)
        for fill in self.initial:
            self._check_fill(fill)
        for name in (names := self._names):
            if not isinstance(name, str) or names.count(name) > 1:
                raise InputError(f"The name {name!r} is not text, or is given twice. Give each a name of its own.")
        for change in self.changes:
            self._check_change(change)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _tables(self) -> _Tables:
        if not hasattr(self, "_kept"):
            tables = _Tables({species: number for number, species in enumerate(self.diffusion)}, {})
            for reaction in self.reactions:
                tables.by_reactants.setdefault(tuple(sorted(reaction._reactants)), []).append(reaction)
            object.__setattr__(self, "_kept", tables)
        return self._kept

    def _reactions_of(self, reactants: Iterable[str]) -> list[Reaction]:
        return self._tables().by_reactants.get(tuple(sorted(reactants)), [])

    def _check_species(self, species: Any) -> None:
        if not isinstance(species, str) or species not in self.diffusion:
            names = list(self.diffusion)
            raise InputError(f"{unknown('species', species, names)} The keys of `diffusion` name the species.")

    def _index(self, species: Any) -> int:
        self._check_species(species)
        return self._tables().numbers[species]

    @property
    def _box(self) -> Ranges:
        return [(0.0, length) for length in self.size]

    @property
    def _room(self) -> tuple[tuple[float, ...], tuple[bool, ...]]:
        """The lengths of a box that is like the domain, and which of its axes are periodic."""
        size, periodic = tuple(self.size), tuple(walls == "periodic" for walls in self.boundaries)
        if self.inside is None:
            return size, periodic
        return equivalent_box(self.inside, size, periodic), (False,) * len(size)

    def _confined(self, fill: Fill) -> Fill:
        """The fill with its `where` cut down to the domain. A line or a plane gets a hair's thickness for that."""
        ranges = fill._ranges(self.size)
        if self.inside is None or not any(exceeds(high, low) for low, high in ranges):
            return fill
        ends = zip(AXES, ranges, self.size, strict=False)
        thick: dict[str, Any] = {axis: (a - 1e-7 * n, b + 1e-7 * n) for axis, (a, b), n in ends if not exceeds(b, a)}
        return replace(fill, where=self.inside if fill.where is None else fill.where & self.inside, **thick)

    @property
    def _walls(self) -> dict[str, str]:
        """The kind of each wall that the box has, such as ``{"x-": "reflect", ...}``."""
        kinds = (kind for along in self.boundaries for kind in ((along, along) if isinstance(along, str) else along))
        return {wall: kind for wall, kind in zip(WALLS, kinds, strict=False) if wall != "x+" or self.size[0] < math.inf}

    @property
    def _greatest_radius(self) -> float:
        """Beyond half a periodic side, a pair could meet twice."""
        walls = zip(self.size, self.boundaries, strict=True)
        return min((length / 2 for length, wall in walls if wall == "periodic"), default=math.inf)

    @property
    def _parts(self) -> list[Reaction | Source | Bath]:
        return [*self.reactions, *self.sources]

    @property
    def _names(self) -> list[str]:
        return [part.name for part in self._parts if part.name is not None]

    def _with_rates(self, rates: Mapping[str, float]) -> "Model":
        """The model with these rates, fluxes and concentrations, and with no changes to come."""

        def renewed(parts: Sequence[Any]) -> list[Any]:
            return [replace(p, **{_SET_BY_NAME[type(p)]: rates[p.name]}) if p.name in rates else p for p in parts]

        return replace(self, reactions=renewed(self.reactions), sources=renewed(self.sources), changes=())

    def _check_unit(self, what: str, value: float | None, part: Reaction | Source | Bath | Fill) -> None:
        """What a rate, a flux or a concentration is per depends on the dimensions of the box."""

        def expected(dimensions: int) -> units.Dimension:
            if isinstance(part, Reaction):
                return units.rate(len(part._reactants), dimensions)
            return (units.flux if isinstance(part, Source) else units.concentration)(dimensions)

        if isinstance(value, units.Measured):
            flat = len(self.size) < 3 and value.dimension == expected(3)
            advice = " That unit is for three dimensions: to keep it, give size three lengths, with a thickness."
            units.expect(what, value, expected(len(self.size)), advice if flat else "")

    def _check_reaction(self, reaction: Reaction) -> None:
        self._check_unit(f"The rate of {reaction.equation!r}", reaction.rate, reaction)
        for species in reaction._reactants + reaction._products:
            self._check_species(species)
        ranges = self._box
        if reaction.where is not None:
            check_fits(f"where of {reaction.equation!r}", reaction.where, self.size)
            ranges = extent(reaction.where, self.size, ranges)
            if self.inside is not None:
                self._check_within(
                    f"where of {reaction.equation!r}", volume(reaction.where & self.inside, self.size, ranges)
                )
        if not reaction._reactants and ranges[0][1] == math.inf:
            raise InputError(
                f"{reaction.equation!r} would fill an x axis of size inf. Give x a finite size, confine the "
                "reaction with where, or use a Source."
            )
        for name in ("radius", "unbinding_radius"):
            if exceeds(getattr(reaction, name) or 0, self._greatest_radius):
                raise InputError(
                    f"The {name} of {reaction.equation!r} is {getattr(reaction, name)}, over half a periodic side. "
                    f"Keep it to {self._greatest_radius:g}, or widen the box."
                )

    def _check_source(self, source: Source | Bath) -> None:
        self._check_species(source.species)
        amount = _SET_BY_NAME[type(source)]
        self._check_unit(f"The {amount} of {source.species!r} on {source.wall!r}", getattr(source, amount), source)
        wall, kind = source.wall, self._walls.get(source.wall)
        what = f"The {type(source).__name__} of {source.species!r} is on the wall {wall!r}"
        baths = [s for s in self.sources if isinstance(s, Bath) and (s.species, s.wall) == (source.species, wall)]
        if kind is None:
            raise InputError(f"{what}, which size = {self.size} lacks. Choose from: {', '.join(self._walls)}.")
        if kind == "periodic":
            raise InputError(f"{what}, but {wall[0]} is 'periodic'. Make it 'reflect'.")
        if wall[0] != "x" and self.size[0] == math.inf:
            raise InputError(f"{what}, which has no end along x. Give x a finite size.")
        if len(baths) > isinstance(source, Bath):
            raise InputError(f"{what}, where a Bath already sets its concentration. Keep one of the two.")
        if isinstance(source, Source) and kind == "absorb":
            raise InputError(f"{what}, which would absorb all of it at once. Make that wall 'reflect', or use a Bath.")
        if self.inside is not None:
            self._check_within(f"{what}, which", self._touches(self.inside, wall))
        if isinstance(source, Bath) and not self.diffusion[source.species]:
            raise InputError(f"{what}, but the species does not diffuse, so none would enter. Use a Fill.")

    def _check_fill(self, fill: Fill) -> None:
        self._check_species(fill.species)
        what, given = f"The Fill of {fill.species!r}", ranges_of(fill, self.size)
        self._check_unit(f"The concentration of the Fill of {fill.species!r}", fill.concentration, fill)
        if fill.where is not None:
            check_fits(f"where of the Fill of {fill.species!r}", fill.where, self.size)
        for axis, (low, high), (_, end), length in zip(AXES, given, fill._ranges(self.size), self.size, strict=False):
            if exceeds(high, length) or end == math.inf or low < -1e-12 * min(length, max(end, 1)):
                raise InputError(
                    f"{what} spans {axis} = ({low:g}, {high:g}). Give it a finite range within (0, {length:g})."
                )
        if (fill.count is None or fill.where is not None) and not fill._volume(self.size) > 0:
            raise InputError(
                f"{what} has no volume in the ranges {given}{'' if fill.where is None else f' and {fill.where}'}. "
                "Widen them, or for a point give a count and no where."
            )
        if self.inside is not None:
            confined, point = self._confined(fill), np.array(fill._ranges(self.size))[:, :1]
            self._check_within(
                what, self.inside._contains(point, self.size)[0] if confined is fill else confined._volume(self.size)
            )

    def _touches(self, region: Region, wall: str) -> bool:
        axis, length = AXES.index(wall[0]), self.size[AXES.index(wall[0])]
        layer = (0.0, 1e-7 * length) if wall[1] == "-" else ((1 - 1e-7) * length, length)
        return volume(region, self.size, [*self._box[:axis], layer, *self._box[axis + 1 :]]) > 0

    def _check_within(self, what: str, overlap: float) -> None:
        if not overlap > 0:
            raise InputError(f"{what} lies wholly outside inside = {self.inside!r:.200}. Move it into the domain.")

    def _check_change(self, change: Change) -> None:
        for species in change.remove:
            self._check_species(species)
        if change.where is not None:
            check_fits(f"where of the Change at t = {change.time:g}", change.where, self.size)
        for fill in change._fills:
            self._check_fill(fill)
        for name, value in (change.rates or {}).items():
            if name not in self._names:
                raise InputError(
                    f"{unknown('name in rates', name, self._names)} Give a Reaction, Source or Bath a name=."
                )
            part = next(part for part in self._parts if part.name == name)
            self._check_unit(f"{name!r} in rates of the Change at t = {change.time:g}", value, part)
