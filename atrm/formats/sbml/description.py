"""What an SBML file says, as plain values in the file's own units. Names, notes and annotations are left behind."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from atrm._errors import InputError
from atrm.formats.parts import at

Formula = float | str | tuple[Any, ...]  # a number, a symbol, or MathML's name for an operation and then its operands
AVOGADRO = 6.02214076e23
TIME = "(time)"  # no id has brackets


class Unit(NamedTuple):
    """`factor` times these powers of µm, s and molecules."""

    factor: float = 1.0
    length: float = 0
    time: float = 0
    amount: float = 0

    def times(self, other: "Unit", power: float = 1) -> "Unit":
        return Unit(
            self.factor * other.factor**power, *(a + b * power for a, b in zip(self[1:], other[1:], strict=True))
        )


@dataclass(frozen=True)
class Symbol:
    """A parameter, a compartment's size or a species at the start. In formulas it stands for `value` × `scale`."""

    value: Formula | None
    unit: Unit | None  # of the value, if declared
    scale: Formula = 1.0  # between an amount and a concentration


@dataclass(frozen=True)
class Species:
    substance: Unit | None
    is_concentration: bool  # in formulas
    is_held: bool  # reactions do not change it


@dataclass(frozen=True)
class Process:
    """A reaction of the file, which may become several of atrm's."""

    name: str
    changes: tuple[tuple[str, Formula], ...]  # in the species' own units, per unit of extent; a species may recur
    law: Formula
    extent: Unit | None
    is_reversible: bool


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Formula
    was_true: bool  # the trigger, just before time 0
    assignments: tuple[tuple[str, Formula], ...]


@dataclass(frozen=True)
class Description:
    compartment: str
    dimensions: int
    time: Unit | None
    symbols: dict[str, Symbol]
    species: dict[str, Species]
    processes: tuple[Process, ...]
    events: tuple[Event, ...]


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Say in any refusal which part of a file it is about."""
    with at(what):
        try:
            yield
        except RecursionError:
            raise InputError("Its formulas are nested too deeply. Flatten them.") from None
        except ArithmeticError:
            raise InputError("It divides by zero, or a number overflows. Check its values and units.") from None


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
