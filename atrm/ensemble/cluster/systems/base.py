"""Submitting, listing and cancelling jobs, in the terms that all batch systems share."""

import os
import re
import shlex
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import Enum
from itertools import takewhile
from typing import ClassVar, NamedTuple

from atrm.ensemble.cluster.cleanup import COMMAND_SECONDS, batches, cancel_jobs
from atrm.ensemble.cluster.errors import ClusterError

HELD = "They are held, and start only when they are released."


class Phase(Enum):
    WAITING = "waiting"
    RUNNING = "running"
    ENDING = "ending"
    STUCK = "stuck"  # stays in the queue, but will never start
    ENDED = "ended"


class JobId(NamedTuple):
    """A job's id as the commands take it, and the cluster or server to ask, if that is not the default."""

    word: str
    place: str = ""

    @property
    def number(self) -> str:
        return re.split(r"\D", self.word)[0]

    def __str__(self) -> str:
        return f"{self.word} on {self.place}" if self.place else self.word


class Listing(NamedTuple):
    """One job's line in the queue. `state` and `reason` are the batch system's own words."""

    phase: Phase
    state: str = ""
    reason: str = ""
    advice: str = ""  # for a job that is stuck, or whose wait may have no end


class BatchSystem:
    name: str
    job_class: str  # in dask_jobqueue
    submit_command: str
    status_command: str
    cancel_command: str

    directive_prefix: str
    walltime_directive: str  # a pattern whose group is the value
    walltime_format = '"hours:minutes:seconds"'
    starts_at_home = False  # whether a job does, rather than in the folder that it was submitted from
    harmful_variables = "(?!)"  # a pattern for the names that the commands must not see

    accepted: str  # a pattern for the answer to a submission, whose group is the id
    states: ClassVar[dict[Phase, str]]  # the words for each phase; any other is RUNNING
    unknown_job = "(?!)"  # a pattern for the complaint about a job that has left the queue, whose group is its number
    lists_by_id = False  # or else all of the user's jobs, in one answer

    def directives(self, log: str) -> list[str]:
        """Send a job's output and errors to `log`, and forbid a second run: we replace lost jobs."""
        raise NotImplementedError

    def seconds(self, walltime: str) -> float:
        """The length of a walltime, here [[hours:]minutes:]seconds. Raises ValueError for other text."""
        if not re.fullmatch(r"\d+(:\d*){0,2}", walltime):
            raise ValueError(walltime)
        return sum(int(field or 0) * 60**i for i, field in enumerate(reversed(walltime.split(":"))))

    def environment(self) -> dict[str, str]:
        return {name: value for name, value in os.environ.items() if not re.fullmatch(self.harmful_variables, name)}

    def submit(self, script: str, on_stdin: bool = False) -> JobId:
        """Raises ClusterError with the batch system's complaint."""
        command = self._submission(script)
        if on_stdin:
            done = self._run(command, script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh", encoding="utf-8") as file:
                file.write(script)
                file.flush()
                done = self._run([*command, file.name])
        if done.returncode:
            raise ClusterError((done.stderr + done.stdout).strip() or f"It exited with status {done.returncode}.")
        # A site's banner may hold numbers too, so prefer the line that is known to have the id.
        for pattern in (self.accepted, r"^(\d+)\s*$", r"(\d+)"):
            if found := re.findall(pattern, done.stdout, re.MULTILINE):
                return JobId(found[0], self._place(script, done.stdout))
        raise ClusterError(f"Its answer has no job id: {done.stdout.strip()!r}")

    def listings(self, jobs: Iterable[JobId]) -> dict[JobId, Listing | None]:
        """The line of each job, or None if the queue does not have it. A job that got no answer is left out."""
        places = defaultdict(list)
        for job in jobs:
            places[job.place].append(job)
        found: dict[JobId, Listing | None] = {}
        for there in places.values():
            with suppress(ClusterError):
                for asked in batches(there) if self.lists_by_id else [there]:
                    found |= self._ask(asked)
        return found

    def cancellation(self, job: JobId) -> list[str]:
        """The command that cancels a job. The job comes last, so that others can share the command."""
        return [self.cancel_command, job.word]

    def cancel(self, jobs: Iterable[JobId]) -> bool:
        """Say whether the commands succeeded. They may also fail over a job that has just ended."""
        return cancel_jobs(map(self.cancellation, jobs), self.environment())

    def _submission(self, script: str) -> list[str]:
        return [self.submit_command]

    def _place(self, script: str, answer: str) -> str:
        """The cluster or server that took the job."""
        return ""

    def _query(self, jobs: Sequence[JobId]) -> list[str]:
        """The command that lists these jobs, which are all in one place."""
        raise NotImplementedError

    def _read(self, answer: str) -> Iterator[tuple[str, Listing]]:
        """Each job's number and line. Raises ClusterError if this is no listing."""
        raise NotImplementedError

    def _phase(self, state: str) -> Phase:
        return next((phase for phase, words in self.states.items() if state in words.split()), Phase.RUNNING)

    def _ask(self, jobs: Sequence[JobId]) -> dict[JobId, Listing | None]:
        done = self._run(self._query(jobs))
        lines: dict[str, Listing | None] = dict.fromkeys(re.findall(self.unknown_job, done.stderr + done.stdout))
        lines.update(self._read(done.stdout))
        # Only a listing without a fault proves that a job which it leaves out is gone.
        whole = not done.returncode and "error" not in done.stderr.casefold()
        return {job: lines.get(job.number) for job in jobs if whole or job.number in lines}

    def _options(self, script: str) -> list[str]:
        """The words of a script's directives."""
        words = []
        for line in takewhile(lambda line: line.strip()[:1] in ("", "#"), script.split("\n")):
            if line.startswith(self.directive_prefix):
                with suppress(ValueError):  # an unclosed quote, which the batch system will report
                    words += shlex.split(line.removeprefix(self.directive_prefix), comments=True)
        return words

    def _run(self, command: list[str], stdin: str = "") -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                command,
                input=stdin,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=self.environment(),
                timeout=COMMAND_SECONDS,
                start_new_session=True,  # Ctrl-C during a submission would lose the job's id
            )
        except subprocess.TimeoutExpired:
            raise ClusterError(f"{command[0]} gave no answer in {COMMAND_SECONDS} s.") from None
        except OSError as error:
            raise ClusterError(f"{command[0]} could not be run: {error}") from None


def one_line_values(environment: dict[str, str]) -> dict[str, str]:
    """qsub -V can garble a value of several lines, such as an exported shell function."""
    return {name: value for name, value in environment.items() if "\n" not in value}
