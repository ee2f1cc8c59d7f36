"""What runs read besides their code: files, folders, environment variables, and code that they load as they go.

An input has a key such as "file:k.txt". A relative name is taken from the working folder, as a run would take it.
"""

import functools
import glob
import hashlib
import json
import os
import stat
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from atrm.ensemble.identity.origins import PROJECT, Project, is_installed, package_files
from atrm.ensemble.identity.syntax import digest, source_digest

ABSENT, EMPTY = "absent", "empty"
LISTINGS = ("folder", "pattern")

# Before the state of a file that was written while the run went on: by whom is unknown, or by its own subprocess.
NEW, MADE = "new ", "made "

_FILES = ("file:", "named:", "path:")
_MOST_NAMED = 2000
_MOST_WRITTEN = 1000
_NOUNS = {
    "file": "the file",
    "named": "the file",  # in the code, though no run was seen to read it
    "path": "the path",
    "folder": "the list of files in",
    "pattern": "the list of files that match",
    "variable": "the environment variable",
    "package": "the installed package",
}


def observe(key: str, project: Project) -> Any:
    """The present state of an input: a digest, a word, or the names in a listing."""
    kind, _, name = key.partition(":")
    if kind == "variable":
        return variable_digest(name, os.environ.get(name), project)
    if kind == "package":
        places = [(place, file) for place in package_files(name) for file in [place, *sorted(place.rglob("*"))]]
        files = [(place, file) for place, file in places if "__pycache__" not in file.parts and file.is_file()]
        return digest(" ".join(f"{file.relative_to(place)} {file_state(str(file))}" for place, file in files))
    path = project.locate(name)
    if kind in LISTINGS:
        pattern = path if kind == "pattern" else f"{glob.escape(path)}/*"
        found = (Path(file) for file in glob.glob(pattern, recursive=True))  # noqa: PTH207
        kept = (file for file in found if not any(p == "__pycache__" or p.endswith(".zarr") for p in file.parts[-2:]))
        return sorted(project.name(str(file)) if file.is_absolute() else str(file) for file in kept)
    return file_state(path, contents=kind != "path")


def file_state(path: str, contents: bool = True, status: os.stat_result | None = None) -> str:
    try:
        status = status or os.stat(path)  # noqa: PTH116
        if not stat.S_ISREG(status.st_mode):
            return "folder" if stat.S_ISDIR(status.st_mode) else "special"
        if not status.st_size:
            return EMPTY
        return _file_digest(path, signature(status)) if contents else "file"
    except (OSError, ValueError):
        return ABSENT


def signature(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@functools.lru_cache(maxsize=2**16)
def _file_digest(path: str, _signature: tuple[int, ...]) -> str:
    with Path(path).open("rb") as file:
        if path.endswith(".py"):
            return source_digest(file.read())
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@functools.lru_cache(maxsize=256)
def variable_digest(name: str, value: str | None, project: Project) -> str:
    """Slow to compute, since the value may be a password that someone would guess at."""
    if value is None:
        return ABSENT
    return hashlib.pbkdf2_hmac("sha256", os.fsencode(project.relative(value)), os.fsencode(name), 50_000, 8).hex()


def named_files(texts: Iterable[str], project: Project) -> list[str]:
    """The keys of the files that the code names. A library written in C reads them unseen."""
    usable = (
        text for text in texts if text.strip(".") and text.isprintable() and not text.endswith((".py", ".pdf", ".svg"))
    )
    names = sorted(usable, key=lambda text: ("." not in text, text))[:_MOST_NAMED]
    paths = {os.path.normpath(Path(folder, name)) for folder in (project.folder, Path.cwd()) for name in names}
    folders = sorted(path for path in paths if file_state(path, contents=False) == "folder")[:20]
    paths |= {os.path.normpath(Path(folder, name)) for folder in folders for name in names if "." in name}
    files = (path for path in paths if file_state(path, contents=False) == "file" and not is_systems(path, project))
    return sorted(f"named:{project.name(path)}" for path in files)


def is_systems(path: str, project: Project) -> bool:
    """Whether a file is part of the system, or the settings or cache of some program."""
    inside = path.startswith(project.folder + os.sep)
    hidden = path.startswith(os.path.expanduser("~/."))  # noqa: PTH111
    systems = path.startswith(("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", "/lib", "/bin/", "/run/"))
    pythons = path.startswith(sys.prefix + os.sep) and not project.folder.startswith(sys.prefix)
    return is_installed(path) or pythons or "__pycache__" in path or (not inside and (hidden or systems))


class Inputs:
    """The record of a store's inputs."""

    def __init__(self, project: Project, attrs: Mapping[str, Any]) -> None:
        stored = json.loads(attrs.get("inputs", "{}"))
        self._project = project
        self.states: dict[str, Any] = stored.get("states", {})  # as the driver saw them
        self._on_workers: dict[str, str] = stored.get("on_workers", {})  # where the runs saw something else
        self._written: set[str] = set(stored.get("written", []))  # digests of the names of the runs' own files

    def attrs(self) -> dict[str, str]:
        record = {"states": self.states, "on_workers": self._on_workers, "written": sorted(self._written)}
        return {"inputs": json.dumps({name: part for name, part in record.items() if part}, sort_keys=True)}

    def changes(self) -> dict[str, tuple[Any, Any]]:
        """Each input that is no longer as recorded: its state before, and now."""
        pairs = {key: (state, observe(key, self._project)) for key, state in self.states.items()}
        for key, (before, now) in pairs.items():
            if isinstance(now, list) and now != before:
                pairs[key] = self._not_written(before), self._not_written(now)
        return {key: (before, now) for key, (before, now) in pairs.items() if before != now}

    def accept(self, keys: Iterable[str]) -> None:
        """Record these as they are now."""
        for key in keys:
            if not self._is_written(key):
                self.states[key] = observe(key, self._project)
                self._on_workers.pop(key, None)

    def add_written(self, names: Iterable[str]) -> None:
        """What runs write is no input, even if they read it too."""
        if not (new := {self._identity(name) for name in names} - self._written):
            return
        own = {key: it for key in self.states if key.startswith(_FILES) and (it := self._file(key)) in new}
        for key in own:
            del self.states[key]
            self._on_workers.pop(key, None)
        listed = any(key.startswith(LISTINGS) for key in self.states)
        self._written |= new if listed or len(self._written) < _MOST_WRITTEN else set(own.values())

    def add_read(self, key: str, state: str | None) -> tuple[Any, Any] | None:
        """Note what a run saw. If earlier runs saw something else, returns both."""
        if self._is_written(key):
            return None
        if state and state.startswith((NEW, MADE)):
            if key not in self.states:
                self.add_written([key.partition(":")[2]] if state.startswith(MADE) else [])
                return None
            state = state.partition(" ")[2]
        if key not in self.states:
            self.accept([key])
            if state is not None and state != self.states[key]:
                self._on_workers[key] = state
        before = self._on_workers.get(key, self.states[key])
        return None if state in (None, before) else (before, state)

    def differs_on_workers(self, key: str) -> bool:
        return key in self._on_workers

    def _not_written(self, names: list[str]) -> list[str]:
        return [name for name in names if self._identity(name) not in self._written]

    def _is_written(self, key: str) -> bool:
        return bool(self._written) and key.startswith(_FILES) and self._file(key) in self._written

    def _file(self, key: str) -> str:
        return self._identity(key.partition(":")[2])

    def _identity(self, name: str) -> str:
        return _identity(name, self._project, os.getcwd())  # noqa: PTH109


@functools.lru_cache(maxsize=2**16)
def _identity(name: str, project: Project, folder: str) -> str:
    return digest(project.name(os.path.normpath(Path(folder, project.locate(name)))))


def is_marker(change: tuple[Any, Any]) -> bool:
    """Whether an empty file has come or gone, which is how a user signals to runs that wait or fail."""
    return change in ((ABSENT, EMPTY), (EMPTY, ABSENT))


def name_input(key: str) -> str:
    kind, _, name = key.partition(":")
    return f"{_NOUNS[kind]} {name.removeprefix(PROJECT + '/')}"


def describe_change(key: str, before: Any, now: Any) -> str:
    if isinstance(now, list):
        names = [Path(name).name for name in sorted({*before} ^ {*now})[:3]]
        return f"{name_input(key)} has changed ({', '.join(names)})"
    return f"{name_input(key)} {'has appeared' if before == ABSENT else 'is gone' if now == ABSENT else 'has changed'}"
