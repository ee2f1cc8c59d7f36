"""Models from files of any format, with other values for their parameters and fields."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from atrm._checks import listed
from atrm._errors import InputError, unknown
from atrm._units import has_unit, measure
from atrm.core.model import Model
from atrm.formats import MODEL_SUFFIXES
from atrm.formats.parts import Builder, Reader, at, read_number
from atrm.formats.toml import read_toml
from atrm.formats.toml_model import FIELDS, TOMLModel


def read_model(path: str | PathLike[str], parameters: Mapping[str, Any] | None = None, **fields: Any) -> Model:
    """The model in a TOML (.toml), SBML (.xml, .sbml) or Antimony (.ant) file.

    Args:
        path: The file. Nothing in it is executed.
        parameters: Other values for the parameters that the file names, as numbers or with units.
        fields: Any of the arguments of `Model`, as objects or as the tables of a model file. They replace the
            file's, but `diffusion` only for the species that it names; one value serves for all species.

    Raises:
        InputError: For a file that cannot be read or simulated as it is written, and for an unknown name.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is {path!r:.80}. Give the name of a model file, such as 'cell.toml'.")
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters is {parameters!r:.80}. Give values by name, such as {{'k': 2}}.")
    return ModelFile(Path(path)).build(parameters or {}, fields)


class ModelFile:
    """A file that has been read. It builds models with no further need of the file, also once it is pickled."""

    def __init__(self, path: Path) -> None:
        path = path.expanduser()
        if path.suffix.casefold() not in MODEL_SUFFIXES:
            raise InputError(f"{path} is not named like a model file. End its name in {', '.join(MODEL_SUFFIXES)}.")
        self.name, self.path = str(path), path.absolute()
        self.reader = Reader(self.path.parent)
        self.description: Any
        self.names: dict[str, str] = {}  # by id, in SBML
        if path.suffix.casefold() == ".toml":
            tables = read_toml(path, "model file")
            with at(path):
                self.description = TOMLModel.of(tables, self.reader)
        else:
            from atrm.formats import sbml

            read = sbml.read(path)
            self.description, self.names = replace(read, names={}), read.names
        self.parameters: dict[str, float] = self.description.parameters

    @property
    def species(self) -> list[str]:
        if isinstance(self.description, TOMLModel):
            return list(self.description.fields.get("diffusion", ()))
        return list(self.description.species)

    @property
    def contents(self) -> dict[str, Any]:
        """What the models depend on, under the names that a refusal to resume gives."""
        description = self.description
        if isinstance(description, TOMLModel):
            description = replace(description, masks={}, written_in={})
        return {"the model file": description} | {f"the mask file {k}": v for k, v in self.reader.masks.items()}

    def build(self, parameters: Mapping[str, Any], fields: Mapping[str, Any]) -> Model:
        with at(self.name):
            values = {name: self._parameter(name, value) for name, value in parameters.items()}
            read = {key: self._field(key, value) for key, value in fields.items()}
            if not isinstance(self.description, TOMLModel):
                read = Builder({}, self.reader.masks, len(listed(read.get("size", range(3))))).build(read)
            try:
                model = self.description.build(values, read)
            except InputError as error:
                hints = [self.id_hint(name) for name in read.get("diffusion", ()) if name not in self.species]
                raise InputError(f"{error}{''.join(hints)}") from None
            self._check_new_species(model)
            return model

    def id_hint(self, given: Any) -> str:
        """What to add to a refusal, if SBML's name for something was given in place of its id."""
        name = str(given).removeprefix("diffusion.").casefold()
        ids = [repr(key) for key, known in self.names.items() if known.casefold() == name]
        return f" Use the id that goes with this name in the file: {' or '.join(ids)}." if ids else ""

    def _parameter(self, name: str, given: Any) -> Any:
        if name not in self.parameters:
            raise InputError(f"{unknown('parameter', name, self.parameters)}{self.id_hint(name)}")
        value = read_number(name, given.item() if hasattr(given, "dtype") and not has_unit(given) else given)
        if has_unit(value):
            return measure(name, value)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f'The parameter {name} is {given!r:.80}. Give one number, such as 0.1 or "0.1 /s".')
        return value

    def _field(self, key: str, value: Any) -> Any:
        if key not in FIELDS:
            hint = f" For the parameter, give parameters={{{key!r}: ...}}." * (key in self.parameters)
            raise InputError(f"{unknown('field of a Model', key, FIELDS)}{hint}")
        if key == "size" and isinstance(value, str | Real):
            raise InputError(f"size is {value!r}. Give a list with a length for each axis, such as [10, 10].")
        return self.reader.read(FIELDS[key], self.by_species(value) if key == "diffusion" else value, key)

    def by_species(self, value: Any) -> dict[str, Any]:
        return dict(value) if isinstance(value, Mapping) else dict.fromkeys(self.species, value)

    def _check_new_species(self, model: Model) -> None:
        """A misspelt name in `diffusion` would add a species, and leave the one that was meant as it is."""
        if self.species and (new := [name for name in model.diffusion if name not in self.species]):
            parts: list[Any] = [*model.initial, *model.sources, *(f for c in model.changes for f in c._fills)]
            used = {part.species for part in parts} | {s for r in model.reactions for s in r._reactants + r._products}
            for name in new:
                if name not in used:
                    raise unknown("species in diffusion", name, self.species)
