"""Reactions, and the equations in which they are written."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from atrm._checks import LATER, non_negative, positive, set_fields
from atrm._errors import InputError
from atrm._units import LENGTH
from atrm.core import limits
from atrm.core.model.regions import Region, check_region

SPECIES = r"[^\W\d]\w*"
_TERM = re.compile(rf"([1-9][0-9]{{0,8}})?\s*({SPECIES})")


@lru_cache(maxsize=256)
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
    if len(reactants) > 3:
        raise InputError(
            f"The reaction {equation!r} has {len(reactants)} reactants. Split it into steps with at most three."
        )
    if not reactants and not products:
        raise InputError(f"The reaction {equation!r} does nothing. Give it a reactant or a product.")
    return reactants, products


@dataclass(frozen=True)
class Reaction:
    """A reaction of order 0 to 3, such as ``Reaction("A + A -> A", rate=1.0, radius=0.5)``.

    Events per volume and time are `rate` times the product of the reactants' concentrations, with no factor ½
    for identical ones. As particles, two reactants react within `radius` of each other, and the first two
    products appear `unbinding_radius` apart. Radii that are left out are chosen. It happens only in the region
    `where`, if one is given, and a `Change` can set its rate by its `name`.
    """

    equation: str
    rate: float
    radius: float | None = None
    unbinding_radius: float | None = None
    where: Region | None = None
    name: str | None = None
    _reactants: tuple[str, ...] = field(init=False, repr=False, compare=False)
    _products: tuple[str, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        reactants, products = _parse(self.equation)
        of = f"of {self.equation!r}"
        set_fields(self, _reactants=reactants, _products=products)
        set_fields(self, rate=non_negative(f"The rate {of}", self.rate, unit=LATER))
        check_region(f"where {of}", self.where)
        if self.radius is not None:
            set_fields(self, radius=positive(f"The radius {of}", self.radius, unit=LENGTH))
            if len(reactants) != 2:
                raise InputError(f"The radius {of} is {self.radius}, but only two reactants have one. Leave it out.")
        if self.unbinding_radius is not None:
            set_fields(
                self, unbinding_radius=non_negative(f"The unbinding_radius {of}", self.unbinding_radius, unit=LENGTH)
            )
            if len(products) < 2:
                raise InputError(
                    f"The unbinding_radius {of} is {self.unbinding_radius}, but it takes two products to have "
                    "one. Give it to the reaction that splits."
                )
