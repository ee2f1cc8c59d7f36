"""`atrm.sweep`: from a request, through the workers, to a Dataset."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from atrm import _revisions
from atrm._checks import whole
from atrm._errors import InputError
from atrm.ensemble.identity.fingerprint import CodeFingerprint
from atrm.ensemble.identity.provenance import Provenance, revision_of
from atrm.ensemble.request.arguments import Request, read_request
from atrm.ensemble.request.experiment import Experiment, name_of, stop_if_loading
from atrm.ensemble.request.sweep_limits import MAX_LOCAL_WORKERS
from atrm.ensemble.running.buffer import ResultBuffer
from atrm.ensemble.running.corrections import Findings, find_corrections
from atrm.ensemble.running.dashboard import describe_dashboard
from atrm.ensemble.running.interrupts import deferred_interrupts
from atrm.ensemble.running.progress import Progress, say
from atrm.ensemble.running.schedule import Schedule
from atrm.ensemble.running.shipping import Shipment, pack
from atrm.ensemble.running.warnings import raise_if_all_refused, report_failures, report_imprecision
from atrm.ensemble.store.files import StoreFiles, is_disk_full
from atrm.ensemble.store.format import DONE
from atrm.ensemble.store.labels import note_sel_keywords
from atrm.ensemble.store.results import Store
from atrm.ensemble.store.resume import Resumption

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


def sweep(
    experiment: Experiment | str,
    vary: Mapping[str, Any] | None = None,
    *,
    points: "Iterable[Mapping[str, Any]] | pd.DataFrame | str | PathLike[str] | None" = None,
    fixed: Mapping[str, Any] | None = None,
    replicates: int = 1,
    paired: Iterable[str] | str | None = None,
    seed: int = 0,
    store: str | PathLike[str] | None = None,
    workers: int | None = None,
    client: "Client | None" = None,
    precision: Mapping[str, float] | None = None,
    max_replicates: int | None = None,
    time_limit: float | None = None,
    accept_changed_code: bool = False,
    accept_corrections: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run an experiment at every point of a grid, in parallel, and return the results.

    Runs that the store already holds are not repeated, so the same call resumes a sweep, and a wider one
    extends it. A run that fails is marked and reads as NaN; the others go on, and a warning gives the causes.

    Args:
        experiment: A function of keyword arguments that takes an integer ``seed`` and returns a number, an
            array, a dict of those or a Dataset. Or its name: "fisher", "model.py:function", "module:function".
        vary: The values of each varied parameter. Every combination is run.
        points: Points that are not a full grid: dicts of parameters, a `Sample`, a DataFrame or the path of a
            CSV file. They lie along the dimension ``point``, and are crossed with `vary`.
        fixed: Parameters that are the same in every run.
        replicates: The number of runs at each point; with `precision`, the least number.
        paired: Varied parameters. Runs that differ only in these share their seed.
        seed: The root seed. A run's own follows from it, the run's point and its replicate number.
        store: The path of a Zarr store. Without one, the results are held in memory.
        workers: The number of processes to start on this machine; by default one for each core.
        client: A Dask client to use instead. It is left open.
        precision: For outputs by name, the full width below which the 95 % confidence interval of the mean
            must fall. Replicates are added at each point until it does, up to `max_replicates`.
        max_replicates: The greatest number of replicates under `precision`.
        time_limit: The seconds after which a run is stopped and marked failed.
        accept_changed_code: Keep the stored runs although the experiment's code, or what it reads, has changed.
        accept_corrections: Keep them although a later correction of the simulator can affect them.
        overwrite: Discard the stored runs and start again.
        progress: Show progress on standard error.

    Returns:
        The grid asked for, with a dimension for each varied parameter, then ``replicate``, then the
        output's own. The variables ``status`` (0 pending, 1 done, 2 failed) and ``seed`` cover every run.

    Raises:
        InputError: For bad arguments, and for a store whose runs came from other code or inputs.
    """
    arguments = dict(locals())
    stop_if_loading()
    results = execute(plan_sweep(**arguments), workers, client, progress)
    if progress:
        note_sel_keywords(results)
    return results


@dataclass(frozen=True)
class SweepPlan:
    request: Request
    provenance: Provenance
    shipment: Shipment
    accept_corrections: bool
    findings: dict[bytes, Findings] = field(default_factory=dict)  # so that a preview and its sweep ask only once


def plan_sweep(*arguments: Any, attrs: Mapping[str, Any] | None = None, **keywords: Any) -> SweepPlan:
    """Check the arguments of `sweep`, and fix the code that will run. `attrs` are added to the store's."""
    given = inspect.signature(sweep).bind(*arguments, **keywords)
    given.apply_defaults()
    request = read_request(SimpleNamespace(**given.arguments), attrs or {})
    experiment, fixed, defaults = request.experiment, request.fixed, request.defaults
    texts = (value for axis in request.grid.axes for column in axis.columns.values() for value in column)
    code = CodeFingerprint.of(experiment, fixed | defaults, {str(v) for v in texts if not isinstance(v, int | float)})
    provenance = Provenance.of(name_of(experiment, request.store), experiment, code, fixed, defaults, request.seed)
    return SweepPlan(
        request, provenance, pack(experiment, request.arguments, code), given.arguments["accept_corrections"]
    )


def execute(
    plan: SweepPlan,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    dashboard: bool = False,
) -> xr.Dataset:
    _check_workers(workers, client)
    request = plan.request
    files = StoreFiles(request.store) if request.store else None
    with _explaining_full_disk(request), files.locked() if files else contextlib.nullcontext():
        resumption = resume(plan, store := Store(files))
        for note in resumption.notes:
            warnings.warn(note, RuntimeWarning, stacklevel=3)
        schedule = Schedule(resumption.asked, store, request.precision, places=resumption.found)
        buffer = ResultBuffer(resumption, schedule, request)
        with _explaining_interrupts(request, resumption), Progress(schedule.reused, schedule.left, progress) as display:
            if schedule.left:
                resumption.expect_runs()
                if resumption.is_new:
                    resumption.commit()
                try:
                    _compute(plan, schedule, buffer, display, workers, client, dashboard)
                finally:
                    resumption.warn_of_other_inputs()
                resumption.warn_of_changed_inputs()
        display.finish(buffer.done, len(buffer.failures), schedule.left)
        raise_if_all_refused(schedule, buffer)
        resumption.commit()
        buffer.save()
        store.compact_failures()
        store.repair()
        results = resumption.results(int(schedule.counts.max()))
    report_failures(schedule, buffer, has_store=files is not None)
    report_imprecision(schedule)
    return results


def resume(plan: SweepPlan, store: Store) -> Resumption:
    """Check that the store's runs can be mixed with the plan's. Writes nothing."""
    resumption = Resumption(plan.request, plan.provenance, store)
    if store.exists and revision_of(store.attrs) < _revisions.REVISION:
        # Version 1.0 put "+" in the fingerprint of an experiment that uses atrm.
        simulates = plan.shipment.simulator is not None or "+" in store.attrs["fingerprint"]
        done = np.flatnonzero((store.status == DONE) & simulates)
        firsts = done[np.unique(done // store.grid.replicates, return_index=True)[1]]
        if (key := firsts.tobytes()) not in plan.findings:
            runs = list(zip(resumption.stored_points(firsts), store.seeds()[firsts].tolist(), strict=True))
            plan.findings[key] = find_corrections(plan.request.experiment, plan.request.arguments, plan.shipment, runs)
        found = plan.findings[key]
        resumption.apply_corrections(
            found.corrections, found.gaps(len(firsts)), plan.accept_corrections, found.failed > 0
        )
    return resumption


def _check_workers(workers: int | None, client: "Client | None") -> None:
    if workers is not None and client is not None:
        raise InputError("Give workers or client, not both: a client brings its own workers.")
    if workers is not None and whole("workers", workers, 1) > MAX_LOCAL_WORKERS:
        raise InputError(f"{workers} workers are too many for one machine. Use one for each core, or a cluster.")
    if client is not None and (getattr(client, "status", None) != "running" or not hasattr(client, "compute")):
        raise InputError(f"client must be an open dask.distributed.Client, not {client!r}.")


def _compute(
    plan: SweepPlan,
    schedule: Schedule,
    buffer: ResultBuffer,
    display: Progress,
    workers: int | None,
    client: "Client | None",
    dashboard: bool,
) -> None:
    # Dask takes a second to import, which a finished sweep does not need to spend.
    from dask.system import CPU_COUNT

    from atrm.ensemble.running.dispatch import Dispatcher
    from atrm.ensemble.running.driver import Driver
    from atrm.ensemble.running.local import PATIENCE, local_client

    with deferred_interrupts() as interrupted, contextlib.ExitStack() as stack:
        local = client is None
        if client is None:
            most_runs = schedule.grid.runs - schedule.reused
            client = stack.enter_context(local_client(min(int(workers or CPU_COUNT), most_runs), dashboard))
        if dashboard:
            say(describe_dashboard(client))
        dispatcher = stack.enter_context(contextlib.closing(Dispatcher(client, PATIENCE if local else math.inf)))
        Driver(plan.request, plan.shipment, schedule, buffer, dispatcher, local).run(display, interrupted)


@contextlib.contextmanager
def _explaining_interrupts(request: Request, resumption: Resumption) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if not request.store:
            say("Interrupted. The finished runs are lost; a sweep with a store can be resumed.")
        elif resumption.committed:
            say(f"Interrupted. The finished runs are saved in {request.store}. {_again(request)} to resume.")
        else:
            say("Interrupted before any run finished, so the store is as it was. Run the same sweep again to resume.")
        raise type(stop)(*stop.args) from None  # a long traceback would bury the line above


def _again(request: Request) -> str:
    return "Run the same sweep again" + (", without overwrite," if request.overwrite else "")


@contextlib.contextmanager
def _explaining_full_disk(request: Request) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if request.store is None or not is_disk_full(error):
            raise
        raise OSError(
            error.errno,
            f"Cannot write to {request.store}: the disk is full, or over a limit ({error.strerror}). The runs "
            f"saved so far are safe. Free some space or move the store. {_again(request)} to resume.",
        ) from None
