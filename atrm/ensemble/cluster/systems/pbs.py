"""OpenPBS, PBS Professional and Torque."""

import re
from collections.abc import Iterator, Sequence
from typing import ClassVar

from atrm.ensemble.cluster.systems.base import HELD, BatchSystem, JobId, Listing, Phase, one_line_values


class PBS(BatchSystem):
    name = "PBS"
    job_class = "pbs.PBSJob"
    submit_command, status_command, cancel_command = "qsub", "qstat", "qdel"

    directive_prefix = "#PBS"
    walltime_directive = r"\bwalltime=([^\s,]+)"
    starts_at_home = True
    harmful_variables = "PBS_DPREFIX|PBS_QSTAT_.*"  # with the first, qsub would read no #PBS line

    accepted = r"^(\d+(?:\[\])?\.[A-Za-z][\w.-]*)\s*$"
    states: ClassVar = {Phase.WAITING: "Q H W T M", Phase.ENDING: "E", Phase.ENDED: "C F X"}
    unknown_job = r"(?:Unknown Job Id (?:Error )?|qstat: (?=\S+ Job has finished))(\d+)"
    lists_by_id = True  # a job that has moved to another server is found in no other way

    def directives(self, log: str) -> list[str]:
        return [f"-o {log}", "-j oe", "-r n", "-V"]

    def environment(self) -> dict[str, str]:
        return one_line_values(super().environment())

    def cancellation(self, job: JobId) -> list[str]:
        return [self.cancel_command, _address(job)]

    def _place(self, script: str, answer: str) -> str:
        queues = re.findall(r"(?<!\S)-q ?(\S+)", " ".join(self._options(script)))
        return queues[-1].partition("@")[2] if queues else ""

    def _query(self, jobs: Sequence[JobId]) -> list[str]:
        return [self.status_command, *map(_address, jobs)]

    def _read(self, answer: str) -> Iterator[tuple[str, Listing]]:
        # The columns are id, name, user, time, state and queue. A long id is cut short, in its server's name.
        for number, state in re.findall(r"^(\d+).* ([A-Z]) +\S+ *$", answer, re.MULTILINE):
            yield number, Listing(self._phase(state), state, advice=HELD if state == "H" else "")


def _address(job: JobId) -> str:
    return f"{job.word}@{job.place}" if job.place else job.word
