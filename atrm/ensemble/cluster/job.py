"""One batch job: its submission, what is known of it, and why it did not start."""

import math
import re
import time
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import indent

from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.script import JobScript
from atrm.ensemble.cluster.systems import BatchSystem, JobId, Listing, Phase

_UNLISTED_SECONDS = 30  # how long a new job may take to show in the queue
_INTERRUPTED = ("CANCELLED", "PREEMPTED", "NODE_FAIL")
_HINTS = {
    "No module named|No such file or directory|command not found": (
        "The nodes must see this Python environment, and the certificates' folder. See python, "
        "job_script_prologue and shared_temp_directory for the profile."
    ),
    "[Tt]imed out|Connection refused|CommClosedError": (
        "The nodes may be unable to reach this machine. Set interface in the profile to a shared network."
    ),
}


@dataclass(eq=False)
class Job:
    id: JobId
    name: str
    log: Path
    submitted: float = field(default_factory=time.monotonic)
    phase: Phase = Phase.WAITING
    state: str = ""  # like `reason`, the batch system's own word, while it lists the job
    reason: str = ""
    advice: str = ""
    was_listed: bool = False
    checked: float = -math.inf  # when the last listing that answered for it began
    connected: float | None = None  # when its first worker arrived
    last_seen: float = 0.0  # when it was last seen with a worker
    cancelled: float | None = None  # when we cancelled it
    cancel_failed: bool = False

    @classmethod
    def submit(cls, system: BatchSystem, script: JobScript, name: str) -> "Job":
        try:
            job_id = system.submit(script.named(name), on_stdin=getattr(script.job, "use_stdin", False))
        except (ClusterError, OSError) as error:
            raise ClusterError(
                f"{system.submit_command} did not accept the job:\n{indent(str(error), '    ')}\n"
                "Correct the profile. --dry-run prints the job script."
            ) from None
        return cls(job_id, name, script.log(name))

    @property
    def is_live(self) -> bool:
        return self.cancelled is None and self.phase in (Phase.WAITING, Phase.RUNNING)

    @property
    def was_interrupted(self) -> bool:
        """Whether it is known to have ended through no fault of its own."""
        return self.cancelled is not None or self.state in _INTERRUPTED

    def update(self, listing: Listing | None, asked: float) -> None:
        self.checked = asked
        overdue = asked - self.submitted > _UNLISTED_SECONDS
        if listing or self.was_listed or self.cancelled or overdue or self.log.exists():
            self.phase, self.state, self.reason, self.advice = listing or Listing(Phase.ENDED)
            self.was_listed = True

    def explain_failed_start(self) -> str:
        """What the batch system and the log say about a job that never gave a worker."""
        words = ", ".join(filter(None, (self.state, self.reason)))
        if self.phase is Phase.STUCK:
            advice = self.advice or "Ask in the profile for what its queue, account and QOS allow."
            return f"Job {self.id} cannot start ({words}). {advice}"
        opening = f"Job {self.id} ended{f' ({words})' if words else ''} before any worker connected."
        try:
            with self.log.open("rb") as file:
                file.seek(max(0, self.log.stat().st_size - 4000))
                tail = "\n".join(file.read().decode(errors="replace").strip().splitlines()[-12:])
        except OSError:
            return f"{opening} It left no log at {self.log}. Set log_directory to a folder that the nodes share."
        if not tail:
            return f"{opening} Its log, {self.log}, is empty. Check job_script_prologue in the profile."
        hint = next((f"\n{hint}" for sign, hint in _HINTS.items() if re.search(sign, tail)), "")
        return f"{opening} Its log, {self.log}, ends:\n{indent(tail, '    ')}{hint}"
