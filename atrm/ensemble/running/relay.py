"""A sweep's plugin in Dask's scheduler: it hands the experiment to workers, and their reports to the driver.

Tasks stay small, no worker holds anything that another needs, and transfers take turns, so memory is bounded
whatever the number of workers. The plugin opens none of what it passes on.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple

from distributed import Scheduler, SchedulerPlugin
from distributed.comm import Comm
from distributed.core import ConnectionPool, Status, send_recv
from distributed.protocol.pickle import dumps

from atrm.ensemble.cluster.open_files import raise_open_files

REPORT_BYTES = 64 * 10**6  # on their way to the driver, unless one report alone is larger
SHIPMENTS = 32  # on their way at once. They share one copy, but more would only delay each other
_TURN_SECONDS = 30  # then a transfer goes on out of turn, lest a suspended worker hold up the rest


class Census(NamedTuple):
    workers: int
    threads: int
    fetching: int  # the workers that wait for the shipment


class Relay(SchedulerPlugin):
    """It ends with the sweep, or when the driver's client leaves. Each worker then calls `release(sweep)`."""

    def __init__(self, sweep: str, client: str, release: Callable[[str], None] | None) -> None:
        self.name, self._client, self._release = sweep, client, release

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler, self._open_files = scheduler, raise_open_files()
        self._shipment: Any = None
        self._fetching, self._outward, self._inward = 0, asyncio.Semaphore(SHIPMENTS), _Allowance()
        self._news: list[bytes] = []
        self._arrival = asyncio.Event()
        self._receipt, self._last_receipt = asyncio.Event(), asyncio.Event()  # for `_news`, and for what went before
        self._ending: asyncio.Future[Any] | None = None
        handlers = (self.load, self.fetch, self.post, self.collect, self.end)
        self._handlers = {f"{self.name}-{handler.__name__}": handler for handler in handlers}
        scheduler.handlers.update(self._handlers)

    def load(self, shipment: Any) -> tuple[int, tuple[int, ...]]:
        """From the driver. Returns the limit on open files, and a census."""
        self._shipment = shipment
        return self._open_files, self._census()

    async def fetch(self, comm: Comm) -> Status:
        self._fetching += 1
        self._arrival.set()
        try:
            async with self._outward:
                await comm.write({"shipment": self._shipment})
                receipt = await _reading(comm)  # the write alone only queues it
        finally:
            self._fetching -= 1
            self._arrival.set()
        await receipt
        return Status.dont_reply

    async def post(self, comm: Comm, size: int) -> None:
        async with self._inward.holding(size):
            await comm.write(True)
            if (news := await _reading(comm)).done():
                return await self._pass_on(news.result())
        return await self._pass_on(await news)

    async def _pass_on(self, news: bytes) -> None:
        self._news.append(news)
        self._arrival.set()
        await self._receipt.wait()

    async def collect(self) -> tuple[list[bytes], tuple[int, ...]]:
        """For the driver: news and a census, as soon as either is new. To ask again is to confirm the last news."""
        self._last_receipt.set()
        await self._arrival.wait()
        self._arrival.clear()
        news, self._news = self._news, []
        if self._ending is None:
            self._last_receipt, self._receipt = self._receipt, asyncio.Event()
        return news, self._census()

    async def end(self) -> None:
        await self._begin_to_end()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._arrival.set()

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        self._arrival.set()

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            self._begin_to_end()

    def _census(self) -> tuple[int, ...]:
        return len(self._scheduler.workers), self._scheduler.total_nthreads, self._fetching

    def _begin_to_end(self) -> asyncio.Future[Any]:
        if self._ending is None:
            self._scheduler.remove_plugin(self.name)
            for name in self._handlers:
                del self._scheduler.handlers[name]
            self._shipment = None
            for event in (self._arrival, self._receipt, self._last_receipt):
                event.set()
            self._ending = asyncio.ensure_future(self._release_workers())
        return self._ending

    async def _release_workers(self) -> None:
        if self._release:
            call = {"op": "run", "function": dumps(self._release), "args": dumps((self.name,)), "kwargs": dumps({})}
            await self._scheduler.broadcast(msg=call, on_error="ignore")


class _Allowance:
    """Lets reports in by turns, as long as they fit in `REPORT_BYTES`."""

    def __init__(self) -> None:
        self._held, self._turn, self._freed = 0, asyncio.Lock(), asyncio.Event()

    @contextlib.asynccontextmanager
    async def holding(self, size: int) -> AsyncIterator[None]:
        async with self._turn:
            while self._held and self._held + size > REPORT_BYTES:
                self._freed.clear()
                await self._freed.wait()
            self._held += size
        try:
            yield
        finally:
            self._held -= size
            self._freed.set()


async def _reading(comm: Comm) -> asyncio.Future[Any]:
    """The next message, which may still be on its way after a turn."""
    await asyncio.wait([message := asyncio.ensure_future(comm.read())], timeout=_TURN_SECONDS)
    return message


async def fetch(pool: ConnectionPool, scheduler: str, sweep: str) -> bytes | None:
    """On a worker: the pickled shipment, or None if the sweep is over."""
    async with _connection(pool, scheduler) as comm:
        if reply := await send_recv(comm, op=f"{sweep}-fetch"):
            await comm.write(True)
        return reply and reply["shipment"]


async def post(pool: ConnectionPool, scheduler: str, sweep: str, news: bytes) -> None:
    """On a worker. Returns once the driver has dealt with `news`, so that it hears of nothing later first."""
    async with _connection(pool, scheduler) as comm:
        if await send_recv(comm, op=f"{sweep}-post", size=len(news)):
            await comm.write(news)
            await comm.read()


@contextlib.asynccontextmanager
async def _connection(pool: ConnectionPool, address: str) -> AsyncIterator[Comm]:
    comm = await pool.connect(address)
    try:
        yield comm
    except BaseException:
        comm.abort()  # it may be in mid-exchange
        raise
    finally:
        pool.reuse(address, comm)
