"""A disk cache that many processes can share, on a file system that may be read-only or lack locks.

A file appears by renaming and carries its own checksum, so no reader sees a broken one. The lock only saves work.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

_CHECKSUM = hashlib.sha256().digest_size


def _folders() -> Iterator[Path]:
    """The user's choice or else their cache folder, and then a private temporary folder."""
    if chosen := os.environ.get("ATRM_CACHE_DIR"):
        yield Path(chosen).expanduser()
    else:
        with suppress(RuntimeError):  # no home folder
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "atrm"
    with suppress(OSError, AttributeError):  # without getuid, no folder is known to be private
        spare = Path(tempfile.gettempdir()) / f"atrm-cache-{os.getuid()}"
        spare.mkdir(mode=0o700, exist_ok=True)
        facts = spare.lstat()
        if facts.st_uid == os.getuid() and not facts.st_mode & 0o077:  # what lies here gets executed
            yield spare


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM:]
    return content if hashlib.sha256(content).digest() == stored[:_CHECKSUM] else None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
    with suppress(OSError):  # a full disk costs the next process a compilation, and no more
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The content stored under `name`. If there is none, one process makes it while the others wait."""
    for folder in _folders():
        path = folder / name
        if content := _read(path):
            return content
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(path.with_suffix(".lock").open("a"))
            except OSError:
                continue
            with suppress(OSError, ImportError):
                import fcntl  # POSIX only

                fcntl.flock(lock, fcntl.LOCK_EX)
            if not (content := _read(path)):
                _write(path, content := make())
            return content
    return make()
