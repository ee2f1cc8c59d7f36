"""The limit on open files, which caps the workers that a scheduler can serve."""

import contextlib
import resource
import sys

_SPARE = 64  # for the store, the logs and the client
_MACOS_MOST = 10_240  # where the hard limit is "unlimited", which the soft one may not be


def raise_open_files() -> int:
    """Raise this process's limit as far as it may go, as ``dask scheduler`` does, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return sys.maxsize
    for wanted in (hard, max(soft, _MACOS_MOST)):
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return sys.maxsize if wanted == resource.RLIM_INFINITY else wanted
    return soft


def shortage_of_files(workers: int, files_each: int, limit: int) -> str | None:
    """What to tell the user, if the scheduler's `limit` is too low."""
    if (needed := files_each * workers + _SPARE) <= limit:
        return None
    return (
        f"{workers:,} workers can take {needed:,} open files in the scheduler's process, and its limit is {limit:,}. "
        f"Have the hard limit raised (ulimit -Hn), or use at most {max(0, limit - _SPARE) // files_each:,} workers."
    )
