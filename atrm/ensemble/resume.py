"""Fitting a plan to what its store already holds."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.grid import Grid
from atrm.ensemble.layout import DONE, FORMAT_VERSION
from atrm.ensemble.limits import check_runs, check_size
from atrm.ensemble.plan import Plan
from atrm.ensemble.provenance import Provenance
from atrm.ensemble.store import Store


def reconcile(plan: Plan, store: Store) -> tuple[Grid, Grid]:
    """The grid asked for, in the store's own values, and the grid that the store needs. Writes nothing.

    Refuses a store whose runs came from other code or inputs.
    """
    if store.exists and not store.is_writable:
        raise InputError(
            f"{plan.store} has been rewritten or added to by other software, so it can be read but not "
            "resumed. Use another store."
        )
    objections = _objections(plan, store) if store.exists else []
    if plan.overwrite or (objections and not (store.status == DONE).any()):  # no runs, so none to mix
        store.discard()
    if not store.exists:
        return plan.grid, plan.grid
    if objections:
        raise InputError(_refusal(plan, store, objections))
    asked = plan.grid.snapped(store.grid)
    whole = store.grid.extended(asked)
    check_runs(whole.runs, f"Extended to hold both grids, {plan.store}")
    if store.outputs:
        check_size(whole.runs, 8 * store.outputs.width, on_disk=True)
        if plan.precision:
            plan.precision.check(store.outputs)
    return asked, whole


def prepare(plan: Plan, store: Store) -> Grid:
    """Create or extend the store, and return the grid asked for."""
    asked, whole = reconcile(plan, store)
    attrs, fresh = _attrs(plan, store), not store.exists
    if fresh or whole.shape != store.grid.shape:
        store.reshape(whole, store.outputs, attrs)
    elif store.folder:
        store.folder.tidy()
        store.set_attrs(attrs)
    if fresh and store.folder:
        store.folder.set_failures(b"")
    return asked


def _objections(plan: Plan, store: Store) -> list[str]:
    stored = Provenance.from_attrs(store.attrs)
    objections = plan.provenance.input_changes(stored, plan.grid.parameters + store.grid.parameters)
    if _varied(plan.grid) != _varied(store.grid):
        objections.append(f"the varied parameters are {_varied(plan.grid)}, and were {_varied(store.grid)}")
    if not plan.accept_changed_code and (change := plan.provenance.code_change(stored)):
        objections.append(change)
    return objections


def _varied(grid: Grid) -> str:
    names = (f"points of ({', '.join(sorted(a.columns))})" if a.is_listed else a.name for a in grid.axes)
    return ", ".join(sorted(names)) or "none"


def _refusal(plan: Plan, store: Store, objections: list[str]) -> str:
    ways = ["use another store", "discard its runs with --overwrite (in Python, overwrite=True)"]
    if objections == [plan.provenance.code_change(Provenance.from_attrs(store.attrs))]:
        ways.append(
            "if the change alters no result, keep its runs with --accept-changed-code "
            "(in Python, accept_changed_code=True)"
        )
    return "\n".join(
        [
            f"The runs in {plan.store} cannot be mixed with this sweep's:",
            *(f"  - {objection}" for objection in objections),
            "The store is as it was. To go on, do one of these:",
            *(f"  - {way}" for way in ways),
        ]
    )


def _attrs(plan: Plan, store: Store) -> dict[str, Any]:
    attrs = store.attrs | plan.attrs
    attrs.pop("precision", None)
    if plan.precision:
        attrs["precision"] = json.dumps(asdict(plan.precision))
    if store.exists and store.attrs["fingerprint"] == plan.provenance.fingerprint:
        return attrs
    if store.exists:
        earlier = json.loads(attrs.get("accepted_changes", "[]"))
        runs = int(np.count_nonzero(store.status == DONE))
        change = {"from": store.attrs["fingerprint"], "to": plan.provenance.fingerprint, "runs_done": runs}
        attrs["accepted_changes"] = json.dumps([*earlier, change])
        return attrs | plan.provenance.attrs() | {"versions": attrs["versions"]}
    return attrs | {"format_version": FORMAT_VERSION} | plan.provenance.attrs()


def note_versions(plan: Plan, store: Store) -> None:
    """Record that new runs are about to come from other package versions than the stored ones."""
    before = json.loads(store.attrs["versions"])
    if before != plan.provenance.versions:
        earlier = json.loads(store.attrs.get("earlier_versions", "[]"))
        changed = {
            "versions": plan.provenance.attrs()["versions"],
            "earlier_versions": json.dumps([*earlier, before]),
        }
        store.set_attrs(store.attrs | changed)
