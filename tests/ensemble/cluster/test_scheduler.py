"""The private parts of distributed that atrm's scheduler and queue rely on. A failure here names what has moved."""

import asyncio
import inspect
import time

import pytest
from distributed import Client, KilledWorker, Scheduler, Worker

from atrm.ensemble.cluster.scheduler import RecordingScheduler

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_remove_worker_has_the_arguments_that_are_overridden():
    ours, theirs = (inspect.signature(cls.remove_worker).parameters.values() for cls in (RecordingScheduler, Scheduler))
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


def test_task_states_worker_states_and_allowed_failures_show_a_lost_task(tmp_path):
    async def task():
        await asyncio.Event().wait()

    async def until(condition):
        while not condition():
            await asyncio.sleep(0.01)

    async def lose_a_worker():
        async with (
            RecordingScheduler(**LOOPBACK) as scheduler,
            Client(scheduler.address, asynchronous=True, set_as_default=False) as client,
        ):
            scheduler.report_every_loss = True
            future = client.submit(task, key="task")
            await until(lambda: "task" in scheduler.tasks)
            assert scheduler.tasks["task"].state in ("queued", "no-worker")
            async with Worker(scheduler.address, name="job-0", local_directory=tmp_path, **LOOPBACK) as worker:
                state = scheduler.workers[worker.address]
                await until(lambda: state.executing)
                assert [(t.key, t.state) for t in state.processing] == [("task", "processing")]
                assert not state.has_what
                assert abs(state.last_seen - time.time()) < 60
                await scheduler.remove_worker(worker.address, stimulus_id="test", expected=True)
                with pytest.raises(KilledWorker) as lost:
                    await future
            departure = scheduler.departures[lost.value.last_worker.address]
            assert departure.worker == "job-0"
            assert 0 < departure.executing[lost.value.task] < 60
            assert scheduler.arrivals["job-0"] < departure.time

    asyncio.run(asyncio.wait_for(lose_a_worker(), 60))
