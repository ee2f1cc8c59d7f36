"""Copy libsbml's objects into a description, and refuse what has no place in one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import libsbml

from atrm._errors import InputError
from atrm.formats.sbml.algebra import LOGIC, RELATIONS, Algebra, symbols_of
from atrm.formats.sbml.description import (
    AVOGADRO,
    TIME,
    Description,
    Event,
    Formula,
    Process,
    Species,
    Symbol,
    Unit,
    naming,
    unused_name,
)

MAX_NODES = 300_000  # of all formulas, with their functions written out

_KINDS = {
    "dimensionless": Unit(),
    "item": Unit(amount=1),
    "mole": Unit(AVOGADRO, amount=1),
    "avogadro": Unit(AVOGADRO, amount=1),
    "metre": Unit(1e6, length=1),
    "litre": Unit(1e15, length=3),
    "second": Unit(time=1),
    "hertz": Unit(time=-1),
    "becquerel": Unit(time=-1),
    "katal": Unit(AVOGADRO, time=-1, amount=1),
}
_BUILT_IN = {  # level 2's, unless the file defines them
    "substance": _KINDS["mole"],
    "time": _KINDS["second"],
    "length": _KINDS["metre"],
    "area": Unit(1e12, length=2),
    "volume": _KINDS["litre"],
}
_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: AVOGADRO,
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
}
_OPERATIONS = {
    **{getattr(libsbml, f"AST_{name.upper()}"): name for name in ("plus", "minus", "times", "divide", "power")},
    **{getattr(libsbml, f"AST_RELATIONAL_{name.upper()}"): name for name in RELATIONS},
    **{getattr(libsbml, f"AST_LOGICAL_{name.upper()}"): name for name in LOGIC},
    libsbml.AST_FUNCTION_DELAY: "delay",
    libsbml.AST_FUNCTION_RATE_OF: "rateOf",
}


def describe(document: Any) -> Description:
    model = document.getModel()
    for number, rule in enumerate(model.getListOfRules(), 1):
        kind = "assignment" if rule.isAssignment() else "rate" if rule.isRate() else "algebraic"
        name = f"for {rule.getVariable()!r}" if rule.getVariable() else _label(rule, number)
        raise InputError(
            f"The {kind} rule {name} cannot be simulated. Write a change as reactions, set a constant with an initial "
            "assignment (= in Antimony, not :=), and work out an observable from the results."
        )
    for number, constraint in enumerate(model.getListOfConstraints(), 1):
        raise InputError(f"Constraint {_label(constraint, number)} would not be checked during a run. Remove it.")
    return _Reader(model).description()


def _label(element: Any, number: int) -> str:
    name = element.getIdAttribute() or element.getName()
    return repr(name) if name else f"number {number}"


def _given(value: float, is_set: bool) -> float | None:
    return float(value) if is_set and not math.isnan(value) else None


def names_in(document: Any) -> dict[str, str]:
    """By id, the names that an editor shows in its place."""
    model = document.getModel()
    parts = [*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments()]
    return {part.getId(): part.getName() for part in parts if part.getName() not in ("", part.getId())}


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.nodes = model, 0
        self.symbols: dict[str, Symbol] = {}
        self.species: dict[str, Species] = {}
        self.ids: dict[str, Formula] = {}  # what the file's formulas may name

    def description(self) -> Description:
        model, home = self.model, self._home()
        for compartment in model.getListOfCompartments():
            with naming(f"Compartment {compartment.getId()!r}"):
                size = _given(compartment.getSize(), compartment.isSetSize())
                self._declare(compartment, Symbol(size, self._size_unit(compartment)))
        for parameter in model.getListOfParameters():
            self._declare(parameter, self._parameter(parameter))
        for species in model.getListOfSpecies():
            with naming(f"Species {species.getId()!r}"):
                self._add_species(species, home)
        for reaction in model.getListOfReactions():
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.isSetId() and model.getLevel() == 3:
                    self._declare(reference, Symbol(_given(reference.getStoichiometry(), True), Unit()))
        self._assign_initial_values()
        processes, events = [], []
        for reaction in model.getListOfReactions():
            with naming(f"Reaction {reaction.getId()!r}"):
                processes.append(self._process(reaction))
        for number, event in enumerate(model.getListOfEvents(), 1):
            with naming(f"Event {(name := _label(event, number))}"):
                events.append(self._event(event, name))
        return Description(
            home.getId(), self._dimensions(home) or 3, self._time_unit(), self.symbols, self.species,
            tuple(processes), tuple(events),
        )  # fmt: skip

    def _declare(self, element: Any, symbol: Symbol) -> None:
        if (name := element.getId()) in self.ids:
            raise InputError(f"The id {name!r} is given twice. Give each part an id of its own.")
        self.symbols[name], self.ids[name] = symbol, name

    def _home(self) -> Any:
        homes = {species.getCompartment(): species.getId() for species in self.model.getListOfSpecies()}
        if not homes:
            raise InputError("The model has no species. Give it some, and their reactions.")
        if len(homes) > 1:
            places = ", ".join(f"{species!r} is in {home!r}" for home, species in list(homes.items())[:5])
            raise InputError(f"Its species are in several compartments: {places}. Put them all in one.")
        ((name, species),) = homes.items()
        if (home := self.model.getCompartment(name)) is None:
            raise InputError(f"Species {species!r} is in the compartment {name!r}, which is not declared. Add it.")
        return home

    # Units

    def _unit(self, name: str) -> Unit | None:
        """None if it is not declared, or is not made of substance, length and time."""
        if (definition := self.model.getUnitDefinition(name) if name else None) is None:
            if name in _BUILT_IN and self.model.getLevel() == 2:
                return _BUILT_IN[name]
            if name and libsbml.UnitKind_forName(name) == libsbml.UNIT_KIND_INVALID:
                raise InputError(f"The unit {name!r} is not defined. Add its definition.")
            return _KINDS.get(name)
        unit = Unit()
        for part in definition.getListOfUnits():
            if (kind := _KINDS.get(libsbml.UnitKind_toString(part.getKind()))) is None or part.getOffset():
                return None
            if not 0 < (factor := kind.factor * part.getMultiplier() * 10.0 ** part.getScale()) < math.inf:
                raise InputError(f"The unit {name!r} has the factor {factor:g}. Give it a positive multiplier.")
            unit = unit.times(kind._replace(factor=factor), part.getExponentAsDouble())
        return unit if all(power % 1 == 0 for power in unit[1:]) and definition.getNumUnits() else None

    def _base_unit(self, quantity: str, own: str = "") -> Unit | None:
        """The unit of a substance, time, length, area or volume: its `own`, or else the model's."""
        default = quantity if self.model.getLevel() == 2 else getattr(self.model, f"get{quantity.title()}Units")()
        unit, wanted = self._unit(name := own or default), _BUILT_IN[quantity]
        if not name or unit == Unit():  # dimensionless is as good as undeclared
            return None
        if unit is None or unit[1:] != wanted[1:]:
            example = {"substance": "mole or item", "time": "second", "volume": "litre"}.get(quantity, "metre")
            raise InputError(f"Its unit {name!r} is no {quantity} that atrm can convert. Base it on {example}.")
        return unit

    def _time_unit(self) -> Unit | None:
        with naming("The model's time"):
            return self._base_unit("time")

    def _dimensions(self, compartment: Any) -> int:
        if self.model.getLevel() == 3 and not compartment.isSetSpatialDimensions():
            length = (self._unit(compartment.getUnits()) or Unit()).length
            return int(length) if length in (1, 2) else 3
        if (dimensions := compartment.getSpatialDimensionsAsDouble()) not in (0, 1, 2, 3):
            raise InputError(f"It has {dimensions:g} spatialDimensions. Give 1, 2 or 3.")
        return int(dimensions)

    def _size_unit(self, compartment: Any, own: str = "") -> Unit | None:
        if not (dimensions := self._dimensions(compartment)):
            return None
        return self._base_unit(("length", "area", "volume")[dimensions - 1], own or compartment.getUnits())

    # Symbols

    def _parameter(self, parameter: Any) -> Symbol:
        with naming(f"Parameter {parameter.getId()!r}"):
            return Symbol(_given(parameter.getValue(), parameter.isSetValue()), self._unit(parameter.getUnits()))

    def _add_species(self, species: Any, home: Any) -> None:
        name, size = species.getId(), self._size_unit(home)
        if species.isSetSpatialSizeUnits() and self._size_unit(home, species.getSpatialSizeUnits()) != size:
            raise InputError("Its spatialSizeUnits are not its compartment's units. Make them the same.")
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise InputError("It has both an initialAmount and an initialConcentration. Keep one.")
        self.species[name] = kind = Species(
            self._base_unit("substance", species.getSubstanceUnits()),
            is_concentration=not species.getHasOnlySubstanceUnits() and self._dimensions(home) > 0,
            is_held=species.getBoundaryCondition() or species.getConstant(),
        )
        if self.model.getInitialAssignment(name) is not None:
            value, is_concentration = None, kind.is_concentration
        elif is_concentration := species.isSetInitialConcentration():
            value = _given(species.getInitialConcentration(), True)
        else:
            value = _given(species.getInitialAmount(), species.isSetInitialAmount())
        unit = (kind.substance and size and kind.substance.times(size, -1)) if is_concentration else kind.substance
        power = float(is_concentration - kind.is_concentration)
        self._declare(species, Symbol(value, unit, ("power", home.getId(), power) if power else 1.0))

    def _assign_initial_values(self) -> None:
        assigned = set()
        for assignment in self.model.getListOfInitialAssignments():
            with naming(f"The initial assignment of {(name := assignment.getSymbol())!r}"):
                if name not in self.ids or name in assigned:
                    raise InputError("That is not declared, or is assigned twice. Remove the assignment.")
                assigned.add(name)
                formula = self._formula(assignment.getMath(), self.ids)
                if not any(symbols_of(formula)):  # such as 1/60, which can then be overridden like any number
                    formula = Algebra({}).number(formula)
                self.symbols[name] = replace(self.symbols[name], value=formula)

    # Reactions and events

    def _process(self, reaction: Any) -> Process:
        if reaction.isSetFast() and reaction.getFast():
            raise InputError("It is marked fast, that is, always in equilibrium. Unmark it, and give it high rates.")
        if (law := reaction.getKineticLaw()) is None or not law.isSetMath():
            raise InputError("It has no kinetic law. Give it one of mass action.")
        if law.isSetTimeUnits() and self._unit(law.getTimeUnits()) != self._time_unit():
            raise InputError("Its law has timeUnits of its own. Write it in the model's.")
        local: dict[str, Formula] = {}
        for parameter in law.getListOfLocalParameters() if self.model.getLevel() == 3 else law.getListOfParameters():
            if parameter.getId() in local:
                raise InputError(f"Its parameter {parameter.getId()!r} is given twice. Keep one.")
            local[parameter.getId()] = name = unused_name(f"{reaction.getId()}_{parameter.getId()}", self.symbols)
            self.symbols[name] = self._parameter(parameter)
        changes, unconverted = [], dict[str, Unit | None]()
        for sign, side in ((-1.0, reaction.getListOfReactants()), (1.0, reaction.getListOfProducts())):
            for reference in side:
                if (name := reference.getSpecies()) not in self.species:
                    raise InputError(f"It has the species {name!r}, which is not declared. Add it.")
                if not self.species[name].is_held:
                    factor = self.model.getSpecies(name).getConversionFactor() or self.model.getConversionFactor()
                    conversion = self._symbol(factor, self.ids) if factor else 1.0
                    changes.append((name, ("times", sign, self._stoichiometry(reference), conversion)))
                    unconverted |= {} if factor else {name: self.species[name].substance}
        formula = self._formula(law.getMath(), {**self.ids, **local} if local else self.ids)
        return Process(
            reaction.getId(), tuple(changes), formula, self._extent(law, unconverted), reaction.getReversible()
        )

    def _extent(self, law: Any, substances: dict[str, Unit | None]) -> Unit | None:
        """SBML adds a law's number to the species' numbers as it is, so their units must be one."""
        own = law.getSubstanceUnits() or self.model.getExtentUnits()
        units = [self._base_unit("substance", own)] if own or not substances else []
        units += substances.values()
        for name, unit in substances.items():
            if not math.isclose((unit or Unit()).factor, (units[0] or Unit()).factor, rel_tol=1e-6):
                other = "the reaction's extent" if own else repr(next(iter(substances)))
                raise InputError(
                    f"{name!r} and {other} have different units of substance, which SBML does not convert. Give them "
                    "the same unit, or give a conversionFactor."
                )
        return units[0]

    def _stoichiometry(self, reference: Any) -> Formula:
        if reference.isSetStoichiometryMath():
            return self._formula(reference.getStoichiometryMath().getMath(), self.ids)
        if reference.isSetId() and self.model.getLevel() == 3:
            return str(reference.getId())
        if math.isnan(reference.getStoichiometry()):
            raise InputError(f"It has no stoichiometry for {reference.getSpecies()!r}. Give one.")
        return float(reference.getStoichiometry() / reference.getDenominator())

    def _event(self, event: Any, name: str) -> Event:
        if event.isSetDelay() and self._formula(event.getDelay().getMath(), self.ids) != 0:
            raise InputError("It has a delay. Add the delay to the time in its trigger instead.")
        if (trigger := event.getTrigger()) is None:
            raise InputError("It has no trigger. Give one like time >= 25.")
        assignments = {
            str(self._symbol(each.getVariable(), self.ids)): self._formula(each.getMath(), self.ids)
            for each in event.getListOfEventAssignments()
        }
        if len(assignments) < event.getNumEventAssignments():
            raise InputError("It assigns to the same id twice. Keep one of the two.")
        was_true = self.model.getLevel() == 2 or trigger.getInitialValue()
        return Event(name, self._formula(trigger.getMath(), self.ids), was_true, tuple(assignments.items()))

    # Formulas

    @staticmethod
    def _symbol(name: str, scope: Mapping[str, Any]) -> Formula:
        if name not in scope:
            raise InputError(f"It uses {name!r}, which is no species, parameter or compartment here. Declare it.")
        return scope[name]() if callable(scope[name]) else scope[name]

    def _formula(self, node: Any, scope: Mapping[str, Any], calling: tuple[str, ...] = ()) -> Formula:
        """A function's arguments are copied anew at each use, so that `nodes` bounds all later work."""
        self.nodes += 1
        if self.nodes > MAX_NODES:
            raise InputError(f"The model's formulas have over {MAX_NODES:,} parts, the limit. Simplify them.")
        if node is None or not node.hasCorrectNumberArguments():
            raise InputError("A formula is missing, or has an operation with the wrong number of operands. Mend it.")
        kind, name = node.getType(), node.getName()
        if node.isNumber():
            if math.isnan(number := float(node.getValue())):
                raise InputError("A formula holds NaN. Give a number.")
            if (unit := self._unit(node.getUnits())) and unit._replace(amount=0) != Unit():
                # As a symbol its unit is checked, and as a formula it cannot be overridden.
                self.symbols[name := f"{number!r} {node.getUnits()}"] = Symbol(("times", number), unit)
                return name
            return number
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]  # type: ignore[return-value]
        if kind == libsbml.AST_NAME:
            return self._symbol(name, scope)
        operands = [partial(self._formula, node.getChild(i), scope, calling) for i in range(node.getNumChildren())]
        if kind != libsbml.AST_FUNCTION:
            return _OPERATIONS.get(kind, name), *(operand() for operand in operands)
        function = self.model.getFunctionDefinition(name)
        if function is None or name in calling or function.getNumArguments() != len(operands):
            raise InputError(
                f"The function {name!r} is not defined, calls itself, or gets the wrong number of arguments. Mend it."
            )
        arguments = {function.getArgument(i).getName(): operand for i, operand in enumerate(operands)}
        return self._formula(function.getBody(), arguments, (*calling, name))
