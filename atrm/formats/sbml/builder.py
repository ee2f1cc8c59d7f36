"""Spread the history of a well-mixed compartment over a box, at the same concentrations."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from atrm import _units
from atrm._checks import listed
from atrm._errors import InputError, unknown
from atrm.core import limits
from atrm.core.model import Change, Fill, Model, Reaction
from atrm.core.model.geometry import volume
from atrm.formats.sbml.description import Description, naming, unused_name
from atrm.formats.sbml.history import History, Key


def warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _named_species(fields: Mapping[str, Any]) -> Iterator[str]:
    """Those that the user's own reactions, sources, fills and changes act on."""
    for part in (
        part for key in ("reactions", "sources", "initial", "changes") for part in listed(fields.get(key, ()))
    ):
        if isinstance(part, Reaction):
            yield from part._reactants + part._products
        elif isinstance(part, Change):
            yield from (*part.remove, *(fill.species for fill in part._fills))
        elif hasattr(part, "species"):
            yield part.species


class Builder:
    def __init__(self, file: Description, history: History, fields: Mapping[str, Any]) -> None:
        self.file, self.history = file, history
        self.fields = fields = {key: value for key, value in fields.items() if value is not None}
        self.size_unit = file.symbols[file.compartment].unit
        self.has_units = bool(file.time or (self.size_unit and history.volume))
        side = float(f"{(history.volume or 1.0) ** (1 / file.dimensions):.14g}")
        cube = (self._measured(side, _units.LENGTH),) * file.dimensions
        shape: dict[str, Any] = {key: fields[key] for key in ("size", "boundaries", "inside") if key in fields}
        self.box = Model(**{"size": cube, **shape}, diffusion=self._diffusion())
        self.room = math.prod(self.box.size)
        if self.box.inside is not None:
            self.room = volume(self.box.inside, tuple(self.box.size), self.box._box)
        # A compartment with no size is taken to be the box, which then holds the file's amounts.
        self.volume = history.volume or self.room
        self.is_whole = math.isclose(self.room, self.volume, rel_tol=1e-12)
        self._check_box()

    def model(self) -> Model:
        names = self._names()
        own: dict[str, Any] = {"initial": self._initial()}
        if "reactions" not in self.fields:
            own["reactions"] = [self._reaction(key, name) for key, name in names.items()]
        if "changes" not in self.fields:
            own["changes"] = list(self._changes(names))
        if "initial" in self.fields:
            kept = [fill for fill in own["initial"] if self.file.species[fill.species].is_held]
            self.fields["initial"] = [*listed(self.fields["initial"]), *kept]
        own |= self.fields | {"diffusion": self.box.diffusion}
        return replace(self.box, **own)

    def _measured(self, number: float, dimension: _units.Dimension) -> float:
        return _units.Measured(number, dimension) if self.has_units else number

    def _diffusion(self) -> dict[str, Any]:
        species, named = self.file.species, list(_named_species(self.fields))
        if not isinstance(given := self.fields.get("diffusion", {}), Mapping):
            raise InputError(f'diffusion is {given!r}. Give constants by species, such as {{"A": 1.0}}.')
        for name in given:
            if name not in species and name not in named:
                raise InputError(f"In diffusion: {unknown('species', name, species)}")
        for name in named:
            if isinstance(name, str) and name in species and species[name].is_held:
                raise InputError(
                    f"{name!r} is a boundary or constant species, whose level is part of the rates everywhere. Set "
                    f"that with parameters={{{name!r}: ...}}, or make it an ordinary species in the file."
                )
        # In a spatial model, the molecules of a held species would only cost time.
        is_spatial = "diffusion" in self.fields
        return {name: 0.0 for name, s in species.items() if name in given or not (s.is_held and is_spatial)} | dict(
            given
        )

    def _check_box(self) -> None:
        file, lengths = self.file, len(self.box.size)
        if self.volume == math.inf:
            raise InputError(f"size has no end, and the compartment {file.compartment!r} no size. Give it one.")
        if "size" not in self.fields or not self.history.volume:
            return
        if self.size_unit and lengths != file.dimensions:
            mismatch = (
                f"size has {lengths} length{'s' * (lengths > 1)}, but the concentrations and rates of the compartment "
                f"{file.compartment!r} are for {file.dimensions} dimensions."
            )
            if lengths > file.dimensions:
                raise InputError(f"{mismatch} Give {file.dimensions}.")
            warn(f"{mismatch} The box is taken to be 1 µm thick, which sets its counts. Give the thickness in size.")
        if not self.size_unit and any(s.substance and s.substance.factor != 1 for s in file.species.values()):
            raise InputError(
                f"size is given, but the file counts in moles and declares no unit for the compartment "
                f"{file.compartment!r}, so its concentrations are unknown. Declare one, such as litre."
            )

    def _check_count(self, count: float, what: str) -> None:
        if limits.INITIAL_MOLECULES < count < math.inf:
            side = (self.room * 1e4 / count) ** (1 / len(self.box.size))
            length = f'"{side:.2g} um"' if self.has_units else f"{side:.2g}"
            raise InputError(
                f"{what.format(f'{count:.3g}')}, too many to follow. Give a smaller size, which keeps the "
                f"concentrations: size=[{', '.join([length] * len(self.box.size))}] makes that about 10,000."
            )

    def _fills(self, amounts: Mapping[str, float]) -> list[Fill]:
        """`amounts` are molecules in the compartment."""
        amounts = {name: amount for name, amount in amounts.items() if amount and name in self.box.diffusion}
        counts = {name: amount * (1 if self.is_whole else self.room / self.volume) for name, amount in amounts.items()}
        if counts:
            most = max(counts, key=counts.__getitem__)
            self._check_count(sum(counts.values()), f"The box would get {{}} molecules, mostly of {most!r}")
        if scarce := [f"{count:.2g} of {name!r}" for name, count in counts.items() if round(count, 6) < 1]:
            warn(
                f"The box gets less than one molecule: {', '.join(scarce[:5])}. Each is placed with that probability. "
                "Give a larger size, or check the file's units: with none declared, amounts are molecules."
            )
        dimension = _units.concentration(len(self.box.size))
        return [
            Fill(name, round(count))
            if self.is_whole and math.isclose(count, round(count), rel_tol=1e-12)
            else Fill(name, concentration=self._measured(amounts[name] / self.volume, dimension))
            for name, count in counts.items()
        ]

    def _initial(self) -> list[Fill]:
        file = self.file
        names = [name for name, species in file.species.items() if species.is_held or "initial" not in self.fields]
        if missing := [repr(name) for name in names if file.symbols[name].value is None]:
            warn(f"The file gives no initial value for {', '.join(missing[:5])}, so 0 is taken. Give one there.")
        return self._fills({name: self.history.amounts[name] for name in names})

    def _names(self) -> dict[Key, str]:
        names: dict[Key, str] = {}
        taken = {process.name for process in self.file.processes}
        counts: dict[str, int] = {}
        for key in self.history.rates:
            process, channel = key
            stem = process + "_reverse" * channel.is_reverse
            counts[stem] = counts.get(stem, 0) + 1
            name = stem if counts[stem] == 1 else f"{stem}_{counts[stem]}"
            is_own = not channel.is_reverse and name == process
            names[key] = name if is_own else unused_name(name, taken)
            taken.add(names[key])
        return names

    def _rate(self, key: Key, constant: float) -> float:
        process, (_, reactants, _) = key
        rate = float(f"{constant * self.volume ** (len(reactants) - 1):.14g}")
        if not reactants:
            self._check_count(rate * self.room, f"Reaction {process!r} would make {{}} molecules a second")
        return self._measured(rate, _units.rate(len(reactants), len(self.box.size)))

    def _reaction(self, key: Key, name: str) -> Reaction:
        process, (_, reactants, products) = key
        sides = (
            " + ".join(f"{n} {s}" if (n := side.count(s)) > 1 else s for s in dict.fromkeys(side)) or "0"
            for side in (reactants, products)
        )
        rate = self._rate(key, self.history.rates[key])
        with naming(f"Reaction {process!r}"):
            return Reaction(" -> ".join(sides), rate, name=name)

    def _changes(self, names: Mapping[Key, str]) -> Iterator[Change]:
        for step in self.history.steps:
            add, remove = self._fills(step.added), [name for name in step.removed if name in self.box.diffusion]
            rates = {names[key]: self._rate(key, constant) for key, constant in step.rates.items()}
            if add or remove or rates:
                yield Change(self._measured(step.time, _units.TIME), add, remove, rates=rates)
