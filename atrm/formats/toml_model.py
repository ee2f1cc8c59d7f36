"""A model written in TOML: the keys of `Model`, and [parameters], whose names may stand for any number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from atrm._checks import listed
from atrm._errors import InputError, unknown, warn
from atrm._units import Measured, convert, expect, has_unit, measure, split
from atrm.core.model import Mask, Model
from atrm.formats.numbers import as_number
from atrm.formats.parts import Builder, Reader, arguments_of, misplaced, names_in, read_number

FIELDS = arguments_of(Model)

_OF_A_STUDY = ("model", "experiment", "vary", "fixed", "replicates", "points", "sample")
_OF_A_RUN = ("method", "times", "h", "dt", "seed", "field", "bin_width")
_EXAMPLES = {"size": "size = [10, 10]", "diffusion": "diffusion = { A = 1.0 }, which names the species"}


@dataclass(frozen=True)
class TOMLModel:
    fields: dict[str, Any]  # as a Reader gives them
    parameters: dict[str, float]
    written_in: dict[str, str]  # the unit of each parameter that has one
    masks: dict[str, Mask]

    @classmethod
    def of(cls, tables: dict[str, Any], reader: Reader) -> "TOMLModel":
        given = _parameters(tables)
        for key in tables:
            _check_key(key)
        reader.parameters = tuple(sorted(given))
        parameters = {name: _value(name, given[name], reader.parameters) for name in reader.parameters}
        units = {name: split(name, given[name])[1] for name in parameters if isinstance(parameters[name], Measured)}
        if "size" in tables:
            tables["size"] = list(listed(tables["size"]))
        if not isinstance(diffusion := tables.get("diffusion", {}), dict):
            raise InputError(f"diffusion = {diffusion!r:.80} should be a table, such as {_EXAMPLES['diffusion']}.")
        for key, value in diffusion.items():
            if key == "boundaries" or (key in FIELDS and isinstance(value, list | dict)):
                raise misplaced(key, "[diffusion]")
        fields = {key: reader.read(FIELDS[key], tables[key], key) for key in sorted(tables)}
        return cls({key: value for key, value in fields.items() if value != []}, parameters, units, reader.masks)

    @property
    def units(self) -> dict[str, str]:
        """For the parameters that are written in the unit that a plain number has too."""
        return {name: unit for name, unit in self.written_in.items() if self._one(name) == 1}

    def _one(self, name: str) -> float:
        """What a plain 1 is, in the unit in which the parameter is written."""
        dimension = measure(name, self.parameters[name]).dimension
        return convert(name, Measured(1, dimension), self.written_in[name])

    def build(self, parameters: Mapping[str, Any], fields: Mapping[str, Any]) -> Model:
        """`fields` replace the file's, but `diffusion` only for the species that it names."""
        chosen = {**self.fields, **fields}
        if "diffusion" in fields and isinstance(fields["diffusion"], Mapping):
            chosen["diffusion"] = {**self.fields.get("diffusion", {}), **fields["diffusion"]}
        for key, example in _EXAMPLES.items():
            if key not in chosen:
                hint = " It stands under [parameters]; move it above the first [table]." * (key in self.parameters)
                raise InputError(f"The key {key!r} is missing.{hint or f' Add one such as {example}.'}")
        self._check_use(parameters, names_in(chosen), names_in(self.fields))
        values = self.parameters | {name: self._like_the_file(name, value) for name, value in parameters.items()}
        return Model(**Builder(values, self.masks, len(listed(chosen["size"]))).build(chosen))

    def _check_use(self, given: Mapping[str, Any], used: set[str], used_in_file: set[str]) -> None:
        for name in given.keys() - used:
            why = "what used it has been replaced" if name in used_in_file else "nothing in the model uses it"
            raise InputError(
                f"The parameter {name!r} is set, but {why}, so it would change nothing. Leave it out, or write "
                f'"{name}" in place of the number that it stands for.'
            )
        if unused := sorted(self.parameters.keys() - used - used_in_file):
            warn(
                f"Nothing in the model uses the parameter {', '.join(map(repr, unused))}. Remove it, or write "
                f'"{unused[0]}" in place of the number that it stands for.'
            )

    def _like_the_file(self, name: str, value: Any) -> Any:
        if not isinstance(usual := self.parameters[name], Measured):
            return value
        if has_unit(value):
            advice = f" The file has it in {self.written_in[name]}."
            expect(f"The parameter {name}", value, usual.dimension, advice, any_amount=True)
            return value
        if (one := self._one(name)) != 1 and 0 < abs(value) < math.inf:
            unit = self.written_in[name].removeprefix("1")  # "2 /min" reads better than "2 1/min"
            warn(
                f"{name} is given as a plain number, which is in {usual.dimension}: 1 means {one:.4g} {unit}. The "
                f'model file has it in {unit}; to mean that, write the unit, as in "2 {unit}".'
            )
        return Measured(value, usual.dimension)


def _parameters(tables: dict[str, Any]) -> dict[str, Any]:
    """Take [parameters] out, and put back the model's own keys that were written below its heading."""
    given = tables.pop("parameters", {})
    if not isinstance(given, dict):
        raise InputError(f"parameters = {given!r:.80} should be a table: [parameters], and below it k = 0.1.")
    for key in sorted(given.keys() & FIELDS.keys()):
        if isinstance(value := as_number(given[key]), list | dict) or (isinstance(value, str) and not has_unit(value)):
            if key in tables:
                raise InputError(f"{key!r} is given twice, once under [parameters]. Keep one.")
            tables[key] = given.pop(key)
    return given


def _check_key(key: str) -> None:
    if key in _OF_A_STUDY:
        raise InputError(f"This is a study, not a model, since it has the key {key!r}. Run it with atrm sweep.")
    if key in _OF_A_RUN:
        raise InputError(
            f"{key!r} says how to simulate, and is not part of a model. Give it in a study, or on the command line."
        )
    if key not in FIELDS:
        raise InputError(f"{unknown('key', key, [*FIELDS, 'parameters'])} Named numbers go under [parameters].")


def _value(name: str, given: Any, names: tuple[str, ...]) -> float:
    if not name.isidentifier():
        raise InputError(f"A parameter is called {name!r}. Use letters, digits and _, with no digit first.")
    if isinstance(given, str) and given.strip() in names:
        raise InputError(f"parameters.{name} = {given!r} names a parameter. Give a number, or use {given!r} itself.")
    value = read_number(f"parameters.{name}", given, names)
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f'parameters.{name} = {given!r:.80} should be one number, such as 0.1 or "0.1 /s".')
    return value  # type: ignore[return-value]
