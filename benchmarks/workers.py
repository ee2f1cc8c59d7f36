"""How busy a sweep keeps many workers: the real driver, scheduler and store, with stand-ins for the workers.

    python -m benchmarks.workers [--workers 2000] [--seconds 140] [--megabytes 10] [--runs 0.1 10]

It takes about six minutes. A run sleeps, and returns when it began and ended, so "busy" counts stored runs alone.
"""

import argparse
import contextlib
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import atrm
from atrm.ensemble.cluster.open_files import raise_open_files, shortage_of_files
from atrm.ensemble.running.local import local_client
from benchmarks._stand_ins import Likeness, serve

HEADER = (
    "Workers", "A run, s", "Runs", "Sweep, s", "Busy, whole sweep", "Busy, middle half", "Tasks a second",
    "Driver's CPU", "Driver's peak, MB",
)  # fmt: skip
# One process receives every stand-in's shipment, so it must not ask the system for fresh pages each time.
REUSE_MEMORY = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**30))
CALIBRATION = (0.1, 6.0)  # the seconds of a run, and of work


def nap(seed: int, seconds: float, x: int, table: np.ndarray) -> dict[str, float]:
    began = time.time()
    time.sleep(seconds)
    return {"began": began, "ended": time.time()}


def busy(results: xr.Dataset, workers: int, start: float, end: float) -> str:
    inside = results.ended.clip(start, end) - results.began.clip(start, end)
    return f"{100 * float(inside.sum()) / (workers * (end - start)):.1f} %"


def measure(client: Client, kind: str, seconds: float, work: float, table: np.ndarray) -> tuple[xr.Dataset, float]:
    """Print a row, for a sweep with `work` seconds of runs for each worker. Returns its results and its start."""
    sweep, scheduler = atrm.sweep, client.cluster.scheduler
    workers, tasks = len(scheduler.workers), scheduler.n_tasks
    with tempfile.TemporaryDirectory() as folder:
        start, cpu = time.time(), time.process_time()
        results = sweep(
            nap,
            {"seconds": [seconds], "x": range(workers)},
            fixed={"table": table},
            replicates=max(1, round(work / seconds)),
            store=Path(folder) / "naps.zarr",
            client=client,
            progress=False,
        )
        length, cpu = time.time() - start, time.process_time() - cpu
    assert (results.status == 1).all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print_row(
        f"{workers:,} {kind}",
        f"{seconds:g}",
        f"{results.status.size:,}",
        f"{length:.1f}",
        busy(results, workers, start, start + length),
        busy(results, workers, start + length / 4, start + 3 * length / 4),
        f"{(scheduler.n_tasks - tasks) / length:.0f}",
        f"{100 * cpu / length:.0f} %",
        f"{peak / 1e6:,.0f}",
    )
    return results, start


def print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def calibrate(table: np.ndarray) -> Likeness:
    with local_client(1) as client:
        results, start = measure(client, "real", *CALIBRATION, table)
        (worker,) = client.cluster.scheduler.workers.values()
        began, ended = (np.sort(results[name].values.ravel()) for name in ("began", "ended"))
        return Likeness(began[0] - start, float(np.median(began[1:] - ended[:-1])), worker.metrics, worker.versions)


@contextlib.contextmanager
def stand_ins(count: int, likeness: Likeness) -> Iterator[Client]:
    """The scheduler is in this process, as with ``--cluster``."""
    options: dict[str, Any] = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", silence_logs=logging.CRITICAL, **options) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        arguments = cluster.scheduler_address, count, likeness
        process = multiprocessing.get_context("spawn").Process(target=serve, args=arguments, daemon=True)
        with mock.patch.dict(os.environ, REUSE_MEMORY):
            process.start()
        try:
            while len(cluster.scheduler.workers) < count:
                assert process.is_alive()
                time.sleep(0.2)
            client.cluster = cluster
            yield client
        finally:
            process.kill()
            process.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--workers", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=140, help="of work for each worker, in each sweep")
    parser.add_argument("--megabytes", type=float, default=10, help="of the fixed array")
    parser.add_argument("--runs", type=float, nargs="+", default=[0.1, 10], help="the seconds of a run, by sweep")
    options = parser.parse_args()
    if shortage := shortage_of_files(options.workers, 5, raise_open_files()):  # stand-ins also listen
        sys.exit(shortage)
    table = np.random.default_rng(0).random(int(options.megabytes * 1e6 / 8))
    print_row(*HEADER)
    print("|---" * len(HEADER) + "|")
    likeness = calibrate(table)
    with stand_ins(1, likeness) as client:
        measure(client, "stand-in", *CALIBRATION, table)
    with stand_ins(options.workers, likeness) as client:
        for seconds in options.runs:
            measure(client, "stand-ins", seconds, options.seconds, table)
    print(f"\nStand-ins take {likeness.loading:.2f} s to load, and {1e3 * likeness.pause:.2f} ms between runs.\n")


if __name__ == "__main__":
    main()
