"""Ctrl-C and SIGTERM, held back until the sweep has saved its runs and stopped its workers."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from atrm.ensemble.store.files import is_disk_full


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[Callable[[], bool]]:
    """Yields a test for whether a signal has come, and acts on it when the block ends.

    A second Ctrl-C is not held back.
    """
    received: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {int(number): signal.signal(number, note) for number in numbers}
    try:
        yield lambda: bool(received)
    except Exception as error:
        # After a signal, most errors are its side effects: one sent to the whole group kills workers too.
        if not received or is_disk_full(error):
            raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if received:
        if callable(handler := handlers[received[0]]):
            handler(received[0], None)
        raise KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])
