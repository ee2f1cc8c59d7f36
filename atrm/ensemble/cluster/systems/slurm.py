"""Slurm."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import ClassVar

from atrm.ensemble.cluster.systems.base import HELD, BatchSystem, JobId, Listing, Phase

# The reasons for which a job waits, from Slurm's "Job Reason Codes". Those that are in neither list pass.
_PERMANENT = (
    "Partition(TimeLimit|Config)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed|QOSMin.*"
    "|(Assoc|QOS)Max.*Per(Job|Node).*|MaxMemPerLimit|DependencyNeverSatisfied|ReservationDeleted|DeadLine"
    "|JobHoldMaxRequeue|JobLaunchFailure"
    # For some of those squeue prints a sentence instead.
    "|.*(not permitted to|can't) use this partition.*|Reservation .* was deleted|.*requeued (in )?held.*"
)
_AMBIGUOUS = {
    "PartitionNodeLimit": "Either the partition's nodes are down for now, or it allows no job of this size.",
    "Partition(Down|Inactive)": "The partition starts no jobs until it is opened again.",
    "ReqNodeNotAvail.*|NodeDown|Nodes required .*": (
        "The nodes that they need are down or reserved. Before a maintenance, a shorter walltime may fit."
    ),
    "JobHeld(Admin|User)": HELD,
    "(Assoc|QOS)Grp(.*(?<!Run)Minutes|Wall).*|QOSUsageThreshold": "The allocation of computing time may be used up.",
    "(Assoc|QOS)Grp.*|.*Max.*Per(User|Account).*|(Association|QOS)(Resource|Time)Limit|AccountingPolicy": (
        "Either other jobs fill a limit of yours or your account's, or one job alone is over it."
    ),
    _PERMANENT: "One of their partitions will never start them, but another may.",
}


class Slurm(BatchSystem):
    name = "Slurm"
    job_class = "slurm.SLURMJob"
    submit_command, status_command, cancel_command = "sbatch", "squeue", "scancel"

    directive_prefix = "#SBATCH"
    walltime_directive = r"(?:-t\s*|--time[=\s]\s*)(\S+)"
    walltime_format = '"hours:minutes:seconds" or "days-hours"'
    # They would hide or spare our jobs, block sbatch, multiply a job, split its log, or signal its workers.
    harmful_variables = "SQUEUE_.*|SCANCEL_.*|SBATCH_(WAIT|ARRAY_INX|ERROR|SIGNAL)"

    accepted = r"(?:batch job |^(?=\d+;))(\d+)"  # the second is for --parsable
    states: ClassVar = {
        Phase.WAITING: "PENDING REQUEUED REQUEUE_FED",
        Phase.STUCK: "REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT",
        Phase.ENDING: "COMPLETING STAGE_OUT",
        Phase.ENDED: "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
    }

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

    def cancellation(self, job: JobId) -> list[str]:
        return [self.cancel_command, *_on_cluster(job), job.word]

    def _submission(self, script: str) -> list[str]:
        # SBATCH_ variables override a script's directives, but not the command line. So with the directives
        # repeated there, a variable counts exactly where the script is silent.
        return [self.submit_command, *self._options(script)]

    def _place(self, script: str, answer: str) -> str:
        cluster = re.search(r"(?:\d on cluster |^\d+;)(\S+)", answer, re.MULTILINE)
        return cluster[1] if cluster else ""

    def _query(self, jobs: Sequence[JobId]) -> list[str]:
        # Slurm looks up one job or one user's. Given a list of ids, squeue fetches more and filters it.
        options = ("--me", "--all", "--states=all", "--noheader", "--format=%i|%T|%P|%r")
        return [self.status_command, *_on_cluster(jobs[0]), *options]

    def _read(self, answer: str) -> Iterator[tuple[str, Listing]]:
        for row in (line.split("|", 3) for line in answer.splitlines() if line.count("|") >= 3):
            number, state, partitions, reason = row
            phase, advice = self._phase(state), ""
            if phase is Phase.WAITING:
                # With several partitions the reason may hold for only one of them.
                if "," not in partitions and re.fullmatch(_PERMANENT, reason):
                    phase = Phase.STUCK
                else:
                    advice = next((text for kind, text in _AMBIGUOUS.items() if re.fullmatch(kind, reason)), "")
            yield number, Listing(phase, state, "" if reason == "None" else reason, advice)


def _on_cluster(job: JobId) -> list[str]:
    return ["-M", job.place] if job.place else []
