"""What differs between batch systems and is not in dask-jobqueue: reading the queue, walltimes and logs."""

import math
import os
import re
import subprocess
from collections.abc import Sequence
from enum import Enum
from typing import ClassVar, NamedTuple

from atrm.ensemble.cluster.errors import ClusterError

COMMAND_SECONDS = 60


class Phase(Enum):
    WAITING = "waiting"
    RUNNING = "running"
    ENDING = "ending"
    STUCK = "stuck"  # stays in the queue, but will never start
    ENDED = "ended"


class Listing(NamedTuple):
    """One job's line in the queue. `state` and `reason` are the batch system's own words."""

    phase: Phase
    state: str = ""
    reason: str = ""


def call(command: Sequence[str], stdin: str = "") -> str:
    """Run one of the batch system's commands, and return what it printed or raise with its complaint."""
    # A user's SQUEUE_PARTITION or SCANCEL_INTERACTIVE must not hide or spare our jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment,
            timeout=COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C during a submission would lose the job's id
        )
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {COMMAND_SECONDS} s.") from None
    except OSError as error:
        raise ClusterError(f"{command[0]} could not be run: {error}") from None
    if done.returncode:
        words = (done.stderr + done.stdout).strip()
        raise ClusterError(words or f"{command[0]} exited with status {done.returncode}.")
    return done.stdout


class BatchSystem:
    name: str
    job_class: str  # in dask_jobqueue
    status_command: tuple[str, ...]
    state_column: int
    walltime_directive: str  # a pattern whose group is the value
    walltime_format = '"hours:minutes:seconds"'
    states: ClassVar[dict[Phase, str]]  # the words for each phase; any other is RUNNING

    def directives(self, log: str) -> list[str]:
        """Send a job's output and errors to `log`, and forbid a second run: we replace lost jobs."""
        raise NotImplementedError

    def phase(self, state: str) -> Phase:
        return next((phase for phase, words in self.states.items() if state in words.split()), Phase.RUNNING)

    def seconds(self, walltime: str) -> float:
        """The length of a walltime, here [[hours:]minutes:]seconds. Raises ValueError for other text."""
        if not re.fullmatch(r"\d+(:\d*){0,2}", walltime):
            raise ValueError(walltime)
        return sum(int(field or 0) * 60**i for i, field in enumerate(reversed(walltime.split(":"))))

    def listings(self) -> dict[str, Listing]:
        """The jobs that the queue knows, by number."""
        return self.parse(call(self.status_command))

    def parse(self, table: str) -> dict[str, Listing]:
        jobs = {}
        for row in map(str.split, table.splitlines()):
            if len(row) > self.state_column and (number := re.match(r"\d+", row[0])):
                state = row[self.state_column]
                jobs[number[0]] = Listing(self.phase(state), state)
        return jobs


class Slurm(BatchSystem):
    name = "Slurm"
    job_class = "slurm.SLURMJob"
    status_command = ("squeue", "--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%P|%r")
    walltime_directive = r"(?:-t\s*|--time[=\s]\s*)(\S+)"
    walltime_format = '"hours:minutes:seconds" or "days-hours"'
    states: ClassVar = {
        Phase.WAITING: "PENDING",
        Phase.ENDING: "COMPLETING",
        Phase.ENDED: "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
    }

    _NEVER = re.compile("Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|Max.*PerJob")

    def directives(self, log: str) -> list[str]:
        return [f"-o {log.replace('%', '%%')}", "--no-requeue"]

    def seconds(self, walltime: str) -> float:
        if walltime.casefold() in ("infinite", "unlimited"):
            return math.inf
        if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime):
            raise ValueError(walltime)
        days, _, clock = walltime.rpartition("-")
        fields = [int(field) for field in clock.split(":")]
        units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
        total = 86400 * int(days or 0) + sum(n * unit for n, unit in zip(fields, units, strict=False))
        return 60 * math.ceil(total / 60) or math.inf  # Slurm counts whole minutes, and 0 is no limit

    def parse(self, table: str) -> dict[str, Listing]:
        jobs = {}
        for row in (line.split("|", 3) for line in table.splitlines() if line.count("|") >= 3):
            number, state, partitions, reason = row
            phase = self.phase(state)
            # With several partitions the reason may hold for only one of them.
            if phase is Phase.WAITING and "," not in partitions and self._NEVER.search(reason):
                phase = Phase.STUCK
            jobs[number] = Listing(phase, state, "" if reason == "None" else reason)
        return jobs


class PBS(BatchSystem):
    name = "PBS"
    job_class = "pbs.PBSJob"
    status_command = ("qstat",)
    state_column = 4
    walltime_directive = r"\bwalltime=([^\s,]+)"
    states: ClassVar = {Phase.WAITING: "Q H W T", Phase.ENDING: "E", Phase.ENDED: "C F"}

    def directives(self, log: str) -> list[str]:
        return [f"-o {log}", "-j oe", "-r n"]


class SGE(BatchSystem):
    name = "SGE"
    job_class = "sge.SGEJob"
    status_command = ("qstat",)
    state_column = 4
    walltime_directive = r"\bh_rt=([^\s,]+)"

    def directives(self, log: str) -> list[str]:
        return [f"-o {log}", "-r n", "-S /bin/bash"]  # SGE ignores the shebang, and may default to csh

    def phase(self, state: str) -> Phase:
        flags = {"d": Phase.ENDING, "E": Phase.STUCK, "q": Phase.WAITING}
        return next((phase for flag, phase in flags.items() if flag in state), Phase.RUNNING)


class LSF(BatchSystem):
    name = "LSF"
    job_class = "lsf.LSFJob"
    status_command = ("bjobs", "-w")
    state_column = 2
    walltime_directive = r"-W\s+(\S+)"
    walltime_format = '"hours:minutes"'
    states: ClassVar = {Phase.WAITING: "PEND PSUSP WAIT", Phase.ENDED: "DONE EXIT"}

    def directives(self, log: str) -> list[str]:
        return [f"-o {log}", "-rn"]

    def seconds(self, walltime: str) -> float:
        if walltime.count(":") > 1:
            raise ValueError(walltime)
        return 60 * super().seconds(walltime)

    def listings(self) -> dict[str, Listing]:
        try:
            return super().listings()
        except ClusterError as error:
            if "No unfinished job found" in str(error):
                return {}
            raise


SYSTEMS = {"slurm": Slurm(), "pbs": PBS(), "sge": SGE(), "lsf": LSF()}
