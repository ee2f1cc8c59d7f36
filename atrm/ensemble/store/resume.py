"""Fitting a request to what its store already holds."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from atrm import _revisions
from atrm._errors import InputError, warn
from atrm._revisions import Correction
from atrm.ensemble.identity.inputs import ABSENT, Inputs, describe_change, is_marker, name_input
from atrm.ensemble.identity.provenance import Provenance, attrs_without, is_object, revision_of
from atrm.ensemble.request.arguments import Request
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.request.sweep_limits import check_runs, check_size
from atrm.ensemble.request.units import with_units
from atrm.ensemble.store import merging
from atrm.ensemble.store.format import DONE, FAILED, FORMAT_VERSION, PENDING
from atrm.ensemble.store.placement import Placement
from atrm.ensemble.store.results import Store

_CHANGES_SHOWN = 5
_ACCEPT_CODE = (
    "if the change alters no result, keep its runs with --accept-changed-code (in Python, accept_changed_code=True)"
)
_ACCEPT_CORRECTIONS = (
    "if your results do not depend on it, keep its runs with --accept-corrections (in Python, accept_corrections=True)"
)


class Resumption:
    """What a sweep is to make of its store. Nothing is written before `commit`, so a refusal changes nothing.

    Refuses a store whose runs came from other code or inputs. The grid `asked` has the store's own values, and `whole`
    holds it and the store's. Each run asked for is at `found` in the store as it is, or -1, and at `places` in `whole`.
    """

    def __init__(self, request: Request, provenance: Provenance, store: Store) -> None:
        self._request, self._provenance, self.store = request, provenance, store
        self.notes: list[str] = []  # for the user
        self._elsewhere: list[str] = []  # the inputs that runs have found otherwise than the driver does
        self.is_new = not store.exists
        if store.exists and not store.is_writable:
            raise InputError(
                f"{request.store} has been rewritten or added to by other software, so it can be read but not "
                "resumed. Use another store."
            )
        if store.exists and revision_of(store.attrs) > _revisions.REVISION and not request.overwrite:
            raise InputError(f"The runs in {request.store} come from a later revision of the simulator. Upgrade atrm.")
        self.inputs = Inputs(provenance.project, store.attrs)
        self._attrs = dict(store.attrs)
        self._given = provenance.attrs() | {"fixed_units": json.dumps(request.fixed_units)}
        if request.overwrite or (store.exists and not self._keeps_runs()):
            store.discard()
        self._wanted = Placement.of(request.grid)
        self._moved: Placement | None = None  # the store's runs in `whole`
        self.found = np.full(request.grid.runs, -1)
        if store.exists:
            self._extend()
        else:
            self._provenance, self.inputs = provenance, Inputs(provenance.project, {})
            self._attrs = {"format_version": FORMAT_VERSION, "revision": _revisions.REVISION} | self._given
            self._attrs["versions"] = json.dumps(provenance.versions)
        self.asked, self.whole, self.places = self._wanted.grid, self._wanted.whole, self._wanted.runs
        tables = {"paired": self.whole.paired, "once_fixed": self.whole.once_fixed}
        self._attrs |= {name: json.dumps(table) for name, table in tables.items() if table}
        self._attrs = attrs_without(self._attrs, self.whole.parameters)
        self._attrs = {name: value for name, value in (self._attrs | request.attrs).items() if name != "precision"}
        if request.precision:
            self._attrs["precision"] = json.dumps(asdict(request.precision))
        self.committed = self._expects_runs = False

    def _keeps_runs(self) -> bool:
        request, store = self._request, self.store
        stored, asked, same = merging.sides(request, self._provenance, store.grid, store.attrs)
        self._sides = stored, asked
        settled = request.grid.parameters + store.grid.parameters + same
        provenance = self._provenance = self._provenance.without(settled)
        objections = provenance.parameter_changes(store.attrs, settled) + merging.objections(stored, asked)
        inputs, code = self.inputs.changes(), provenance.code_changes(store.attrs, with_parameters=not objections)
        if not (store.status == DONE).any():  # no runs, so none to mix
            is_alike = [{*axis.columns} for axis in store.grid.axes] == [{*axis.columns} for axis in request.grid.axes]
            return is_alike and not (objections or inputs or code) and revision_of(store.attrs) == _revisions.REVISION
        stalled = (store.status == FAILED).any() or ((store.status == PENDING).any() and "precision" not in store.attrs)
        markers = [key for key, change in inputs.items() if stalled and is_marker(change)]
        self.notes += [
            f"Since the stored runs, {describe_change(key, *inputs[key])}. It is empty, so they are kept."
            for key in markers
        ]
        changes = code + _described({key: inputs[key] for key in inputs if key not in markers})
        if objections or (changes and not request.accept_changed_code):
            raise self._refusal(
                objections + changes * (not request.accept_changed_code), [] if objections else [_ACCEPT_CODE]
            )
        self.inputs.accept(inputs)
        if changes:
            self._append("accepted_changes", {"from": store.attrs["fingerprint"], "to": self._given["fingerprint"]})
        if "code" not in store.attrs:  # as version 1.0 left it
            self.add_processor("not recorded")
        if changes or "code" not in store.attrs:
            self._attrs |= self._given
            self.inputs.accept(provenance.named_files)
        return True

    def _extend(self) -> None:
        request, store = self._request, self.store
        self._moved, self._wanted = merging.merge(*self._sides)
        whole = self._wanted.whole
        check_runs(whole.runs, f"Extended to hold both grids, {request.store}")
        stored = np.full(whole.runs, -1)
        stored[self._moved.runs] = np.arange(store.grid.runs)
        self.found = stored[self._wanted.runs]
        store.check(self.found[self.found >= 0])
        if store.outputs:
            store.outputs.check_names([*whole.sizes, *whole.parameters])
            check_size(whole.runs, 8 * store.outputs.width, on_disk=True)
            if request.precision:
                request.precision.check(store.outputs)

    def stored_points(self, runs: np.ndarray) -> list[dict[str, Any]]:
        """What the store's `runs` were given, for each parameter that either grid varies. Objects are left out."""
        stored, asked = self._sides
        points = (stored.constants(asked) | stored.grid.point_of(run) for run in runs)
        return [with_units({k: v for k, v in point.items() if not is_object(v)}, stored.units) for point in points]

    def apply_corrections(self, corrections: Iterable[Correction], gaps: str, accept: bool, retry: bool) -> None:
        """Bring the store to the present revision, given the corrections that affect its runs.

        `gaps` says what could not be checked, and `retry` whether the next sweep might be able to.
        """
        before = revision_of(self.store.attrs)
        later = sorted(correction for correction in corrections if correction.revision > before)
        if later and not accept:
            objections = [f"they predate the correction {c.name!r}, which can affect them. {c.summary}" for c in later]
            raise self._refusal(objections, [_ACCEPT_CORRECTIONS])
        if gaps and not accept:
            listed = "".join(f"\n  {c.name}: {c.summary}" for c in _revisions.CORRECTIONS if c.revision > before)
            self.notes.append(
                f"The runs in {self._request.store} predate these corrections of the simulator:{listed}\nThey are "
                f"kept, but could not be checked in full: {gaps}. If one may apply, sweep with --overwrite "
                "(in Python, overwrite=True)."
            )
            if retry:
                return
        if later or gaps:
            record = {"from": before, "to": _revisions.REVISION, "accepted": [c.name for c in later], "unchecked": gaps}
            self._append("corrections", record)
        self._attrs["revision"] = _revisions.REVISION

    def expect_runs(self) -> None:
        """Note what the runs that are about to start come from."""
        provenance, self._expects_runs = self._provenance, True
        self._attrs["code"] = json.dumps(json.loads(self._attrs["code"]) | provenance.parts, sort_keys=True)
        self.inputs.accept(key for key in provenance.named_files if key not in self.inputs.states)
        if (before := json.loads(self._attrs["versions"])) != provenance.versions:
            self._attrs["earlier_versions"] = json.dumps(
                [*json.loads(self._attrs.get("earlier_versions", "[]")), before]
            )
            self._attrs["versions"] = json.dumps(provenance.versions)

    def add_processor(self, name: str) -> None:
        self._attrs["processors"] = json.dumps(sorted({*json.loads(self._attrs.get("processors", "[]")), name}))

    def add_inputs(self, read: list[tuple[str, str | None]], written: list[str], local: bool) -> None:
        """Refuses runs that have found an input otherwise than earlier runs did, or, if `local`, than the driver."""
        self.inputs.add_written(written)
        for key, state in read:
            known, change = key in self.inputs.states, self.inputs.add_read(key, state)
            if not known and self.inputs.differs_on_workers(key):
                if local:
                    change = state, self.inputs.states[key]
                    self.inputs.accept([key])
                else:
                    self._elsewhere.append(key)
            if change and (is_marker(change) or self._request.accept_changed_code):
                warn(f"During the sweep, {describe_change(key, *change)}. The runs from before and after are kept.")
                self.inputs.accept([key])
            elif change:
                raise InputError(
                    f"The sweep has stopped, since {describe_change(key, *change)} between one run and another, or "
                    "differs between workers. No run that saw the change is kept. Put it back and sweep again, or "
                    "start again with --overwrite (in Python, overwrite=True)."
                )

    def warn_of_other_inputs(self) -> None:
        """Once the runs have stopped, as until then any of them may own up to having written such a file."""
        for key in filter(self.inputs.differs_on_workers, self._elsewhere):
            seen = "is not here" if self.inputs.states[key] == ABSENT else "is not the same here"
            warn(f"Runs read {name_input(key)}, which {seen}. A change on the workers shows only in new runs.")

    def warn_of_changed_inputs(self) -> None:
        """At the end of a sweep, for the inputs that runs may have read unseen."""
        for change in _described(self.inputs.changes()):
            warn(f"During the sweep, {change}. Some runs may have read it before, and some after.")

    def commit(self, outputs: Outputs | None = None) -> None:
        """Create or extend the store, and bring its attributes up to date."""
        store, attrs = self.store, self._attrs | self.inputs.attrs()
        fresh, outputs = not store.exists, store.outputs or outputs
        if (
            fresh
            or outputs is not store.outputs
            or (not self.committed and _outline(self.whole) != _outline(store.grid))
        ):
            store.reshape(self.whole, outputs, attrs, None if self.committed else self._moved)
        elif self._expects_runs or (store.files and os.access(store.files.path, os.W_OK)):
            if store.files and not self.committed:
                store.files.tidy()
            store.set_attrs(attrs)
        if fresh and store.files:
            store.files.set_failures(b"")
        self.committed = True

    def results(self, replicates: int) -> xr.Dataset:
        """What was asked for, with attributes that describe it, even where the store varies more."""
        attrs = {name: value for name, value in self.store.attrs.items() if name != "paired"}
        if self.asked.paired:
            attrs["paired"] = json.dumps(self.asked.paired)
        for name in ("fixed", "fixed_tuples", "fixed_units", "defaults"):
            if own := {k: v for k, v in json.loads(self._given[name]).items() if k in self.whole.parameters}:
                attrs[name] = json.dumps(json.loads(attrs.get(name, "{}")) | own)
        results = self.store.part(self._wanted, replicates)
        results.attrs = attrs
        return results

    def _append(self, name: str, record: dict[str, Any]) -> None:
        record["runs_done"] = int(np.count_nonzero(self.store.status == DONE))
        self._attrs[name] = json.dumps([*json.loads(self._attrs.get(name, "[]")), record])

    def _refusal(self, objections: list[str], other_ways: list[str]) -> InputError:
        ways = ["use another store", "discard its runs with --overwrite (in Python, overwrite=True)", *other_ways]
        lines = [
            f"The runs in {self._request.store} cannot be mixed with this sweep's:",
            *(f"  - {objection}" for objection in objections),
            "The store is as it was. To go on, do one of these:",
            *(f"  - {way}" for way in ways),
        ]
        return InputError("\n".join(lines))


def _described(changes: dict[str, tuple[Any, Any]]) -> list[str]:
    return list(dict.fromkeys(describe_change(key, *change) for key, change in changes.items()))[:_CHANGES_SHOWN]


def _outline(grid: Grid) -> tuple[Any, ...]:
    """Enough to tell a grid from one that extends it."""
    return grid.sizes, grid.parameters, {n: attrs for axis in grid.axes for n, attrs in axis.attrs.items() if attrs}
