"""The grid that holds both a store's runs and a request's, even if each fixes parameters that the other varies."""

import contextlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

from atrm._errors import InputError
from atrm.ensemble.identity.provenance import Provenance, fixed_of, is_object
from atrm.ensemble.request.arguments import Request
from atrm.ensemble.request.experiment import Parameters
from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.sweep_limits import MAX_AXES
from atrm.ensemble.request.units import WithUnit, default_magnitudes, magnitudes
from atrm.ensemble.request.values import is_number, key, plain
from atrm.ensemble.store.placement import Placement


class Side(NamedTuple):
    """The runs of a store or of a request: their grid, the values that they share, and the units of both."""

    grid: Grid
    shared: dict[str, Any]  # an object is there as its record, which can serve as a label
    units: dict[str, str]

    @classmethod
    def of_store(cls, grid: Grid, attrs: Mapping[str, Any], request: Request) -> Self:
        shared = json.loads(attrs["defaults"]) | fixed_of(attrs)
        units = json.loads(attrs.get("fixed_units", "{}")) | grid.units
        defaults, default_units = default_magnitudes(request.experiment, Parameters(request.experiment).defaults)
        for name in defaults.keys() - {*grid.parameters, *fixed_of(attrs)}:
            with contextlib.suppress(TypeError, RecursionError):
                value = plain(defaults[name])  # it has the tuples that its record lacks, or is newer than the store
                if name not in shared and name in default_units:
                    units[name] = default_units[name]
                if key(shared.get(name, value)) == key(value):
                    shared[name] = value
        return cls(grid, shared, units)

    @classmethod
    def of_request(cls, request: Request, provenance: Provenance, stored: Grid) -> Self:
        shared = provenance.defaults | provenance.fixed
        for axis in stored.axes:  # an object that version 1.0 recorded is known by that version's digest
            for name in (name for name in axis.columns if is_object(shared.get(name))):
                records = (records.get(name) for records in provenance.released.values())
                shared[name] = next((old for old in records if old and old in axis.columns[name]), shared[name])
        return cls(request.grid, shared, request.units)

    def in_units_of(self, other: Self, names: Iterable[str]) -> Self:
        """With those of the shared values converted. An axis is not, since seeds follow from its numbers."""
        shared, units = dict(self.shared), dict(self.units)
        for name in shared.keys() & units.keys() & other.units.keys() & {*names}:
            with contextlib.suppress(InputError):  # of another dimension, which is an objection
                shared[name] = magnitudes(name, WithUnit(shared[name], units[name]), unit=other.units[name])[0]
                units[name] = other.units[name]
        return self._replace(shared=shared, units=units)

    def constants(self, other: Self) -> dict[str, Any]:
        """The values here of what only `other` varies."""
        return {name: self.shared[name] for name in other.grid.parameters if name not in self.grid.parameters}

    def regrouped(self, other: Self) -> Placement:
        """These runs on axes like those of `other.regrouped(self)`."""
        attrs = {name: {"units": unit} for name, unit in self.units.items()}
        return Placement.regrouped(self.grid, self.constants(other), attrs, _listed(self, other))


def sides(
    request: Request, provenance: Provenance, grid: Grid, attrs: Mapping[str, Any]
) -> tuple[Side, Side, list[str]]:
    """The store's and the request's; and the parameters that both fix at one value, though in different units."""
    stored, asked = Side.of_store(grid, attrs, request), Side.of_request(request, provenance, grid)
    differing = [name for name, unit in stored.units.items() if asked.units.get(name, unit) != unit]
    converted = asked.in_units_of(stored, differing).shared
    same = [
        name for name in differing if name in stored.shared and key(stored.shared[name]) == key(converted.get(name))
    ]
    asked = asked.in_units_of(stored, grid.parameters + same)
    return stored.in_units_of(asked, request.grid.parameters), asked, same


def objections(stored: Side, asked: Side) -> list[str]:
    """What keeps the two from sharing a grid."""
    varied, listed, found = {*stored.grid.parameters, *asked.grid.parameters}, _listed(stored, asked), []
    for name in sorted(varied):
        was, now = (name in side.grid.parameters for side in (stored, asked))
        if not (was or name in stored.shared) or not (now or name in asked.shared):
            found.append(f"{name} is {'varied, and was not set' if now else 'not set, and was varied'}")
        elif was and now and (paired := name in asked.grid.paired) != (name in stored.grid.paired):
            found.append(f"{name} is {'paired, and was not' if paired else 'not paired, and was'}, which changes seeds")
    for name in sorted({*stored.units, *asked.units}):
        before, unit = stored.units.get(name), asked.units.get(name)
        if before != unit and all(name in side.units or _has_numbers(side, name) for side in (stored, asked)):
            remedy = f"was in {before}: give it in {before}" if before else "had none: give plain numbers"
            found.append(f"{name} has {f'the unit {unit}' if unit else 'no unit'}, and {remedy}")
    if len(varied - {*listed}) > MAX_AXES:
        found.append(f"together they vary more than {MAX_AXES} parameters, other than as points")
    if listed and "point" in varied:
        found.append("one lists points, and the other varies a parameter called 'point'")
    return found


def merge(stored: Side, asked: Side) -> tuple[Placement, Placement]:
    """Each of the two within the smallest grid that holds both."""
    old, new = stored.regrouped(asked), asked.regrouped(stored)
    new = replace(new, whole=new.whole.snapped(old.whole))
    whole = replace(
        old.whole.extended(new.whole),
        paired=tuple(sorted({*stored.grid.paired, *asked.grid.paired})),
        once_fixed=stored.grid.once_fixed | stored.constants(asked),
    )
    known = Axis("", {name: values for axis in old.whole.axes for name, values in axis.columns.items()})
    snapped = replace(asked.grid, axes=tuple(axis.snapped(known) for axis in asked.grid.axes))
    return old.within(whole), replace(new.within(whole), grid=snapped)


def _listed(*sides: Side) -> list[str]:
    return [name for side in sides for axis in side.grid.axes if axis.is_listed for name in axis.columns]


def _has_numbers(side: Side, name: str) -> bool:
    """None, a word or an object needs no unit."""
    values = next((axis.columns[name] for axis in side.grid.axes if name in axis.columns), [side.shared.get(name)])
    return any(is_number(value) or isinstance(value, list | tuple) for value in values)
