"""When to ask the batch system about jobs. It is shared, so soon after a change and ever more rarely after that."""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future

from atrm.ensemble.cluster.systems import BatchSystem, JobId, Listing

FIRST_SECONDS = 1.0
_LONGEST_SECONDS = 60
# However much changes: a reserve of listings, which regains one in so many seconds.
_RESERVE, _REGAIN_SECONDS = 20, 15


class Pace:
    """The time of the next listing."""

    def __init__(self) -> None:
        self._pause = FIRST_SECONDS
        self._wanted = math.inf
        self._allowed = self._reserve_empty = -math.inf

    def is_due(self, now: float) -> bool:
        return now >= max(self._wanted, self._allowed)

    def changed(self, now: float, urgent: bool = False) -> None:
        self._pause = FIRST_SECONDS
        self._wanted = min(self._wanted, now + self._pause)
        if urgent:
            self._wanted = self._allowed = now

    def asking(self) -> None:
        self._wanted = math.inf

    def answered(self, began: float, ended: float) -> None:
        self._pause = min(2 * self._pause, _LONGEST_SECONDS)
        self._wanted = min(self._wanted, ended + self._pause)
        self._reserve_empty = max(self._reserve_empty, ended - _RESERVE * _REGAIN_SECONDS) + _REGAIN_SECONDS
        rest = max(2 * FIRST_SECONDS, 4 * (ended - began))  # a slow answer is the sign of a busy system
        self._allowed = max(self._reserve_empty, ended + rest)


class Poll:
    """One listing, in a thread that nothing waits for: a silent batch system must delay no cancellation or exit."""

    def __init__(self, system: BatchSystem, jobs: Sequence[JobId]) -> None:
        self.jobs, self.began = jobs, time.monotonic()
        self.ended = math.inf
        self.answer: Future[dict[JobId, Listing | None]] = Future()
        threading.Thread(target=self._ask, args=(system,), daemon=True).start()

    def _ask(self, system: BatchSystem) -> None:
        try:
            listings = system.listings(self.jobs)
            self.ended = time.monotonic()
            self.answer.set_result(listings)
        except Exception as error:
            self.answer.set_exception(error)
