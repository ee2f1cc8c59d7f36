"""Noticing what runs read and write, through Python's audit events. Only for a process that does nothing else."""

import contextlib
import functools
import glob
import os
import re
import stat
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from atrm._clock import untimed
from atrm.ensemble.identity import inputs
from atrm.ensemble.identity.origins import (
    STANDARD_LIBRARY,
    Project,
    is_installed,
    is_own_package,
    is_script,
    is_users,
    top,
)

# These differ from job to job, and say where a run is rather than what it computes. A job array's index does both.
_CIRCUMSTANCES = re.compile(
    r"(?!SLURM_ARRAY_TASK_ID|PBS_ARRAY|SGE_TASK_ID|LSB_JOBINDEX)"
    r"(SLURM|SBATCH|PBS|LSB|LSF|SGE|DASK|XDG|SSH|LC|ATRM|PYTEST|MALLOC)_.*|.*_NUM_THREADS|.*_VISIBLE_DEVICES|PYTHON.*"
    r"|HOME|USER|LOGNAME|HOST(NAME)?|TMP(DIR)?|TEMP|(OLD)?PWD|PATH|LD_LIBRARY_PATH|SHELL|SHLVL|TERM|DISPLAY|LANG|JOB_ID|_"
)
_GO_BETWEENS = {"os", "posixpath", "genericpath", "pathlib", "collections", "_collections_abc", __name__}
# What is read beneath one of these is its own business.
_HOUSEKEEPING = (
    "_frozen_importlib", "importlib._bootstrap", "importlib.metadata", "zipimport", "linecache", "tempfile", "zoneinfo",
    "numba", "llvmlite", "atrm.core", "dask.config", "matplotlib.font_manager", "matplotlib.style",
)  # fmt: skip
_WRITES = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_TICK = 10**7  # nanoseconds by which a file's clock may lag
_MOST_REMEMBERED = 100_000
_ATRM = str(Path(__file__).parents[2]) + os.sep
_stat = os.stat


class Tracer:
    def __init__(self, project: Project, words: set[str], on_log: Callable[[str], None]) -> None:
        """`on_log` is told at once of a file that a run adds to, since others may read it if that run never ends."""
        self._project, self._words, self._on_log = project, words, on_log
        self._active = self._loading = self._spawned = self._listed_variables = self._moved = False
        self._start, self._folder, self._environment = 0, "", dict[str, str]()
        self._read: dict[str, str | None] = {}  # by this run
        self._opened: set[str] = set()  # the files that this run has opened to read, as they were before it
        self._reported: dict[str, str | None] = {}
        self._keys: dict[tuple[str, Any], tuple[str, str]] = {}  # by kind and path as given: the key, and the full path
        self._own: set[str] = set()  # the files and folders that runs have written, and the variables
        self._written: list[str] = []
        self._mentioned: dict[str, tuple[int, ...]] = {}
        self._scratch: tuple[str, ...] = ()  # the temporary folders that runs have made lately
        self._busy = threading.local()
        self._events: dict[str, Callable[..., object]] = {
            "open": self._on_open,
            "exec": lambda code: self._on_code(getattr(code, "co_filename", None)),
            "import": lambda _, file, *__: self._on_code(file),
            "os.listdir": self._on_listing,
            "os.scandir": self._on_listing,
            "glob.glob": lambda pattern, _: self._on_pattern(pattern),
            "pathlib.Path.glob": lambda path, pattern: self._on_pattern(glob.escape(str(path)), pattern),
            "pathlib.Path.rglob": lambda path, pattern: self._on_pattern(glob.escape(str(path)), "**", pattern),
            "sqlite3.connect": self._on_mention,
            "ctypes.dlopen": self._on_mention,
            "os.system": self._on_command,
            "subprocess.Popen": lambda _, words, *__: self._on_command(words),
            "os.mkdir": lambda path, *_: self._on_write(path),
            "tempfile.mkdtemp": self._on_scratch,
            "os.remove": lambda path, *_: self._on_write(path),
            "os.utime": lambda path, *_: self._on_write(path),
            "os.rename": lambda _, path, *__: self._on_write(path),
            "os.chdir": self._on_move,
            "os.putenv": self._on_move,
            "os.unsetenv": self._on_move,
        }
        sys.addaudithook(self._hear)
        self._add_events()

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """While the experiment is loaded only installed packages are noted; the fingerprint has the rest."""
        self._active = self._loading = True
        try:
            yield
        finally:
            self._active = self._loading = False
            self._folder, self._environment = str(Path.cwd()), dict(os.environ)

    def start(self, parameters: Iterable[Any]) -> None:
        self._start, self._spawned, self._listed_variables = time.time_ns(), False, False
        self._active, self._opened = True, set()
        for value in parameters:
            if type(value) is str:
                self._call(self._on_mention, value)

    def stop(self, succeeded: bool, has_memos: bool) -> tuple[dict[str, str | None], list[str]]:
        """The inputs that are news, each with its state, and the names of the files written."""
        self._active = False
        if self._moved:
            os.chdir(self._folder)
            os.environ.clear()
            os.environ.update(self._environment)
            self._moved = False
        if not (self._read or self._written):
            return {}, []
        for path, before in self._mentioned.items():
            if _signature(path) != before:
                self._on_write(path)
        written = [self._project.name(path) for path in self._written if _signature(path)]
        self._written, self._mentioned = [], {}
        if not succeeded:  # what it read matters only where it stays in memory
            kept = {
                k: state
                for k, state in self._read.items()
                if has_memos or k.startswith("package:") or k.endswith(".py")
            }
            self._read = {key: state for key, state in kept.items() if state != inputs.ABSENT}
            return {}, written
        news = {key: state for key, state in self._read.items() if self._reported.get(key, "") != state}
        self._read = {}
        self._reported |= news
        if len(self._own) + len(self._keys) > _MOST_REMEMBERED:
            self._own, self._keys = set(), {}
        return news, written

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in self._events:
            self._call(self._events[event], *arguments)

    def _call(self, handler: Callable[..., object], *arguments: Any) -> None:
        if self._active and not getattr(self._busy, "now", False):
            self._busy.now = True
            try:
                handler(*arguments)
            except (OSError, ValueError, TypeError):  # no path at all; the call itself will say so
                pass
            finally:
                self._busy.now = False

    def _add_events(self) -> None:
        """Python announces neither a look at a file nor one at the environment."""

        def traced(function: Callable[..., Any], handler: Callable[[Any], object]) -> Callable[..., Any]:
            @functools.wraps(function)
            def wrapper(*arguments: Any, **keywords: Any) -> Any:
                if arguments and keywords.get("dir_fd") is None:
                    self._call(handler, arguments[0])
                return function(*arguments, **keywords)

            for supporters in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
                supporters.update([wrapper] * (function in supporters))
            return wrapper

        os.stat = traced(os.stat, self._on_stat)
        os.access = traced(os.access, functools.partial(self._note, "path"))
        os.fsencode = traced(os.fsencode, self._on_encoding)
        tracer, base = self, type(os.environ)

        class Environment(base):  # type: ignore[misc, valid-type]
            def __getitem__(self, name: Any) -> Any:
                tracer._call(tracer._on_variable, name)
                return base.__getitem__(self, name)

            def __iter__(self) -> Any:
                tracer._call(tracer._on_all_variables)
                return base.__iter__(self)

        os.environ.__class__ = os.environb.__class__ = Environment

    def _on_open(self, path: Any, _: Any, flags: int) -> None:
        if flags & os.O_APPEND and not self._is_own(_full(path)):
            self._on_log(self._project.name(_full(path)))
        if flags & os.O_TRUNC and _full(path) in self._opened and not self._is_own(_full(path)):
            message = (
                f"A run reads {os.fsdecode(path)} and then overwrites it, so runs can affect each other, and a resume "
                "does not check that file. Write to another file."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        if flags & _WRITES:
            self._on_write(path)
        elif flags & os.O_RDWR:
            self._on_mention(path)
        elif self._note("file", path):
            self._opened.add(_full(path))

    def _on_stat(self, path: Any) -> None:
        """Most ask only whether a file is there. The user's own call is for its size or its time."""
        calls = [called.rpartition(".")[2] for module, called in _callers() if module != __name__]
        self._note("file" if calls[-1:] in ([], ["stat"], ["getsize"], ["getmtime"]) else "path", path)

    def _on_write(self, path: Any) -> None:
        if not isinstance(path, int) and not self._is_own(full := _full(path)):
            self._own.add(full)
            self._written.append(full)

    def _on_scratch(self, path: Any) -> None:
        self._scratch = (*self._scratch[-9:], _full(path))

    def _on_mention(self, path: Any) -> None:
        """Something may read this file or write it, unseen. If it is unchanged after the run, it was an input."""
        if (status := _status(path)) and stat.S_ISREG(status.st_mode):
            self._mentioned.setdefault(_full(path), inputs.signature(status))
            self._note("file", path)

    def _on_encoding(self, path: Any) -> None:
        """h5py and others encode a name before they call C. `subprocess` encodes the whole environment."""
        if not any(module == "subprocess" for module, _ in _callers()):
            self._on_mention(path)

    def _on_command(self, command: Any) -> None:
        self._spawned = True
        for part in [command] if isinstance(command, str | bytes | os.PathLike) else command:
            for word in {os.fsdecode(part), *re.split(r"[\s<>|;=\"']+", os.fsdecode(part))}:
                self._on_mention(word)

    def _on_listing(self, path: Any) -> None:
        if not any(
            name == "glob" or (name.startswith("pathlib") and "select" in called) for name, called in _callers()
        ):
            self._note("folder", path or ".")

    def _on_pattern(self, *parts: Any) -> None:
        self._note("pattern", Path(*map(os.fsdecode, parts)))

    def _on_move(self, name: Any, *_: Any) -> None:
        self._moved = True
        self._own.add(f"variable:{os.fsdecode(name)}")

    def _on_code(self, file: str | None) -> None:
        if not file or file.startswith(("<", _ATRM)):
            return
        if package := re.search(r"(?:site|dist)-packages/(\w+)", file):
            if (key := f"package:{package[1]}") not in self._reported and key not in self._read:
                with untimed():
                    self._read |= {key: inputs.observe(key, self._project)} if is_own_package(package[1]) else {}
        elif not file.startswith(STANDARD_LIBRARY) and _status(file):
            self._note("file", file, is_code=True)

    def _on_variable(self, name: str | bytes) -> None:
        name = os.fsdecode(name)
        if (key := f"variable:{name}") in self._reported or key in self._own or _CIRCUMSTANCES.fullmatch(name):
            return
        named = name.startswith(tuple(self._words)) if self._listed_variables else _called_by_user()
        if not self._loading and (named or name in self._words):
            self._read[key] = inputs.variable_digest(name, os.environ.get(name), self._project)

    def _on_all_variables(self) -> None:
        """A copy of the environment counts only by the variables that the code names."""
        if not self._listed_variables and _called_by_user():
            self._listed_variables = True
            for word in self._words:
                self._on_variable(word)

    def _note(self, kind: str, path: Any, is_code: bool = False) -> bool:
        """Returns whether it is an input that was there before the run."""
        if self._loading or isinstance(path, int):
            return False
        given = os.fsdecode(path)
        if self._moved or (known := self._keys.get((kind, given))) is None:
            full = _full(given)
            if self._is_own(full) or not (is_code or self._is_input(kind, full)):
                return False
            relative = not (self._moved or given.startswith(os.sep))
            known = f"{kind}:{os.path.normpath(given) if relative else self._project.name(full)}", full
            self._keys |= {} if self._moved else {(kind, given): known}
        key, full = known
        if kind in inputs.LISTINGS:
            self._read[key] = None  # the driver lists it, knowing what all the workers have written
        elif full not in self._own:
            status = _status(full)
            fresh = (
                status
                and stat.S_ISREG(status.st_mode)
                and self._start - _TICK < status.st_mtime_ns < time.time_ns() + _TICK
            )
            age = "" if not fresh else inputs.MADE if self._spawned else inputs.NEW
            with contextlib.nullcontext() if key in self._reported else untimed():
                self._read[key] = age + inputs.file_state(full, kind == "file", status)
            return bool(status and not fresh)
        return False

    def _is_input(self, kind: str, path: str) -> bool:
        if kind not in inputs.LISTINGS and any(
            Path(folder).is_relative_to(path) for folder in (self._folder, self._project.folder)
        ):
            return False
        if path.startswith(("/proc/", "/sys/", "/dev/", _ATRM)) or is_installed(path):
            return False
        if any(name.startswith(_HOUSEKEEPING) for name, _ in _callers()):
            return False
        return _called_by_user() or not inputs.is_systems(path, self._project)

    def _is_own(self, path: str) -> bool:
        """Whether a run wrote this, or made a temporary folder for it."""
        return path in self._own or path.startswith(self._scratch)


def _frames() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe(1)
    while frame:
        yield frame
        frame = frame.f_back


def _callers() -> Iterator[tuple[str, str]]:
    """The module and function of each call since the user's code."""
    for frame in _frames():
        if _is_users(frame):
            return
        yield frame.f_globals.get("__name__", ""), frame.f_code.co_qualname.lower()


def _called_by_user() -> bool:
    for frame in _frames():
        name = frame.f_globals.get("__name__", "")
        if name not in _GO_BETWEENS and top(name) not in _GO_BETWEENS:
            return _is_users(frame)
    return False


def _is_users(frame: FrameType) -> bool:
    namespace, file = frame.f_globals, frame.f_code.co_filename
    if file.startswith("<") and not is_script(namespace):  # such as the code that a library generates
        return False
    return is_users(namespace) or ("site-packages" in file and is_own_package(top(namespace.get("__name__", ""))))


def _full(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100


def _status(path: Any) -> os.stat_result | None:
    try:
        return _stat(path)
    except (OSError, ValueError):
        return None


def _signature(path: str) -> tuple[int, ...] | None:
    return inputs.signature(status) if (status := _status(path)) else None
