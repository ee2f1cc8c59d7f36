"""Questions that write nothing: what a sweep would do, how far a store has got, and one run again."""

import json
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atrm import _revisions
from atrm._checks import whole
from atrm._errors import InputError, unknown
from atrm.ensemble.identity.fingerprint import CodeFingerprint
from atrm.ensemble.identity.inputs import Inputs, describe_change
from atrm.ensemble.identity.provenance import Provenance, fixed_of, is_object, processor, revision_of, versions
from atrm.ensemble.request.experiment import Experiment, Parameters, file_of, load, run_once
from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.precision import Precision
from atrm.ensemble.request.units import magnitudes, with_units
from atrm.ensemble.request.values import describe, key, plain, snap
from atrm.ensemble.running.schedule import Schedule
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.format import DONE, FAILED, PENDING
from atrm.ensemble.store.results import Store, read
from atrm.ensemble.sweep import SweepPlan, resume

_BOOKKEEPING_BYTES = 9  # a run's status and seed
_VALUES_SHOWN = 12


@dataclass(frozen=True)
class Preview:
    shape: dict[str, int]
    runs: int
    to_do: int  # under a precision, those known to be needed so far
    stored_bytes: int
    expected_bytes: int | None  # uncompressed; unknown until a run has shown its outputs
    notes: list[str]  # what the sweep would warn of


@dataclass(frozen=True)
class FailedRuns:
    """The runs that failed with one cause, and the first of them."""

    cause: str
    traceback: str
    count: int
    parameters: dict[str, Any]
    replicate: int
    seed: int
    units: dict[str, str]  # of the varied and the fixed parameters


@dataclass(frozen=True)
class Status:
    experiment: str
    shape: dict[str, int]
    done: int
    failed: int
    pending: int
    running: bool
    failures: list[FailedRuns]


def preview(plan: SweepPlan) -> Preview:
    request = plan.request

    def look(store: Store) -> Preview:
        resumption = resume(plan, store)
        asked, extended = resumption.asked, resumption.whole
        return Preview(
            shape=asked.sizes,
            runs=asked.runs,
            to_do=Schedule(asked, store, request.precision, places=resumption.found).left,
            stored_bytes=store.files.size() if store.files else 0,
            expected_bytes=extended.runs * (8 * store.outputs.width + _BOOKKEEPING_BYTES) if store.outputs else None,
            notes=resumption.notes,
        )

    if request.store and StoreFiles(request.store).metadata():
        return read(request.store, look, checked=False)
    return look(Store(None))


def status(store: str | PathLike[str]) -> Status:
    return read(store, status_of)


def status_of(store: Store) -> Status:
    grid, runs_by_cause = store.grid, defaultdict(list)
    failures = store.failures()
    seeds = store.seeds() if failures else np.zeros(0)
    for run, failure in failures.items():
        runs_by_cause[failure.cause].append(run)
    return Status(
        experiment=store.attrs["experiment"],
        shape=grid.sizes,
        done=int(np.count_nonzero(store.status == DONE)),
        failed=int(np.count_nonzero(store.status == FAILED)),
        pending=int(np.count_nonzero((store.status == PENDING) & _needed(store))),
        running=store.files is not None and store.files.is_locked(),
        failures=[
            FailedRuns(
                cause,
                failures[runs[0]].traceback,
                len(runs),
                grid.point_of(runs[0]),
                runs[0] % grid.replicates,
                int(seeds[runs[0]]),
                units_of(store.attrs, grid),
            )
            for cause, runs in sorted(runs_by_cause.items(), key=lambda item: -len(item[1]))
        ],
    )


def units_of(attrs: Mapping[str, Any], grid: Grid) -> dict[str, str]:
    return json.loads(attrs.get("fixed_units", "{}")) | grid.units


def _needed(store: Store) -> np.ndarray:
    """Which runs count: under a precision, most replicates are never asked for."""
    if "precision" not in store.attrs:
        return np.ones(store.grid.runs, dtype=bool)
    precision = Precision(**json.loads(store.attrs["precision"]))
    counts = Schedule(store.grid, store, precision, retry=False).counts
    return (np.arange(store.grid.replicates) < counts[:, np.newaxis]).ravel()


def replay(
    store: str | PathLike[str],
    parameters: Mapping[str, Any],
    replicate: int,
    experiment: Experiment | str | None = None,
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """One of a store's runs again, in this process. Returns its results, and the stored ones if any."""
    attrs, grid = read(store, lambda opened: (opened.attrs, opened.grid))
    function = experiment if callable(experiment) else _load(experiment, attrs["experiment"], Path(store))
    accepted = Parameters(function)
    units = units_of(attrs, grid)
    chosen = {name: accepted.conform(name, _in_unit(name, v, units.get(name))) for name, v in parameters.items()}
    fixed = _fixed_arguments(attrs, accepted, chosen)
    positions = _locate(grid, {name: value for name, value in chosen.items() if name not in fixed}, replicate)
    code = CodeFingerprint.of(function, fixed, map(str, chosen.values()))
    now = Provenance.of(attrs["experiment"], function, code, fixed, {}, attrs["root_seed"])
    inputs = [describe_change(name, *change) for name, change in Inputs(code.project, attrs).changes().items()]
    if changes := now.code_changes(attrs) + inputs:
        warnings.warn(f"This may not repeat the stored run, since {'; '.join(changes)}.", RuntimeWarning, stacklevel=2)
    run = read(store, lambda opened: opened.dataset(positions))
    point = grid.point_of(int(np.ravel_multi_index(tuple(positions.values()), grid.shape)))
    for name in [name for name, value in point.items() if is_object(value)]:  # it was fixed, or the default
        if point.pop(name)["digest"] != CodeFingerprint.of(function, {name: accepted.defaults.get(name)}).values[name]:
            raise _only_a_digest(name)
    fresh = run_once(function, with_units(fixed | point, units), int(run["seed"]))
    outputs = run.drop_vars(["status", "seed", *grid.sizes, *grid.parameters])
    return fresh, outputs if run["status"] == DONE else None


def _in_unit(name: str, value: Any, unit: str | None) -> Any:
    bare, found = magnitudes(name, value, unit, unit)
    if found != unit and found is not None:
        raise InputError(f"In this store {name} has no unit. Give a plain number.")
    return bare


def differences_in_setting(attrs: Mapping[str, Any]) -> list[str]:
    """How this process differs from those that made a store's runs, in ways that can change a run's numbers."""
    stored = [json.loads(attrs["versions"]), *json.loads(attrs.get("earlier_versions", "[]"))]
    pairs = {name: (version, {each.get(name) for each in stored}) for name, version in versions().items()}
    revisions = [revision_of(attrs), *(record["from"] for record in json.loads(attrs.get("corrections", "[]")))]
    pairs["the simulator's revision"] = str(_revisions.REVISION), set(map(str, revisions))
    pairs["the processor"] = processor(), set(json.loads(attrs.get("processors", "[]")))
    return [
        f"{name} is {here} here, and was {' or '.join(sorted(map(str, before)))}"
        if before
        else f"{name} was not recorded"
        for name, (here, before) in pairs.items()
        if before != {here}
    ]


def _load(given: str | None, recorded: str, store: Path) -> Experiment:
    if given is not None:
        return load(given)
    file = file_of(recorded)
    beside_store = store.expanduser().resolve().parent
    try:
        return load(recorded, beside_store if (beside_store / file).is_file() else Path())
    except InputError as error:
        form = "FILE" if file == recorded else "FILE.py:FUNCTION"
        raise InputError(f"{error}\nSay where the experiment is, with --experiment {form}.") from error


def _fixed_arguments(attrs: Mapping[str, Any], accepted: Parameters, chosen: dict[str, Any]) -> dict[str, Any]:
    """The fixed parameters as the run had them. A default is left to the function, unless it has changed."""
    arguments, fixed = {}, fixed_of(attrs)
    for name, record in (json.loads(attrs["defaults"]) | fixed).items():
        if name in chosen:
            if not is_object(record) and not _equal(chosen[name], record):
                raise InputError(f"In this store {name} is fixed at {record!r}; no run has {chosen[name]!r}.")
            arguments[name] = chosen[name]
        elif name in fixed and is_object(record):
            raise _only_a_digest(name)
        elif name in fixed or (
            name in accepted.names and not is_object(record) and not _equal(accepted.defaults.get(name), record)
        ):
            arguments[name] = record
    return arguments


def _only_a_digest(name: str) -> InputError:
    return InputError(
        f"The fixed parameter {name!r} is an object, of which the store has only a digest. "
        "Call the experiment from Python, with the seed that the store has for the run."
    )


def _equal(value: Any, stored: Any) -> bool:
    try:
        return key(snap([plain(value)], [stored])[0]) == key(stored)
    except TypeError:
        return False


def _locate(grid: Grid, chosen: Mapping[str, Any], replicate: int) -> dict[str, int]:
    for name in chosen:
        if name not in grid.parameters and name not in [axis.name for axis in grid.axes]:
            raise unknown("varied parameter", name, grid.parameters)
    if whole("replicate", replicate) >= grid.replicates:
        raise InputError(f"There is no replicate {replicate}: the store has 0 to {grid.replicates - 1}.")
    return {axis.name: _position(axis, chosen) for axis in grid.axes} | {"replicate": int(replicate)}


def _position(axis: Axis, chosen: Mapping[str, Any]) -> int:
    columns = axis.columns | ({axis.name: list(range(len(axis)))} if axis.is_listed else {})
    given = {name: chosen[name] for name in columns if name in chosen}
    matches = [i for i in range(len(axis)) if all(_equal(given[name], columns[name][i]) for name in given)]
    if len(matches) == 1:
        return matches[0]
    shown = (matches or range(len(axis)))[: _VALUES_SHOWN + 1]
    choices = [describe({name: columns[name][i] for name in columns}) for i in shown]
    choices[_VALUES_SHOWN:] = ["..."] * len(choices[_VALUES_SHOWN:])
    problem = f"Say which {axis.name}" if matches else f"The store has no run with {describe(given)}"
    raise InputError(f"{problem}. Choose from: {'; '.join(choices)}.")
