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
from distributed import Client, KilledWorker, futures_of
from distributed.protocol import to_serialize

from atrm._errors import InputError
from atrm.ensemble.cluster import queue_of
from atrm.ensemble.cluster.open_files import shortage_of_files
from atrm.ensemble.request.failures import Failure
from atrm.ensemble.running.relay import SHIPMENTS, Census, Relay
from atrm.ensemble.running.shipping import Shipment
from atrm.ensemble.running.task import Batch, release, run_batch

_CANCEL_SECONDS = 0.5
_RELEASE_SECONDS = 3
_SOCKETS_EACH = 3  # in the scheduler, for a worker's tasks, heartbeats and reports
_GROUP = 1000  # tasks; Dask places those of a group much larger than the cluster by a search of all workers
_RELAY = -1  # in place of a ticket
_LOST = "The connection to the Dask scheduler was lost. Sweep again to resume."


class Ended:
    """A task is over, and all that it reported has arrived."""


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
        self._watchers: set[Future[None]] = set()
        self.slots = 0
        self.is_congested = False  # whether workers are queueing for the shipment
        self._collecting = False
        self._open_files: int | None = None  # the scheduler's limit, until the user has been warned of it

    def ship(self, shipment: Shipment) -> None:
        """Leave the experiment with the scheduler, where each worker fetches it once."""
        # A queue's jobs are cancelled after the sweep, so its workers need not let go of anything.
        relay = Relay(self.sweep, self._client.id, None if self.queue else release)
        try:
            self._client.register_plugin(relay)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"The scheduler cannot load atrm. {Failure.of(error).cause}. Give it the driver's Python environment."
            ) from error
        load = self._ask_relay("load", shipment=to_serialize(pickle.dumps(shipment)))
        self._open_files, census = self._in_background(load).result()
        self._count(Census(*census))

    def check_workers(self, runs_left: int) -> str:
        """Keep up the supply of workers. Returns a note on them for the user."""
        if self._client.status != "running":
            raise ConnectionError(_LOST)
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
        future = self._client.compute(dask.delayed(pkgutil.resolve_name)("atrm:__version__"))
        self._watch(ticket, future, None)

    def send(self, batches: list[Batch]) -> None:
        """As one graph, which costs much less than one for each."""
        if not batches:
            return
        keys = [(f"run_batch-{self.sweep[-32:]}{batch.ticket // _GROUP}", batch.ticket) for batch in batches]
        task = dask.delayed(run_batch, name="run_batch")
        tasks = [task(pickle.dumps(batch), dask_key_name=key) for batch, key in zip(batches, keys, strict=True)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = {future.key: future for future in futures_of(self._client.persist(tasks, optimize_graph=False))}
        for batch, key in zip(batches, keys, strict=True):
            self._watch(batch.ticket, futures[key], tuple(batch.runs[:2]))

    def receive(self, timeout: float) -> list[tuple[int, Any]]:
        """Tickets, each with news from its task, or with its end: `Ended`, a version, a `Loss` or an exception."""
        if not self._collecting:  # only now, so that reports come no faster than the driver deals with them
            self._collecting = True
            self._in_background(self._collect())
        arrivals = []
        with contextlib.suppress(queue.Empty):
            arrivals.append(self._inbox.get(timeout=timeout))
            while True:
                arrivals.append(self._inbox.get_nowait())
        return [
            item for arrival in arrivals for item in (self._unpack(arrival[1]) if arrival[0] == _RELAY else [arrival])
        ]

    def drop(self, ticket: int) -> None:
        """Forget a task, which cancels it if it has not finished."""
        self._futures.pop(ticket).release()

    def close(self) -> None:
        """Leave the client as it was found, with its workers free."""
        for ticket in list(self._futures):
            self.drop(ticket)
        for watcher in wait(self._watchers.copy(), _CANCEL_SECONDS).not_done:
            watcher.cancel()
        if self.queue is not None:
            self.queue.want(0)
        with contextlib.suppress(Exception):  # the workers or the scheduler may be gone
            self._in_background(self._ask_relay("end")).result(_RELEASE_SECONDS)

    def _unpack(self, collected: tuple[list[bytes], tuple[int, ...]] | None) -> list[tuple[int, Any]]:
        if collected is None:
            raise ConnectionError(_LOST)
        news, census = collected
        self._collecting = False
        self._count(Census(*census))
        return [pickle.loads(item) for item in news]

    def _count(self, census: Census) -> None:
        self.slots, self.is_congested = census.threads, census.fetching > 2 * SHIPMENTS
        if self._open_files and (shortage := shortage_of_files(census.workers, _SOCKETS_EACH, self._open_files)):
            self._open_files = None
            warnings.warn(shortage, RuntimeWarning, stacklevel=1)

    def _watch(self, ticket: int, future: Any, work: tuple[int, ...] | None) -> None:
        self._futures[ticket] = future
        self._watchers.add(watcher := self._in_background(self._await_end(ticket, future, work)))
        watcher.add_done_callback(self._watchers.discard)

    def _in_background(self, coroutine: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)  # type: ignore

    async def _ask_relay(self, request: str, **arguments: Any) -> Any:
        return await getattr(self._client.scheduler, f"{self.sweep}-{request}")(**arguments)

    async def _collect(self) -> None:
        collected = None
        with contextlib.suppress(Exception):
            collected = await self._ask_relay("collect")
        self._inbox.put((_RELAY, collected))

    async def _await_end(self, ticket: int, future: Any, work: tuple[int, ...] | None) -> None:
        """`work` is a batch's first runs, or None for the one task whose result is wanted."""
        try:
            try:
                if error := await future.exception():
                    raise error
                outcome = await future if work is None else Ended()
            except KilledWorker as error:
                blame = self.queue.blame if self.queue else lambda *_: "run"
                outcome = Loss(await asyncio.to_thread(blame, error, work))
        except CancelledError:  # dropped; or the client was restarted, or has lost its scheduler
            outcome = Loss("queue")
        except Exception as error:
            outcome = error
        self._inbox.put((ticket, outcome))
