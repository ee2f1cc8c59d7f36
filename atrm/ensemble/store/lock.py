"""The lock that gives a store one writer.

`flock` is lifted when its holder dies, but on many cluster file systems it holds within one node only. So the
writer also creates a file that names it, touches that file while it lives, and checks it before each write.
"""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from atrm._errors import InputError

FLOCK, OWNER = "lock", "owner"  # the names of the two files

_HEARTBEAT = 1.0  # seconds between touches
_SILENCE = 20.0  # seconds without one, after which the owner counts as dead
_FLOCK_PATIENCE = 0.5  # `is_held` takes the flock for an instant
_POLL = 0.02
_RENAME_PATIENCE = 5.0  # for a reader or a virus scanner to close a file


class Lock:
    """The files lie in `folder`, which moves when a new store is renamed to `store`."""

    def __init__(self, store: Path, folder: Path) -> None:
        self.store, self.folder = store, folder
        self.token = secrets.token_hex(8)
        self._record: bytes | None = None
        self._open = contextlib.ExitStack()  # the two files, and the heartbeat

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self.folder.mkdir(parents=True, exist_ok=True)
        writable = os.access(self.folder, os.W_OK)  # a finished, read-only store needs no writes
        with self._open, contextlib.ExitStack() as stack:
            if writable or (self.folder / FLOCK).exists():
                self._take_flock(_FLOCK_PATIENCE)
            if writable:
                owner = self._open.enter_context(self._create_owner())
                stack.callback(self._release)
                place = {"path": str(self.store.resolve()), "inode": self.folder.stat().st_ino}
                record = json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "token": self.token} | place)
                self._record = b""  # so that the file is removed if the disk is full
                owner.write(record.encode())
                self._record = record.encode()
                os.fsync(owner.fileno())
                self._open.enter_context(_heartbeat(owner))
            yield

    def rename_store(self) -> None:
        """Move a new store to its path. Windows renames no folder with an open file, so the lock's are closed.

        Meanwhile the owner's file keeps others out, as it does where there is no `flock`.
        """
        self.check()
        self._open.close()
        deadline = time.monotonic() + _RENAME_PATIENCE
        while self.folder.parent != self.store:
            try:
                os.utime(self.folder / OWNER)
                self.folder = self.folder.parent.rename(self.store) / self.folder.name
            except PermissionError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_POLL)
        owner = self._open.enter_context((self.folder / OWNER).open("r+b", buffering=0))
        self.check()
        self._open.enter_context(_heartbeat(owner))
        self._take_flock(_SILENCE)  # another sweep that has taken it lets go at the first heartbeat

    @property
    def is_lost(self) -> bool:
        return self._record is not None and self._record != (self._read_owner() or [None])[0]

    def check(self) -> None:
        if self.is_lost:
            raise InputError(
                f"This sweep has lost its lock on {self.store}, and has stopped writing. Another sweep has taken "
                "the store over, or it was moved or deleted. When no other is running, sweep again."
            )

    def is_held(self) -> bool:
        with contextlib.suppress(OSError), (self.folder / FLOCK).open("rb") as file:
            if not _flock(file, shared=True):
                return True
        owner = self._read_owner()
        return owner is not None and time.time() - owner[1] < _SILENCE and not self._is_void(owner[0])

    def busy(self) -> InputError:
        owner = _parse((self._read_owner() or [b""])[0])
        who = f" (process {owner['pid']} on {owner['host']})" if owner else ""
        return InputError(f"Another sweep is writing to {self.store}{who}. Wait for it, stop it, or use another store.")

    def _take_flock(self, patience: float) -> None:
        path, deadline = self.folder / FLOCK, time.monotonic() + patience
        file = self._open.enter_context(path.open("ab" if os.access(path, os.W_OK) or not path.exists() else "rb"))
        while not _flock(file, shared=False):
            if time.monotonic() > deadline:
                raise self.busy()
            time.sleep(_POLL)

    def _create_owner(self) -> IO[bytes]:
        if (owner := self._read_owner()) is not None:
            if not self._is_void(owner[0]) and self._shows_life(owner):
                raise self.busy()
            (self.folder / OWNER).unlink(missing_ok=True)
        try:
            return (self.folder / OWNER).open("xb", buffering=0)
        except (FileExistsError, FileNotFoundError):
            raise self.busy() from None

    def _shows_life(self, owner: tuple[bytes, float]) -> bool:
        """Wait for a heartbeat. Even an old file is watched for a few, since the two clocks may differ."""
        deadline = time.monotonic() + min(max(_SILENCE - (time.time() - owner[1]), 3 * _HEARTBEAT), _SILENCE)
        while (now := self._read_owner()) == owner and time.monotonic() < deadline:
            time.sleep(_HEARTBEAT / 4)
        return now not in (owner, None)

    def _is_void(self, record: bytes) -> bool:
        """Whether the record was copied from another store, or names a dead process of this machine."""
        if not (owner := _parse(record)):
            return False
        if owner["path"] != str(self.store.resolve()) and owner["inode"] != self.folder.stat().st_ino:
            return True
        return owner["host"] == socket.gethostname() and _is_dead(owner["pid"])

    def _read_owner(self) -> tuple[bytes, float] | None:
        """The record, and the time of its last heartbeat."""
        try:
            with (self.folder / OWNER).open("rb") as file:  # opening makes NFS refresh the time
                return file.read(), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return None

    def _release(self) -> None:
        if not self.is_lost:
            (self.folder / OWNER).unlink(missing_ok=True)
        self._record = None


def _parse(record: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError, TypeError, KeyError):
        return {name: json.loads(record)[name] for name in ("host", "pid", "path", "inode")}
    return {}


def _flock(file: IO[bytes], shared: bool) -> bool:
    """False if another holds it. Where there is no `flock`, the owner's file does the work alone."""
    try:
        import fcntl

        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True


def _is_dead(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


@contextlib.contextmanager
def _heartbeat(file: IO[bytes]) -> Iterator[None]:
    def beat() -> None:
        while not stop.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(file.fileno())  # by descriptor, so never the file of a later owner

    stop, thread = threading.Event(), threading.Thread(target=beat, name="atrm store heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
