"""Outcomes on their way into the store: checked as they arrive, and saved together every second or so."""

import time

import numpy as np

from atrm._errors import InputError
from atrm.ensemble.request.arguments import Request
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.request.sweep_limits import check_size
from atrm.ensemble.running.schedule import Schedule
from atrm.ensemble.store.resume import Resumption

_SAVE_SECONDS = (1.0, 3.0)  # the least and the most between saves
_SAVE_SHARE = 0.03  # of the driver's time, which the workers' cores pay for on a laptop
_SAVE_BYTES = 64 * 10**6


class ResultBuffer:
    def __init__(self, resumption: Resumption, schedule: Schedule, request: Request) -> None:
        self.resumption, self._store = resumption, resumption.store
        self._schedule, self._precision = schedule, request.precision
        self._places = resumption.places
        self.seeds = resumption.whole.seeds(request.seed)[self._places] if schedule.left else np.zeros(0, np.int64)
        self.outputs = self._store.outputs
        self.done = 0
        self.failures: dict[int, Failure] = {}
        self._causes: dict[Failure, Failure] = {}
        self._results: list[tuple[np.ndarray, np.ndarray]] = []
        self._failed: list[int] = []
        self._bytes, self._due = 0, 0.0

    def add_results(self, outputs: Outputs, runs: np.ndarray, vectors: np.ndarray) -> None:
        self._check(outputs, runs[0])
        if not self.resumption.committed and not self._results:  # time for the next results to disagree
            self._due = time.monotonic() + _SAVE_SECONDS[0]
        new = ~self._schedule.finished[runs]  # Dask may repeat a task
        self._results.append((runs[new], vectors[new]))
        self._schedule.mark_finished(runs[new], outputs, vectors[new])
        self.done += int(np.count_nonzero(new))
        self._bytes += vectors.nbytes

    def add_failures(self, failures: dict[int, Failure]) -> None:
        runs = [run for run in failures if not self._schedule.finished[run]]
        self.failures |= {run: self._causes.setdefault(failures[run], failures[run]) for run in runs}
        self._failed += runs
        self._schedule.mark_finished(np.array(runs, dtype=int))

    def save_if_due(self) -> None:
        if (self._results or self._failed) and (time.monotonic() > self._due or self._bytes > _SAVE_BYTES):
            start = time.monotonic()
            self.save()
            self._due = time.monotonic() + np.clip((time.monotonic() - start) / _SAVE_SHARE, *_SAVE_SECONDS)

    def save(self) -> None:
        """A store that was there before stays as it is until a run has succeeded."""
        if not (self._results or self.resumption.committed):
            return
        results, failed = self._results, self._failed
        self._results, self._failed, self._bytes = [], [], 0
        self.resumption.commit(self.outputs)  # first, so that no run is stored without the record of its inputs
        if results:
            runs, vectors = map(np.concatenate, zip(*results, strict=True))
            self._store.add_results(self._places[runs], vectors)
        if failed:
            self._store.add_failures(self._places[failed], [self.failures[run] for run in failed])

    def _check(self, outputs: Outputs, run: int) -> None:
        grid = self._schedule.grid
        if self.outputs is None:
            outputs.check_names([*self.resumption.whole.sizes, *self.resumption.whole.parameters])
            check_size(self.resumption.whole.runs, 8 * outputs.width, on_disk=self._store.files is not None)
            if self._precision:
                self._precision.check(outputs)
            self.outputs = outputs
        elif difference := self.outputs.difference(outputs):
            raise InputError(
                f"The run with {grid.describe(run)} does not match the runs before it: {difference}. "
                "All runs must return the same variables, shapes and coordinates. Sample on one common "
                "grid, or make a sweep of each shape."
            )
