"""The driver's loop: keep every worker busy, and deal with whatever comes back."""

import contextlib
import functools
import itertools
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.request.arguments import MOST_WARNINGS, Request
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.running.buffer import ResultBuffer
from atrm.ensemble.running.dispatch import Dispatcher, Ended, Loss
from atrm.ensemble.running.progress import Progress
from atrm.ensemble.running.schedule import FIRST_RUNS, Schedule
from atrm.ensemble.running.shipping import Shipment
from atrm.ensemble.running.task import ATTEMPTS, Batch, Report, Started

_POLL = 0.1
_MOST_RESTARTS = 5  # more than Dask's own retries of a task whose worker dies
_FIRST_SLOTS, _SLOTS_A_SECOND = 64, 400
_WRITER_SECONDS = 10  # past the end of its batch, for a run to own up to a file that has changed
_NO_RUNS = np.zeros(0, dtype=int)
_REMEDY = "Give the workers the driver's Python environment, with atrm and all that the experiment imports."


class Driver:
    def __init__(
        self,
        request: Request,
        shipment: Shipment,
        schedule: Schedule,
        buffer: ResultBuffer,
        dispatcher: Dispatcher,
        local: bool,
    ) -> None:
        self._local = local  # whether the workers were started for this sweep, on this machine
        self._request, self._schedule, self._buffer, self._dispatcher = request, schedule, buffer, dispatcher
        self._shipment, self._version = shipment, shipment.versions["atrm"]
        self._slots, self._filled = 0.0, time.monotonic()  # how many are in use, and when that was raised
        self._tickets = itertools.count()
        self._in_flight: dict[int, np.ndarray] = {}
        self._arrivals: deque[tuple[int, Any]] = deque()
        self._longest_batch = 0.0  # seconds
        self._has_atrm = self._experiment_loads = False
        self._losses: Counter[int] = Counter()  # by run; -1 stands for loading the experiment
        self._restarts: Counter[int] = Counter()  # by ticket
        self._unstarted: set[int] = set()  # tickets of suspects that are not known to be running
        self._warned: set[str] = set()

    def run(self, progress: Progress, interrupted: Callable[[], bool]) -> None:
        """Go on until nothing is left, the first runs have all failed alike, or `interrupted()`."""
        self._interrupted = interrupted
        try:
            self._dispatcher.ship(self._shipment)
            while self._schedule.left and not interrupted() and not self._first_runs_all_failed():
                note = self._dispatcher.check_workers(self._schedule.left)
                self._fill_workers()
                self._buffer.save_if_due()
                progress.update(self._buffer.done, len(self._buffer.failures), self._schedule.left, note)
                self._arrivals += self._dispatcher.receive(_POLL)
                while self._arrivals:
                    self._handle(*self._arrivals.popleft())
        except BaseException as error:
            if self._buffer.resumption.committed or not isinstance(error, InputError):
                self._buffer.save()
            raise
        self._buffer.save()

    def _first_runs_all_failed(self) -> bool:
        failures, first = self._buffer.failures, self._schedule.first.tolist()
        if self._buffer.done or self._schedule.reused or len(first) < FIRST_RUNS // 2:
            return False
        return all(run in failures and failures[run].kind == failures[first[0]].kind for run in first)

    def _fill_workers(self) -> None:
        """One task for each worker and no more, so that no run waits in line while a worker is free."""
        slots = self._dispatcher.slots
        self._take_on_workers(slots)
        if not self._has_atrm:
            if slots and not self._in_flight:
                self._dispatcher.ask_version(self._open_task(_NO_RUNS))
            return
        batches = []
        while len(self._in_flight) < int(self._slots):
            last_start = self._schedule.last_start(slots)
            # Until a worker has loaded the experiment, batches are empty: they ask for just that.
            if (runs := self._schedule.take(slots) if self._experiment_loads else _NO_RUNS) is None:
                break
            batches.append(self._batch(self._open_task(runs), runs, last_start))
            self._longest_batch = max(self._longest_batch, last_start)
        self._dispatcher.send(batches)

    def _take_on_workers(self, slots: int) -> None:
        """At a pace, so that most start with a batch of the right size, and few hold one while they wait to load."""
        now, may_grow = time.monotonic(), self._experiment_loads and not self._dispatcher.is_congested
        growth = min(_SLOTS_A_SECOND * (now - self._filled), _FIRST_SLOTS) if may_grow else 0
        self._slots, self._filled = min(slots, max(self._slots + growth, _FIRST_SLOTS)), now

    def _open_task(self, runs: np.ndarray) -> int:
        self._in_flight[ticket := next(self._tickets)] = runs
        return ticket

    def _batch(self, ticket: int, runs: np.ndarray, last_start: float) -> Batch:
        grid, seeds = self._schedule.grid, self._buffer.seeds[runs].tolist()
        rows = [(*row, seed) for row, seed in zip(grid.rows(runs), seeds, strict=True)]
        names = [*grid.parameters, "seed"]
        if suspect := len(runs) == 1 and int(runs[0]) in self._losses:
            self._unstarted.add(ticket)
        sweep, time_limit = self._dispatcher.sweep, self._request.time_limit
        return Batch(sweep, ticket, last_start, time_limit, runs.tolist(), names, rows, suspect)

    def _handle(self, ticket: int, outcome: Any) -> None:
        if ticket not in self._in_flight:
            return
        if isinstance(outcome, Started):
            return self._unstarted.discard(ticket)
        if isinstance(outcome, Loss) and outcome.culprit == "run" and ticket in self._unstarted:
            outcome = Loss("queue")  # while workers are being replaced, a task can wait behind the one to blame
        if isinstance(outcome, Report):
            self._record(ticket, outcome)
            self._experiment_loads = True
            if outcome.running is not None:
                self._schedule.still_running(outcome.running_seconds)
                self._keep_only(ticket, outcome.running)
            return None
        runs = self._end_task(ticket)
        if isinstance(outcome, Ended):
            self._schedule.put_back(runs)
        elif isinstance(outcome, Loss):
            self._recover(runs[~self._schedule.finished[runs]], outcome.culprit)
        elif isinstance(outcome, Exception):
            raise InputError(f"A worker cannot run atrm's tasks. {Failure.of(outcome).cause}. {_REMEDY}") from outcome
        elif outcome != self._version:
            raise InputError(f"A worker has atrm {outcome}, but the driver has {self._version}. {_REMEDY}")
        else:
            self._has_atrm = True

    def _end_task(self, ticket: int) -> np.ndarray:
        self._dispatcher.drop(ticket)
        self._restarts.pop(ticket, None)
        self._unstarted.discard(ticket)
        return self._in_flight.pop(ticket)

    def _record(self, ticket: int, report: Report) -> None:
        if report.load_error:
            cause = report.load_error.cause.removeprefix("InputError: ").rstrip(".")
            raise InputError(f"A worker cannot load the experiment. {cause}. {_REMEDY}")
        self._add_inputs(ticket, report)
        self._buffer.add_failures(report.failures)
        count = len(report.failures)
        for outputs, runs, vectors in report.results:
            if runs:
                table = np.frombuffer(vectors).reshape(len(runs), outputs.width)
                self._buffer.add_results(outputs, np.array(runs), table)
                self._buffer.resumption.add_processor(report.processor)
                count += len(runs)
        if count:
            outputs_bytes = 8 * self._buffer.outputs.width if self._buffer.outputs else 0
            self._schedule.measured(count, report.seconds, outputs_bytes)
        for message in report.warnings:
            if message not in self._request.warned | self._warned and len(self._warned) < MOST_WARNINGS:
                self._warned.add(message)
                warnings.warn(f"A run warned: {message}", stacklevel=2)

    def _add_inputs(self, ticket: int, report: Report) -> None:
        """A file that has changed is no input if a run wrote it, and that run's batch may have yet to report."""
        add = functools.partial(self._buffer.resumption.add_inputs, local=self._local)
        try:
            return add(report.read, report.written)
        except InputError:
            for written in self._writes_of_others(ticket):
                with contextlib.suppress(InputError):
                    return add(report.read, written)
            raise

    def _writes_of_others(self, ticket: int) -> Iterator[list[str]]:
        """Look ahead at what the other tasks report. It is kept for later, and no new task goes out meanwhile."""
        deadline = time.monotonic() + self._longest_batch + _WRITER_SECONDS
        others, arrivals = self._in_flight.keys() - {ticket}, list(self._arrivals)
        while True:
            others -= {other for other, news in arrivals if not isinstance(news, Report | Started)}
            if written := [name for _, news in arrivals if isinstance(news, Report) for name in news.written]:
                yield written
            if not others or time.monotonic() > deadline or self._interrupted():
                return
            self._arrivals += (arrivals := self._dispatcher.receive(_POLL))

    def _keep_only(self, ticket: int, running: int) -> None:
        """A task is in a long run, and will start no other."""
        runs = self._in_flight[ticket]
        if running in runs:
            self._in_flight[ticket] = runs[runs == running]
            self._schedule.put_back(runs[runs != running])
        # When a worker retires, Dask starts its task again without a word, and would do so for ever.
        self._restarts[ticket] += 1
        if self._restarts[ticket] > _MOST_RESTARTS and self._dispatcher.queue is None:
            cause = f"The run does not fit in a worker's lifetime: {_MOST_RESTARTS} workers left before it ended."
            self._buffer.add_failures({running: Failure(f"{cause} Give the workers longer.")})
            self._schedule.put_back(self._end_task(ticket))

    def _recover(self, runs: np.ndarray, culprit: str) -> None:
        """Deal with the runs of a task whose worker has gone."""
        if culprit == "queue":
            return self._schedule.put_back(runs)
        if len(runs) > 1:
            return self._schedule.halve(runs)
        if self._experiment_loads and not len(runs):
            return
        run = int(runs[0]) if len(runs) else -1
        self._losses[run] += 1
        if culprit == "walltime" and self._dispatcher.queue:
            cause = self._dispatcher.queue.too_long
        elif self._losses[run] >= ATTEMPTS:
            cause = f"The run killed its worker {ATTEMPTS} times. It may need more memory than a worker has."
        else:
            return self._schedule.halve(runs)
        if run < 0:
            raise InputError(f"No worker lived long enough to load the experiment. {cause}")
        self._buffer.add_failures({run: Failure(cause)})
