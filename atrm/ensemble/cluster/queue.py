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

from atrm.ensemble.cluster.cleanup import CleanupProcess
from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.job import Job
from atrm.ensemble.cluster.pool import JobPool
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.cluster.scheduler import Departure, RecordingScheduler
from atrm.ensemble.cluster.script import JobScript, usable_lifetime
from atrm.ensemble.cluster.systems import Phase

Cause = Literal["queue", "walltime", "run"]

MOST_UNEXPLAINED_LOSSES = 3
_TICK = 0.2
_RESTART_SECONDS = 45  # how long to wait for a nanny to replace a lost worker
_VERDICT_SECONDS = 180  # and for the batch system to say what became of its job
_IDLE_SECONDS = 60  # outside a sweep, how long idle jobs wait for the client's next task

logger = logging.getLogger(__name__)


class BatchQueue:
    """The jobs behind one client. Call it from any thread but the scheduler's."""

    def __init__(self, profile: Profile, script: JobScript, cluster: SpecCluster, cleaner: CleanupProcess) -> None:
        assert isinstance(cluster.scheduler, RecordingScheduler)
        self._profile, self._script, self._cluster = profile, script, cluster
        self._scheduler = cluster.scheduler
        self._pool = JobPool(profile, script, self._scheduler, cleaner)
        self.most_workers = profile.jobs * profile.cores
        self._runs_left = self._expected = 0
        self._cancel_all = self._closing = False
        self._stale_tasks: set[Hashable] = set()
        self._last_need = -math.inf
        self._losses: Counter[Hashable] = Counter()
        self._description = ""
        self._scaling = cluster.sync(self._start)

    def want(self, runs_left: int) -> None:
        """Have a worker for each of `runs_left` runs, as far as the profile allows. 0 cancels every job."""
        if runs_left and not self._runs_left:
            self._pool.reset_failures()
            self._losses.clear()
        self._cancel_all = not runs_left and (self._cancel_all or self._runs_left > 0)
        self._runs_left = runs_left
        self._scheduler.report_every_loss = runs_left > 0

    def check(self) -> None:
        """Raise ClusterError if no worker is going to come."""
        if self._scaling.done():
            self._scaling.result()
            raise ClusterError("The client is closed. Call atrm.connect again.")
        if self._pool.failure:
            raise ClusterError(self._pool.failure)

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

    def blame(self, error: KilledWorker, work: Hashable) -> Cause:
        """Why a task's worker went. `work` names what the task was doing, the same at every attempt.

        "queue" is no fault of the task. "walltime" is a task that had a whole job and did not finish.
        """
        return self._cluster.sync(self._blame, error, work)

    @contextmanager
    def expecting(self, workers: int) -> Iterator[None]:
        """Ask for `workers` workers outside a sweep."""
        self._pool.reset_failures()
        self._expected = workers
        try:
            yield
        finally:
            self._expected = 0

    def close(self, timeout: float) -> None:
        """Cancel every job, and wait up to `timeout` seconds for them to leave the queue."""
        self._closing = True
        self._scaling.exception()  # a submission may be under way
        self._cluster.sync(self._cancel_and_wait, time.monotonic() + timeout)

    async def _cancel_and_wait(self, deadline: float) -> None:
        await self._pool.cancel(self._pool.queued)
        self._pool.ask_now()
        while self._pool.queued and time.monotonic() < deadline:
            await asyncio.sleep(_TICK / 4)
            await self._pool.refresh()
        self._pool.warn_of_leftovers()

    async def _start(self) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(self._keep_scaling(), asyncio.get_running_loop())

    async def _keep_scaling(self) -> None:
        while not self._closing:
            failure = self._pool.failure
            submitting = await self._scale()
            self._description = self._pool.describe()
            if self._pool.failure != failure and not (self._runs_left or self._expected or failure):
                logger.error("%s", self._pool.failure)  # plain Dask calls do not check
            if not submitting:
                # A round visits every job and worker, and takes that time from the scheduler.
                thousands = (len(self._pool.queued) + self.workers) / 1000
                await asyncio.sleep(_TICK * min(max(thousands, 1), 10))

    async def _scale(self) -> bool:
        await self._pool.refresh()
        if self._cancel_all:
            self._cancel_all, self._last_need = False, -math.inf
            self._stale_tasks = set(self._scheduler.tasks)
            await self._pool.cancel(self._pool.queued)
        needed = self._runs_left or self._other_needs()
        target = min(self._profile.jobs, math.ceil(needed / self._profile.cores))
        if self._runs_left or time.monotonic() - self._last_need > _IDLE_SECONDS:
            await self._pool.shrink(target)
        return await self._pool.grow(target)

    def _other_needs(self) -> int:
        """The workers that the client needs outside a sweep, when it is used like any other."""
        tasks = self._scheduler.tasks.values()
        ready = (t for t in tasks if t.state in ("queued", "no-worker", "processing"))
        fresh = islice((t for t in ready if t.key not in self._stale_tasks), self.most_workers)
        if needed := max(self._expected, len(list(fresh))):
            self._last_need = time.monotonic()
        return needed

    async def _blame(self, error: KilledWorker, work: Hashable) -> Cause:
        departure = self._scheduler.departures[error.last_worker.address]
        seconds = departure.executing.get(error.task, 0.0)
        if seconds >= self._script.usable_lifetime:
            return "walltime"
        if departure.age >= self._script.usable_lifetime:
            return "queue"
        job = self._pool.job_of(departure.worker)
        if await self._is_replaced(departure, job):
            return "run"
        if job and job.was_interrupted:
            return "queue"
        if job and job.state == "TIMEOUT":
            had_whole_job = seconds >= usable_lifetime(departure.time - (job.connected or departure.time))
            return "walltime" if had_whole_job else "queue"
        # The batch system gives no cause, or one such as OUT_OF_MEMORY that any run in the job may share.
        # A run that takes down every job that it is in must not go on for ever.
        self._losses[work] += 1
        return "run" if self._losses[work] >= MOST_UNEXPLAINED_LOSSES else "queue"

    async def _is_replaced(self, departure: Departure, job: Job | None) -> bool:
        """Wait until a lost worker's nanny replaces it, which shows a crash, or else until its job ends."""
        while self._scheduler.arrivals.get(departure.worker, 0) <= departure.time:
            over = job is not None and (job.was_interrupted or job.phase is Phase.ENDED)
            unheard = (
                job and self._pool.is_in_doubt(job) and (job.checked < departure.time or job.phase is Phase.ENDING)
            )
            patience = _VERDICT_SECONDS if unheard else _RESTART_SECONDS
            if over or self._closing or time.monotonic() - departure.time > patience:
                return False
            await asyncio.sleep(_TICK)
        return True
