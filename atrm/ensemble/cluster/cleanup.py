"""A small process that cancels the jobs and removes the certificates, however the driver ends.

It reads "+ID" and "-ID" lines from a pipe as jobs come and go. The pipe closes even if the driver gets
SIGKILL. This file is also that process's program, so it imports the standard library only.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


class CleanupProcess:
    def __init__(self, cancel_command: str, certificates: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, cancel_command, certificates],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,  # out of reach of Ctrl-C and of a closing terminal
        )

    def watch(self, job_id: str) -> None:
        self._tell(f"+{job_id}")

    def forget(self, job_id: str) -> None:
        self._tell(f"-{job_id}")

    def finish(self) -> None:
        """Have the process clean up now, and wait for it."""
        # A blank line, since a child that the user's program has forked may hold the pipe open.
        self._process.communicate(b"\n")

    def _tell(self, line: str) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # a sweep can go on without this process
            self._process.stdin.write(f"{line}\n".encode())


def _serve(cancel_command: str, certificates: str) -> None:
    jobs: set[str] = set()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SCANCEL_")}

    def clean_up(*_: object) -> None:
        shutil.rmtree(certificates, ignore_errors=True)
        if jobs:
            with suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run([cancel_command, *jobs], stdin=subprocess.DEVNULL, env=environment, timeout=60)

    # When the driver is a batch job that is being ended, SIGKILL for all its processes is not far behind.
    signal.signal(signal.SIGTERM, clean_up)
    while line := sys.stdin.readline().strip():
        (jobs.add if line[0] == "+" else jobs.discard)(line[1:])
    clean_up()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
