"""What a sweep sees of a batch queue: it says how much work is left, and asks why a worker was lost."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import islice
from typing import Literal

from distributed import KilledWorker, SpecCluster

from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.fleet import Fleet
from atrm.ensemble.cluster.janitor import Janitor
from atrm.ensemble.cluster.job import Job
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.cluster.scheduler import Departure, RecordingScheduler
from atrm.ensemble.cluster.script import JobScript, nearly
from atrm.ensemble.cluster.systems import Phase

Culprit = Literal["queue", "walltime", "run"]

MOST_UNEXPLAINED_LOSSES = 3
_TICK = 0.2
_INQUEST_SECONDS = 45
_LINGER_SECONDS = 60  # outside a sweep, how long idle jobs wait for the client's next task

logger = logging.getLogger(__name__)


class Queue:
    """The jobs behind one client. Call it from any thread but the scheduler's."""

    def __init__(self, profile: Profile, script: JobScript, cluster: SpecCluster, janitor: Janitor) -> None:
        assert isinstance(cluster.scheduler, RecordingScheduler)
        self._profile, self._script, self._cluster = profile, script, cluster
        self._scheduler = cluster.scheduler
        self._fleet = Fleet(profile, script, self._scheduler, janitor)
        self.most_workers = profile.jobs * profile.cores
        self._runs_left = self._expected = 0
        self._dismissed = self._closing = False
        self._abandoned: set[Hashable] = set()
        self._last_need = -math.inf
        self._losses: Counter[Hashable] = Counter()
        self._description = ""
        self._keeper = cluster.sync(self._start)

    def want(self, runs_left: int) -> None:
        """Have a worker for each of `runs_left` runs, as far as the profile allows. 0 cancels every job."""
        if runs_left and not self._runs_left:
            self._fleet.forgive()
            self._losses.clear()
        self._dismissed = not runs_left and (self._dismissed or self._runs_left > 0)
        self._runs_left = runs_left
        self._scheduler.report_every_loss = runs_left > 0

    def check(self) -> None:
        """Raise ClusterError if no worker is going to come."""
        if self._keeper.done():
            self._keeper.result()
            raise ClusterError("The client is closed. Call atrm.connect again.")
        if self._fleet.failure:
            raise ClusterError(self._fleet.failure)

    def describe(self) -> str:
        return self._description or ("submitting jobs" if self._runs_left else "no jobs")

    @property
    def workers(self) -> int:
        return len(self._scheduler.workers)

    @property
    def too_long(self) -> str:
        return (
            f"The run does not fit in one job: a walltime of {self._script.walltime:g} s leaves a worker at "
            f"most {self._script.lifetime:g} s. Raise walltime in the profile, and sweep again."
        )

    def blame(self, error: KilledWorker, work: Hashable) -> Culprit:
        """Why a task's worker went. `work` names what the task was doing, the same at every attempt.

        "queue" is no fault of the task. "walltime" is a task that had a whole job and did not finish.
        """
        return self._cluster.sync(self._blame, error, work)

    @contextmanager
    def expecting(self, workers: int) -> Iterator[None]:
        """Ask for `workers` workers outside a sweep."""
        self._fleet.forgive()
        self._expected = workers
        try:
            yield
        finally:
            self._expected = 0

    def close(self, patience: float) -> None:
        """Cancel every job, and wait up to `patience` seconds for them to leave the queue."""
        self._closing = True
        self._keeper.exception()  # a submission may be under way
        self._cluster.sync(self._drain, time.monotonic() + patience)

    async def _drain(self, deadline: float) -> None:
        await self._fleet.cancel(self._fleet.queued)
        while self._fleet.queued and time.monotonic() < deadline:
            await asyncio.sleep(_TICK)
            await self._fleet.survey(urgent=True)

    async def _start(self) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(self._keep(), asyncio.get_running_loop())

    async def _keep(self) -> None:
        while not self._closing:
            failure = self._fleet.failure
            submitted = await self._tend()
            self._description = self._fleet.describe()
            if self._fleet.failure != failure and not (self._runs_left or self._expected or failure):
                logger.error("%s", self._fleet.failure)  # plain Dask calls do not check
            if not submitted:
                await asyncio.sleep(_TICK)

    async def _tend(self) -> bool:
        await self._fleet.survey()
        if self._dismissed:
            self._dismissed, self._last_need = False, -math.inf
            self._abandoned = set(self._scheduler.tasks)
            await self._fleet.cancel(self._fleet.queued)
        needed = self._runs_left or self._other_needs()
        target = min(self._profile.jobs, math.ceil(needed / self._profile.cores))
        if self._runs_left or time.monotonic() - self._last_need > _LINGER_SECONDS:
            await self._fleet.shrink(target)
        return await self._fleet.grow(target)

    def _other_needs(self) -> int:
        """The workers that the client needs outside a sweep, when it is used like any other."""
        tasks = self._scheduler.tasks.values()
        ready = (t for t in tasks if t.state in ("queued", "no-worker", "processing"))
        fresh = islice((t for t in ready if t.key not in self._abandoned), self.most_workers)
        if needed := max(self._expected, len(list(fresh))):
            self._last_need = time.monotonic()
        return needed

    async def _blame(self, error: KilledWorker, work: Hashable) -> Culprit:
        departure = self._scheduler.departures[error.last_worker.address]
        seconds = departure.executing.get(error.task, 0.0)
        if seconds >= self._script.whole_life:
            return "walltime"
        if departure.age >= self._script.whole_life:
            return "queue"
        job = self._fleet.job_of(departure.worker)
        if await self._is_replaced(departure, job):
            return "run"
        if job and job.was_taken:
            return "queue"
        if job and job.state == "TIMEOUT":
            had_it_all = seconds >= nearly(departure.time - (job.connected or departure.time))
            return "walltime" if had_it_all else "queue"
        # The batch system gives no cause, or one such as OUT_OF_MEMORY that any run in the job may share.
        # A run that takes down every job that it is in must not go on for ever.
        self._losses[work] += 1
        return "run" if self._losses[work] >= MOST_UNEXPLAINED_LOSSES else "queue"

    async def _is_replaced(self, departure: Departure, job: Job | None) -> bool:
        """Wait until a lost worker's nanny replaces it, which shows a crash, or else until its job ends."""
        while self._scheduler.arrivals.get(departure.worker, 0) <= departure.time:
            over = job is not None and (job.was_taken or job.phase is Phase.ENDED)
            if over or self._closing or time.monotonic() - departure.time > _INQUEST_SECONDS:
                return False
            await asyncio.sleep(_TICK)
        return True
