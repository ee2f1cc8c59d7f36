"""Keep as many jobs in the queue as are needed. All of this runs in the scheduler's event loop."""

import asyncio
import itertools
import logging
import math
import secrets
import time
from collections import Counter, defaultdict

from distributed.scheduler import WorkerState

from atrm.ensemble.cluster.cleanup import CleanupProcess
from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.job import Job
from atrm.ensemble.cluster.polling import Pace, Poll
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.cluster.scheduler import RecordingScheduler
from atrm.ensemble.cluster.script import JobScript
from atrm.ensemble.cluster.systems import Listing, Phase

MOST_FAILED_STARTS = 3
MOST_REJECTIONS = 8  # once jobs have been accepted; with the pauses, about four minutes of them
_NO_WORKER_SECONDS = 120  # a nanny restarts its worker well within this
_ENDING_SECONDS = 60  # a job that lingers on a faulty node stops counting after this
_SUBMITTING_SECONDS = 1  # between looks at all else, which take time in proportion to the jobs

logger = logging.getLogger(__name__)


class JobPool:
    def __init__(
        self, profile: Profile, script: JobScript, scheduler: RecordingScheduler, cleaner: CleanupProcess
    ) -> None:
        self._profile, self._script, self._scheduler, self._cleaner = profile, script, scheduler, cleaner
        self._system = profile.system
        prefix = f"atrm-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
        # A submission that timed out may still give a job, so no name is tried twice.
        self._names = (f"{prefix}-{n}" for n in itertools.count(1))
        self._jobs: dict[str, Job] = {}  # every job so far, by name
        self.queued: list[Job] = []  # those that have not left the queue, oldest first
        self._workers_by_job: dict[str, list[WorkerState]] = {}
        self._pace = Pace()
        self._poll: Poll | None = None
        self._poll_failed = False
        self.reset_failures()

    def reset_failures(self) -> None:
        """Forget past failures, so that jobs are tried again."""
        self.failure: str | None = None
        self._problem = ""
        self._advised: set[str] = set()
        self._failed_starts = self._rejections = 0
        self._paused_until = self._last_failed_start = -math.inf

    def job_of(self, worker: str) -> Job | None:
        return self._jobs.get(worker.rpartition("-")[0] if self._profile.cores > 1 else worker)

    def is_in_doubt(self, job: Job) -> bool:
        """Whether only the batch system can say how a job is. One with workers is plainly running."""
        return job.cancelled is not None or job.name not in self._workers_by_job

    def ask_now(self) -> None:
        self._pace.changed(time.monotonic(), urgent=True)

    async def refresh(self) -> None:
        """Learn what has become of the jobs, and cancel those that are of no more use."""
        self._match_workers()
        if self._poll and self._poll.answer.done():
            poll, self._poll = self._poll, None
            await self._take_in(poll)
        await self.cancel([job for job in self.queued if self._is_unusable(job)])
        if not self._poll and self._pace.is_due(time.monotonic()):
            if jobs := [job.id for job in self.queued if self.is_in_doubt(job)]:
                self._poll = Poll(self._system, jobs)
            else:
                self._poll_failed = False
            self._pace.asking()

    async def grow(self, target: int) -> bool:
        """Submit jobs for a moment, if there are fewer than `target`, and say whether more are to follow."""
        live, start = sum(job.is_live for job in self.queued), time.monotonic()
        if self.failure or start < self._paused_until:
            return False
        for n in range(min(target - live, self._profile.jobs - len(self.queued))):
            if time.monotonic() - start > _SUBMITTING_SECONDS:
                return True
            try:
                job = await asyncio.to_thread(self._submit)
            except ClusterError as error:
                # With jobs accepted before, this is a limit on queued jobs or a controller that is restarting.
                self._rejections += 1
                fatal = not live + n and (not self._jobs or self._rejections >= MOST_REJECTIONS)
                note = f"refused: {str(error).splitlines()[1].strip()}"
                self._note_failure(str(error), note, self._rejections, fatal)
                break
            self._jobs[job.name] = job
            self.queued.append(job)
            self._pace.changed(time.monotonic())
            if self._rejections:
                self._rejections, self._problem = 0, ""
        return False

    async def shrink(self, target: int) -> None:
        """Cancel the jobs beyond `target` that have no work: the waiting first, and the newest first."""
        live = [job for job in reversed(self.queued) if job.is_live]
        if len(live) <= target:
            return
        idle = [j for j in live if not any(w.processing or w.has_what for w in self._workers_by_job.get(j.name, ()))]
        idle.sort(key=lambda job: (job.connected is not None, job.phase is Phase.RUNNING))
        await self.cancel(idle[: len(live) - target])

    async def cancel(self, jobs: list[Job]) -> None:
        if jobs := [job for job in jobs if job.cancelled is None]:
            for job in jobs:
                job.cancelled = time.monotonic()
            await self._send_cancellation(jobs)
            self._pace.changed(time.monotonic())

    def warn_of_leftovers(self) -> None:
        if left := [str(job.id) for job in self.queued if job.cancel_failed and job.phase is not Phase.ENDING]:
            logger.warning(
                "%s failed, so these jobs may still be in the queue: %s. Each will end soon after it starts.",
                self._system.cancel_command,
                ", ".join(left[:20]) + (f" and {len(left) - 20:,} more" if left[20:] else ""),
            )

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
        no_answer = f"{self._system.status_command} does not answer" if self._poll_failed else ""
        return "; ".join(filter(None, (", ".join(parts), self._problem, no_answer)))

    def _submit(self) -> Job:
        job = Job.submit(self._system, self._script, next(self._names))
        self._cleaner.watch(self._system.cancellation(job.id))  # here, since the event loop may be busy
        return job

    def _match_workers(self) -> None:
        """Match the scheduler's workers with their jobs."""
        now, by_job = time.monotonic(), defaultdict(list)
        for worker in self._scheduler.workers.values():
            if job := self.job_of(str(worker.name)):
                by_job[job.name].append(worker)
                job.last_seen = now
                if job.connected is None:
                    job.connected = now
                    if job.phase is Phase.WAITING:
                        job.update(Listing(Phase.RUNNING), now)
                    self._failed_starts = 0
                    self._problem = self._problem if self._rejections else ""
        if self._workers_by_job.keys() - by_job.keys():
            self._pace.changed(now)
        self._workers_by_job = by_job

    async def _take_in(self, poll: Poll) -> None:
        listings = poll.answer.result()
        self._pace.answered(poll.began, poll.ended)
        self._poll_failed = len(listings) < len(set(poll.jobs))
        answered = [job for job in self.queued if job.id in listings and self.is_in_doubt(job)]
        for job in answered:
            job.update(listings[job.id], poll.began)
            if job.connected is None and not job.was_interrupted and job.phase in (Phase.STUCK, Phase.ENDED):
                self._note_failed_start(job)
            if job.phase is Phase.ENDED:
                self._cleaner.forget(self._system.cancellation(job.id))
        self.queued = [job for job in self.queued if job.phase is not Phase.ENDED and not _lingers(job)]
        self._advise()
        # A cancellation is lost if the batch system is down just then.
        cancelled = (job for job in answered if job.cancelled is not None and job.cancelled < poll.began)
        if spared := [job for job in cancelled if job.phase not in (Phase.ENDING, Phase.ENDED)]:
            await self._send_cancellation(spared)

    async def _send_cancellation(self, jobs: list[Job]) -> None:
        succeeded = await asyncio.to_thread(self._system.cancel, [job.id for job in jobs])
        for job in jobs:
            job.cancel_failed = not succeeded

    def _advise(self) -> None:
        """If no job has started, and the reason may never pass, say so once."""
        live = [job for job in self.queued if job.is_live]
        if all(job.phase is Phase.WAITING for job in live):
            for job in live:
                if job.advice and job.advice not in self._advised:
                    self._advised.add(job.advice)
                    words = job.reason or job.state
                    logger.warning("The jobs may wait for long (%s). %s Ctrl-C cancels them.", words, job.advice)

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


def _lingers(job: Job) -> bool:
    started = job.phase is not Phase.WAITING
    return started and job.cancelled is not None and time.monotonic() - job.cancelled > _ENDING_SECONDS
