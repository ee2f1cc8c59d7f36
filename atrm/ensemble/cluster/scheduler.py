"""Dask's scheduler, with a record of when each worker came, and of what it was doing when it left.

This file, `pool` and `queue` read the scheduler's private state. test_scheduler.py tries each part that they use.
"""

import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

from distributed import Scheduler, SchedulerPlugin
from distributed.scheduler import WorkerState


@dataclass(frozen=True)
class Departure:
    worker: str  # its name, which its nanny gives to its successor too
    time: float
    age: float
    executing: dict[Hashable, float]  # for how many seconds, by task


class RecordingScheduler(Scheduler):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.arrivals: dict[str, float] = {}  # the latest, by worker name
        self.departures: dict[str, Departure] = {}  # by address
        self.report_every_loss = False
        self._usual_failures = self.allowed_failures
        self.add_plugin(_ArrivalRecorder(), name="atrm-arrivals")

    async def remove_worker(
        self, address: str, *, stimulus_id: str, expected: bool = False, close: bool = True
    ) -> Literal["OK", "already-removed"]:
        if worker := self.workers.get(address):
            self.departures[address] = self._departure(worker)
        # Dask would run a retiring worker's task again unseen, for ever if it is too long for a job, and
        # would count a cancelled job against the task. A sweep hears of each loss and judges for itself.
        self.allowed_failures = 0 if self.report_every_loss else self._usual_failures
        expected = expected and not self.report_every_loss
        return await super().remove_worker(address, stimulus_id=stimulus_id, expected=expected, close=close)

    def _departure(self, worker: WorkerState) -> Departure:
        name, now = str(worker.name), time.monotonic()
        silence = max(0.0, time.time() - worker.last_seen)  # durations are as of the last heartbeat
        executing: dict[Hashable, float] = {t.key: seconds + silence for t, seconds in worker.executing.items()}
        return Departure(name, now, now - self.arrivals.get(name, now), executing)


class _ArrivalRecorder(SchedulerPlugin):
    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        assert isinstance(scheduler, RecordingScheduler)
        scheduler.arrivals[str(scheduler.workers[worker].name)] = time.monotonic()
