"""Real drivers, stopped by real signals and a real limit on writing."""

import os
import random
import resource
import signal

import psutil
import pytest
import xarray as xr

from atrm.ensemble.inspection import status
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.results import Store
from atrm.ensemble.store.resume import Resumption
from atrm.ensemble.sweep import plan_sweep

# It has no __main__ guard, and its last run does not end until told to.
SCRIPT = """
    import ctypes, os, random
    import atrm

    def experiment(seed, x):
        with open(os.path.join(os.path.dirname(__file__), "log"), "a") as log:
            print(x, file=log)
        if x == 19 and not os.path.exists(os.path.join(os.path.dirname(__file__), "go")):
            ctypes.PyDLL(None).sleep(1000)  # holds the GIL
        return x + random.Random(seed).random()

    atrm.sweep(experiment, {"x": range(20)}, store="s.zarr", workers=WORKERS)
"""


def on_loopback(process):
    sockets = process.net_connections("inet")
    return all(socket.laddr.ip == "127.0.0.1" for socket in sockets)


@pytest.mark.parametrize(
    ("number", "send", "workers"),
    [(signal.SIGINT, os.killpg, 2), (signal.SIGTERM, os.killpg, 1), (signal.SIGKILL, os.kill, 1)],
    ids=["ctrl-c", "sigterm", "sigkill"],
)
def test_a_stopped_sweep_leaves_no_worker_and_resumes(
    number, send, workers, script, sweep, tmp_path, wait_for, all_ended
):
    store, log = tmp_path / "s.zarr", tmp_path / "log"
    driver = script(SCRIPT.replace("WORKERS", str(workers)))
    wait_for(lambda: log.exists() and "19" in log.read_text() and status(store).done >= 8)
    family = psutil.Process(driver.pid).children(recursive=True)
    assert len(family) >= 2 * workers
    assert all(map(on_loopback, [psutil.Process(driver.pid), *family]))
    send(driver.pid, number)
    _, errors = driver.communicate(timeout=60)
    assert all_ended(family)
    assert driver.returncode in (-number, 128 + number)
    if number != signal.SIGKILL:
        assert "Run the same sweep again to resume" in errors
        assert "distributed" not in errors

    stopped = xr.open_zarr(store).load()
    assert (stopped.status != 2).all()
    (tmp_path / "go").touch()
    log.write_text("")
    results = sweep(f"{tmp_path / 'script.py'}:experiment", {"x": range(20)}, store=store).squeeze()
    assert sorted(map(int, log.read_text().split())) == stopped.x[stopped.status.squeeze() == 0].values.tolist()
    assert results.value.values.tolist() == [x + random.Random(int(results.seed[x])).random() for x in range(20)]


def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(sweep, store):
    def experiment(seed):
        return random.Random(seed).random()

    def sweep_until_full():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))  # the system lets no file grow past this
        try:
            with pytest.raises(OSError, match=r"the disk is full.*Run the same sweep again"):
                sweep(experiment, replicates=5000, store=store)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        assert xr.open_zarr(store).value[:10].equals(first.value)

    first = sweep(experiment, replicates=10, store=store)
    sweep_until_full()  # while the store is extended
    assert status(store).shape == {"replicate": 10}
    plan = plan_sweep(experiment, replicates=5000, store=store)
    Resumption(plan.request, plan.provenance, Store(StoreFiles(store))).commit()
    sweep_until_full()  # while runs are saved
    results = sweep(experiment, replicates=5000, store=store)
    assert results.value.values.tolist() == [experiment(seed) for seed in results.seed.values.tolist()]
