"""A model file as an experiment, whose parameters are the model's own and the settings of its simulation."""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any, NamedTuple, get_args

import xarray as xr

from atrm._checks import choice, positive
from atrm._errors import InputError, unknown, warn
from atrm._units import LENGTH, any_measured, measure
from atrm.core.accuracy.monitor import Monitor
from atrm.core.bins import bin_edges
from atrm.core.methods import Method
from atrm.core.model import Model
from atrm.core.plan import compartments
from atrm.core.sampling import _checked_times, simulate
from atrm.core.timeline import Timeline
from atrm.experiments._defaults import first_look, is_well_mixed, round_up, spacing
from atrm.experiments._shared import MethodName
from atrm.formats.models import FIELDS, ModelFile
from atrm.formats.numbers import as_boolean, read_range
from atrm.formats.parts import Builder, Reader, arguments_of, is_required, read_number, type_names

_METHODS = {cls.__name__.casefold(): cls for cls in get_args(Method)}
_OF_METHODS = {name: field for cls in _METHODS.values() for name, field in arguments_of(cls).items()}
_SAMPLING = {"times": "list[float]", "bin_width": "float", "x_max": "float", "field": "bool"}
_OUTPUTS = (
    "total",
    "particles",
    "profile",
    "interface",
    "cpu_time",
    "absorbed",
    "field",
    "lattice_share",
    "inside_share",
)
_COORDINATES = ("time", "species", "x", "y", "z", "seed", "status", "replicate", "point")
_SETTINGS = ("method", *_OF_METHODS, *_SAMPLING, *FIELDS)
_VARIED_OUTPUTS = "_varied"  # a fixed value that `completed` adds: the outputs whose names an axis has taken
_FIELD_VALUES = 500_000  # in a run, up to which the field is recorded unasked


class SetUp(NamedTuple):
    model: Model
    method: Method
    times: list[float]
    bin_width: float | None
    x_max: float | None
    field: bool


def _annotation(name: str) -> str:
    """In the words by which a study knows what a parameter takes."""
    fields = [arguments_of(cls)[name] for cls in (*_METHODS.values(), Model) if name in arguments_of(cls)]
    types = set().union(*map(type_names, fields))
    if "float" in types or "int" in types:
        return "list[float]" if types & {"Mapping", "Sequence"} else "float"
    return "bool" if "bool" in types else "object"


@dataclasses.dataclass(eq=False, init=False)
class ModelExperiment:
    """A parameter of the model that is named like a setting or an output gets an underscore: `h` becomes `h_`."""

    file: ModelFile = dataclasses.field(init=False)  # so it is not fingerprinted, unlike its `contents`

    def __init__(self, path: Path) -> None:
        self.file = ModelFile(path)
        self._own: dict[str, str] = {}  # the model's name for each of its parameters
        for own in self.file.parameters:
            name = own
            while name in (*_SETTINGS, *_OUTPUTS, *_COORDINATES) or (name != own and name in self.file.parameters):
                name += "_"
            self._own[name] = own
        units = self.file.description.units
        self._units = {name: units[own] for name, own in self._own.items() if own in units}

    def parameters(self) -> dict[str, Parameter]:
        """As a signature would list them, but for names such as "lambda" that none can hold."""
        declared: dict[str, tuple[Any, Any]] = {
            **{name: (self.file.parameters[own], "float") for name, own in self._own.items()},
            "method": ("lattice", MethodName),
            **{name: (None, _SAMPLING.get(name) or _annotation(name)) for name in _SETTINGS[1:]},
            **{f"diffusion.{species}": (None, "float") for species in self.file.species},
        }
        return {
            name: Parameter("value", Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
            for name, (default, annotation) in declared.items()
        }

    def check_names(self, names: list[str]) -> None:
        known, renamed = self.parameters(), {own: name for name, own in self._own.items() if name != own}
        for name in names:
            if name in renamed and name not in known:
                raise InputError(f"Results have a {name!r} of their own, so call the model's {renamed[name]!r}.")
            if name not in known and name not in (_VARIED_OUTPUTS, "seed"):
                raise InputError(f"{unknown('parameter or setting', name, known)}{self.file.id_hint(name)}")

    def __call__(self, /, *, seed: int, **given: Any) -> xr.Dataset:
        model, method, times, bin_width, x_max, field = self._set_up(given)
        run = simulate(model, method, times, seed, bin_width, x_max, field)
        if _needs_no_bins(model, given):
            run = run.drop_dims("x")
        if "boundaries" in given and "absorbed" not in run:  # other runs of the sweep may have a wall that absorbs
            run["absorbed"] = (0 * run["total"]).assign_attrs(run["total"].attrs, long_name="molecules absorbed")
        return run.rename({name: f"{name}_" for name in given.get(_VARIED_OUTPUTS, ())})

    def _check(self, /, **given: Any) -> None:
        """Refuse what a run would refuse, without simulating."""
        set_up = self._set_up(given)
        timeline = Timeline(set_up.model, set_up.method)
        timeline.plans[0].steps(set_up.times[-1])
        bin_edges(timeline, set_up.times, set_up.bin_width, set_up.x_max or math.inf, set_up.field)
        Monitor(timeline)

    def _model(self, given: Mapping[str, Any]) -> Model:
        given = {name: value for name, value in given.items() if value is not None}
        fields = {name: value for name, value in given.items() if name in FIELDS}
        if some := {name.partition(".")[2]: value for name, value in given.items() if name.startswith("diffusion.")}:
            fields["diffusion"] = self.file.by_species(fields.get("diffusion", {})) | some
        return self.file.build({self._own[name]: value for name, value in given.items() if name in self._own}, fields)

    def _method(self, model: Model, given: Mapping[str, Any]) -> Method:
        name = choice("method", given.get("method", "lattice"), list(_METHODS))
        reader, masks = Reader(self.file.reader.folder, masks=self.file.reader.masks), self.file.reader.masks
        fields = arguments_of(_METHODS[name])
        arguments = {key: reader.read(fields[key], given[key], key) for key in fields if given.get(key) is not None}
        if (
            "h" in fields
            and "h" not in arguments
            and (h := max(model.size) if is_well_mixed(model) else spacing(model))
        ):
            arguments["h"] = float(h)
        if missing := [key for key in fields if is_required(fields[key]) and key not in arguments]:
            raise InputError(f"The method {name!r} needs a value for {', '.join(map(repr, missing))}. Give one.")
        return _METHODS[name](**Builder({}, masks, len(model.size)).build(arguments))

    def _set_up(self, given: Mapping[str, Any]) -> SetUp:
        model = self._model(given)
        method = self._method(model, given)
        bin_width, x_max = (
            None if given.get(name) is None else positive(name, read_number(name, given[name]), unit=LENGTH)
            for name in ("bin_width", "x_max")
        )
        if bin_width is None and given.get("h") is not None:  # also under Particles, to match the other methods
            h = self._method(model, {"h": given["h"]}).h  # type: ignore[union-attr]
            bin_width = compartments(tuple(model.size), h)[1][model.size.index(max(model.size))]
        if (field := as_boolean(given.get("field") or False)) not in (True, False):
            raise InputError(f"field is {field!r}. Give true or false.")
        return SetUp(model, method, _checked_times(_times(given.get("times"))), bin_width, x_max, field)

    def default_times(self, given: Mapping[str, Any]) -> tuple[list[float], str]:
        """Times for a first look, and a note on them."""
        with warnings.catch_warnings(action="ignore"):
            model = self._model(given)
            times, is_cut = first_look(model, self._method(model, given))
        end = f"{times[-1]:g}{' s' * any_measured(model)}"
        why = "That keeps it quick, but the model may have more to show" if is_cut else "That spans its slowest process"
        return times, f"times is not given, so this is a first look at the model, up to t = {end}. {why}."

    def completed(
        self, fixed: Mapping[str, Any], points: Iterable[Mapping[str, Any]], sampled: bool
    ) -> tuple[dict[str, Any], list[str]]:
        """The settings to add to `fixed`, so that every run has outputs of one shape, and notes on them.

        They depend on the points as little as can be, since a sweep that is extended must choose the same again.
        """
        given: dict[str, None] = {}
        methods, needs_bins, is_refused = set(), False, False
        kinds: dict[Any, SetUp] = {}  # a run of each kind, by what its outputs' shape follows from
        with warnings.catch_warnings(action="ignore"):
            for number, point in enumerate(points):
                run = {name: value for name, value in {**fixed, **point}.items() if value is not None}
                given |= dict.fromkeys(run)
                methods.add(str(run.get("method", "lattice")).strip().casefold())
                try:
                    model, method, times, *bins = set_up = self._set_up(run)
                except InputError:  # `_check` will raise it, with its point
                    is_refused = True
                    continue
                needs_bins |= not _needs_no_bins(model, run)
                reach = number if model.size[0] == math.inf else None  # along an open line, each may have its own
                kinds[*model.size, *model.diffusion, is_well_mixed(model), type(method), tuple(times), *bins, reach] = (
                    set_up
                )
        names, set_ups = list(given), list(kinds.values())
        varied = [name for name in names if name not in fixed]
        self._check_use(names, varied, methods)
        added: dict[str, Any] = {}
        if taken := [name for name in varied if name in _OUTPUTS]:
            added[_VARIED_OUTPUTS] = taken
        if is_refused:
            return added, []
        _check_alike("times", {tuple(set_up.times) for set_up in set_ups}, "Give all of them in one list, as fixed.")
        _check_alike("species", {tuple(set_up.model.diffusion) for set_up in set_ups}, "Name them all in each.")
        common, notes = _common_bins(set_ups, names, varied, sampled) if needs_bins else ({}, [])
        return added | common, notes

    def _check_use(self, names: list[str], varied: list[str], methods: set[str]) -> None:
        for name, own in self._own.items():
            if own != name and own in names and name not in names:
                warn(
                    f"{own!r} is taken as the setting of the simulation. The model has a parameter {own!r} too, which "
                    f"is called {name!r} here. If you meant the setting, give {name!r} as well, to end this warning."
                )
        for name in names if methods <= set(_METHODS) else ():
            users = [method for method, cls in _METHODS.items() if name in arguments_of(cls)]
            if users and not methods.intersection(users):
                problem = f"the method {' or '.join(map(repr, sorted(methods)))} has no use for it"
                remedy = f"Leave it out, or set method to one of: {', '.join(users)}."
                if name in varied:
                    raise InputError(f"{name!r} is varied, but {problem}. {remedy}")
                warn(f"{name!r} is given, but {problem}. {remedy}")


def _times(given: Any) -> Any:
    if given is None:
        raise InputError(
            "There are no times at which to record the runs. Give them as fixed: in a study, under [fixed], "
            "times = [1, 2, 5] or times = { start = 0, stop = 10, num = 11 }."
        )
    if isinstance(given, Mapping):
        values, unit = read_range("times", given)
        return [measure("times", f"{value} {unit}") for value in values] if unit else values
    return [read_number("times", time) for time in given] if isinstance(given, list) else read_number("times", given)


def _needs_no_bins(model: Model, given: Mapping[str, Any]) -> bool:
    return is_well_mixed(model) and not any(given.get(name) for name in ("h", "bin_width", "x_max", "field"))


def _check_alike(what: str, values: set[Any], remedy: str) -> None:
    if len(values) > 1:
        first, second = sorted(f"{value!r:.80}" for value in values)[:2]
        raise InputError(f"The {what} must be the same in every run, but are {first} and {second}. {remedy}")


def _common_bins(
    set_ups: list[SetUp], names: list[str], varied: list[str], sampled: bool
) -> tuple[dict[str, Any], list[str]]:
    added: dict[str, Any] = {}
    notes = []
    sizes = {tuple(set_up.model.size) for set_up in set_ups}
    lengths, first = {size[0] for size in sizes}, set_ups[0]
    usual = min(filter(None, (spacing(set_up.model) for set_up in set_ups)), default=None)
    if "h" not in names and usual and any(hasattr(s.method, "h") and not is_well_mixed(s.model) for s in set_ups):
        added["h"] = usual
        side = f"{usual:g}{' µm' * any_measured(first.model)}"
        notes.append(f"h, the side of a compartment, is not given, so it is {side}. Results can depend on it.")
    if "bin_width" not in names:
        h = getattr(first.method, "h", None) if len(sizes) > 1 else first.bin_width
        width = h if "h" in names and "h" not in varied else None
        added["bin_width"] = float(width or usual or round_up(max(set_up.bin_width or 1 for set_up in set_ups)))
        if "h" in varied:
            notes.append(
                f"h is varied, so every run has bins of {added['bin_width']:g}. To choose, or to extend a store in "
                "which h was fixed, give bin_width."
            )
    if "x_max" not in names and min(lengths) < max(lengths):
        added["x_max"] = float(min(lengths))
        notes.append(f"the box differs between runs, so profiles end at x = {min(lengths):g}, as the shortest does.")
    elif "x_max" not in names and lengths == {math.inf}:
        with warnings.catch_warnings(action="ignore"):
            edges = (bin_edges(Timeline(s.model, s.method), s.times, None, math.inf, False) for s in set_ups)
            added["x_max"] = round_up(max(along[0][-1] for along in edges))
    widths = {added.get("bin_width") or set_up.bin_width or 0 for set_up in set_ups}
    ends = {min(set_up.model.size[0], added.get("x_max") or set_up.x_max or math.inf) for set_up in set_ups}
    _check_alike("bins", set(map(float, widths)), "Give one bin_width.")
    _check_alike("ends of the profiles", set(map(float, ends)), "Give one x_max, within the shortest box.")
    if "field" in names:
        across = {tuple(set_up.model.size[1:]) if set_up.field else None for set_up in set_ups}
        _check_alike("fields' sizes along y and z", across, "Give field = false, as fixed.")
    elif len({size[1:] for size in sizes}) == 1 and not sampled:
        bins = math.prod(math.ceil(length / min(widths)) for length in (*ends, *first.model.size[1:]))
        values = bins * len(first.times) * len(first.model.diffusion)
        if values <= _FIELD_VALUES:
            added["field"] = True
        elif len(first.model.size) > 1:
            notes.append(f"the field would be {values:,} values in each run, so it is recorded only with field = true.")
    return added, notes
