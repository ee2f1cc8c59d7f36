"""What is simulated: the box, the species, their reactions and where they start."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from atrm._checks import choice, items, non_negative, positive, set_fields, whole
from atrm._errors import InputError, unknown
from atrm.core import limits

T = TypeVar("T")

AXES = "xyz"
_NAME = r"[^\W\d]\w*"
_TERM = re.compile(rf"([1-9][0-9]{{0,8}})?\s*({_NAME})")


def _parse_side(side: str, equation: str) -> tuple[str, ...]:
    if side.strip() in ("0", "∅"):
        return ()
    names: list[str] = []
    for term in side.split("+"):
        if not (match := _TERM.fullmatch(term.strip())):
            raise InputError(
                f"Cannot read {term.strip()!r} in the reaction {equation!r}. "
                'Write it like "A + 2 B -> C", with "0" for nothing.'
            )
        count = int(match[1] or 1)
        if len(names) + count > limits.PRODUCTS:
            raise InputError(f"The reaction {equation!r} names too many molecules. Keep to {limits.PRODUCTS} a side.")
        names += [match[2]] * count
    return tuple(names)


def _parse(equation: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    sides = re.split("->|→", equation) if isinstance(equation, str) else []
    if len(sides) != 2 or "<" in equation:
        raise InputError(
            f'Cannot read the reaction {equation!r}. Write it with one arrow, like "A + B -> C"; '
            "a reversible reaction is two reactions."
        )
    reactants, products = (_parse_side(side, equation) for side in sides)
    if len(reactants) > 2:
        raise InputError(
            f"The reaction {equation!r} has {len(reactants)} reactants. Split it into steps with at most two."
        )
    if not reactants and not products:
        raise InputError(f"The reaction {equation!r} does nothing. Give it a reactant or a product.")
    return reactants, products


@dataclass(frozen=True)
class Reaction:
    """A reaction of order 0, 1 or 2, such as ``Reaction("A + A -> A", rate=1.0, radius=0.5)``.

    Events per volume and time are `rate` times the product of the reactants' concentrations, with no factor ½
    for identical ones. As particles, two reactants react within `radius` of each other, and the first two
    products appear `unbinding_radius` apart. Radii that are left out are chosen.
    """

    equation: str
    rate: float
    radius: float | None = None
    unbinding_radius: float | None = None
    _reactants: tuple[str, ...] = field(init=False, repr=False, compare=False)
    _products: tuple[str, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        reactants, products = _parse(self.equation)
        of = f"of {self.equation!r}"
        set_fields(self, _reactants=reactants, _products=products, rate=non_negative(f"The rate {of}", self.rate))
        if self.radius is not None:
            set_fields(self, radius=positive(f"The radius {of}", self.radius))
            if len(reactants) != 2:
                raise InputError(f"The radius {of} is {self.radius}, but only two reactants have one. Leave it out.")
        if self.unbinding_radius is not None:
            set_fields(self, unbinding_radius=non_negative(f"The unbinding_radius {of}", self.unbinding_radius))
            if len(products) < 2:
                raise InputError(
                    f"The unbinding_radius {of} is {self.unbinding_radius}, but it takes two products to have "
                    "one. Give it to the reaction that splits."
                )


@dataclass(frozen=True)
class Source:
    """Molecules that enter through the wall at x = 0, `flux` per unit area and time."""

    species: str
    flux: float

    def __post_init__(self) -> None:
        set_fields(self, flux=non_negative(f"The flux of {self.species!r}", self.flux))


@dataclass(frozen=True)
class Fill:
    """`count` molecules spread uniformly over a box at time 0. An axis that is left out is filled whole."""

    species: str
    count: int
    x: tuple[float, float] | None = None
    y: tuple[float, float] | None = None
    z: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        of = f"of the Fill of {self.species!r}"
        set_fields(self, count=whole(f"The count {of}", self.count))
        for axis in AXES:
            if (given := getattr(self, axis)) is not None:
                ends = items(f"{axis} {of}", given, 2, "(0, 2.5)")
                low, high = (non_negative(f"An end of {axis} {of}", end) for end in ends)
                if low > high:
                    raise InputError(f"{axis} {of} is {given}. Give the lower end first.")
                set_fields(self, **{axis: (low, high)})

    def _ranges(self, size: Sequence[float]) -> list[tuple[float, float]]:
        return [getattr(self, axis) or (0.0, length) for axis, length in zip(AXES, size, strict=True)]


def _all_of(kind: type[T], name: str, given: Any) -> tuple[T, ...]:
    listed = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for item in listed:
        if not isinstance(item, kind):
            raise InputError(f"{name} holds {item!r}. Give a list of atrm.{kind.__name__}(...).")
    return listed


def _checked_size(size: Any) -> tuple[float, ...]:
    return tuple(
        math.inf if axis == "x" and length == math.inf else positive(f"The size along {axis}", length)
        for axis, length in zip(AXES, items("size", size, 3, "(10, 1, 1)"), strict=True)
    )


def _checked_diffusion(diffusion: Any) -> dict[str, float]:
    if not isinstance(diffusion, Mapping) or not diffusion:
        raise InputError(f'diffusion is {diffusion!r}. Give each species\' constant, such as {{"A": 1.0}}.')
    for name in diffusion:
        if not isinstance(name, str) or not re.fullmatch(_NAME, name):
            raise InputError(f"A species is called {name!r}. Use letters, digits and _, with no digit first.")
    return {name: non_negative(f"The diffusion constant of {name!r}", value) for name, value in diffusion.items()}


@dataclass(frozen=True, kw_only=True)
class Model:
    """A reaction–diffusion system in a box with one corner at the origin.

    `size[0]` may be ``math.inf``. Each of `boundaries` is "reflect" or "periodic". The keys of `diffusion`
    name the species.
    """

    size: Sequence[float]
    boundaries: Sequence[str] = ("reflect", "reflect", "reflect")
    diffusion: Mapping[str, float]
    reactions: Sequence[Reaction] = ()
    sources: Sequence[Source] = ()
    initial: Sequence[Fill] = ()

    def __post_init__(self) -> None:
        walls = (self.boundaries,) * 3 if isinstance(self.boundaries, str) else self.boundaries
        walls = items("boundaries", walls, 3, '("reflect", "periodic", "periodic")')
        set_fields(
            self,
            size=_checked_size(self.size),
            boundaries=tuple(choice("boundary", wall, ("reflect", "periodic")) for wall in walls),
            diffusion=_checked_diffusion(self.diffusion),
            reactions=_all_of(Reaction, "reactions", self.reactions),
            sources=_all_of(Source, "sources", self.sources),
            initial=_all_of(Fill, "initial", self.initial),
        )
        if self.boundaries[0] == "periodic" and (self.size[0] == math.inf or self.sources):
            need = "A Source" if self.sources else "An x axis of size inf"
            raise InputError(f"{need} needs a wall at x = 0, but x is 'periodic'. Make it 'reflect'.")
        for reaction in self.reactions:
            self._check_reaction(reaction)
        for source in self.sources:
            self._index(source.species)
        for fill in self.initial:
            self._check_fill(fill)

    def _index(self, species: Any) -> int:
        names = list(self.diffusion)
        if species not in names:
            raise InputError(f"{unknown('species', species, names)} The keys of `diffusion` name the species.")
        return names.index(species)

    @property
    def _greatest_radius(self) -> float:
        """Beyond half a periodic side, a pair could meet twice."""
        walls = zip(self.size, self.boundaries, strict=True)
        return min((length / 2 for length, wall in walls if wall == "periodic"), default=math.inf)

    def _check_reaction(self, reaction: Reaction) -> None:
        for species in reaction._reactants + reaction._products:
            self._index(species)
        if not reaction._reactants and self.size[0] == math.inf:
            raise InputError(
                f"{reaction.equation!r} would fill an x axis of size inf. Give x a finite size, or use a Source."
            )
        for name in ("radius", "unbinding_radius"):
            if (getattr(reaction, name) or 0) > self._greatest_radius:
                raise InputError(
                    f"The {name} of {reaction.equation!r} is {getattr(reaction, name)}, over half a periodic side. "
                    f"Keep it to {self._greatest_radius:g}, or widen the box."
                )

    def _check_fill(self, fill: Fill) -> None:
        self._index(fill.species)
        for axis, (low, high), length in zip(AXES, fill._ranges(self.size), self.size, strict=True):
            if high > length or high == math.inf:
                raise InputError(
                    f"The Fill of {fill.species!r} spans {axis} = ({low:g}, {high:g}). "
                    f"Give it a finite range within (0, {length:g})."
                )
