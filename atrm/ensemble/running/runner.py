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
import socket
import sys
import threading
import time
import warnings
from typing import Any

from atrm import _progress
from atrm._clock import run_clock
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.request.outputs import Outputs, flatten
from atrm.ensemble.running.channel import Channel
from atrm.ensemble.running.restoring import InitialState
from atrm.ensemble.running.tracing import Tracer

_TICK = 0.05
_IDLE_SECONDS = 120  # then the driver has probably died; if it has not, the worker starts another runner
_PR_SET_PDEATHSIG = 1


def main() -> None:
    descriptor, worker = map(int, sys.argv[1:3])
    del sys.argv[1:]
    channel = Channel(socket.socket(fileno=descriptor))
    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # a local worker blocks Ctrl-C; a run's own children need not
    for number in (signal.SIGTTOU, signal.SIGTTIN):  # or a terminal would stop this group, which is not its own
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":  # works even while a run holds the GIL, which would stop `_watch`
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    _progress.silence()
    threading.Thread(target=_watch, args=(channel, worker), daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(channel)


def _serve(channel: Channel) -> None:
    if (message := channel.receive(_IDLE_SECONDS)) is None:
        return
    try:
        shipment = pickle.loads(message[0])
        tracer = Tracer(shipment.project, shipment.words, lambda log: channel.send("inputs", ({}, [log])))
        with tracer.loading():
            loaded = shipment.unpack()
        state = InitialState(loaded)
    except BaseException as error:
        channel.send("load_error", Failure.of(error))
        return
    warnings.showwarning = lambda message, category, *_, **__: channel.send("warning", str(message))
    channel.send("ready")
    while batch := channel.receive(_IDLE_SECONDS):
        _run_batch(channel, state, tracer, *batch)
        channel.send("end")


def _run_batch(
    channel: Channel, state: InitialState, tracer: Tracer, names: list[str], rows: list[tuple[Any, ...]], seconds: float
) -> None:
    """Run the first row, and further ones until `seconds` have passed."""
    deadline = time.monotonic() + seconds
    announced: Outputs | None = None
    for row in rows:
        start, failure = run_clock(), None
        varied = {
            k: copy.deepcopy(v) if isinstance(v, list | tuple | dict) else v for k, v in zip(names, row, strict=True)
        }
        tracer.start(row)
        try:
            outputs, vector = flatten(state.experiment(**state.fixed, **varied))
        except BaseException as error:
            failure = Failure.of(error)
        if any(news := tracer.stop(failure is None, state.has_memos)):
            channel.send("inputs", news)
        state.restore()
        if failure:
            channel.send("failed", failure, run_clock() - start)
        else:
            if outputs is not announced and (announced is None or announced.difference(outputs)):
                channel.send("outputs", announced := outputs)
            channel.send("done", vector, run_clock() - start)
        if time.monotonic() > deadline:
            return


def _watch(channel: Channel, worker: int) -> None:
    """Tell the worker when the run's clock stops and starts, and exit when the worker has gone."""
    was_standing = False
    with contextlib.suppress(OSError):
        while os.getppid() == worker:
            before = run_clock()
            time.sleep(_TICK)
            if (standing := run_clock() == before) != was_standing:
                channel.send("clock", was_standing := standing)
    os._exit(1)
