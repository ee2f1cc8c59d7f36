"""Fitting a request to what its store already holds."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.identity.provenance import Provenance
from atrm.ensemble.request.arguments import Request
from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.sweep_limits import check_runs, check_size
from atrm.ensemble.store.format import DONE, FORMAT_VERSION
from atrm.ensemble.store.results import Store


def reconcile(request: Request, provenance: Provenance, store: Store) -> tuple[Grid, Grid]:
    """The grid asked for, in the store's own values, and the grid that the store needs. Writes nothing.

    Refuses a store whose runs came from other code or inputs.
    """
    if store.exists and not store.is_writable:
        raise InputError(
            f"{request.store} has been rewritten or added to by other software, so it can be read but not "
            "resumed. Use another store."
        )
    objections = _objections(request, provenance, store) if store.exists else []
    if request.overwrite or (objections and not (store.status == DONE).any()):  # no runs, so none to mix
        store.discard()
    if not store.exists:
        return request.grid, request.grid
    if objections:
        raise InputError(_refusal(request, provenance, store, objections))
    asked = request.grid.snapped(store.grid)
    whole = store.grid.extended(asked)
    check_runs(whole.runs, f"Extended to hold both grids, {request.store}")
    if store.outputs:
        check_size(whole.runs, 8 * store.outputs.width, on_disk=True)
        if request.precision:
            request.precision.check(store.outputs)
    return asked, whole


def prepare(request: Request, provenance: Provenance, store: Store) -> Grid:
    """Create or extend the store, and return the grid asked for."""
    asked, whole = reconcile(request, provenance, store)
    attrs, fresh = _attrs(request, provenance, store), not store.exists
    if fresh or whole.shape != store.grid.shape:
        store.reshape(whole, store.outputs, attrs)
    elif store.files:
        store.files.tidy()
        store.set_attrs(attrs)
    if fresh and store.files:
        store.files.set_failures(b"")
    return asked


def _objections(request: Request, provenance: Provenance, store: Store) -> list[str]:
    stored = Provenance.from_attrs(store.attrs)
    objections = provenance.input_changes(stored, request.grid.parameters + store.grid.parameters)
    if _varied(request.grid) != _varied(store.grid):
        objections.append(f"the varied parameters are {_varied(request.grid)}, and were {_varied(store.grid)}")
    if not request.accept_changed_code and (change := provenance.code_change(stored)):
        objections.append(change)
    return objections


def _varied(grid: Grid) -> str:
    names = (f"points of ({', '.join(sorted(a.columns))})" if a.is_listed else a.name for a in grid.axes)
    return ", ".join(sorted(names)) or "none"


def _refusal(request: Request, provenance: Provenance, store: Store, objections: list[str]) -> str:
    ways = ["use another store", "discard its runs with --overwrite (in Python, overwrite=True)"]
    if objections == [provenance.code_change(Provenance.from_attrs(store.attrs))]:
        ways.append(
            "if the change alters no result, keep its runs with --accept-changed-code "
            "(in Python, accept_changed_code=True)"
        )
    return "\n".join(
        [
            f"The runs in {request.store} cannot be mixed with this sweep's:",
            *(f"  - {objection}" for objection in objections),
            "The store is as it was. To go on, do one of these:",
            *(f"  - {way}" for way in ways),
        ]
    )


def _attrs(request: Request, provenance: Provenance, store: Store) -> dict[str, Any]:
    attrs = store.attrs | request.attrs
    attrs.pop("precision", None)
    if request.precision:
        attrs["precision"] = json.dumps(asdict(request.precision))
    if store.exists and store.attrs["fingerprint"] == provenance.fingerprint:
        return attrs
    if store.exists:
        earlier = json.loads(attrs.get("accepted_changes", "[]"))
        runs = int(np.count_nonzero(store.status == DONE))
        change = {"from": store.attrs["fingerprint"], "to": provenance.fingerprint, "runs_done": runs}
        attrs["accepted_changes"] = json.dumps([*earlier, change])
        return attrs | provenance.attrs() | {"versions": attrs["versions"]}
    return attrs | {"format_version": FORMAT_VERSION} | provenance.attrs()


def note_versions(provenance: Provenance, store: Store) -> None:
    """Record that new runs are about to come from other package versions than the stored ones."""
    before = json.loads(store.attrs["versions"])
    if before != provenance.versions:
        earlier = json.loads(store.attrs.get("earlier_versions", "[]"))
        changed = {
            "versions": provenance.attrs()["versions"],
            "earlier_versions": json.dumps([*earlier, before]),
        }
        store.set_attrs(store.attrs | changed)
