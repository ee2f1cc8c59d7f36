"""The units of a file's values: as declared, as its laws imply, and as text."""

import math
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import product
from typing import NamedTuple

from atrm._units import Dimension, Measured
from atrm.formats.sbml.algebra import OPAQUE, Algebra
from atrm.formats.sbml.description import AVOGADRO, TIME, Description, Formula, Unit

_PREFIXES = {"": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_AMOUNTS = {"molecules": Unit(amount=1)} | {f"{p}mol": Unit(AVOGADRO * f, amount=1) for p, f in _PREFIXES.items()}
_MOLARS = {f"{p}M": Unit(AVOGADRO * f / 1e15, length=-3, amount=1) for p, f in _PREFIXES.items()}
_SIZES = {f"{p}L": Unit(1e15 * f, length=3) for p, f in _PREFIXES.items()}
_SIZES |= {f"{p}m": Unit(1e6 * f, length=1) for p, f in (_PREFIXES | {"c": 1e-2, "d": 0.1}).items()}
_TIMES = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "ms": 1e-3, "µs": 1e-6}


def dimension_of(unit: Unit) -> Dimension:
    return Dimension(*map(round, unit[1:]))


def measured(value: float, unit: Unit | None) -> float:
    return value if unit is None or not any(unit[1:]) else Measured(value * unit.factor, dimension_of(unit))


def text_of(unit: Unit) -> str | None:
    """Such as "1/nM/min", or None if usual units do not make it up."""
    for (a, amount), (s, size), (t, seconds) in product((_MOLARS | _AMOUNTS).items(), _SIZES.items(), _TIMES.items()):
        rest = unit.times(amount, -unit.amount).times(Unit(seconds, time=1), -unit.time)
        power = rest.length / size.length
        is_plain = power % 1 == 0 and not (power and amount.length)
        if is_plain and math.isclose(rest.factor, size.factor**power, rel_tol=1e-9):
            powers = {a: unit.amount, s: power, t: unit.time}
            names = {name: name + f"^{abs(p):g}" * (abs(p) > 1) for name, p in powers.items()}
            above = "*".join(names[name] for name, p in powers.items() if p > 0)
            return "/".join([above or "1", *(names[name] for name, p in powers.items() if p < 0)])
    return None


def _formulas(file: Description) -> Iterator[tuple[str, Formula, list[Unit]]]:
    """Where each formula stands, and the units that it may have."""
    home, time = file.symbols[file.compartment], _unit_of(file, TIME) or Unit()
    for process in file.processes:
        rate = (process.extent or Unit(amount=1)).times(time, -1)
        # Many files leave a compartment of size 1 out of their laws.
        sloppy = [rate.times(_unit_of(file, file.compartment) or Unit(), -1)] if home.value == 1 else []
        yield f"the law of {process.name!r}", process.law, [rate, *sloppy]
    for name, symbol in file.symbols.items():
        if isinstance(symbol.value, str | tuple) and (unit := _unit_of(file, name)):
            yield f"the initial assignment of {name!r}", symbol.value, [unit]
    for event in file.events:
        if isinstance(event.trigger, tuple) and TIME in event.trigger:
            yield from ((f"the event {event.name}", side, [time]) for side in event.trigger[1:])
        for name, formula in event.assignments:
            if unit := _unit_of(file, name):
                yield f"the event {event.name}", formula, [unit]


def _unit_of(file: Description, name: str) -> Unit | None:
    """Of a symbol in a formula. A time, size or substance that the file leaves undeclared is in s, µm or molecules."""
    if name == TIME:
        return file.time or Unit(time=1)
    size = file.symbols[file.compartment].unit or Unit(length=file.dimensions)
    if species := file.species.get(name):
        return (species.substance or Unit(amount=1)).times(size, -species.is_concentration)
    return size if name == file.compartment else None if name == OPAQUE else file.symbols[name].unit


class _Term(NamedTuple):
    place: str
    number: float
    undeclared: dict[str, float]  # parameters, with their powers
    left: list[Unit]  # what those must make up
    has_declared: bool  # parameters


def _terms(file: Description, values: Mapping[str, float]) -> Iterator[_Term]:
    for place, formula, wanted in _formulas(file):
        for powers, number in Algebra(values).expand(formula).items():
            known = {name: (unit, -power) for name, power in powers if (unit := _unit_of(file, name))}
            left = [reduce(lambda rest, factor: rest.times(*factor), known.values(), unit) for unit in wanted]
            has_declared = any(name not in file.species and name not in (TIME, file.compartment) for name in known)
            yield _Term(place, abs(number), {name: p for name, p in powers if name not in known}, left, has_declared)


def _same(a: Unit, b: Unit) -> bool:
    return (a.length, a.time) == (b.length, b.time) and math.isclose(a.factor, b.factor, rel_tol=1e-6)


def implied(file: Description, values: Mapping[str, float], name: str) -> list[Unit]:
    """The units that a parameter may have, by the terms in which it is the only factor with none declared."""
    found = [
        [Unit().times(unit, 1 / term.undeclared[name]) for unit in term.left]
        for term in _terms(file, values)
        # Any other number than those of X (X − 1) (X − 2) / 6 may itself convert units.
        if list(term.undeclared) == [name] and round(6 * term.number, 9) in (1, 2, 3, 6)
    ]
    has_size = file.symbols[file.compartment].unit is not None
    return [
        unit
        for unit in (found[0] if found else ())
        if all(any(_same(unit, other) for other in others) for others in found)
        and (has_size or not unit.length)
        and (file.time or not unit.time)
    ]


def inconsistent(file: Description, values: Mapping[str, float]) -> list[str]:
    """The places whose parameters have units that do not make the formula's. A number may convert, as in k / 60."""
    places = (
        term.place
        for term in _terms(file, values)
        if term.has_declared
        and not term.undeclared
        and not any(_same(unit, Unit(factor)) for unit in term.left for factor in (1.0, 1 / (term.number or 1)))
    )
    return list(dict.fromkeys(places))
