"""When events fire, and what they do."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise, permutations
from typing import NamedTuple

from atrm._errors import InputError
from atrm.formats.sbml.algebra import LOGIC, RELATIONS, Algebra, NotPolynomial, symbols_of
from atrm.formats.sbml.description import TIME, Description, Event, Formula, naming


class Effect(NamedTuple):
    symbol: str
    value: float
    adds: bool  # to a species, whose molecules stay


def schedule(file: Description, values: Mapping[str, float]) -> dict[float, list[Event]]:
    """The events at each time, in the order and the unit of the file's time."""
    changing = {symbol for event in file.events for symbol, _ in event.assignments}
    changing |= {name for name, species in file.species.items() if not species.is_held}
    by_time: dict[float, list[Event]] = {}
    for event in file.events:
        with naming(f"Event {event.name}"):
            try:
                if found := changing.intersection(symbols_of(event.trigger)):
                    raise NotPolynomial(f"depends on {min(found)!r}, which changes")
                for time in _firings(event, Algebra(values, {TIME})):
                    by_time.setdefault(time, []).append(event)
            except NotPolynomial as error:
                raise InputError(
                    f"Its trigger is not a fixed time: it {error}. Give one like time >= 25; or leave the event out, "
                    "and call change() on a Simulation when it is due."
                ) from None
    for time, events in by_time.items():
        for one, other in permutations(events, 2):
            used = {name for target, formula in other.assignments for name in (target, *symbols_of(formula))}
            if shared := used.intersection(target for target, _ in one.assignments):
                raise InputError(
                    f"Events {one.name} and {other.name} both use {min(shared)!r} at time {time:g}, so their order "
                    "matters. Merge them into one."
                )
    return dict(sorted(by_time.items()))


def _firings(event: Event, algebra: Algebra) -> Iterator[float]:
    """A trigger can turn true only at a time that it names, or just after."""
    roots: set[float] = set()
    _holds(event.trigger, algebra, 0.0, roots)
    was_true = event.was_true
    for time, following in pairwise([*sorted({0.0, *(root for root in roots if 0 < root < math.inf)}), math.inf]):
        for moment in (time, min((time + following) / 2, 2 * time + 1)):
            if (is_true := _holds(event.trigger, algebra, moment, roots)) and not was_true:
                yield time
            was_true = is_true


def _holds(trigger: Formula, algebra: Algebra, time: float, roots: set[float]) -> bool:
    """Also adds to `roots` the times at which the two sides of a comparison are equal."""
    match trigger:
        case (name, *operands) if name in LOGIC:
            return LOGIC[name](*(_holds(operand, algebra, time, roots) for operand in operands))
        case (name, *operands) if name in RELATIONS:
            gaps = []
            for a, b in pairwise(operands):
                line = algebra.evaluated(algebra.expand(("minus", a, b)))
                slope, gap = line.pop(((TIME, 1),), 0.0), line.pop((), 0.0)
                if line or math.isnan(gap):
                    raise NotPolynomial("is not linear in time")
                if slope:
                    roots.add(root := float(f"{-gap / slope:.12g}"))
                    gap = slope * (time - root)
                gaps.append(gap)
            return all(RELATIONS[name](gap, 0) for gap in gaps)
    return bool(algebra.number(trigger))


def effects(file: Description, event: Event, values: Mapping[str, float], free: Collection[str]) -> Iterator[Effect]:
    """`free` names the species that reactions change."""
    algebra = Algebra(values, free)
    for symbol, formula in event.assignments:
        if symbol == file.compartment:
            raise InputError(f"It changes the size of {symbol!r}. Keep the compartment constant.")
        try:
            terms = algebra.evaluated(algebra.expand(formula))
        except NotPolynomial:
            terms = {((TIME, 1),): 1.0}
        value = terms.pop((), 0.0)
        if terms and (terms != {((symbol, 1),): 1.0} or value < 0):
            raise InputError(
                f"The value that it gives {symbol!r} depends on the molecules present. Set it to a constant, or add a "
                "constant that is not negative."
            )
        yield Effect(symbol, value, bool(terms))
