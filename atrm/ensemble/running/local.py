"""Workers on this machine: a LocalCluster of single-threaded processes that listens on loopback only."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker

import dask
from distributed import Client, LocalCluster

from atrm._errors import InputError
from atrm.ensemble.cluster.open_files import raise_open_files, shortage_of_files

PATIENCE = 120  # seconds without any worker, after which none is going to come
_FILES_EACH = 13  # a worker's sockets, and its nanny's sockets and pipes

_CONFIG = {
    "distributed.scheduler.allowed-failures": 0,  # the driver decides what to try again
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.worker.profile.enabled": False,
    "distributed.worker.lifetime.duration": None,  # Dask's files may set one for a cluster
    "distributed.admin.system-monitor.gil.enabled": False,
}
# These are read whenever a worker is replaced, so they must hold for the cluster's whole life.
_LASTING_CONFIG = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.deploy.lost-worker-timeout": "1000 days",  # else a worker that dies twice may be dropped for good
}


@contextlib.contextmanager
def local_client(workers: int, dashboard: bool = False) -> Iterator[Client]:
    if shortage := shortage_of_files(workers, _FILES_EACH, raise_open_files()):
        raise InputError(shortage)
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_LASTING_CONFIG))
        stack.enter_context(_environment_restored())
        stack.enter_context(_main_hidden())
        with dask.config.set(_CONFIG), _ctrl_c_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": dashboard},
                memory_limit=0,  # runs take their memory in a child process, which Dask does not see
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = Client(cluster, set_as_default=False)
            stack.callback(client.close)
        yield client


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep workers from importing the user's script, as `multiprocessing` would have them do.

    They get the experiment by value, so a script needs no ``__main__`` guard.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    # `multiprocessing` leaves alone a main module whose name says that it is only that.
    main.__spec__ = ModuleSpec(f"{spec.parent if spec else ''}.__main__".lstrip("."), None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Threads and processes started here have it blocked."""
    resource_tracker.ensure_running()  # starting it lifts the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in this process, where they would leave the user with one thread."""
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
