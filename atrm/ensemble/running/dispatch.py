"""The driver's side of Dask: batches go out as delayed tasks, and all that comes back lands in one inbox."""

import asyncio
import contextlib
import pickle
import pkgutil
import queue
import time
import uuid
import warnings
from concurrent.futures import CancelledError, Future, wait
from typing import Any, NamedTuple

import dask
from distributed import Client, KilledWorker

from atrm.ensemble.cluster import queue_of
from atrm.ensemble.running.task import Batch, release, run_batch

_RECOUNT_SECONDS = 0.5
_RELEASE_SECONDS = 3


class Loss(NamedTuple):
    """A task lost its worker. The culprit is "queue", "walltime" or, for all that is known, "run"."""

    culprit: str


class Dispatcher:
    """Nothing here blocks for long, so that the driver can always save, and heed Ctrl-C."""

    def __init__(self, client: Client, patience: float) -> None:
        self._client, self._patience, self.queue = client, patience, queue_of(client)
        self._last_worker_seen = time.monotonic()
        self.sweep = f"atrm-{uuid.uuid4().hex}"
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._futures: dict[int, Any] = {}
        self._collectors: set[Future[None]] = set()
        self._counted, self.slots = -_RECOUNT_SECONDS, 0
        client.subscribe_topic(self.sweep, self._on_event)

    def check_workers(self, runs_left: int) -> str:
        """Keep up the supply of workers. Returns a note on them for the user."""
        if self._client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler was lost. Sweep again to resume.")
        if time.monotonic() - self._counted > _RECOUNT_SECONDS or not self.slots:
            self.slots, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        if self.slots:
            self._last_worker_seen = time.monotonic()
        elif time.monotonic() - self._last_worker_seen > self._patience:
            raise ChildProcessError("The workers have died, and new ones do not start. Sweep again to resume.")
        if self.queue is None:
            return "" if self.slots else "waiting for workers"
        self.queue.want(runs_left)
        self.queue.check()
        return self.queue.describe()

    def ask_version(self, ticket: int) -> None:
        """A task that needs only the standard library, so that a worker without atrm can still answer."""
        self._submit(ticket, dask.delayed(pkgutil.resolve_name)("atrm:__version__"), "version")

    def send(self, batch: Batch) -> None:
        self._submit(batch.ticket, dask.delayed(run_batch)(pickle.dumps(batch)), tuple(batch.runs[:2]))

    def receive(self, timeout: float) -> list[tuple[int, Any]]:
        """Tickets, each with its task's result, a report sent ahead of it, a `Loss` or an exception."""
        arrivals = []
        with contextlib.suppress(queue.Empty):
            arrivals.append(self._inbox.get(timeout=timeout))
            while True:
                arrivals.append(self._inbox.get_nowait())
        return arrivals

    def drop(self, ticket: int) -> None:
        """Forget a task, which cancels it if it has not finished."""
        self._futures.pop(ticket).release()
        self._collectors = {collector for collector in self._collectors if not collector.done()}

    def close(self) -> None:
        """Leave the client as it was found, with its workers free."""
        for ticket in list(self._futures):
            self.drop(ticket)
        for collector in wait(self._collectors, _RECOUNT_SECONDS).not_done:
            collector.cancel()
        if self.queue is not None:
            self.queue.want(0)
        with contextlib.suppress(Exception):  # the workers or the scheduler may be gone
            self._client.unsubscribe_topic(self.sweep)
            if self.queue is None:
                self._in_background(self._release()).result(_RELEASE_SECONDS)

    async def _release(self) -> None:
        await self._client.run(release, self.sweep, on_error="ignore")

    def _submit(self, ticket: int, task: Any, work: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.compute(task, optimize_graph=False)
        self._futures[ticket] = future
        self._collectors.add(self._in_background(self._collect(ticket, future, work)))

    def _in_background(self, coroutine: Any) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)  # type: ignore

    async def _collect(self, ticket: int, future: Any, work: Any) -> None:
        # In the client's event loop: a result whose worker has just gone would block `future.result()`.
        try:
            try:
                outcome = await future
            except KilledWorker as error:
                blame = self.queue.blame if self.queue else lambda *_: "run"
                outcome = Loss(await asyncio.to_thread(blame, error, work))
        except CancelledError:  # dropped; or the client was restarted, or has lost its scheduler
            outcome = Loss("queue")
        except Exception as error:
            outcome = error
        self._inbox.put((ticket, outcome))

    async def _on_event(self, event: tuple[float, tuple[int, bytes]]) -> None:
        ticket, report = event[1]
        self._inbox.put((ticket, pickle.loads(report)))
