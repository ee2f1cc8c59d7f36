"""What must hold for a sweep to serve many workers, shown on one or two real ones."""

import asyncio
import contextlib
import itertools
import os
import pickle
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from distributed.comm import connect
from distributed.comm.tcp import TCP
from distributed.core import send_recv

import atrm
from atrm.ensemble.cluster.open_files import raise_open_files
from atrm.ensemble.running import local, relay, schedule, task
from atrm.ensemble.running.dispatch import Dispatcher
from atrm.ensemble.running.schedule import Schedule


def traces(client):
    """What sweeps have left on the scheduler and the workers."""
    scheduler = client.cluster.scheduler
    held = client.run(lambda: [*task._shipments, *task._runners])
    return [name for name in itertools.chain(scheduler.plugins, scheduler.handlers, *held.values()) if "atrm" in name]


@pytest.mark.filterwarnings("ignore:During the sweep")
def test_fixed_values_reach_a_worker_once_and_its_successor_too(tmp_path, monkeypatch, wait_for):
    def eventful(seed, x, table, folder):
        if x in (10, 20) and not Path(folder, str(x)).exists():
            Path(folder, str(x)).touch()
            os.kill(os.getpid() if x == 10 else os.getppid(), signal.SIGKILL)
            time.sleep(1000)
        table[0] += 1
        return {"first": table[0], "worker": os.getppid()}

    sent, write = [], TCP.write

    async def counted(*arguments, **keywords):
        sent.append(await write(*arguments, **keywords))
        return sent[-1]

    monkeypatch.setattr(TCP, "write", counted)  # all that the driver and the scheduler send
    monkeypatch.setattr(schedule, "_LARGEST_BATCH", 2)
    fixed = {"table": np.random.default_rng(0).random(10**6), "folder": str(tmp_path)}
    with local.local_client(1) as client:
        results = atrm.sweep(eventful, {"x": range(40)}, fixed=fixed, client=client, progress=False)
        assert client.cluster.scheduler.n_tasks > 20
        wait_for(lambda: not traces(client))
    assert (results["first"] == fixed["table"][0] + 1).all()
    assert len(np.unique(results.worker)) == 2
    assert sum(sent) // fixed["table"].nbytes == 3  # to the scheduler, and to each worker


def test_a_driver_that_vanishes_leaves_nothing_behind(client, wait_for):
    with Client(client.scheduler.address, set_as_default=False) as other:
        (dispatcher := Dispatcher(other, 1)).ship("an experiment")
        client.run(lambda sweep: task._shipments.update({sweep: None}), dispatcher.sweep)
        assert traces(client).count(dispatcher.sweep) == 1 + len(client.nthreads())
    wait_for(lambda: dispatcher.sweep not in "".join(traces(client)))


def test_reports_wait_on_their_workers_until_the_driver_has_room(client, monkeypatch):
    monkeypatch.setattr(relay, "REPORT_BYTES", 350_000)
    with contextlib.closing(Dispatcher(client, 1)) as dispatcher:
        dispatcher.ship("an experiment")
        route, loop = (client.rpc, client.scheduler.address, dispatcher.sweep), client.loop.asyncio_loop
        posts = [
            asyncio.run_coroutine_threadsafe(relay.post(*route, pickle.dumps((ticket, bytes(100_000)))), loop)
            for ticket in range(30)
        ]
        tickets = []
        while not all(post.done() for post in posts):
            arrivals = dispatcher.receive(0.1)
            assert len(arrivals) <= 3
            assert {ticket for ticket, post in enumerate(posts) if post.done()} <= set(tickets)
            tickets += [ticket for ticket, _ in arrivals]
    assert sorted(tickets) == list(range(30))


def test_a_worker_that_stalls_in_its_turn_holds_up_no_other(client, monkeypatch):
    async def stall_then_go_on():
        stalled = [await connect(route[1]) for _ in range(2)]
        await send_recv(stalled[0], op=f"{dispatcher.sweep}-fetch")
        await send_recv(stalled[1], op=f"{dispatcher.sweep}-post", size=relay.REPORT_BYTES)
        await relay.post(*route, pickle.dumps((0, pickle.loads(await relay.fetch(*route)))))
        for comm in stalled:
            await comm.close()

    monkeypatch.setattr(relay, "SHIPMENTS", 1)
    monkeypatch.setattr(relay, "_TURN_SECONDS", 0.1)
    with contextlib.closing(Dispatcher(client, 1)) as dispatcher:
        dispatcher.ship("an experiment")
        route, arrivals = (client.rpc, client.scheduler.address, dispatcher.sweep), []
        others = asyncio.run_coroutine_threadsafe(asyncio.wait_for(stall_then_go_on(), 60), client.loop.asyncio_loop)
        while not others.done():
            arrivals += dispatcher.receive(0.1)
    assert arrivals == [(0, "an experiment")]


def test_a_runner_does_the_whole_of_a_long_batch(sweep, monkeypatch):
    monkeypatch.setattr(schedule, "_TASK_SECONDS", 10**4)  # as long batches as a million workers would get
    reported = []
    measured = Schedule.measured
    monkeypatch.setattr(Schedule, "measured", lambda self, *news: (reported.append(news[0]), measured(self, *news)))
    sweep(lambda seed: time.sleep(0.4) or 1, replicates=11)
    assert sum(reported) == 11
    assert max(reported) >= 8


def test_a_runner_has_its_own_group_in_its_workers_session(sweep):
    def placed(seed):
        return os.getsid(0) == os.getsid(os.getppid()) and os.getpgrp() != os.getpgid(os.getppid())

    assert sweep(placed).value.item() == 1


def test_the_limit_on_open_files_is_raised():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1000, before[1]))
    try:
        assert raise_open_files() == resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 1000
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_a_limit_on_open_files_that_is_too_low_is_named(sweep, client, monkeypatch):
    monkeypatch.setattr(local, "raise_open_files", lambda: 80)
    with pytest.raises(atrm.InputError, match=r"2 workers can take 90 open files.*limit is 80.*ulimit -Hn.*at most 1 "):
        atrm.sweep(lambda seed: 1, replicates=2, workers=2)
    monkeypatch.setattr(relay, "raise_open_files", lambda: 66)
    with pytest.warns(RuntimeWarning, match="limit is 66.*ulimit -Hn"):
        sweep(lambda seed: 1)
