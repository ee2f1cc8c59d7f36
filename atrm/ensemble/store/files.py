"""A store's files: the lock, and writes that leave a valid store wherever they are cut short.

Zarr writes only into a staging folder. Finished files are synced and then renamed into place.

xarray reads all metadata from the root ``zarr.json``, so replacing that one file switches a store to a new
shape at a stroke. Successive shapes name their chunks differently (``c.0.0``, then ``0.0``, then ``c.0.0``
again), so that the new chunks can be laid beside the old ones first.
"""

import contextlib
import errno
import fcntl
import json
import os
import re
import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from atrm._errors import InputError

METADATA = "zarr.json"
CHUNK_NAMES = {"default": re.compile(r"c(\.\d+)*"), "v2": re.compile(r"\d+(\.\d+)*")}

# Inside an array's folder, where Zarr does not look for further members.
_LOCK = Path("status/lock")
_FAILURES = Path("status/failures.jsonl")
_STAGING = Path("status/staging")
_LOCK_PATIENCE = 0.5  # `is_locked` holds the lock for an instant


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class StoreFiles:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = path  # a sibling until a new store is whole

    @property
    def staging(self) -> Path:
        return self._root / _STAGING

    def metadata(self) -> dict[str, Any] | None:
        """The root metadata, or None if the path is free. Refuses a path that holds anything else."""
        try:
            if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
                return None
            metadata = json.loads((self.path / METADATA).read_bytes())
            if {"format_version", "fingerprint", "root_seed"} <= set(metadata["attributes"]):
                _arrays(metadata)["status"]
                return metadata
        except PermissionError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{self.path} is not an atrm store, and is left as it is. Give another path.")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the store's only writer. The system lifts the lock when its holder dies."""
        if self.metadata() is None:
            self._root = self.path.with_name(f".{self.path.name}.new")
        try:
            descriptor = self._open_lock()
        except OSError as error:
            if is_disk_full(error):
                raise
            raise InputError(f"Cannot write the store {self.path}: {error.strerror}. Give another path.") from error
        busy = f"Another sweep is writing to {self.path}. Wait for it, stop it, or use another store."
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor)
            if not self._acquire(descriptor):
                raise InputError(busy)
            stack.callback(self._remove_drafts)
            if self._root != self.path and self.metadata() is not None:  # created since the first look
                raise InputError(busy)
            yield

    def _remove_drafts(self) -> None:
        shutil.rmtree(self.staging if self._root == self.path else self._root, ignore_errors=True)

    def is_locked(self) -> bool:
        try:
            with (self.path / _LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def _open_lock(self) -> int:
        lock = self._root / _LOCK
        lock.parent.mkdir(parents=True, exist_ok=True)
        writable = os.access(lock, os.W_OK) or not lock.exists()  # a finished, read-only store needs no writes
        return os.open(lock, os.O_RDWR | os.O_CREAT if writable else os.O_RDONLY, 0o666)

    def _acquire(self, descriptor: int) -> bool:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:
                message = f"The file system of {self.path} has no locks. Run only one sweep on it at a time."
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            return True
        return False

    def clear_staging(self) -> Path:
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()
        return self.staging

    def mirror(self) -> Path:
        """A staging folder with the store's arrays but none of their chunks, to write chunks into."""
        shutil.copyfile(self._root / METADATA, self.clear_staging() / METADATA)
        return self.staging

    def promote(self, array: str) -> None:
        """Move an array's staged chunks into the store, durably."""
        target = self._root / array
        target.mkdir(exist_ok=True)
        for chunk in list((self.staging / array).glob("*")):
            if chunk.name != METADATA:
                _sync(chunk)
                chunk.replace(target / chunk.name)
        _sync(target)

    def publish(self) -> None:
        """Replace the store's contents with the complete group in the staging folder."""
        metadata = json.loads((self.staging / METADATA).read_bytes())
        if self._root != self.path:  # what an earlier attempt left
            (self._root / METADATA).unlink(missing_ok=True)
        self.tidy()
        for array in _arrays(metadata):
            self.promote(array)
        _sync(self._root)
        self._replace(Path(METADATA), json.dumps(metadata).encode())
        self.tidy()
        if self._root != self.path:
            self._root.rename(self.path)
            self._root = self.path
            _sync(self.path.parent)

    def tidy(self) -> None:
        """Bring the other files into line with the root metadata, after a change of shape, whole or not."""
        root = self._root / METADATA
        arrays = _arrays(json.loads(root.read_bytes())) if root.exists() else {}
        for folder in [entry for entry in self._root.iterdir() if entry.is_dir() and not entry.is_symlink()]:
            metadata = arrays.get(folder.name)
            naming = metadata["chunk_key_encoding"]["name"] if metadata else None
            stale = [pattern for name, pattern in CHUNK_NAMES.items() if name != naming]
            for file in list(folder.iterdir()):
                if file.is_file() and any(pattern.fullmatch(file.name) for pattern in stale):
                    file.unlink()
            if metadata:
                self._replace(Path(folder.name, METADATA), json.dumps(metadata).encode())
            else:
                (folder / METADATA).unlink(missing_ok=True)
                with contextlib.suppress(OSError):  # anything still in it is not ours to delete
                    folder.rmdir()

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        metadata = json.loads((self._root / METADATA).read_bytes())
        self._replace(Path(METADATA), json.dumps(metadata | {"attributes": attributes}).encode())

    def failures(self) -> bytes:
        try:
            return (self._root / _FAILURES).read_bytes()
        except FileNotFoundError:
            return b""

    def add_failures(self, lines: bytes) -> None:
        with (self._root / _FAILURES).open("ab") as file:
            file.write(b"\n" * bool(file.tell()) + lines)  # the last line may have been cut short
            file.flush()
            os.fsync(file.fileno())

    def set_failures(self, lines: bytes) -> None:
        if lines:
            self._replace(_FAILURES, lines)
        elif (self._root / _FAILURES).exists():
            (self._root / _FAILURES).unlink()

    def size(self) -> int:
        total = 0
        for file in self.path.rglob("*"):
            with contextlib.suppress(FileNotFoundError):  # a running sweep moves files
                total += file.stat().st_size if file.is_file() else 0
        return total

    def _replace(self, name: Path, content: bytes) -> None:
        target = self._root / name
        if target.exists() and target.read_bytes() == content:
            return
        self.staging.mkdir(exist_ok=True)
        draft = self.staging / ".draft"
        draft.write_bytes(content)
        _sync(draft)
        draft.replace(target)
        _sync(target.parent)


def _arrays(metadata: dict[str, Any]) -> dict[str, Any]:
    return metadata["consolidated_metadata"]["metadata"]


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
