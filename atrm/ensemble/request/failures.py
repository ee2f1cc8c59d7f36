"""Why runs failed, and the lines in which a store records it."""

import json
import traceback
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from atrm._errors import InputError

_LONGEST_CAUSE = 1000
_DEEPEST_TRACEBACK = 20


class Failure(NamedTuple):
    cause: str
    traceback: str = ""
    location: str = ""
    bad_input: bool = False

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        # File names without their folders: a store travels, and should not describe the machine it left.
        frames = [
            traceback.FrameSummary(Path(frame.filename).name, frame.lineno, frame.name, line=frame.line)
            for frame in traceback.extract_tb(error.__traceback__, limit=-_DEEPEST_TRACEBACK)
            if Path(__file__).parents[1] not in Path(frame.filename).parents
            and not frame.filename.startswith("<frozen")
        ]
        try:
            message = str(error)[:_LONGEST_CAUSE]
        except Exception:
            message = ""
        return cls(
            cause=f"{type(error).__name__}: {message}".removesuffix(": "),
            traceback="".join(traceback.format_list(frames)),
            location=f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else "",
            bad_input=isinstance(error, InputError),
        )

    @property
    def kind(self) -> str:
        """The same for failures that are alike, even if each message quotes its own run's values."""
        return self.cause.partition(":")[0] + self.location if self.location else self.cause


def to_lines(failures: dict[int, Failure]) -> bytes:
    """A line of JSON for each cause, with the seeds of its runs. Seeds stay put when a grid grows."""
    seeds = defaultdict(list)
    for seed, failure in failures.items():
        seeds[failure].append(seed)
    records = ({"cause": f.cause, "traceback": f.traceback, "seeds": seeds[f]} for f in seeds)
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def from_lines(lines: bytes) -> dict[int, Failure]:
    """The latest failure of each seed."""
    failures = {}
    for line in lines.splitlines():
        try:
            record = json.loads(line)
        except ValueError:  # cut short by a kill
            continue
        failures.update(dict.fromkeys(record["seeds"], Failure(record["cause"], record["traceback"])))
    return failures
