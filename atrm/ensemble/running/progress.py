"""A sweep's progress, in runs."""

from time import monotonic
from typing import Self

from atrm._progress import Bar, duration, say


class Progress:
    def __init__(self, reused: int, left: int, shown: bool) -> None:
        self._reused, self._left, self._shown = reused, left, shown
        self._start = monotonic()
        self._bar = Bar(reused + left, done=reused)

    def __enter__(self) -> Self:
        if self._shown:
            stored = f" ({self._reused:,} already stored)" if self._reused else ""
            say(f"{_runs(self._left)} to do{stored}")
        if self._shown and self._left:
            self._bar.update(self._reused, "starting workers")
        return self

    def update(self, done: int, failed: int, left: int, note: str) -> None:
        if self._shown and done + failed + left:
            self._bar.total = self._reused + done + failed + left
            self._bar.update(self._reused + done + failed, self._tally(done, failed, left), note)

    def __exit__(self, *_: object) -> None:
        self._bar.__exit__()

    def finish(self, done: int, failed: int, left: int) -> None:
        if self._shown and done + failed:
            self._bar.total = self._reused + done + failed + left
            line = f"{self._tally(done, failed, left)} in {duration(monotonic() - self._start)}"
            self._bar.sum_up(self._reused + done + failed, line)

    def _tally(self, done: int, failed: int, left: int) -> str:
        total = self._reused + done + failed + left
        return f"{self._reused + done:,}/{_runs(total)} done" + (f", {failed:,} failed" if failed else "")


def _runs(count: int) -> str:
    return f"{count:,} run{'s' * (count != 1)}"
