"""A clock for runs that stands still during one-off work, such as compiling the kernels.

Time limits and batch sizes read it, so that the first run in a process is not charged for that work.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# Seconds left out so far, and the moment that the clock stopped if it is standing. One tuple, so that a
# watching thread never sees half an update.
_state: tuple[float, float | None] = (0.0, None)


def run_clock() -> float:
    """Monotonic seconds, less all the time spent inside `untimed`."""
    omitted, stopped_at = _state
    return (time.monotonic() if stopped_at is None else stopped_at) - omitted


@contextmanager
def untimed() -> Iterator[None]:
    """Stop `run_clock` for the length of the block."""
    global _state
    omitted, start = _state[0], time.monotonic()
    _state = (omitted, start)
    try:
        yield
    finally:
        _state = (omitted + time.monotonic() - start, None)
