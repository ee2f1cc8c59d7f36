"""Keep as many jobs in the queue as are needed. All of this runs in the scheduler's event loop."""

import asyncio
import math
import secrets
import time
from collections import Counter, defaultdict
from contextlib import suppress

from distributed.scheduler import WorkerState

from atrm.ensemble.cluster.cleanup import CleanupProcess
from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.job import Job
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.cluster.scheduler import RecordingScheduler
from atrm.ensemble.cluster.script import JobScript
from atrm.ensemble.cluster.systems import Phase, call

MOST_FAILED_STARTS = 3
MOST_REJECTIONS = 8  # once jobs have been accepted; with the pauses, about four minutes of them
_NO_WORKER_SECONDS = 120  # a nanny restarts its worker well within this
_ENDING_SECONDS = 60  # a job that lingers on a faulty node stops counting after this


class JobPool:
    def __init__(
        self, profile: Profile, script: JobScript, scheduler: RecordingScheduler, cleaner: CleanupProcess
    ) -> None:
        self._profile, self._script, self._scheduler, self._cleaner = profile, script, scheduler, cleaner
        self._prefix = f"atrm-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
        self._jobs: dict[str, Job] = {}  # every job so far, by name
        self.queued: list[Job] = []  # those that have not left the queue, oldest first
        self._workers_by_job: dict[str, list[WorkerState]] = {}
        self._last_change = self._last_poll = -math.inf
        self._departures = 0
        self._poll_failed = False
        self.reset_failures()

    def reset_failures(self) -> None:
        """Forget past failures, so that jobs are tried again."""
        self.failure: str | None = None
        self._problem = ""
        self._failed_starts = self._rejections = 0
        self._paused_until = self._last_failed_start = -math.inf

    def job_of(self, worker: str) -> Job | None:
        return self._jobs.get(worker.rpartition("-")[0] if self._profile.cores > 1 else worker)

    async def refresh(self, urgent: bool = False) -> None:
        """Learn what has become of the jobs, and cancel those that are of no more use."""
        self._match_workers()
        now = time.monotonic()
        # Batch systems are shared, so ask often only just after a change.
        interval = 0 if urgent else min(max((now - self._last_change) / 10, 1), 30)
        if self.queued and now - self._last_poll >= interval:
            await self._poll()
        for job in self.queued:
            if job.connected is None and not job.was_interrupted and job.phase in (Phase.STUCK, Phase.ENDED):
                self._note_failed_start(job)
        for job in [job for job in self.queued if job.phase is Phase.ENDED]:
            self._cleaner.forget(job.id)
            self.queued.remove(job)
        await self.cancel([job for job in self.queued if self._is_unusable(job)])
        self.queued = [j for j in self.queued if j.cancelled is None or now - j.cancelled < _ENDING_SECONDS]

    async def grow(self, target: int) -> bool:
        """Submit one job if there are fewer than `target`, and say whether one was submitted."""
        live = sum(job.is_live for job in self.queued)
        full = live >= target or len(self.queued) >= self._profile.jobs
        if full or self.failure or time.monotonic() < self._paused_until:
            return False
        try:
            job = await asyncio.to_thread(Job.submit, self._script, f"{self._prefix}-{len(self._jobs) + 1}")
        except ClusterError as error:
            # With jobs accepted before, this is a limit on queued jobs or a controller that is restarting.
            self._rejections += 1
            fatal = not live and (not self._jobs or self._rejections >= MOST_REJECTIONS)
            self._note_failure(str(error), f"refused: {str(error).splitlines()[1].strip()}", self._rejections, fatal)
            return False
        self._cleaner.watch(job.id)
        self._jobs[job.name] = job
        self.queued.append(job)
        self._last_change = time.monotonic()
        if self._rejections:
            self._rejections, self._problem = 0, ""
        return True

    async def shrink(self, target: int) -> None:
        """Cancel the jobs beyond `target` that have no work: the waiting first, and the newest first."""
        live = [job for job in reversed(self.queued) if job.is_live]
        idle = [j for j in live if not any(w.processing or w.has_what for w in self._workers_by_job.get(j.name, ()))]
        idle.sort(key=lambda job: (job.connected is not None, job.phase is Phase.RUNNING))
        await self.cancel(idle[: max(0, len(live) - target)])

    async def cancel(self, jobs: list[Job]) -> None:
        if jobs := [job for job in jobs if job.cancelled is None]:
            self._last_change = time.monotonic()
            for job in jobs:
                job.cancelled = self._last_change
            with suppress(ClusterError):  # some may have ended; the cleanup process tries the rest again
                await asyncio.to_thread(call, [self._script.job.cancel_command, *(job.id for job in jobs)])

    def describe(self) -> str:
        """Such as "2 jobs running, 1 starting, 3 waiting (Priority)", or "" with nothing to tell."""
        live = [job for job in self.queued if job.is_live]
        waiting = [job for job in live if job.connected is None and job.phase is Phase.WAITING]
        running = sum(job.connected is not None for job in live)
        reasons = Counter(job.reason for job in waiting if job.reason).most_common(1)
        counts = {
            "running": running,
            "starting": len(live) - running - len(waiting),
            f"waiting ({reasons[0][0]})" if reasons else "waiting": len(waiting),
        }
        parts: list[str] = []
        for label, n in counts.items():
            if n:
                parts.append(f"{n} {label}" if parts else f"{n} job{'s' * (n > 1)} {label}")
        no_answer = f"{self._profile.system.status_command[0]} does not answer" if self._poll_failed else ""
        return "; ".join(filter(None, (", ".join(parts), self._problem, no_answer)))

    def _match_workers(self) -> None:
        """Match the scheduler's workers with their jobs."""
        now, by_job = time.monotonic(), defaultdict(list)
        for worker in self._scheduler.workers.values():
            if job := self.job_of(str(worker.name)):
                by_job[job.name].append(worker)
                job.last_seen = now
                if job.connected is None:
                    job.connected = self._last_change = now
                    self._failed_starts = 0
                    self._problem = self._problem if self._rejections else ""
        self._workers_by_job = by_job
        if self._departures != len(self._scheduler.departures):
            self._departures, self._last_change = len(self._scheduler.departures), now

    async def _poll(self) -> None:
        try:
            listings = await asyncio.to_thread(self._profile.system.listings)
        except ClusterError:
            self._poll_failed = True
        else:
            self._poll_failed = False
            self._match_workers()
            for job in self.queued:
                if job.id in listings or job.name not in self._workers_by_job:
                    before = job.phase
                    job.update(listings.get(job.id))
                    if job.phase is not before:
                        self._last_change = time.monotonic()
        self._last_poll = time.monotonic()

    def _is_unusable(self, job: Job) -> bool:
        now = time.monotonic()
        if job.connected is None:
            return job.phase is Phase.STUCK
        age = now - job.connected
        if job.name not in self._workers_by_job:
            retired = age > self._script.usable_lifetime and job.phase is Phase.RUNNING
            return retired or now - job.last_seen > _NO_WORKER_SECONDS
        return age > self._script.deadline + 5  # a restarted worker begins its lifetime anew

    def _note_failed_start(self, job: Job) -> None:
        # Without a log it may only have been deleted while it waited, so those of one round count once.
        if job.log.exists() or job.submitted > self._last_failed_start:
            self._failed_starts += 1
            self._last_failed_start = time.monotonic()
        # While other jobs work, the fault is a node's, not the profile's.
        fatal = self._failed_starts >= MOST_FAILED_STARTS and not self._workers_by_job
        note = f"a job could not start ({job.reason or job.state})"
        if job.phase is Phase.ENDED:
            note = f"a job died on start, see {job.log}"
        self._note_failure(job.explain_failed_start(), note, self._failed_starts - 1, fatal)

    def _note_failure(self, message: str, note: str, count: int, fatal: bool) -> None:
        self._problem = note
        self._paused_until = time.monotonic() + 2 ** min(count, 6)
        if fatal:
            self.failure = self.failure or message
