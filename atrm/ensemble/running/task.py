"""The Dask task: a batch of runs, which a worker passes to its runner and watches over."""

import asyncio
import contextlib
import math
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import weakref
from collections import defaultdict
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

from distributed import get_worker

from atrm.ensemble.identity.provenance import processor
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.running import relay
from atrm.ensemble.running.channel import Channel

ATTEMPTS = 3  # a runner may be killed from outside, so one death proves nothing about its run
HOLD = 0.5  # seconds past a batch's last start; results so far are then sent ahead of a long run
_BATCHES_IN_A_LIFE = 4  # at least, on a worker that retires, since its last batch is lost
_POLL = 0.05
_GRACE = 0.2  # on a time limit, for news that the run's clock has stopped
_THREADS = ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
_BOOT = "import sys; sys.path[:] = sys.argv[3:]; import atrm.ensemble.running.runner as runner; runner.main()"

_runners: dict[str, dict[int, "_Runner"]] = defaultdict(dict)  # by sweep, then by thread
_shipments: dict[str, Future[bytes | None]] = {}  # by sweep
_released: set[str] = set()
_fetching = threading.Lock()


@dataclass
class Batch:
    sweep: str
    ticket: int
    last_start: float  # seconds into the batch; runs not started by then go back to the driver
    time_limit: float | None
    runs: list[int]
    names: list[str]  # of the varied parameters, and "seed"
    rows: list[tuple[Any, ...]]
    suspect: bool  # whether its run has lost a worker before


class Started:
    """News that a suspect's task is running, and not just waiting on its worker."""


@dataclass
class Report:
    """What came of a batch. Its other runs were not tried."""

    results: list[tuple[Outputs, list[int], bytearray]] = field(default_factory=list)
    failures: dict[int, Failure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    read: list[tuple[str, str | None]] = field(default_factory=list)  # inputs, with the state that runs found
    written: list[str] = field(default_factory=list)
    processor: str = field(default_factory=processor)
    seconds: float = 0.0
    running: int | None = None  # in a report sent ahead: the only run that the task still has
    running_seconds: float = 0.0
    load_error: Failure | None = None  # why this worker cannot run the experiment at all


def run_batch(pickled: bytes) -> None:
    """Takes bytes, which Dask passes along without searching or unpickling them. Reports go by the `relay`."""
    _BatchSupervisor(pickle.loads(pickled)).run()


def release(sweep: str) -> None:
    """Forget a sweep on this worker, and end its runners, in mid-run if need be."""
    with _fetching:
        _released.add(sweep)
        _shipments.pop(sweep, None)
    for runner in list(_runners.pop(sweep, {}).values()):
        runner.kill()


class _Runner:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        self.channel = Channel(ours)
        weakref.finalize(self, ours.close)
        environment = {f"{library}_NUM_THREADS": "1" for library in _THREADS} | dict(os.environ)
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # Dask's setting, which slows large temporary arrays
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-u",
                    "-c",
                    _BOOT,
                    str(theirs.fileno()),
                    str(os.getpid()),
                    *map(str, sys.path),
                ],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment,
                # Its own group keeps it out of Ctrl-C's way, and lets whatever a run starts be ended with it.
                # It stays in the worker's session, by which PBS accounts for a job and ends it.
                process_group=0,
            )
        self.ready = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def receive(self) -> tuple[Any, ...]:
        """The next message, or ("quiet",) after a short wait. Raises EOFError if the runner has died."""
        message = self.channel.receive(_POLL)
        if message is None and not self.alive:  # a process that it forked may keep the channel open
            message = self.channel.receive(0)
            if message is None:
                raise EOFError
        return message or ("quiet",)

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self.kill()
        code = self._process.returncode
        if code >= 0:
            return f"exit status {code}"
        name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
        return "SIGKILL, which often means that memory ran out" if name == "SIGKILL" else name


class _Abandoned(Exception):
    """The sweep is over, or the task has been cancelled, or the worker is closing or cut off."""


class _BatchSupervisor:
    """One batch, from start to report."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._report, self._worker = batch, Report(), get_worker()
        self._key = self._worker.get_current_task()
        self._position, self._end = 0, len(batch.runs)
        self._sent_ahead: Future[None] | None = None

    def run(self) -> None:
        try:
            if self._batch.suspect:
                self._wait(self._send(Started()))
            report = self._attempt()
            if self._sent_ahead:
                self._wait(self._sent_ahead)
            self._wait(self._send(report))
        except _Abandoned:
            # A runner names each input once, and this one's word may not have reached the driver.
            if runner := _runners.get(self._batch.sweep, {}).get(threading.get_ident()):
                runner.kill()

    def _attempt(self) -> Report:
        for _ in range(ATTEMPTS):
            position, shipment, runner = self._position, self._shipment(), self._runner()
            try:
                if runner.ready or self._load(runner, shipment):
                    self._run_batch(runner)
                return self._report
            except (EOFError, ConnectionError):
                cause = runner.cause_of_death()
            if self._position != position or self._is_abandoned():
                return self._report  # the run that was cut short is the first of a later batch
            self._end = min(self._end, self._position + 1)
        if not runner.ready:
            self._report.load_error = Failure(f"The process that loads it died ({cause}).")
        elif self._position < self._end:
            self._fail(Failure(f"The run killed its worker process {ATTEMPTS} times ({cause})."), 0)
        return self._report

    def _shipment(self) -> bytes:
        """Fetched once for all of a worker's threads and runners."""
        sweep = self._batch.sweep
        with _fetching:
            if sweep in _released:
                raise _Abandoned
            if sweep not in _shipments:
                _shipments[sweep] = self._call(relay.fetch)
            fetch = _shipments[sweep]
        try:
            if (shipment := self._wait(fetch)) is None:
                raise _Abandoned
        except _Abandoned:
            if fetch.done():
                _shipments.pop(sweep, None)
            raise
        return shipment

    def _runner(self) -> _Runner:
        runners, thread = _runners[self._batch.sweep], threading.get_ident()
        if thread not in runners or not runners[thread].alive:
            runners[thread] = _Runner()
        return runners[thread]

    def _load(self, runner: _Runner, shipment: bytes) -> bool:
        runner.channel.send(shipment)
        while not runner.ready:
            kind, *details = runner.receive()
            if kind == "load_error" or self._is_abandoned():
                self._report.load_error = details[0] if kind == "load_error" else None
                runner.kill()
                return False
            runner.ready = kind == "ready"
        return True

    def _run_batch(self, runner: _Runner) -> None:
        batch = self._batch
        last_start = min(batch.last_start, (self._worker.lifetime or math.inf) / _BATCHES_IN_A_LIFE)
        runner.channel.send(batch.names, batch.rows[self._position : self._end], last_start)
        start = last = time.monotonic()
        elapsed, paused = 0.0, False  # the present run's clock
        while (message := runner.receive())[0] != "end":
            now = time.monotonic()
            elapsed, last = elapsed + (0 if paused else now - last), now
            if message[0] in ("done", "failed"):
                elapsed = 0
            if message[0] == "clock":
                paused = message[1]
            elif message[0] != "quiet":
                self._note(*message)
            if message[0] in ("done", "failed", "outputs", "inputs") or self._position == self._end:
                continue
            if self._is_abandoned():
                return runner.kill()
            if batch.time_limit and elapsed > batch.time_limit + _GRACE:
                runner.kill()
                return self._fail(Failure(f"The run outlasted the time limit of {batch.time_limit:g} s."), elapsed)
            if not self._sent_ahead and message[0] == "quiet" and now - start > last_start + HOLD:
                self._send_ahead(elapsed)

    def _note(self, kind: str, content: Any, seconds: float = 0.0) -> None:
        if kind == "done":
            _, runs, vectors = self._report.results[-1]
            runs.append(self._batch.runs[self._position])
            vectors += content
            self._position += 1
            self._report.seconds += seconds
        elif kind == "failed":
            self._fail(content, seconds)
        elif kind == "outputs":
            self._report.results.append((content, [], bytearray()))
        elif kind == "inputs":
            self._report.read += content[0].items()
            self._report.written += content[1]
        elif content not in self._report.warnings[:10]:
            self._report.warnings.append(content)

    def _fail(self, failure: Failure, seconds: float) -> None:
        self._report.failures[self._batch.runs[self._position]] = failure
        self._position += 1
        self._report.seconds += seconds

    def _send_ahead(self, elapsed: float) -> None:
        """A long run must hold back neither the results before it nor the runs after it."""
        report = self._report
        report.running, report.running_seconds = self._batch.runs[self._position], elapsed
        self._sent_ahead = self._send(report)
        self._report = Report(results=[(outputs, [], bytearray()) for outputs, _, _ in report.results[-1:]])

    def _send(self, news: Report | Started) -> Future[None]:
        return self._call(relay.post, pickle.dumps((self._batch.ticket, news)))

    def _call(self, function: Any, *arguments: Any) -> Future[Any]:
        worker = self._worker
        coroutine = function(worker.rpc, worker.scheduler.address, self._batch.sweep, *arguments)
        return asyncio.run_coroutine_threadsafe(coroutine, worker.loop.asyncio_loop)  # type: ignore[attr-defined]

    def _wait(self, call: Future[Any]) -> Any:
        while not wait([call], _POLL).done:
            if self._is_abandoned():
                raise _Abandoned
        if call.cancelled() or isinstance(call.exception(), OSError) or (call.exception() and self._is_abandoned()):
            raise _Abandoned  # the driver hands out again whatever it has not heard of
        return call.result()

    def _is_abandoned(self) -> bool:
        task = self._worker.state.tasks.get(self._key)
        cancelled = task is not None and task.state == "cancelled"
        return cancelled or self._worker.status.name in ("closing", "closed") or self._batch.sweep in _released
