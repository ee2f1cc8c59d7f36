"""Read and check a cluster profile, and fill in what it leaves to dask-jobqueue's YAML configuration."""

import datetime
import inspect
import os
import signal
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Self

import dask.config
from dask.utils import parse_bytes, parse_timedelta
from distributed import Scheduler, Security
from pydantic import BaseModel, Field, ValidationError, WrapValidator, model_validator

from atrm._checks import choice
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
_EXAMPLES = {"jobs": "10 (the most at once)", "cores": "8 (for one job)", "memory": '"8 GB" (for one job)'}
_LEVELS = ("debug", "info", "warning", "error", "critical")


def _must_be(wanted: str, convert: Callable[[Any], Any] = lambda value: value) -> WrapValidator:
    """Convert a value, then check it as the annotation so far says. If either fails, say what is `wanted`."""

    def validate(value: Any, check: Callable[[Any], Any]) -> Any:
        try:
            return check(convert(value))
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OverflowError, RuntimeError):
            raise ValueError(f"must be {wanted}") from None

    return WrapValidator(validate)


def _text(value: Any) -> str:
    # TOML reads an unquoted 01:30:00 as a time of day.
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.time | os.PathLike):
        raise TypeError(value)
    return str(value)


def _line(value: Any) -> str:
    if not (text := _text(value)).strip() or not text.isprintable():
        raise ValueError(value)
    return text


def _path(value: Any) -> Path:
    return Path(os.path.expandvars(_line(value))).expanduser().absolute()


def _memory(value: Any) -> str:
    parse_bytes(text := _line(_text(value).replace("\xa0", " ")))  # as pasted from a web page
    return text


def _list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _table(key: str, value: Any, cls: Any, more: tuple[str, ...] = ()) -> dict[str, Any]:
    """A table of keywords for `cls`."""
    known = sorted({*inspect.signature(cls).parameters, *more} - {"kwargs", "security", "loop"})
    table = _with_underscores({**value})
    for name in table:
        if name not in known:
            raise unknown(f"key of {key}", name, known)
    return table


def _security(value: Any) -> bool | Security:
    if isinstance(value, bool | Security):
        return value
    table = _table("security", value, Security, Security.__slots__)
    required = ["tls_ca_file", *(f"tls_{role}_cert" for role in ("scheduler", "worker", "client"))]
    for name in table.keys() & {*required, *(name.replace("cert", "key") for name in required)}:
        if not (path := _path(table[name])).is_file():
            raise InputError(f"{name} = {table[name]!r} is not a file. Give the path of a PEM file.")
        table[name] = str(path)
    security = Security(**table | {"require_encryption": True})
    for name in required:
        if not getattr(security, name):
            raise InputError(f"security needs {name}. For temporary certificates, leave security out.")
    return security


Count = Annotated[int, Field(ge=1), _must_be("a whole number, 1 or more", lambda value: float(str(value)))]
Flag = Annotated[bool, Field(strict=True), _must_be("true or false, without quotes")]
Text = Annotated[str, _must_be("text, in quotes", _text)]
Line = Annotated[str, _must_be("one line of text, in quotes and not empty", _line)]
Texts = Annotated[list[Text], _must_be("a list of text, in quotes", _list)]
Lines = Annotated[list[Line], _must_be("a list whose items are each one line of text, not empty", _list)]
Folder = Annotated[Path, _must_be("the path of a folder, as one line of text", _path)]
Memory = Annotated[str, Field(pattern=r"\d"), _must_be('an amount of memory, such as "8 GB"', _memory)]
Seconds = Annotated[
    Count, _must_be('a length of time, such as 60 or "5 minutes"', lambda value: round(parse_timedelta(_line(value))))
]
Options = Annotated[dict, _must_be("a table", lambda value: _table("scheduler_options", value, Scheduler))]
Level = Annotated[Any, _must_be("a level", lambda value: value is not False and choice("silence_logs", value, _LEVELS))]


class Profile(BaseModel, extra="allow"):
    """`kind`, `jobs` and dask-jobqueue's keywords. Those that are not named here are one line of text."""

    __pydantic_extra__: dict[str, Line]

    kind: str
    jobs: Count
    cores: Count
    memory: Memory
    walltime: Line | None = None
    processes: Count | None = None
    job_cpu: Count | None = None
    ncpus: Count | None = None
    mem: Count | None = None
    lsf_units: Annotated[Line, Field(pattern="(?i)^[kmgtpez]"), _must_be('a unit, such as "kb" or "mb"')] | None = None
    nanny: Flag = True
    use_stdin: Flag | None = None
    death_timeout: Seconds | None = None
    shebang: Text | None = None
    job_script_prologue: Texts = []
    job_extra_directives: Lines = []
    job_directives_skip: Lines = []
    worker_extra_args: Lines = []
    log_directory: Folder = Field(Path("atrm-logs"), validate_default=True)
    shared_temp_directory: Folder | None = None
    name: Line | None = None
    interface: Line | None = None
    protocol: Line = ""
    scheduler_options: Options = {}
    security: Annotated[Any, _must_be("true, false or a table of certificates", _security)] = True
    silence_logs: Level = "critical"  # Dask logs each lost worker as an error, and in a queue that is routine

    @property
    def system(self) -> BatchSystem:
        return SYSTEMS[self.kind]

    @property
    def job_class(self) -> Any:
        return _job_class(self.system)

    @property
    def job_keywords(self) -> dict[str, Any]:
        given = self.model_dump(exclude_unset=True, exclude={"kind", "jobs", "log_directory", *_CLUSTER_KEYS})
        return given | {"processes": self.cores}

    @property
    def shared_directory(self) -> Path:
        """Where the certificates go. The nodes must see the logs' folder anyway, so that is the default."""
        return self.shared_temp_directory or self.log_directory

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.jobs > MOST_JOBS:
            raise InputError(f"jobs = {self.jobs} is over the limit of {MOST_JOBS:,}. Give each job more cores.")
        if self.processes not in (None, self.cores):
            raise InputError(
                f"processes = {self.processes} differs from cores = {self.cores}, but a sweep "
                "runs one single-threaded process on each core. Leave processes out."
            )
        if parse_bytes(self.memory) / self.cores < 200e6:
            raise InputError(
                f"memory = {self.memory!r} is too little for {self.cores} cores: it is the memory "
                f'of a whole job, and each core needs 200 MB to start. Try "{self.cores} GB".'
            )
        if not self.nanny and self.cores > 1:
            raise InputError("nanny = false needs cores = 1: Dask starts several workers only through nannies.")
        if {"host", "interface"} <= self.scheduler_options.keys():
            raise InputError("scheduler_options has both a host and an interface. Keep one.")
        secure = self.security is not False
        for protocol in filter(None, (self.protocol, self.scheduler_options.get("protocol"))):
            if str(protocol).startswith("tls") != secure:
                remedy = "on. Leave it out, or set security = false" if secure else "off. Leave one of them out"
                raise InputError(f"protocol = {protocol!r} cannot be used with security {remedy}.")
        # With "tls" a worker takes the address that faces the scheduler; with "tls://", the internet.
        self.protocol = (self.protocol or ("tls" if secure else "tcp")).removesuffix("://")
        return self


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
    kind = given["kind"] = choice("kind of cluster", str(given["kind"]), list(SYSTEMS))
    keywords = _keywords(_job_class(SYSTEMS[kind]))
    for key in given:
        if key in _REMEDIES:
            raise InputError(f"{key} is not a key of a profile. {_REMEDIES[key]}")
        if key not in (known := sorted([*keywords, "jobs", "kind"])) and key not in _FORMER_NAMES:
            raise unknown("profile key", key, known)
    try:
        return Profile(**_configured(given.get("config_name", kind), keywords) | _renamed(given))
    except ValidationError as errors:
        error = errors.errors()[0]
    key, cause = "".join(map(str, error["loc"])), error.get("ctx", {}).get("error")
    if error["type"] == "missing":
        raise InputError(f"The profile needs {key}, such as {key} = {_EXAMPLES[key]}.")
    raise cause if isinstance(cause, InputError) else InputError(f"{key} = {error['input']!r} {cause}.")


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
