"""Build a Model from a file's description, for given parameters and fields."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from atrm import _units
from atrm._checks import finite
from atrm._errors import InputError, unknown
from atrm.core.model import Model
from atrm.formats.sbml import units
from atrm.formats.sbml.algebra import symbols_of
from atrm.formats.sbml.builder import Builder, warn
from atrm.formats.sbml.description import Description, Symbol, Unit, naming
from atrm.formats.sbml.history import Values, history_of


@dataclass(frozen=True)
class SBMLModel:
    """A file's model. It holds nothing of libsbml. `names` are for messages, and bear on no simulation."""

    file: Description
    names: dict[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        history_of(self.file)  # refuses all that no size could mend

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(self.file.species)

    @property
    def parameters(self) -> dict[str, float]:
        """The numbers that can be overridden: parameters, sizes of compartments, and initial values of species."""
        return {name: units.measured(value, self.file.symbols[name].unit) for name, value in self._numbers.items()}

    @property
    def units(self) -> dict[str, str]:
        """The unit in which a plain number for a parameter is understood, where the file declares a usual one."""
        declared = {name: unit for name in self._numbers if (unit := self.file.symbols[name].unit) and any(unit[1:])}
        texts = {unit: units.text_of(unit) for unit in set(declared.values())}
        return {name: text for name, unit in declared.items() if (text := texts[unit])}

    @property
    def _numbers(self) -> dict[str, float]:
        return {
            name: symbol.value or 0.0
            for name, symbol in self.file.symbols.items()
            if isinstance(symbol.value, float) or (symbol.value is None and name in self.file.species)
        }

    def build(self, parameters: Mapping[str, Any], fields: Mapping[str, Any]) -> Model:
        """The model with these `parameters`, and with `fields` of Model in place of the file's."""
        symbols = {name: self._overridden(name, value) for name, value in parameters.items()}
        file = replace(self.file, symbols=self.file.symbols | symbols)
        history = history_of(file)
        with naming("In checking its units"):
            places = units.inconsistent(file, history.values)
        if places:
            warn(
                f"The declared units do not agree in {', '.join(places[:5])}. As SBML prescribes, the numbers are used "
                "as written, with no conversion. Give the parameters in the model's units, and declare those."
            )
        return Builder(file, history, fields).model()

    def _overridden(self, name: str, value: Any) -> Symbol:
        if name not in self._numbers:
            if (symbol := self.file.symbols.get(name)) and symbol.value is not None:
                sources = ", ".join(sorted(set(symbols_of(symbol.value))))
                raise InputError(f"{name!r} follows from its initial assignment. Set what that uses: {sources}.")
            raise unknown("parameter", name, self._numbers)
        symbol, what = self.file.symbols[name], f"The parameter {name!r}"
        if _units.has_unit(value):
            given = _units.measure(what, value)
            unit = symbol.unit or self._implied_unit(name, given)
            _units.expect(what, value, units.dimension_of(unit))
            number = float(f"{finite(what, float(given)) / unit.factor:.15g}")
        else:
            number = finite(what, value)
            options = [symbol.unit] if symbol.unit else []
            if not options and number != self._numbers[name]:  # the file's own number can be in no other unit
                options = units.implied(self.file, Values(self.file), name)
            if number and options and all(any(unit[1:]) and not math.isclose(unit.factor, 1) for unit in options):
                text = units.text_of(options[0]) if len(options) == 1 else None
                warn(
                    f"{what} is given as a plain number, and is taken in the file's unit{f', {text}' if text else ''}, "
                    "not in µm, s and molecules. Give it with a unit to be sure."
                )
        if number != self._numbers[name] and name not in self._used:
            warn(f"{what} has no effect: nothing in the file uses it. A reaction's own is named <reaction>_{name}.")
        return replace(symbol, value=number)

    def _implied_unit(self, name: str, given: _units.Measured) -> Unit:
        if not (options := units.implied(self.file, Values(self.file), name)):
            raise InputError(
                f"The parameter {name!r} is {_units.shown(given)}, but the file does not say in which unit it is. "
                "Give a plain number, in the file's own units, or declare them there."
            )
        return next((unit for unit in options if units.dimension_of(unit) == given.dimension), options[-1])

    @property
    def _used(self) -> set[str]:
        file = self.file
        formulas = (
            *(symbol.value for symbol in file.symbols.values()),
            *(f for process in file.processes for f in (process.law, *(f for _, f in process.changes))),
            *(f for event in file.events for f in (event.trigger, *(f for _, f in event.assignments))),
        )
        return {file.compartment, *file.species, *(name for formula in formulas for name in symbols_of(formula))}
