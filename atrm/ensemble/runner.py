"""The process in which runs happen, a child of a Dask worker (see `task`).

It reports each run as it ends. So when it crashes or has to be killed, its worker knows which run was
at fault and has the results of the others.
"""

import contextlib
import copy
import ctypes
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from multiprocessing.connection import Connection
from typing import Any

from atrm._clock import run_clock
from atrm.ensemble.experiment import Experiment
from atrm.ensemble.failures import Failure
from atrm.ensemble.outputs import Outputs, flatten

TICK = 0.05
_IDLE_SECONDS = 120  # then the driver has probably died; if it has not, the worker starts another runner
_PR_SET_PDEATHSIG = 1


class _Channel:
    def __init__(self, descriptor: int) -> None:
        os.set_inheritable(descriptor, False)
        self.connection, self._lock = Connection(descriptor), threading.Lock()

    def send(self, *message: Any) -> None:
        with self._lock:
            self.connection.send_bytes(pickle.dumps(message))


def main() -> None:
    descriptor, worker = map(int, sys.argv[1:3])
    del sys.argv[1:]
    channel = _Channel(descriptor)
    if sys.platform == "linux":  # works even while a run holds the GIL, which would stop `_watch`
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=_watch, args=(channel, worker), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(channel)


def _serve(channel: _Channel) -> None:
    shipment = channel.connection.recv_bytes()
    try:
        experiment, fixed = pickle.loads(shipment).unpack()
    except BaseException as error:
        channel.send("unfit", Failure.of(error))
        return
    warnings.showwarning = lambda message, category, *_, **__: channel.send("warning", str(message))
    channel.send("ready")
    while channel.connection.poll(_IDLE_SECONDS):
        _run_batch(channel, experiment, fixed, *channel.connection.recv())
        channel.send("end")


def _run_batch(
    channel: _Channel,
    experiment: Experiment,
    fixed: dict[str, Any],
    names: list[str],
    rows: list[tuple[Any, ...]],
    seconds: float,
) -> None:
    """Run the first row, and further ones until `seconds` have passed."""
    deadline = time.monotonic() + seconds
    announced: Outputs | None = None
    # Each run gets its own copy of what it could change, lest its result depend on the runs before it.
    changeable = {
        k: v for k, v in fixed.items() if isinstance(v, list | dict | set) or hasattr(v, "__array__")
    }
    for row in rows:
        start = run_clock()
        try:
            arguments = fixed | dict(zip(names, row, strict=True))
            arguments |= {name: copy.deepcopy(value) for name, value in changeable.items()}
            outputs, vector = flatten(experiment(**arguments))
        except BaseException as error:
            channel.send("failed", Failure.of(error), run_clock() - start)
        else:
            if outputs is not announced and (announced is None or announced.difference(outputs)):
                channel.send("outputs", announced := outputs)
            channel.send("done", vector, run_clock() - start)
        if time.monotonic() > deadline:
            return


def _watch(channel: _Channel, worker: int) -> None:
    """Tell the worker when the run's clock stops and starts, and exit when the worker has gone."""
    was_standing = False
    with contextlib.suppress(OSError):
        while os.getppid() == worker:
            before = run_clock()
            time.sleep(TICK)
            if (standing := run_clock() == before) != was_standing:
                channel.send("clock", was_standing := standing)
    os._exit(1)
