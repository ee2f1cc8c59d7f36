"""Read and check a cluster profile, and fill in what it leaves to dask-jobqueue's YAML configuration."""

import datetime
import inspect
import os
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_bytes, parse_timedelta
from distributed import Scheduler, Security

from atrm._errors import InputError, unknown
from atrm.ensemble.cluster.systems import SYSTEMS, BatchSystem
from atrm.formats.toml import read_toml

MOST_JOBS = 10_000

# Keywords of dask-jobqueue's cluster classes, as against those of its job classes.
_CLUSTER_KEYS = ("name", "protocol", "scheduler_options", "security", "shared_temp_directory", "silence_logs")
_FORMER_NAMES = {
    "env_extra": "job_script_prologue",
    "extra": "worker_extra_args",
    "header_skip": "job_directives_skip",
    "job_extra": "job_extra_directives",
}
_REMEDIES = {
    "n_workers": "Give the most jobs at once as jobs.",
    "host": "Give it in the [scheduler_options] table.",
    "dashboard_address": "Give it in the [scheduler_options] table.",
}


@dataclass(frozen=True)
class Profile:
    system: BatchSystem
    job_class: Any
    jobs: int
    settings: dict[str, Any]  # dask-jobqueue's keywords, from the profile or else from the YAML configuration

    @property
    def cores(self) -> int:
        return self.settings["cores"]

    @property
    def job_keywords(self) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key not in _CLUSTER_KEYS}

    @property
    def log_directory(self) -> Path:
        return _folder(self.settings.get("log_directory", "atrm-logs"))

    @property
    def shared_directory(self) -> Path:
        """Where the certificates go. The nodes must see the logs' folder anyway, so that is the default."""
        given = self.settings.get("shared_temp_directory")
        return _folder(given) if given else self.log_directory


def load_profile(source: str | os.PathLike[str] | Mapping[str, Any]) -> Profile:
    if isinstance(source, Mapping):
        return _profile(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A profile is the path of a TOML file or a dict, not {source!r}.")
    table = read_toml(Path(source).expanduser(), kind="profile")
    try:
        return _profile(table)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _profile(table: Mapping[str, Any]) -> Profile:
    given = _with_underscores(table)
    if "kind" not in given:
        raise InputError(f'The profile needs a kind, such as kind = "slurm". Choose from: {", ".join(SYSTEMS)}.')
    kind = str(given.pop("kind"))
    if kind.casefold() not in SYSTEMS:
        raise unknown("kind of cluster", kind, SYSTEMS)
    system = SYSTEMS[kind.casefold()]
    job_class = _job_class(system)
    keywords = _keywords(job_class)
    for key in given:
        if key in _REMEDIES:
            raise InputError(f"{key} is not a key of a profile. {_REMEDIES[key]}")
        if key not in (*keywords, *_FORMER_NAMES, "jobs"):
            raise unknown("profile key", key, sorted([*keywords, "jobs", "kind"]))

    if "jobs" not in given:
        raise InputError("The profile needs the most jobs to have at once, such as jobs = 10.")
    jobs = _count("jobs", given.pop("jobs"))
    if jobs > MOST_JOBS:
        raise InputError(f"jobs = {jobs} is over the limit of {MOST_JOBS:,}. Give each job more cores instead.")
    merged = _configured(given.get("config_name", kind.casefold()), keywords) | _renamed(given)
    settings = {key: _READERS.get(key, _line)(key, value) for key, value in merged.items()}
    _check_together(settings)
    return Profile(system, job_class, jobs, settings)


def _job_class(system: BatchSystem) -> Any:
    module, name = system.job_class.split(".")
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        import_module("cryptography")
        return getattr(import_module(f"dask_jobqueue.{module}"), name)
    except ImportError as error:
        raise InputError(
            f"Clusters need atrm's hpc extra ({error}). Install it with "
            'pip install ".[hpc]" in atrm\'s folder, or with pip install dask-jobqueue cryptography.'
        ) from None
    finally:
        # Importing dask-jobqueue makes Ctrl-C exit with status 0, which would also end a notebook's kernel.
        if on_interrupt is not None and signal.getsignal(signal.SIGINT) is not on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)


def _keywords(job_class: Any) -> set[str]:
    names = {name for cls in job_class.__mro__[:2] for name in inspect.signature(cls).parameters}
    return (names - {"scheduler", "base_class_kwargs", *_FORMER_NAMES}) | set(_CLUSTER_KEYS)


def _configured(section: object, keywords: set[str]) -> dict[str, Any]:
    """The settings in one section of the YAML configuration."""
    table = dask.config.get(f"jobqueue.{section}", None)
    if not isinstance(table, dict):
        raise unknown("config_name", section, dask.config.get("jobqueue"))
    settings = _renamed(_with_underscores({k: v for k, v in table.items() if v not in (None, [])}))
    if "name" in settings:
        settings["job_name"] = settings.pop("name")
    return {key: value for key, value in settings.items() if key in keywords - {"processes"}}


def _with_underscores(table: Mapping[str, Any]) -> dict[str, Any]:
    """The YAML configuration spells keys with hyphens, and people copy them from there."""
    spelled = {}
    for key, value in table.items():
        if (name := str(key).replace("-", "_")) in spelled:
            raise InputError(f"{name} is given twice, with hyphens and with underscores. Remove one.")
        spelled[name] = value
    return {key: value for key, value in spelled.items() if value is not None}


def _renamed(settings: dict[str, Any]) -> dict[str, Any]:
    former = {new: settings[old] for old, new in _FORMER_NAMES.items() if old in settings}
    return former | {key: value for key, value in settings.items() if key not in _FORMER_NAMES}


def _check_together(settings: dict[str, Any]) -> None:
    for key, example in (("cores", "8"), ("memory", '"8 GB"')):
        if key not in settings:
            raise InputError(f"The profile needs the {key} of one job, such as {key} = {example}.")
    if settings.setdefault("processes", settings["cores"]) != settings["cores"]:
        raise InputError(
            f"processes = {settings['processes']} differs from cores = {settings['cores']}, but a sweep "
            "runs one single-threaded process on each core. Leave processes out."
        )
    if parse_bytes(settings["memory"]) / settings["cores"] < 200e6:
        raise InputError(
            f"memory = {settings['memory']!r} is too little for {settings['cores']} cores: it is the memory "
            f'of a whole job, and each core needs 200 MB to start. Try "{settings["cores"]} GB".'
        )
    if not settings.get("nanny", True) and settings["cores"] > 1:
        raise InputError("nanny = false needs cores = 1: Dask starts several workers only through nannies.")
    options = settings.setdefault("scheduler_options", {})
    if "host" in options and "interface" in options:
        raise InputError("scheduler_options has both a host and an interface. Keep one.")
    secure = settings.setdefault("security", True) is not False
    for protocol in filter(None, (settings.get("protocol"), options.get("protocol"))):
        if str(protocol).startswith("tls") != secure:
            remedy = "Leave it out, or set security = false" if secure else "Leave one of them out"
            state = "on" if secure else "off"
            raise InputError(f"protocol = {protocol!r} cannot be used with security {state}. {remedy}.")
    # With "tls" a worker takes the address that faces the scheduler; with "tls://", the internet.
    settings["protocol"] = settings.get("protocol", "tls" if secure else "tcp").removesuffix("://")


def _folder(text: str) -> Path:
    return Path(os.path.expandvars(text)).expanduser().absolute()


def _count(key: str, value: Any) -> int:
    try:
        if not isinstance(value, bool) and float(value).is_integer() and float(value) >= 1:
            return int(float(value))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{key} = {value!r} must be a whole number, 1 or more.")


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} = {value!r} must be true or false, without quotes.")
    return value


def _text(key: str, value: Any) -> str:
    # TOML reads an unquoted 01:30:00 as a time of day.
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.time | os.PathLike):
        raise InputError(f"{key} = {value!r} must be text, in quotes.")
    return str(value)


def _line(key: str, value: Any) -> str:
    text = _text(key, value)
    if not text.strip() or not text.isprintable():
        raise InputError(f"{key} = {value!r} must be one line of text, not empty.")
    return text


def _list_of(read: Callable[[str, Any], str]) -> Callable[[str, Any], list[str]]:
    return lambda key, value: [read(key, v) for v in (value if isinstance(value, list | tuple) else [value])]


def _memory(key: str, value: Any) -> str:
    text = _line(key, value)
    try:
        if any(character.isdigit() for character in text):
            parse_bytes(text)
            return text
    except (ValueError, OverflowError):
        pass
    raise InputError(f'{key} = {value!r} is not an amount of memory. Write it like "8 GB".')


def _duration(key: str, value: Any) -> int:
    try:
        return _count(key, round(parse_timedelta(_line(key, value))))
    except (ValueError, KeyError, IndexError, OverflowError):
        raise InputError(f'{key} = {value!r} is not a length of time. Write it like 60 or "5 minutes".') from None


def _table(key: str, value: Any, cls: Any, more: tuple[str, ...] = ()) -> dict[str, Any]:
    """A table of keywords for `cls`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{key} = {value!r} must be a table, such as [{key}] with its keys below.")
    known = sorted({*inspect.signature(cls).parameters, *more} - {"kwargs", "security", "loop"})
    table = _with_underscores(value)
    for name in table:
        if name not in known:
            raise unknown(f"key of {key}", name, known)
    return table


def _security(key: str, value: Any) -> bool | Security:
    if isinstance(value, bool | Security):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"{key} = {value!r} must be true, false or a table of certificates.")
    table = _table(key, value, Security, Security.__slots__)
    roles = ("scheduler", "worker", "client")
    for name in ("tls_ca_file", *(f"tls_{role}_{part}" for role in roles for part in ("cert", "key"))):
        if name in table:
            table[name] = _folder(_line(name, table[name]))
            if not table[name].is_file():
                raise InputError(f"{name} = {value.get(name)!r} is not a file. Give the path of a PEM file.")
            table[name] = str(table[name])
    security = Security(**table | {"require_encryption": True})
    for name in ("tls_ca_file", *(f"tls_{role}_cert" for role in roles)):
        if not getattr(security, name):
            raise InputError(f"{key} needs {name}. For temporary certificates, leave {key} out.")
    return security


def _log_level(key: str, value: Any) -> str | bool:
    levels = ("debug", "info", "warning", "error", "critical")
    if value is not False and str(value).casefold() not in levels:
        raise unknown(f"level for {key}", value, levels)
    return value


_READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("cores", "processes", "job_cpu", "ncpus", "mem"), _count),
    **dict.fromkeys(("nanny", "use_stdin"), _flag),
    **dict.fromkeys(("worker_extra_args", "job_extra_directives", "job_directives_skip"), _list_of(_line)),
    "job_script_prologue": _list_of(_text),
    "shebang": _text,
    "memory": _memory,
    "death_timeout": _duration,
    "scheduler_options": lambda key, value: _table(key, value, Scheduler),
    "security": _security,
    "silence_logs": _log_level,
}
