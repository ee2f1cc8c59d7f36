"""Grid Engine and its descendants."""

from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.systems.base import HELD, BatchSystem, JobId, Listing, Phase, one_line_values

_UNSEEN_FOLDER = "Check that the nodes can enter the working folder, and write to log_directory."
# A state is a string of flags, such as "hqw". The first of these that it has decides.
_FLAGS = {
    "d": (Phase.ENDING, ""),
    "E": (Phase.STUCK, _UNSEEN_FOLDER),
    "hq": (Phase.WAITING, HELD),
    "w": (Phase.WAITING, ""),
    "q": (Phase.WAITING, ""),
}


class SGE(BatchSystem):
    name = "SGE"
    job_class = "sge.SGEJob"
    submit_command, status_command, cancel_command = "qsub", "qstat", "qdel"

    directive_prefix = "#$"
    walltime_directive = r"\bh_rt=([^\s,]+)"
    accepted = r"Your job(?:-array)? (\d+)"

    def directives(self, log: str) -> list[str]:
        # Without a colon in front, what precedes a path's own colon is read as a host.
        output = f"-o :{log}" if ":" in log else f"-o {log}"
        return [output, "-r n", "-V", "-S /bin/bash"]  # SGE ignores the shebang, and may default to csh

    def environment(self) -> dict[str, str]:
        return one_line_values(super().environment())

    def _query(self, jobs: Sequence[JobId]) -> list[str]:
        # A site's or user's sge_qstat file may choose other users, states and columns. qstat itself reads "$user".
        return [self.status_command, "-u", "$user", "-s", "prs", "-xml"]

    def _read(self, answer: str) -> Iterator[tuple[str, Listing]]:
        try:
            root = ElementTree.fromstring(answer[max(answer.find("<"), 0) :])
        except ElementTree.ParseError:
            root = None
        if root is None or root.tag != "job_info":
            raise ClusterError(f"qstat gave no list of jobs: {answer!r}")
        for job in root.iter("job_list"):
            state = job.findtext("state", "")
            phase, advice = next((v for flags, v in _FLAGS.items() if set(flags) <= set(state)), (Phase.RUNNING, ""))
            yield job.findtext("JB_job_number", ""), Listing(phase, state, advice=advice)
