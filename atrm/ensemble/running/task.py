"""The Dask task: a batch of runs, which a worker passes to its runner and watches over."""

import contextlib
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
from dataclasses import dataclass, field
from typing import Any

from distributed import get_worker

from atrm.ensemble.identity.provenance import processor
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.running.channel import Channel

_SENDING_SECONDS = 0.1  # for an event to leave the worker
ATTEMPTS = 3  # a runner may be killed from outside, so one death proves nothing about its run
_LAST_START = 1.5  # seconds into a batch; runs not started by then go back to the driver
_LONGEST_HOLD = 2.0  # seconds into a batch; results so far are then sent ahead of a long run
_POLL = 0.05
_GRACE = 0.2  # on a time limit, for news that the run's clock has stopped
_THREADS = ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")
_BOOT = "import sys; sys.path[:] = sys.argv[3:]; import atrm.ensemble.running.runner as runner; runner.main()"

_runners: dict[str, dict[int, "_Runner"]] = defaultdict(dict)  # by sweep, then by thread
_released: set[str] = set()


@dataclass
class Batch:
    sweep: str
    ticket: int
    shipment: bytes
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
    load_error: Failure | None = None  # why this worker cannot run the experiment at all


def run_batch(pickled: bytes) -> Report:
    """Takes bytes, which Dask and its scheduler pass along without searching or unpickling them."""
    return _BatchSupervisor(pickle.loads(pickled)).run()


def release(sweep: str) -> None:
    """End a sweep's runners on this worker, in mid-run if need be."""
    _released.add(sweep)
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
                start_new_session=True,  # out of Ctrl-C's way, and whatever a run starts can be ended with it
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


class _BatchSupervisor:
    """One batch, from start to report."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._report, self._worker = batch, Report(), get_worker()
        self._key = self._worker.get_current_task()
        self._position, self._end = 0, len(batch.runs)
        self._sent_ahead = False

    def run(self) -> Report:
        if not self._batch.suspect:
            return self._attempt()
        self._send(Started())
        # The next task may kill this worker before the driver has fetched the result, and this run would be blamed.
        self._send(report := self._attempt())
        time.sleep(_SENDING_SECONDS)
        return report

    def _attempt(self) -> Report:
        for _ in range(ATTEMPTS):
            position, runner = self._position, self._runner()
            try:
                if runner.ready or self._load(runner):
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

    def _runner(self) -> _Runner:
        runners, thread = _runners[self._batch.sweep], threading.get_ident()
        if thread not in runners or not runners[thread].alive:
            runners[thread] = _Runner()
        return runners[thread]

    def _load(self, runner: _Runner) -> bool:
        runner.channel.send(self._batch.shipment)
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
        runner.channel.send(batch.names, batch.rows[self._position : self._end], _LAST_START)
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
            if not self._sent_ahead and message[0] == "quiet" and now - start > _LONGEST_HOLD:
                self._send_ahead()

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

    def _send_ahead(self) -> None:
        """A long run must hold back neither the results before it nor the runs after it."""
        report, self._sent_ahead = self._report, True
        report.running = self._batch.runs[self._position]
        self._send(report)
        self._report = Report(results=[(outputs, [], bytearray()) for outputs, _, _ in report.results[-1:]])

    def _send(self, news: Report | Started) -> None:
        self._worker.log_event(self._batch.sweep, (self._batch.ticket, pickle.dumps(news)))

    def _is_abandoned(self) -> bool:
        task = self._worker.state.tasks.get(self._key)
        cancelled = task is not None and task.state == "cancelled"
        return cancelled or self._worker.status.name in ("closing", "closed") or self._batch.sweep in _released
