"""IBM Spectrum LSF."""

import re
from collections.abc import Iterator, Sequence
from typing import ClassVar

from atrm.ensemble.cluster.systems.base import HELD, BatchSystem, JobId, Listing, Phase


class LSF(BatchSystem):
    name = "LSF"
    job_class = "lsf.LSFJob"
    submit_command, status_command, cancel_command = "bsub", "bjobs", "bkill"

    directive_prefix = "#BSUB"
    walltime_directive = r"-W\s+(\S+)"
    walltime_format = '"hours:minutes"'
    # With these bsub would keep the job's id to itself, or submit nothing.
    harmful_variables = "BSUB_(QUIET2?|STDERR|CHK_RESREQ)"

    accepted = r"Job <(\d+)>"
    states: ClassVar = {Phase.WAITING: "PEND PROV PSUSP WAIT", Phase.ENDING: "ZOMBI", Phase.ENDED: "DONE EXIT"}
    unknown_job = r"Job <(\d+)> is not found"
    lists_by_id = True

    def directives(self, log: str) -> list[str]:
        return [f"-o {log}", "-rn"]

    def seconds(self, walltime: str) -> float:
        if walltime.count(":") > 1:
            raise ValueError(walltime)
        return 60 * super().seconds(walltime)

    def _query(self, jobs: Sequence[JobId]) -> list[str]:
        # Without -o the columns are those of LSB_BJOBS_FORMAT, in the environment or in lsf.conf.
        return [self.status_command, "-noheader", "-o", "jobid stat", *(job.word for job in jobs)]

    def _read(self, answer: str) -> Iterator[tuple[str, Listing]]:
        for number, state in re.findall(r"^(\d+) +([A-Z]+)", answer, re.MULTILINE):
            yield number, Listing(self._phase(state), state, advice=HELD if state == "PSUSP" else "")
