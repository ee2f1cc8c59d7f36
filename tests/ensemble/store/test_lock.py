"""One writer, even where `flock` lets everyone in, as it does between the nodes of many clusters."""

import fcntl
import os
import shutil
import signal
import socket
import time

import pytest

import atrm
from atrm.ensemble.inspection import status
from atrm.ensemble.store import lock
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.results import Store

HOLDER = """
    import fcntl, sys
    from pathlib import Path

    import numpy as np

    from atrm.ensemble.store import lock
    from atrm.ensemble.store.files import StoreFiles
    from atrm.ensemble.store.results import Store

    fcntl.flock, lock._HEARTBEAT = lambda *_: None, 0.05
    files = StoreFiles(Path(sys.argv[1]))
    with files.locked():
        store = Store(files)
        store.add_results(np.array([0]), np.array([[1.0]]))
        print("holding", flush=True)
        while True:
            store.add_results(np.array([0]), np.array([[1.0]]))
"""


@pytest.fixture(autouse=True)
def flock_always_succeeds(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.05)


@pytest.fixture
def again(sweep, store):
    return lambda value, path=store: sweep(lambda seed, v: v, fixed={"v": value}, store=path, overwrite=True)


@pytest.fixture
def holder(again, script, store):
    again(1)
    process = script(HOLDER, str(store))
    assert process.stdout.readline() == "holding\n", process.stderr.read()
    return process


def never_wait(monkeypatch):
    monkeypatch.setattr(lock.Lock, "_shows_life", lambda *_: pytest.fail("waited for a heartbeat"))


def test_a_live_driver_keeps_others_out_but_not_of_a_copy_nor_once_it_is_dead(holder, again, store, monkeypatch):
    assert status(store).running
    with pytest.raises(atrm.InputError, match=f"Another sweep is writing.*process {holder.pid}"):
        again(2)
    with monkeypatch.context() as patch, pytest.raises(atrm.InputError, match="Another sweep"):
        patch.setattr(socket, "gethostname", lambda: "another node")
        again(2)

    never_wait(monkeypatch)
    holder.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, holder.pid, os.WSTOPPED)
    copy = shutil.copytree(store, store.with_name("copy.zarr"))
    assert not status(copy).running
    assert again(2, copy).value == 2

    holder.kill()
    os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # its number stays taken
    assert not status(store).running
    assert again(2).value == 2


def test_a_silent_driver_elsewhere_is_replaced_and_then_writes_nothing(holder, again, store, contents, monkeypatch):
    holder.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(socket, "gethostname", lambda: "another node")
    monkeypatch.setattr(lock, "_SILENCE", 0.5)
    again(2)
    with StoreFiles(store).locked():
        before = contents(store)
        holder.send_signal(signal.SIGCONT)
        assert "has lost its lock" in holder.communicate(timeout=100)[1].splitlines()[-1]
        assert contents(store) == before
    assert atrm.open_results(store).value == 2


def test_a_live_driver_whose_clock_is_behind_keeps_its_lock(store, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.5)
    with StoreFiles(store).locked():  # a store that is still being created
        now = time.time
        monkeypatch.setattr(time, "time", lambda: now() + 3600)
        with pytest.raises(atrm.InputError, match="Another sweep"), StoreFiles(store).locked():
            pass
    assert not list(store.parent.iterdir())


def test_every_kind_of_write_checks_the_lock(again, store, contents):
    again(1)
    files = StoreFiles(store)
    with files.locked():
        opened = Store(files)
        (store / "status" / "owner").write_text("another")
        before = contents(store)
        for write in (
            lambda: opened.reshape(opened.grid, opened.outputs, opened.attrs),
            lambda: opened.set_attrs(opened.attrs | {"figures": "[]"}),
            lambda: files.add_failures(b"{}"),
            lambda: files.set_failures(b"{}"),
        ):
            with pytest.raises(atrm.InputError, match="lost its lock"):
                write()
    assert contents(store) == before
