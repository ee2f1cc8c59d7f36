"""The job script: dask-jobqueue writes it, from text that is quoted here, with a lifetime for its workers."""

import math
import os
import re
import secrets
import shlex
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Security

from atrm._errors import InputError
from atrm.ensemble.cluster import network
from atrm.ensemble.cluster.profile import Profile

_ONE_THREAD = "export OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"
_VARIABLE = re.compile(r"\$([A-Za-z_]\w*|\{[A-Za-z_]\w*\})", re.ASCII)


class JobScript:
    """The script of every job of one client. `named` fills in the one thing that differs between them."""

    def __init__(self, profile: Profile, address: str, certificates: dict[str, str], loopback: bool) -> None:
        self._profile = profile
        self._placeholder = f"job{secrets.token_hex(8)}"
        keywords = self._quoted_keywords()
        given = _worker_arguments(profile.worker_extra_args)

        self.walltime = _walltime(profile, self._job(address, keywords).job_header)
        # The margin is for the prologue and the imports, which come before a worker starts its clock.
        margin = min(max(self.walltime / 10, 15), 300)
        own_lifetime = _given_lifetime(given, self.walltime)
        self.lifetime = own_lifetime or self.walltime - margin
        self.deadline = self.walltime if own_lifetime else self.lifetime  # for the job as a whole
        self.usable_lifetime = usable_lifetime(self.lifetime)

        ours = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        placed = "interface" in keywords or any(_option(given, o) for o in ("--host", "--interface"))
        if loopback and not placed and not _option(given, "--listen-address"):
            ours += ["--host", "127.0.0.1"]
        if math.isfinite(self.lifetime) and not own_lifetime:
            ours += ["--lifetime", f"{self.lifetime:.0f}s"]
        for part, path in certificates.items():
            ours += [f"--tls-{part.replace('_', '-')}", path]
        keywords["worker_extra_args"] = [*map(shlex.quote, ours), *map(shell_word, given)]
        self.job = self._job(address, keywords)

    def named(self, name: str) -> str:
        return self.job.job_script().replace(self._placeholder, name) + "\n"

    def log(self, name: str) -> Path:
        return self._profile.log_directory / f"{name}.log"

    def _quoted_keywords(self) -> dict[str, Any]:
        profile = self._profile
        keywords = profile.job_keywords
        keywords["worker_extra_args"] = []
        keywords["protocol"] = shlex.quote(profile.protocol)
        keywords["python"] = _python(keywords.get("python"))
        for key in {"interface", "local_directory", "worker_command"} & keywords.keys():
            keywords[key] = shell_word(keywords[key])
        for key in {"job_name", "queue", "account", "project", "job_mem"} & keywords.keys():
            keywords[key] = directive_word(key, keywords[key])
        if profile.system.name == "LSF" and "project" in keywords:
            keywords["project"] = keywords["project"].strip('"')  # dask-jobqueue quotes this one itself

        log = directive_word("log_directory", str(self.log(self._placeholder)))
        # dask-jobqueue's rule for job_directives_skip, except that a match inside the log's path is none.
        skipped = profile.job_directives_skip
        ours = [d for d in profile.system.directives(log) if not any(text in d.replace(log, "") for text in skipped)]
        keywords["job_extra_directives"] = ours + profile.job_extra_directives
        keywords["job_script_prologue"] = [*_own_prologue(profile), *profile.job_script_prologue]
        return keywords

    def _job(self, address: str, keywords: dict[str, Any]) -> Any:
        job_class = self._profile.job_class
        section = keywords.get("config_name", job_class.config_name)
        # A section of the user's own may lack keys, which dask-jobqueue would fail on. And given a
        # log_directory it would make the folder, even in a dry run, and leave its name unquoted.
        table = dask.config.merge(*(dask.config.get(f"jobqueue.{s}") for s in (job_class.config_name, section)))
        with dask.config.set({f"jobqueue.{section}": table}):
            table[dask.config.canonical_name("log-directory", table)] = None
            return job_class(shlex.quote(address), name=self._placeholder, **keywords)


def _own_prologue(profile: Profile) -> list[str]:
    lines = [_ONE_THREAD]
    if profile.system.starts_at_home:
        lines.append(f"cd {shlex.quote(str(Path.cwd()))}")
    if cache := os.environ.get("ATRM_CACHE_DIR"):  # also for a site that gives jobs none of the environment
        folder = cache if cache.startswith("~") else str(Path(cache).absolute())
        lines.append(f"export ATRM_CACHE_DIR={shlex.quote(folder)}")
    return lines


def preview(profile: Profile) -> str:
    security = profile.security
    if isinstance(security, Security):
        certificates = network.worker_files(security)
    else:
        certificates = network.files_in(profile.shared_directory / ".tls-RANDOM") if security else {}
    network.note_loopback(profile)
    address = f"{profile.protocol}://SCHEDULER:PORT"
    return JobScript(profile, address, certificates, network.on_loopback(profile)).named("NAME")


def usable_lifetime(life: float) -> float:
    """A worker's life, less the time that it may take to connect and get its first task."""
    return max(min(0.9 * life, life - 10), life / 2)


def shell_word(text: str) -> str:
    """Quote `text` as one word. A leading ~/, $NAME and ${NAME} expand on the node; nothing else does."""
    pieces = _VARIABLE.split(re.sub("^~(?=/|$)", "${HOME}", text))
    pieces[::2] = [piece and shlex.quote(piece) for piece in pieces[::2]]
    pieces[1::2] = [f'"${{{name.strip("{}")}}}"' for name in pieces[1::2]]
    return "".join(pieces) or "''"


def directive_word(key: str, text: str) -> str:
    """Quote `text` as one word of a directive, which the batch system reads and no shell does."""
    if not text.isprintable() or '"' in text or "\\" in text:
        raise InputError(f"{key} = {text!r} cannot go in a job script. Avoid double quotes and backslashes.")
    return text if shlex.quote(text) == text else f'"{text}"'


def _split(key: str, text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise InputError(f"{key} has an unclosed quote in {text!r}. Close it.") from None


def _python(given: str | None) -> str:
    """The interpreter is a path, or a command such as "apptainer exec image.sif python"."""
    if given is None or Path(given).exists():
        return shlex.quote(given or sys.executable)
    return " ".join(map(shell_word, _split("python", given)))


def _worker_arguments(items: list[str]) -> list[str]:
    """One argument for each item, but an option may have its value with it, as in "--resources GPU=1"."""
    words = [w for item in items for w in (_split("worker_extra_args", item) if item[0] == "-" else [item])]
    for option in ("--name", "--nthreads", "--nworkers"):
        if _option(words, option):
            raise InputError(
                f"Leave {option} out of worker_extra_args: each core runs one single-threaded worker, "
                "which is named after its job."
            )
    return words


def _option(arguments: list[str], name: str) -> str | None:
    values = [value for flag, value in pairwise(arguments) if flag == name]
    values += [word.partition("=")[2] for word in arguments if word.startswith(f"{name}=")]
    return values[-1] if values else None


def _walltime(profile: Profile, header: str) -> float:
    """The seconds that the header asks for. An extra directive comes later than `walltime`, and wins."""
    system = profile.system
    unquoted = re.sub(r'"[^"\n]*\s[^"\n]*"', "", header).replace('"', "").replace("'", "")
    asked = re.findall(rf"(?<![\w/-]){system.walltime_directive}", unquoted)
    given = profile.walltime
    seconds = math.inf
    for walltime in ([given] if given else []) + asked:
        try:
            seconds = system.seconds(walltime)
        except ValueError:
            raise InputError(
                f"walltime = {walltime!r} is not a time that {system.name} reads. Write it as {system.walltime_format}."
            ) from None
    if seconds < 30:
        raise InputError(
            f"The walltime is {seconds:g} s to {system.name}, too short for a worker to start and retire. "
            f"Write it as {system.walltime_format}."
        )
    return seconds


def _given_lifetime(arguments: list[str], walltime: float) -> float | None:
    """The shortest life of a worker under the user's own --lifetime, if there is one."""
    given = _option(arguments, "--lifetime")
    if given is None:
        return None
    stagger = _option(arguments, "--lifetime-stagger") or "0"
    try:
        lifetime = parse_timedelta(given) - parse_timedelta(stagger)
    except (ValueError, KeyError, IndexError):
        lifetime = math.nan
    if not 0 < lifetime < walltime:
        raise InputError(
            f"--lifetime {given} in worker_extra_args must be a time, such as 55m, longer than its stagger "
            f"and shorter than the walltime of {walltime:g} s. Leave it out to have it chosen."
        )
    return lifetime
