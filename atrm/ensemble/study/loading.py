"""Find a study, and turn it into the plan of a sweep."""

import json
from pathlib import Path
from typing import Any

import atrm
from atrm._errors import InputError, unknown
from atrm.ensemble.request.experiment import load
from atrm.ensemble.study.conversion import expectations, typed
from atrm.ensemble.study.schema import MAX_RANGE, Range, Study, misplaced, validated
from atrm.ensemble.sweep import SweepPlan, plan_sweep
from atrm.formats.toml import read_toml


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
    data = read_toml(path)
    try:
        study = validated(Study, data)
        experiment = load(study.experiment, folder=path.parent)
        expected = expectations(experiment)
        _check_places(study, expected)
        figures = [figure.model_dump(mode="json", exclude_defaults=True) for figure in study.figures]
        return plan_sweep(
            experiment,
            _axes(study.vary, expected),
            points=study.points and [_values(point, expected) for point in study.points],
            fixed=_values(study.fixed, expected),
            replicates=study.replicates,
            seed=study.seed,
            store=store,
            precision=study.precision,
            max_replicates=study.max_replicates,
            time_limit=study.time_limit,
            attrs={"figures": json.dumps(figures)},
            **flags,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_places(study: Study, expected: dict[str, str | None]) -> None:
    tables = [("fixed", study.fixed), ("vary", study.vary), *(("points", p) for p in study.points or [])]
    for table, values in [*tables, ("precision", study.precision or {})]:
        for name in values:
            if name in Study.model_fields and (name not in expected or name == "seed"):
                raise misplaced(name, table)


def _values(table: dict[str, Any], expected: dict[str, str | None]) -> dict[str, Any]:
    return {name: typed(name, value, expected.get(name)) for name, value in table.items()}


def _axes(vary: dict[str, Any], expected: dict[str, str | None]) -> dict[str, list[Any]]:
    ranges = {name: validated(Range, axis, f"vary.{name}") for name, axis in vary.items() if type(axis) is dict}
    if (total := sum(axis.num for axis in ranges.values())) > MAX_RANGE:
        raise InputError(f"The ranges hold {total:,} values, and the limit is {MAX_RANGE:,}. Lower num.")
    axes = {}
    for name, axis in vary.items():
        values = ranges[name].values() if name in ranges else axis if isinstance(axis, list) else [axis]
        axes[name] = [typed(name, value, expected.get(name)) for value in values]
    return axes
