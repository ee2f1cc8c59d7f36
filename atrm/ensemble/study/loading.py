"""Find a study, and turn it into the plan of a sweep."""

import json
from pathlib import Path
from typing import Any

import atrm
from atrm._errors import InputError, unknown
from atrm.ensemble.request.experiment import Experiment, Parameters, load, load_model, names_model
from atrm.ensemble.request.units import WithUnit
from atrm.ensemble.study.conversion import typed, with_one_unit
from atrm.ensemble.study.schema import Study, misplaced, validated
from atrm.ensemble.sweep import SweepPlan, plan_sweep
from atrm.formats.numbers import MAX_RANGE, read_range
from atrm.formats.toml import read_toml

_OF_A_MODEL = {"size", "diffusion", "reactions", "initial", "parameters"}
_NEWER_KEYS = ("model", "sample", "paired")  # a function of any keywords may already have a parameter of this name


def bundled_studies() -> dict[str, Path]:
    """The studies that come with the package: inside it in a wheel, beside it in a checkout."""
    package = Path(atrm.__file__).parent
    folder = package / "_studies" if (package / "_studies").is_dir() else package.parent / "sweeps"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_study(name: str) -> Path:
    """The file of that name, or else the bundled study."""
    path, bundled = Path(name), bundled_studies()
    if path.exists() and not path.is_dir():
        return path
    if name.casefold() in bundled:
        return bundled[name.casefold()]
    nearby = sorted(map(str, path.parent.glob("*.toml")))[:20]
    raise unknown("study file or bundled study", name, [*nearby, *bundled])


def plan_study(path: Path, store: Path, **flags: bool) -> SweepPlan:
    """Check a study in full, without running anything. `flags` are those of `atrm.sweep`."""
    is_other_format = names_model(path.name) and path.suffix.casefold() != ".toml"
    data = {} if is_other_format else read_toml(path)
    if is_other_format or (data.keys() & _OF_A_MODEL and not data.keys() & Study.model_fields.keys()):
        raise InputError(
            f"{path} is a model, not a study. Run it once with atrm run {path}, or sweep a study that has "
            f'model = "{path.name}".'
        )
    try:
        study = validated(Study, data)
        experiment = _experiment(study, path.parent)
        parameters = Parameters(experiment)
        _check_places(study, expected := parameters.expected, parameters.takes_any)
        figures = [figure.model_dump(mode="json", exclude_defaults=True) for figure in study.figures]
        return plan_sweep(
            experiment,
            _axes(study.vary, expected),
            points=_points(study, expected, path.parent),
            fixed=_values(study.fixed, expected),
            replicates=study.replicates,
            seed=study.seed,
            paired=study.paired,
            store=store,
            precision=study.precision,
            max_replicates=study.max_replicates,
            time_limit=study.time_limit,
            attrs={"figures": json.dumps(figures)},
            **flags,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _experiment(study: Study, folder: Path) -> Experiment:
    if study.model is not None and study.experiment is not None:
        raise InputError("The study has both a model and an experiment. Keep one.")
    if study.model is not None:
        return load_model(_beside(folder, study.model))
    if study.experiment is None:
        _check_places(study, {}, False)
        raise InputError("The key 'model' or 'experiment' is missing. Add it above the first [table].")
    return load(study.experiment, folder)


def _beside(folder: Path, name: str) -> Path:
    return folder / Path(name.strip().replace("\\", "/")).expanduser()


def _check_places(study: Study, expected: dict[str, str | None], takes_any: bool) -> None:
    points = study.points if isinstance(study.points, list) else []
    tables = [("fixed", study.fixed), ("vary", study.vary), *(("points", point) for point in points)]
    for table, values in [*tables, ("precision", study.precision or {}), ("sample", study.sample or {})]:
        for name in values:
            is_own = name in expected if name != "seed" else table == "sample"
            if name in _NEWER_KEYS and (takes_any or table == "precision"):
                continue
            if name in Study.model_fields and not is_own:
                raise misplaced(name, table)


def _points(study: Study, expected: dict[str, str | None], folder: Path) -> Any:
    if study.sample is not None:
        from atrm.ensemble.request.sample import Sample

        if study.points is not None:
            raise InputError("The study has both points and [sample], which also gives points. Keep one.")
        return Sample.from_table(_joined(study.sample, expected))
    if isinstance(study.points, str):
        return _beside(folder, study.points)
    return study.points and [_values(_joined(point, expected), expected) for point in study.points]


def _joined(table: dict[str, Any], expected: dict[str, str | None]) -> dict[str, Any]:
    """To TOML the parameter diffusion.A is the key A of a table."""
    joined: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict) and any(f"{name}.{key}" in expected for key in value):
            joined |= {f"{name}.{key}": item for key, item in value.items()}
        else:
            joined[name] = _joined(value, expected) if name == "ranges" and isinstance(value, dict) else value
    return joined


def _values(table: dict[str, Any], expected: dict[str, str | None]) -> dict[str, Any]:
    return {name: typed(name, value, expected.get(name)) for name, value in table.items()}


def _axes(vary: dict[str, Any], expected: dict[str, str | None]) -> dict[str, list[Any]]:
    axes, in_ranges = {}, 0
    for name, axis in _joined(vary, expected).items():
        if type(axis) is dict:
            numbers, unit = read_range(f"vary.{name}", axis)
            if (in_ranges := in_ranges + len(numbers)) > MAX_RANGE:
                raise InputError(f"The ranges hold over {MAX_RANGE:,} values, which is the limit. Lower num.")
            axis = [WithUnit(number, unit) for number in numbers] if unit else numbers
        values = axis if isinstance(axis, list) else [axis]
        axes[name] = with_one_unit(name, [typed(name, value, expected.get(name)) for value in values])
    return axes
