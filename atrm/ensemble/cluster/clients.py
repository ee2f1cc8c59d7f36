"""The client that owns a scheduler, its jobs and its certificates, and the one that joins a running scheduler."""

import atexit
import math
import secrets
import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from distributed import Client, Security, SpecCluster
from distributed.comm import parse_address, parse_host_port

from atrm._errors import InputError
from atrm.ensemble.cluster import network
from atrm.ensemble.cluster.cleanup import CleanupProcess
from atrm.ensemble.cluster.errors import ClusterError
from atrm.ensemble.cluster.open_files import raise_open_files
from atrm.ensemble.cluster.profile import Profile
from atrm.ensemble.cluster.queue import BatchQueue
from atrm.ensemble.cluster.scheduler import RecordingScheduler
from atrm.ensemble.cluster.script import JobScript, preview

_JOIN_SECONDS = 10
_CLOSE_SECONDS = 5


class QueueClient(Client):
    """A Dask client whose workers are batch jobs. Closing it ends all that `open` began."""

    _atrm_queue: BatchQueue
    _atrm_cleanup: ExitStack | None = None

    @classmethod
    def open(cls, profile: Profile, dashboard: bool = False) -> "QueueClient":
        preview(profile)  # the checks that only writing the script makes
        _check_commands(profile)
        options = network.scheduler_options(profile) | ({"dashboard": True} if dashboard else {})
        raise_open_files()
        security = profile.security
        if isinstance(security, bool):
            security = Security.temporary() if security else Security(require_encryption=False)
        folder = profile.shared_directory / f".tls-{secrets.token_hex(8)}"

        with ExitStack() as cleanup:
            cleaner = CleanupProcess(profile.system.environment(), folder)
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            cleanup.callback(cleaner.finish)
            atexit.register(cleaner.finish)  # for a client that is never closed
            cleanup.callback(atexit.unregister, cleaner.finish)
            certificates = _prepare_folders(profile, security, folder)
            cluster = cleanup.enter_context(_start_scheduler(profile, options, security))
            scheduler = cluster.scheduler
            address = scheduler.contact_address or scheduler.address
            script = JobScript(profile, address, certificates, network.on_loopback(profile))
            queue = BatchQueue(profile, script, cluster, cleaner)
            cleanup.callback(queue.close, _CLOSE_SECONDS)
            # As the default client it would submit jobs for every use of Dask, such as reading a store.
            client = cls(scheduler.address, security=security, set_as_default=False)
            client._atrm_queue, client._atrm_cleanup = queue, cleanup.pop_all()
        return client

    def close(self, *args: Any, **kwargs: Any) -> Any:
        with self._atrm_cleanup or ExitStack():
            return super().close(*args, **kwargs)

    def shutdown(self) -> None:
        self.close()

    def wait_for_workers(self, n_workers: int, timeout: float | None = None) -> None:
        """Submit jobs for `n_workers` workers, and wait until they have connected."""
        queue = self._atrm_queue
        if not 1 <= n_workers <= queue.most_workers:
            raise InputError(f"n_workers = {n_workers!r} must be from 1 to jobs × cores = {queue.most_workers}.")
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with queue.expecting(n_workers):
            while queue.workers < n_workers:
                queue.check()
                if time.monotonic() > deadline:
                    raise TimeoutError(f"{queue.workers} of {n_workers} workers came: {queue.describe()}.")
                time.sleep(0.1)


def _check_commands(profile: Profile) -> None:
    system = profile.system
    for command in (system.submit_command, system.cancel_command, system.status_command):
        if not shutil.which(command):
            raise ClusterError(
                f"{command} is not on the PATH, so {system.name} cannot be used from here. Run this on the "
                "cluster's login node, or leave the profile out to use this machine's cores."
            )


def _prepare_folders(profile: Profile, security: Security, folder: Path) -> dict[str, str]:
    """Make the folders that the nodes share, and return the paths of the workers' certificates."""
    try:
        profile.log_directory.mkdir(parents=True, exist_ok=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        return network.share_with_workers(security, folder) if security.require_encryption else {}
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Set log_directory, and "
            "shared_temp_directory if it is given, to a writable folder that the nodes share."
        ) from None


def _start_scheduler(profile: Profile, options: dict[str, Any], security: Security) -> SpecCluster:
    try:
        return SpecCluster(
            scheduler={"cls": RecordingScheduler, "options": options | {"security": security}},
            security=security,
            name=profile.name,
            silence_logs=profile.silence_logs,
        )
    except (RuntimeError, OSError) as error:
        raise InputError(
            f"The scheduler cannot start on {options['host']}: {_root_cause(error)}. "
            "Check scheduler_options and security in the profile."
        ) from None


def _root_cause(error: BaseException) -> str:
    """Dask wraps what went wrong in errors that say only that something did."""
    while error.__cause__ and str(error.__cause__):
        error = error.__cause__
    return str(error).rstrip(".")


def join_scheduler(address: str) -> Client:
    try:
        scheme, place = parse_address(address)
        host, port = parse_host_port(place)
        if not host or not 0 < port < 2**16:
            raise ValueError(address)
    except (ValueError, TypeError):
        raise InputError(f"{address!r} is not a scheduler's address. Write it like tcp://node1:8786.") from None
    certificates = Security().get_tls_config_for_role("client")
    if scheme == "tls" and not (certificates["ca_file"] and certificates["cert"]):
        raise InputError(
            f"{address} needs certificates. Name them in Dask's configuration, as ca-file, client.cert and "
            "client.key under distributed.comm.tls."
        )
    try:
        return Client(address, timeout=_JOIN_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot join a Dask scheduler at {address}: {_root_cause(error)}. Check that it runs there, "
            "and whether it needs tls:// and certificates."
        ) from None
