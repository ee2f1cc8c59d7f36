"""Dask clients for clusters: one whose workers are batch jobs, and one that joins a running scheduler.

It imports `formats`, and nothing else of `ensemble`. Dask and dask-jobqueue are not imported until they are needed.
"""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from atrm.ensemble.cluster.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

    from atrm.ensemble.cluster.queue import BatchQueue

__all__ = ["ClusterError", "connect", "job_script", "join", "queue_of"]


def connect(profile: str | PathLike[str] | Mapping[str, Any]) -> "Client":
    """Turn a cluster profile into a Dask client, for ``atrm.sweep(..., client=client)``.

    `profile` is a TOML file, or a dict of the same keys: ``kind`` ("slurm", "pbs", "sge" or "lsf"),
    ``jobs`` (the most at once) and dask-jobqueue's keywords. Jobs are submitted when there is work for
    them. Closing the client, or leaving its ``with`` block, cancels them and removes the certificates.
    """
    from atrm.ensemble.cluster.clients import QueueClient
    from atrm.ensemble.cluster.profile import load_profile

    return QueueClient.open(load_profile(profile))


def join(address: str) -> "Client":
    """A client of the scheduler that is running at `address`. Closing it leaves that cluster running."""
    from atrm.ensemble.cluster.clients import join_scheduler

    return join_scheduler(address)


def job_script(profile: str | PathLike[str] | Mapping[str, Any]) -> str:
    """The script that each job would run, with capitals for what is not known until the sweep starts."""
    from atrm.ensemble.cluster.profile import load_profile
    from atrm.ensemble.cluster.script import preview

    return preview(load_profile(profile))


def queue_of(client: object) -> "BatchQueue | None":
    """The jobs behind a client from `connect`, or None for any other client."""
    return getattr(client, "_atrm_queue", None)
