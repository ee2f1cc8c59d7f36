"""Which of the simulator's later corrections affect a store's runs.

A store records nothing of its models, so the experiment itself is asked: by its `_check`, or else by starting its
stored runs in a child process and listening as they set up their simulations.
"""

import builtins
import contextlib
import dis
import functools
import io
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FrameType, ModuleType
from typing import Any

from atrm import _revisions
from atrm._clock import run_clock
from atrm._revisions import Correction
from atrm.ensemble.identity.fingerprint import CodeFingerprint
from atrm.ensemble.identity.origins import is_users, top
from atrm.ensemble.identity.references import chains
from atrm.ensemble.identity.syntax import nested_code
from atrm.ensemble.request.experiment import Experiment
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.values import describe
from atrm.ensemble.running.pickling import UsersModule
from atrm.ensemble.running.restoring import InitialState
from atrm.ensemble.running.shipping import Shipment

SECONDS = 60.0  # for all the points
FOLLOWING_SECONDS = 10.0  # of those, for going on past a run's first simulation
_KERNEL_SECONDS = 300  # the most that loading the experiment and compiling may add
_SIMULATORS = {"simulate", "Simulation", "fisher", "morphogen", "experiments"}
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; import atrm.ensemble.running.corrections as module; module.main()"

Run = tuple[dict[str, Any], int]  # a point and a seed


@dataclass
class Findings:
    corrections: set[Correction] = field(default_factory=set)
    partly: int = 0  # the points whose runs may set up further simulations than were seen
    unreached: int = 0
    failed: int = 0
    cause: str = ""  # of the first failure

    def gaps(self, points: int) -> str:
        """What could not be checked, if anything."""
        reasons = {
            "a run may set up more simulations than there was time to see": self.partly,
            "there was no time to start a run": self.unreached,
            f"a run failed first ({self.cause})": self.failed,
        }
        return "; ".join(f"at {count:,} of {points:,} points {reason}" for reason, count in reasons.items() if count)


def find_corrections(experiment: Experiment, fixed: dict[str, Any], shipment: Shipment, runs: list[Run]) -> Findings:
    """`runs` has a stored run of each point."""
    heard: list[list[Correction]] = []
    if (check := getattr(experiment, "_check", None)) and not hasattr(experiment, "__wrapped__"):
        with _revisions.listening(heard.append), warnings.catch_warnings(action="ignore"):
            for point, _ in runs:
                with contextlib.suppress(Exception):  # then the child process will tell
                    check(**fixed | point)
    findings = Findings() if len(heard) >= len(runs) else _ask_child(shipment, runs)
    findings.corrections.update(*heard)
    return findings


def _ask_child(shipment: Shipment, runs: list[Run]) -> Findings:
    question = pickle.dumps((shipment, runs, SECONDS, FOLLOWING_SECONDS))
    command = [sys.executable, "-c", _BOOT, *map(str, sys.path)]
    try:
        child = subprocess.run(command, input=question, capture_output=True, timeout=SECONDS + _KERNEL_SECONDS)
    except subprocess.TimeoutExpired:
        return Findings(unreached=len(runs))
    if child.returncode or not child.stdout:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return Findings(failed=len(runs), cause=cause or f"exit status {child.returncode}")
    return pickle.loads(child.stdout)


class _Stop(BaseException):
    pass


def main() -> None:
    shipment, runs, seconds, following = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        pickle.dump(_Probe(shipment, seconds, following).run(runs), answer)
    os._exit(0)  # without the user's threads and exit handlers


class _Probe:
    def __init__(self, shipment: Shipment, seconds: float, following: float) -> None:
        self._findings = Findings()
        builtins.open = io.open = functools.partial(_open_sparing, io.open)
        with _revisions.listening(self._findings.corrections.update):  # a parameter may be a simulation
            self._state = InitialState(shipment.unpack())
        self._end, self._following = run_clock() + seconds, following
        self._first_heard: float | None = None
        self._running = self._complete = False

    def run(self, runs: list[Run]) -> Findings:
        findings = self._findings
        signal.signal(signal.SIGALRM, self._stop_if_late)
        signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
        for point, seed in runs:
            self._first_heard, self._complete = None, False
            try:
                with contextlib.suppress(_Stop), _revisions.listening(self._hear):
                    self._try(point, seed)
            except BaseException as error:
                findings.failed += 1
                findings.cause = findings.cause or f"{describe(point)}: {Failure.of(error).cause}".lstrip(": ")
            else:
                findings.partly += not self._complete and self._first_heard is not None
                findings.unreached += not self._complete and self._first_heard is None
            self._following -= 0 if self._first_heard is None else run_clock() - self._first_heard
        signal.setitimer(signal.ITIMER_REAL, 0)
        return findings

    def _try(self, point: dict[str, Any], seed: int) -> None:
        if run_clock() < self._end:
            self._state.restore()
            try:
                self._running = True
                self._state.experiment(**self._state.fixed | point, seed=seed)
                self._complete = True
            finally:
                self._running = False

    def _hear(self, corrections: list[Correction]) -> None:
        self._findings.corrections.update(corrections)
        if self._first_heard is None:
            self._complete = not any(map(_may_simulate_again, _frames_of_run(sys._getframe(1))))
            self._first_heard = run_clock()
        if self._complete:
            raise _Stop
        self._stop_if_late()

    def _stop_if_late(self, *_: Any) -> None:
        end = self._end if self._first_heard is None else min(self._end, self._first_heard + self._following)
        if self._running and run_clock() >= end:
            raise _Stop


def _open_sparing(opener: Any, file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
    """A run that is cut short must not add to the user's logs, nor empty the files of the stored run."""
    spared = not isinstance(file, int) and ("a" in mode or ("w" in mode and os.path.isfile(file)))  # noqa: PTH113
    return opener(os.devnull if spared else file, mode, *arguments, **keywords)


def _frames_of_run(frame: FrameType | None) -> Iterator[FrameType]:
    while frame and frame.f_code is not _Probe._try.__code__:
        if top(frame.f_globals.get("__name__", "")) not in ("atrm", "contextlib"):
            yield frame
        frame = frame.f_back


def _may_simulate_again(frame: FrameType) -> bool:
    """False only if the call that this frame is in is outside any loop, and its one way to a simulation."""
    if not is_users(frame.f_globals):  # an optimiser, say
        return True
    place = frame.f_code, frame.f_lasti
    if place not in _verdicts:
        loops = (s for s in dis.get_instructions(frame.f_code) if "BACKWARD" in s.opname)
        values = frame.f_globals | dict(frame.f_locals)
        _verdicts[place] = (
            any(step.argval <= frame.f_lasti <= step.offset for step in loops)
            or any(_ways_to_simulate(code, values) for code in list(nested_code(frame.f_code))[1:])
            or _ways_to_simulate(frame.f_code, values) != 1
        )
    return _verdicts[place]


_verdicts: dict[tuple[CodeType, int], bool] = {}


def _ways_to_simulate(code: CodeType, values: dict[str, Any]) -> int:
    ways = len({"map", "starmap", "vectorize", "eval", "exec", "getattr", "globals"} & set(code.co_names))
    for step, attributes in chains(code):
        if "LOAD" not in step.opname or step.opname == "LOAD_CONST":
            continue
        for name in step.argval if isinstance(step.argval, tuple) else [step.argval]:
            value = values.get(name)
            while isinstance(value, ModuleType | UsersModule) and attributes and hasattr(value, attributes[0]):
                value = getattr(value, attributes.pop(0))
            ways += name in values and _reaches_simulator(value)
    return ways


def _reaches_simulator(value: Any) -> bool:
    if isinstance(value, ModuleType) and value.__name__ == "atrm":
        return True
    code = CodeFingerprint.of(main, {"value": value})
    return bool(code.names & _SIMULATORS) or code.hides_code
