"""Stand-ins for Dask workers, thousands to a process.

Each has its own loopback sockets and speaks Dask's protocol: it registers, sends heartbeats, takes tasks, fetches the
whole shipment and posts reports. It starts no runner, and sleeps for as long as a real one would take.
"""

import asyncio
import contextlib
import os
import pickle
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed.comm import Comm, CommClosedError, connect, listen
from distributed.core import ConnectionPool
from distributed.protocol import to_serialize

from atrm.ensemble.cluster.open_files import raise_open_files
from atrm.ensemble.request.outputs import flatten
from atrm.ensemble.running import relay
from atrm.ensemble.running.task import HOLD, Batch, Report

OUTPUTS, _ = flatten({"began": 0.0, "ended": 0.0})


@dataclass(frozen=True)
class Likeness:
    """What is copied from a real worker."""

    loading: float  # seconds from the start of a sweep to its first run
    pause: float  # seconds between two runs of a batch
    metrics: dict[str, Any]  # of a heartbeat
    versions: dict[str, Any]


def serve(scheduler: str, count: int, likeness: Likeness) -> None:
    async def main() -> None:
        lives = []
        for _ in range(count):
            await (worker := StandIn(scheduler, likeness)).register()
            lives.append(asyncio.gather(worker.beat(), worker.obey()))
        await asyncio.gather(*lives)

    raise_open_files()
    asyncio.run(main())


class StandIn:
    def __init__(self, scheduler: str, likeness: Likeness) -> None:
        self._scheduler, self._likeness = scheduler, likeness
        self._thread = asyncio.Lock()
        self._tasks: dict[Any, asyncio.Task[None]] = {}
        self._executing: dict[Any, float] = {}
        self._data: dict[Any, Any] = {}
        self._loaded: set[str] = set()

    async def register(self) -> None:
        self._pool = await ConnectionPool(deserialize=False)  # the shipment is read, and not opened
        self._listener = await listen("tcp://127.0.0.1:0", self._answer)
        self._address, self._stream = self._listener.contact_address, await connect(self._scheduler)
        names = dict.fromkeys(("address", "name", "server_id", "stimulus_id"), self._address)
        empty = {"resources": {}, "services": {}, "extra": {}, "nanny": None, "local_directory": "", "memory_limit": 0}
        copied = {"metrics": self._likeness.metrics, "versions": self._likeness.versions}
        own = {"status": "running", "nthreads": 1, "now": time.time(), "pid": os.getpid()}
        await self._stream.write({"op": "register-worker", "reply": False} | names | empty | copied | own)
        self._interval = (await self._stream.read())["heartbeat-interval"]

    async def beat(self) -> None:
        while True:
            await asyncio.sleep(self._interval)
            now = time.time()
            executing = {key: now - start for key, start in self._executing.items()}
            reply = await self._pool(self._scheduler).heartbeat_worker(
                address=self._address, now=now, metrics=self._likeness.metrics, executing=executing
            )
            self._interval = reply["heartbeat-interval"]

    async def obey(self) -> None:
        while True:
            for order in await self._stream.read():
                if order["op"] == "compute-task":
                    self._tasks[order["key"]] = asyncio.create_task(self._compute(order))
                elif order["op"] == "free-keys":
                    for key in order["keys"]:
                        self._forget(key)
                elif order["op"] == "steal-request":
                    waits = order["key"] in self._tasks and order["key"] not in self._executing | self._data
                    if waits:
                        self._forget(order["key"])
                    await self._tell("steal-response", order, state="ready" if waits else "executing")

    def _forget(self, key: Any) -> None:
        self._data.pop(key, None)
        if task := self._tasks.pop(key, None):
            task.cancel()

    async def _tell(self, what: str, order: dict[str, Any], **details: Any) -> None:
        await self._stream.write([{"op": what, "key": order["key"], "stimulus_id": order["stimulus_id"], **details}])

    async def _answer(self, comm: Comm) -> None:
        with contextlib.suppress(CommClosedError):
            while request := await comm.read():
                if request["op"] == "get_data":
                    data = {key: to_serialize(self._data[key]) for key in request["keys"]}
                    await comm.write({"status": "OK", "data": data})
                    await comm.read()
                else:  # the call that ends a sweep
                    await comm.write({"status": "OK", "result": None})

    async def _compute(self, order: dict[str, Any]) -> None:
        key, task = order["key"], order["run_spec"]
        async with self._thread:
            start = self._executing[key] = time.time()
            try:
                is_batch = isinstance(key, tuple)
                self._data[key] = await self._run(pickle.loads(task.args[0])) if is_batch else task({})
            finally:
                del self._executing[key]
        times = [{"action": "compute", "start": start, "stop": time.time()}]
        kind = {"type": pickle.dumps(type(None)), "typename": "NoneType", "nbytes": 16, "metadata": {}, "thread": 0}
        await self._tell("task-finished", order, run_id=order["run_id"], status="OK", startstops=times, **kind)

    async def _run(self, batch: Batch) -> None:
        if batch.sweep not in self._loaded:
            await relay.fetch(self._pool, self._scheduler, batch.sweep)
            await asyncio.sleep(self._likeness.loading)
            self._loaded.add(batch.sweep)
        if not batch.runs:
            return await self._post(batch, Report())
        seconds = batch.rows[0][batch.names.index("seconds")]
        period, start = seconds + self._likeness.pause, time.time()
        count = min(len(batch.runs), 1 + int(batch.last_start / period))
        began = start + period * np.arange(count)
        table = np.column_stack([began, began + seconds])

        def report(part: slice) -> Report:
            runs = batch.runs[:count][part]
            return Report([(OUTPUTS, runs, bytearray(table[part].tobytes()))], seconds=period * len(runs))

        sent, ahead = 0, None
        if (hold := batch.last_start + HOLD) < count * period:
            await asyncio.sleep(hold)
            early = report(slice(sent := count - 1))
            early.running, early.running_seconds = batch.runs[sent], hold - sent * period
            ahead = asyncio.create_task(self._post(batch, early))
        await asyncio.sleep(start + count * period - time.time())
        if ahead:
            await ahead
        await self._post(batch, report(slice(sent, None)))

    async def _post(self, batch: Batch, report: Report) -> None:
        await relay.post(self._pool, self._scheduler, batch.sweep, pickle.dumps((batch.ticket, report)))
