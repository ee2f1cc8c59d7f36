"""Lines for the user, on standard error."""

import contextlib
import sys


def say(line: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed terminal or a full log must not end a sweep
        print(line, file=sys.stderr, flush=True)
