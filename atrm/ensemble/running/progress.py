"""Progress on standard error: a bar in a terminal, and a few plain lines anywhere else."""

import sys
import time
from datetime import timedelta
from typing import Self

import rich.progress
from rich.console import Console

from atrm.ensemble.request.notes import say

_FIRST_LINE_SECONDS = 10.0
_LONGEST_SILENCE = 600.0
_REDRAW_SECONDS = 0.25


class Progress:
    def __init__(self, reused: int, left: int, shown: bool) -> None:
        self._reused, self._shown = reused, shown
        self._start = self._drawn = time.monotonic()
        self._first: tuple[float, int] | None = None  # when the first runs came in, and how many
        self._quiet = _FIRST_LINE_SECONDS
        self._counts, self._note = (0, 0, left), ""
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        if self._shown:
            stored = f" ({self._reused:,} already stored)" if self._reused else ""
            say(f"{_runs(self._counts[2])} to do{stored}")
        if self._shown and sys.stderr and sys.stderr.isatty() and self._counts[2]:
            columns = (
                rich.progress.BarColumn(30),
                rich.progress.TextColumn("{task.description}", markup=False),
            )
            self._bar = rich.progress.Progress(
                *columns,
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting workers", total=None)
            self._bar.start()
        return self

    def update(self, done: int, failed: int, left: int, note: str) -> None:
        now, self._counts = time.monotonic(), (done, failed, left)
        if not self._shown:
            return
        if self._first is None and done + failed:
            self._first = (now, done + failed)
        if self._bar and now - self._drawn > _REDRAW_SECONDS:
            over = self._reused + done + failed
            self._bar.update(self._task, completed=over, total=over + left, description=self._line(note), refresh=True)
            self._drawn = now
        elif not self._bar and now - self._drawn > self._quiet:
            say(self._line(note))
            self._drawn, self._quiet = now, min(1.5 * self._quiet, _LONGEST_SILENCE)
        elif not self._bar and note and note != self._note:
            say(self._line(note))
            self._note = note

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def finish(self, done: int, failed: int, left: int) -> None:
        self._counts = (done, failed, left)
        if self._shown and done + failed:
            say(f"{self._tally()} in {_duration(time.monotonic() - self._start)}")

    def _tally(self) -> str:
        done, failed, left = self._counts
        total = self._reused + done + failed + left
        return f"{self._reused + done:,}/{_runs(total)} done" + (f", {failed:,} failed" if failed else "")

    def _line(self, note: str) -> str:
        done, failed, left = self._counts
        parts = [self._tally()]
        # The pace leaves out the wait for workers and for compilation, once there are enough runs without it.
        since, before = self._first if self._first and done + failed > 4 * self._first[1] + 4 else (self._start, 0)
        if done + failed:
            parts.append(f"about {_duration((time.monotonic() - since) * left / (done + failed - before))} left")
        return ", ".join([*parts, note] if note else parts)


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
