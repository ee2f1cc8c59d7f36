"""A small process that cancels the jobs and removes the certificates, however the driver ends.

It reads "+COMMAND" and "-COMMAND" lines from a pipe as jobs come and go, where the command cancels that job.
The pipe closes even if the driver gets SIGKILL. This file is also that process's program, so it imports the
standard library only.
"""

import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

COMMAND_SECONDS = 60
_IDS_PER_COMMAND = 200  # far within any limit on a command line, and quick enough for one time limit
_RETRY_SECONDS = (5, 30, 120)


def batches(jobs: Sequence[T]) -> list[Sequence[T]]:
    return [jobs[i : i + _IDS_PER_COMMAND] for i in range(0, len(jobs), _IDS_PER_COMMAND)]


def cancel_jobs(commands: Iterable[list[str]], environment: Mapping[str, str] | None = None) -> bool:
    """Run commands that each end in one job, merging those that are otherwise alike. Say whether all succeeded."""
    groups = defaultdict(list)
    for *command, job in commands:
        groups[tuple(command)].append(job)
    succeeded = True
    for start, jobs in groups.items():
        try:
            for batch in batches(jobs):
                succeeded &= not subprocess.run(
                    [*start, *batch],
                    input=b"",
                    capture_output=True,
                    env=environment,
                    timeout=COMMAND_SECONDS,
                    start_new_session=True,  # so that a second Ctrl-C spares it
                ).returncode
        except (OSError, subprocess.TimeoutExpired):
            succeeded = False
    return succeeded


class CleanupProcess:
    def __init__(self, environment: Mapping[str, str], certificates: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, certificates],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # out of reach of Ctrl-C and of a closing terminal
        )

    def watch(self, cancellation: list[str]) -> None:
        self._tell(f"+{shlex.join(cancellation)}")

    def forget(self, cancellation: list[str]) -> None:
        self._tell(f"-{shlex.join(cancellation)}")

    def finish(self) -> None:
        """Have the process clean up now, and wait for it."""
        # A blank line, since a child that the user's program has forked may hold the pipe open.
        self._process.communicate(b"\n")

    def _tell(self, line: str) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # a sweep can go on without this process
            self._process.stdin.write(f"{line}\n".encode())


def _serve(certificates: str) -> None:
    jobs: set[str] = set()

    def clean_up(*_: object) -> bool:
        shutil.rmtree(certificates, ignore_errors=True)
        return cancel_jobs(map(shlex.split, jobs))

    # When the driver is a batch job that is being ended, SIGKILL for all its processes is not far behind.
    signal.signal(signal.SIGTERM, clean_up)
    while (line := sys.stdin.readline()).strip():
        (jobs.add if line[0] == "+" else jobs.discard)(line[1:])
    # If the driver has died, nobody waits for this process, so it can wait for a batch system that is restarting.
    for pause in () if line else _RETRY_SECONDS:
        if clean_up():
            return
        time.sleep(pause)
    clean_up()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
