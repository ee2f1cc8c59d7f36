"""Progress of long work: a bar in a terminal or a notebook, and a few plain lines anywhere else."""

import contextlib
import html
import math
import sys
from datetime import timedelta
from time import monotonic
from typing import Any, Self

_FIRST_LINE_SECONDS = 10.0
_LONGEST_SILENCE = 600.0
_REDRAW_SECONDS = 0.25
_silent = False


def silence() -> None:
    """Show no bar in this process, such as one that does the runs of a sweep."""
    global _silent
    _silent = True


def say(line: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed terminal or a full log must not end the work
        print(line, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e12))))


class Bar:
    """How much of `total` is done, and the time left. Nothing shows for `delay` seconds.

    `done` is what was done before.
    """

    def __init__(self, total: float, delay: float = 0, done: float = 0) -> None:
        self.total, self._note = total, ""
        self._start = (monotonic(), done)
        self._first: tuple[float, float] | None = None  # when the first of the work came in, and how much was done
        self._kind = _Notebook if _in_notebook() else _Terminal if _in_terminal() else None
        self._display: _Notebook | _Terminal | None = None
        self._pause = _REDRAW_SECONDS if self._kind else _FIRST_LINE_SECONDS
        self._due = self._start[0] + (delay if self._kind else max(delay, self._pause))

    def __enter__(self) -> Self:
        return self

    def update(self, done: float, text: str, note: str = "") -> None:
        """A log gets a new `note` at once, and otherwise ever rarer lines."""
        now = monotonic()
        if self._first is None and done > self._start[1]:
            self._first = (now, done)
        news = not self._kind and note not in ("", self._note)
        if _silent or (now < self._due and not news):
            return
        line = ", ".join(filter(None, [text, self._time_left(now, done), note]))
        if self._kind:
            self._display = self._display or self._kind()
            self._display.show(self._share(done), line)
        else:
            say(line)
            self._note, self._pause = note or self._note, min(1.5 * self._pause, _LONGEST_SILENCE)
        self._due = now + self._pause

    def __exit__(self, *_: object) -> None:
        if self._display:
            self._display.remove()

    def sum_up(self, done: float, line: str) -> None:
        """After the work, a line that stays. A notebook has it beside the bar."""
        if isinstance(self._display, _Notebook):
            self._display.show(self._share(done), line)
        else:
            say(line)

    def _share(self, done: float) -> float:
        return min(done / self.total, 1) if self.total else 1

    def _time_left(self, now: float, done: float) -> str:
        if self._first is None or not self._start[1] < done < self.total < math.inf:
            return ""
        if done == self._first[1] and done - self._start[1] < (self.total - self._start[1]) / 10:
            return ""
        # The pace leaves out the wait for workers and for compilation, once enough has been done without it.
        settled = done - self._start[1] > 5 * (self._first[1] - self._start[1])
        since, before = self._first if settled else self._start
        return f"about {duration((now - since) * (self.total - done) / (done - before))} left"


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and "spyder" not in type(shell).__module__  # whose console draws no HTML


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


class _Terminal:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(30), TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._task = self._bar.add_task("", total=1)

    def show(self, share: float, line: str) -> None:
        self._bar.update(self._task, completed=share, description=line)
        with contextlib.suppress(OSError):
            self._bar.start()
            self._bar.refresh()

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._bar.stop()


class _Notebook:
    """HTML's own bar, which needs no widgets and is saved with the notebook."""

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, share: float, line: str) -> None:
        bar = f'<progress value="{share:.4f}" max="1" style="width: 20em; vertical-align: middle"></progress>'
        self._publish({"text/html": f"{bar} {html.escape(line)}", "text/plain": line})

    def remove(self) -> None:
        self._publish({"text/html": "", "text/plain": ""})

    def _publish(self, content: dict[str, str]) -> None:
        from IPython.display import display

        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
