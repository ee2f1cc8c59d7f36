"""Work out a file's model in molecules and seconds: how it starts, and what each event changes."""

import math
from typing import NamedTuple

from atrm._errors import InputError
from atrm.formats.sbml.algebra import Algebra, symbols_of
from atrm.formats.sbml.description import TIME, Description, Unit, naming
from atrm.formats.sbml.events import effects, schedule
from atrm.formats.sbml.kinetics import Channel, channels_of

Key = tuple[str, Channel]  # with the id of its reaction


class Step(NamedTuple):
    time: float
    removed: list[str]
    added: dict[str, float]
    rates: dict[Key, float]


class History(NamedTuple):
    values: dict[str, float]  # of the symbols at the start, in the file's units
    volume: float | None
    amounts: dict[str, float]
    rates: dict[Key, float]  # all that there ever are, at the start
    steps: list[Step]


class Values(dict[str, float]):
    """What each symbol stands for at the start. Initial assignments may come in any order."""

    def __init__(self, file: Description) -> None:
        super().__init__({TIME: 0.0})
        self._file, self._pending = file, set[str]()

    def __missing__(self, name: str) -> float:
        symbol = self._file.symbols[name]
        if symbol.value is None and name not in self._file.species:
            raise InputError(f"{name!r} has no {'size' if name == self._file.compartment else 'value'}. Give it one.")
        if name in self._pending:
            raise InputError(f"{name!r} is defined in terms of itself. Give it a number.")
        self._pending.add(name)
        with naming(f"The initial value of {name!r}"):
            self[name] = Algebra(self).number(("times", symbol.value or 0.0, symbol.scale))
        return self[name]


def history_of(file: Description) -> History:
    start, home, volume = Values(file), file.symbols[file.compartment], None
    if home.value is not None:
        volume = start[file.compartment] * (home.unit or Unit()).factor
        if not 1e-40 < volume < 1e40:
            raise InputError(f"The compartment {file.compartment!r} has the size {start[file.compartment]:g}. Mend it.")
    molecule = {}
    for name, species in file.species.items():
        with naming(f"The concentration of {name!r}"):
            size = start[file.compartment] if species.is_concentration else 1.0
        molecule[name] = 1 / ((species.substance or Unit()).factor * size)
    free = {name: value for name, value in molecule.items() if not file.species[name].is_held}

    def molecules(name: str, value: float) -> float:
        if not 0 <= value < math.inf:
            raise InputError(f"{name!r} is set to {value:g}. Give a finite number, zero or more.")
        return value / molecule[name]

    def rates_now(changed: set[str] | None) -> dict[Key, float]:
        found: dict[Key, float] = {}
        for process in file.processes:
            used = (name for formula in (process.law, *(f for _, f in process.changes)) for name in symbols_of(formula))
            if changed is None or not changed.isdisjoint(used):
                found |= {key: 0.0 for key in rates if key[0] == process.name} if changed else {}
                with naming(f"Reaction {process.name!r}"):
                    channels = channels_of(file, process, values, free)
                found |= {
                    (process.name, c): channels[c]
                    for c in sorted(channels, key=lambda c: (c.is_reverse, len(c.reactants)))
                }
        return found

    amounts = {name: molecules(name, start[name]) for name in file.species}
    values, steps = Values(file), []
    values.update({name: start[name] for name, symbol in file.symbols.items() if symbol.value is not None})
    rates = rates_now(None)
    first = dict(rates)
    for time, events in schedule(file, start).items():
        values[TIME], changed = time, set[str]()
        step = Step(time * (file.time or Unit()).factor, [], {}, {})
        for event in events:
            with naming(f"Event {event.name}"):
                for name, value, adds in list(effects(file, event, values, free)):
                    if name in file.species:
                        step.added[name] = molecules(name, value)
                        step.removed.extend([] if adds else [name])
                    if name not in free:
                        values[name] = value
                        changed.add(name)
        with naming(f"After the event {events[0].name}"):
            step.rates.update({key: rate for key, rate in rates_now(changed).items() if rate != rates.get(key)})
        rates |= step.rates
        steps.append(step)
    return History(start, volume, amounts, dict.fromkeys(rates, 0.0) | first, steps)
