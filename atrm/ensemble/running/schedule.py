"""Which runs are left, and in what order and batches they are handed out."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from atrm.ensemble.request.grid import Grid
from atrm.ensemble.request.outputs import Outputs
from atrm.ensemble.request.precision import Precision
from atrm.ensemble.store.format import DONE, PENDING
from atrm.ensemble.store.results import Store

FIRST_RUNS = 16
_BATCH_SECONDS = 0.5  # up to 50 workers
_TASK_SECONDS = 0.01  # of the driver's time, allowed for each task: so about 100 a second, however many workers
_OVERRUN = (1.25, 1.0)  # a batch may start runs for this many times its planned length, and these seconds more
_BATCH_BYTES = 8 * 10**6
_LARGEST_BATCH = 10_000
_GROWTH = 8


class Schedule:
    """Runs are numbered as in the grid asked for. One is finished once it is done or has failed.

    Runs that failed in an earlier sweep count as unfinished, unless `retry` is false.
    """

    def __init__(
        self,
        grid: Grid,
        store: Store,
        precision: Precision | None,
        retry: bool = True,
        places: np.ndarray | None = None,
    ) -> None:
        self.grid, self._precision = grid, precision
        if places is None:  # of the runs in the store
            places = grid.within(store.grid) if store.exists else np.full(grid.runs, -1)
        status = np.where(places >= 0, store.status[places] if store.exists else PENDING, PENDING)
        self.finished = status == DONE if retry else status != PENDING
        self.reused = int(np.count_nonzero(status == DONE))
        self.counts = np.full(grid.points, grid.replicates)  # the replicates wanted at each point, so far
        if precision:
            self._values = np.full((grid.runs, len(precision.widths)), np.nan)
            for column, name in enumerate(precision.widths if self.reused else ()):
                self._values[self.finished, column] = store.values(name, places[self.finished])
            self.counts = np.array([self._wanted(point, 0) for point in range(grid.points)])
        to_do = (np.arange(grid.replicates) < self.counts[:, np.newaxis]).ravel() & ~self.finished
        self.left = int(np.count_nonzero(to_do))
        self.first = _spread(np.flatnonzero(to_do & (status == PENDING)))
        to_do[self.first] = False
        self._waiting = deque(runs for runs in (self.first, np.flatnonzero(to_do)) if len(runs))
        self._waiting_runs = self.left
        self._suspects: deque[np.ndarray] = deque()
        self._size, self._seconds, self._any_done = 1, math.inf, self.reused > 0

    def take(self, slots: int) -> np.ndarray | None:
        """The next batch, or None if every run that is left is in flight."""
        if self._suspects:
            return self._suspects.popleft()
        room, parts = max(1, min(round(self._length(slots) / self._seconds), self._size)), []
        while room and self._waiting:
            runs = self._waiting.popleft()
            if len(runs) > room:
                self._waiting.appendleft(runs[room:])
            parts.append(runs[:room])
            room -= len(parts[-1])
            self._waiting_runs -= len(parts[-1])
        return np.concatenate(parts) if parts else None

    def last_start(self, slots: int) -> float:
        """How many seconds into the next batch a run may still start. It cuts short a batch that was misjudged."""
        return _OVERRUN[0] * self._length(slots) + _OVERRUN[1]

    def _length(self, slots: int) -> float:
        """The seconds that the next batch should take."""
        if self._seconds == math.inf:
            return _BATCH_SECONDS
        # Batches shrink toward the end, so that all workers finish together. With the square root their number
        # over the remaining time stays within what the driver can serve, where halving alone would swamp it.
        work = self._waiting_runs * self._seconds
        closing = max(work / (2 * slots), math.sqrt(work * _TASK_SECONDS))
        return min(closing, max(_BATCH_SECONDS, _TASK_SECONDS * slots))

    def measured(self, runs: int, seconds: float, run_bytes: int) -> None:
        """Size the next batches by one that has just come back."""
        self._seconds = max(seconds / runs, 1e-6)
        if not self._any_done and not self.finished[self.first].all():
            return  # it may yet turn out that all the first runs fail
        self._size = min(self._size + _GROWTH * runs, _LARGEST_BATCH, _BATCH_BYTES // max(run_bytes, 1))

    def still_running(self, seconds: float) -> None:
        """A run has taken this long so far, and the next may be like it."""
        self._seconds = max(self._seconds, seconds)

    def put_back(self, runs: np.ndarray) -> None:
        if len(runs := runs[~self.finished[runs]]):
            self._waiting.appendleft(runs)
            self._waiting_runs += len(runs)

    def halve(self, runs: np.ndarray) -> None:
        """Hand out a lost batch again as two, to close in on a run that is to blame."""
        self._suspects.extend(half for half in np.array_split(runs, 2) if len(half))

    def mark_finished(
        self, runs: np.ndarray, outputs: Outputs | None = None, vectors: np.ndarray | None = None
    ) -> None:
        """Note that `runs` are done, with these results, or have failed. More replicates may follow."""
        self.finished[runs] = True
        self.left -= len(runs)
        self._any_done |= outputs is not None
        if self._precision is None:
            return
        if outputs is not None and vectors is not None:
            arrays = outputs.split(vectors)
            self._values[runs] = np.column_stack([arrays[name] for name in self._precision.widths])
        for point in np.unique(runs // self.grid.replicates):
            before, self.counts[point] = self.counts[point], self._wanted(point, self.counts[point])
            more = point * self.grid.replicates + np.arange(before, self.counts[point])
            if len(more := more[~self.finished[more]]):
                self._waiting.append(more)
                self._waiting_runs += len(more)
                self.left += len(more)

    def imprecise(self) -> Iterable[int]:
        """The first run of each point that has all its replicates and still too wide an interval."""
        if self._precision:
            for point in np.flatnonzero(self.counts == self.grid.replicates):
                runs = self._runs_of(int(point))
                if self.finished[runs].all() and self._precision.excess(self._values[runs]) >= 1:
                    yield runs.start

    def _runs_of(self, point: int) -> slice:
        return slice(point * self.grid.replicates, (point + 1) * self.grid.replicates)

    def _wanted(self, point: int, count: int) -> int:
        assert self._precision is not None
        runs = self._runs_of(point)
        return self._precision.wanted(self._values[runs], self.finished[runs], int(count))


def _spread(runs: np.ndarray) -> np.ndarray:
    """The runs to try first: from all over the grid, so that one bad corner does not stop a sweep early.

    Steps of the golden ratio cover a range evenly, and fall into step with no axis.
    """
    if len(runs) <= FIRST_RUNS:
        return runs
    positions = (np.arange(FIRST_RUNS) * (math.sqrt(5) - 1) / 2 % 1 * len(runs)).astype(int)
    return runs[np.unique(positions)]
