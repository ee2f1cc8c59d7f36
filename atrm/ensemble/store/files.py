"""A store's files, and writes that leave a valid store wherever they are cut short.

Zarr writes only into a staging folder. Finished files are synced and then renamed into place.

Readers take all metadata from the root ``zarr.json``, so replacing that one file switches a store to a new
layout at once. An array that is rewritten names its chunks differently each time (``c.0.0``, then ``0.0``, then
``c.0.0`` again), so that the new chunks can be laid beside the old ones first.
"""

import contextlib
import errno
import itertools
import json
import os
import re
import shutil
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from atrm._errors import InputError
from atrm.ensemble.store.lock import FLOCK, OWNER, Lock

METADATA = "zarr.json"
SPARE = "spare"  # a folder of second copies
CHUNK_NAMES = {"default": re.compile(r"c(\.\d+)*"), "v2": re.compile(r"\d+(\.\d+)*")}

# Inside arrays' folders, where Zarr does not look for further members.
_FAILURES = Path("status/failures.jsonl")
_STAGING = Path("status/staging")
_SPARE_METADATA = Path("seed", SPARE, "metadata.json")


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Metadata(NamedTuple):
    root: dict[str, Any]  # from the spare copy if `damaged`, and empty if that cannot be read either
    damaged: bool = False

    @property
    def arrays(self) -> dict[str, Any]:
        return self.root["consolidated_metadata"]["metadata"] if self.root else {}

    @property
    def ours(self) -> dict[str, Any]:
        """What describes the layout. Empty if the chunks have no records."""
        return self.root["consolidated_metadata"].get("atrm", {})

    @property
    def checksum(self) -> int:
        growth = [self.ours[name] for name in ("earlier", "order") if name in self.ours]
        return zlib.crc32(json.dumps([self.ours.get("layout"), self.arrays, *growth], sort_keys=True).encode())


class StoreFiles:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = path  # a sibling until a new store is whole
        self._lock = Lock(path, path / "status")

    @property
    def staging(self) -> Path:
        return self._root / _STAGING / self._lock.token

    def metadata(self) -> Metadata | None:
        """None if the path is free. Refuses a path that holds anything but a store, whole or damaged."""
        try:
            if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
                return None
            if root := _read_root(self.path / METADATA):
                return Metadata(root)
            is_ours = (self.path / "status" / FLOCK).exists() or (self.path / _SPARE_METADATA).exists()
            if is_ours and all(map(is_own_array, filter(None, map(read_json, self.path.glob(f"*/{METADATA}"))))):
                return Metadata(_read_root(self.path / _SPARE_METADATA), damaged=True)
        except PermissionError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from error
        raise InputError(f"{self.path} is not an atrm store, and is left as it is. Give another path.")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the store's only writer."""
        if self.metadata() is None:
            self._move_to(self.path.with_name(f".{self.path.name}.new"))
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._lock.held())
            except OSError as error:
                if is_disk_full(error):
                    raise
                raise InputError(f"Cannot write the store {self.path}: {error.strerror}. Give another path.") from error
            stack.callback(self._remove_drafts)
            # An earlier owner that wakes between its check of the lock and a rename now has nothing to rename.
            shutil.rmtree(self._root / _STAGING, ignore_errors=True)
            if self._root != self.path and self.metadata() is not None:  # created since the first look
                raise self._lock.busy()
            try:
                yield
            except Exception:
                self._lock.check()  # which would explain the error
                raise

    def is_locked(self) -> bool:
        return self._lock.is_held()

    def _move_to(self, root: Path) -> None:
        self._root, self._lock.folder = root, root / "status"

    def _remove_drafts(self) -> None:
        drafts = self._root / _STAGING if self._root == self.path else self._root
        shutil.rmtree(self.staging if self._lock.is_lost else drafts, ignore_errors=True)

    def clear_staging(self) -> Path:
        self._lock.check()
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir(parents=True)
        return self.staging

    def folder_names(self, names: list[str], known: dict[str, str]) -> dict[str, str]:
        """A folder for each array: the `known` one, or its name, or else its name and a number.

        macOS and Windows take D and d for one name. Which names clash is found by trying them.
        """
        trial, folders = self.clear_staging(), {}
        for name in filter(known.__contains__, names):
            with contextlib.suppress(FileExistsError):  # in a store that was copied from another file system
                (trial / known[name]).mkdir()
                folders[name] = known[name]
        present = [entry.name for entry in self._root.iterdir()]
        for name in [METADATA, "status", "seed", *present]:
            (trial / name).mkdir(exist_ok=True)
        free = {"status", "seed", *present} - {*known.values()}
        for name in [name for name in names if name not in folders]:
            numbered = (f"{name}_{number}" for number in itertools.count(2))
            choices = itertools.chain([name], (choice for choice in numbered if choice not in names))
            folders[name] = next(choice for choice in choices if choice in free or not (trial / choice).exists())
            (trial / folders[name]).mkdir(exist_ok=True)
        return folders

    def promote(self, folder: str) -> None:
        """Move a folder's staged chunks into the store, durably."""
        self._lock.check()
        target = self._root / folder
        target.mkdir(exist_ok=True)
        for chunk in list((self.staging / folder).glob("*")):
            if chunk.is_dir():
                self.promote(f"{folder}/{chunk.name}")
            elif chunk.name != METADATA:
                self._rename(chunk, target / chunk.name)
        _sync(target)

    def publish(self, layout: dict[str, Any]) -> None:
        """Switch the store to the group in the staging folder, which has each chunk that is new or changed."""
        metadata = Metadata(json.loads((self.staging / METADATA).read_bytes()))
        # Here, other software that lays the store out afresh drops it, as it does the chunks' records.
        ours = metadata.root["consolidated_metadata"].setdefault("atrm", dict(layout))
        ours["checksum"] = metadata.checksum
        self.tidy()
        for name, array in metadata.arrays.items():
            self.promote(name)
            if not (self._root / name / METADATA).exists():
                self._replace(Path(name, METADATA), json.dumps(array).encode())
        _sync(self._root)
        self._replace(Path(METADATA), json.dumps(metadata.root).encode())
        self._match(metadata)
        if self._root != self.path:
            self._lock.rename_store()
            self._move_to(self.path)
            _sync(self.path.parent)

    def tidy(self) -> None:
        """Bring the other files into line with the root metadata, after a change of layout, whole or not."""
        self._match(self.metadata() or Metadata({}))

    def _match(self, metadata: Metadata) -> None:
        if metadata.root and metadata.ours:
            self._replace(_SPARE_METADATA, json.dumps(metadata.root).encode())
        for folder in [entry for entry in self._root.iterdir() if entry.is_dir() and not entry.is_symlink()]:
            # Some file systems list a name in another case or Unicode form than it was given in.
            alike = (name for name in metadata.arrays if _folded(name) == _folded(folder.name))
            same = (name for name in alike if (self._root / name).exists() and folder.samefile(self._root / name))
            array = metadata.arrays.get(folder.name) or metadata.arrays.get(next(same, ""))
            naming = array["chunk_key_encoding"]["name"] if array else None
            stale = [pattern for name, pattern in CHUNK_NAMES.items() if name != naming]
            for file in [*folder.iterdir(), *folder.glob(f"{SPARE}/*")]:
                if any(pattern.fullmatch(file.name) for pattern in stale) and file.is_file():
                    self._delete(file)
            if array:
                self._replace(Path(folder.name, METADATA), json.dumps(array).encode())
                continue
            self._delete(folder / METADATA)
            for emptied in (folder / SPARE, folder):
                with contextlib.suppress(OSError):  # anything still in it is not ours to delete
                    emptied.rmdir()

    def keep_copy(self) -> Path:
        """Copy the store to a free name beside it, by hard links where the system has them."""
        self._lock.check()
        names = (f"{self.path.name}.damaged{f'-{number}' * (number > 1)}" for number in itertools.count(1))
        copy = next(path for path in map(self.path.with_name, names) if not path.exists())
        transient = {self.path / "status": [FLOCK, OWNER, _STAGING.name]}
        return shutil.copytree(self.path, copy, copy_function=_link, ignore=lambda at, _: transient.get(Path(at), []))

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        metadata = self.metadata()
        assert metadata is not None
        for name in [_SPARE_METADATA] * bool(metadata.ours) + [Path(METADATA)]:
            self._replace(name, json.dumps(metadata.root | {"attributes": attributes}).encode())

    def failures(self) -> bytes:
        try:
            return (self._root / _FAILURES).read_bytes()
        except FileNotFoundError:
            return b""

    def add_failures(self, lines: bytes) -> None:
        self._lock.check()
        with (self._root / _FAILURES).open("ab") as file:
            file.write(b"\n" * bool(file.tell()) + lines)  # the last line may have been cut short
            file.flush()
            os.fsync(file.fileno())

    def set_failures(self, lines: bytes) -> None:
        if lines:
            self._replace(_FAILURES, lines)
        else:
            self._delete(self._root / _FAILURES)

    def size(self) -> int:
        total = 0
        for folder, _, names in os.walk(self.path):
            for name in names:
                with contextlib.suppress(FileNotFoundError):  # a running sweep moves files
                    total += Path(folder, name).stat().st_size
        return total

    def _replace(self, name: Path, content: bytes) -> None:
        target = self._root / name
        if target.exists() and target.read_bytes() == content:
            return
        self._lock.check()
        for folder in (self.staging, target.parent):
            folder.mkdir(parents=True, exist_ok=True)
        draft = self.staging / ".draft"
        draft.write_bytes(content)
        self._rename(draft, target)
        _sync(target.parent)

    def _rename(self, draft: Path, target: Path) -> None:
        _sync(draft)
        self._lock.check()
        draft.replace(target)

    def _delete(self, file: Path) -> None:
        if file.exists():
            self._lock.check()
            file.unlink()


def is_own_array(array: dict[str, Any]) -> bool:
    """Whether atrm laid the array out. Other software puts chunks in nested folders."""
    return array.get("chunk_key_encoding", {}).get("configuration", {}).get("separator") == "."


def read_json(path: Path) -> dict[str, Any]:
    """The object in a file. Empty if the file is missing or holds anything else."""
    try:
        found = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _read_root(path: Path) -> dict[str, Any]:
    metadata = Metadata(root := read_json(path))
    with contextlib.suppress(KeyError, TypeError, AttributeError):
        if {"format_version", "fingerprint", "root_seed"} <= set(root["attributes"]) and "status" in metadata.arrays:
            ours = root["consolidated_metadata"].get("atrm")
            return root if ours is None or ours["checksum"] == metadata.checksum else {}
    return {}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
