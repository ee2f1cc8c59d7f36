"""What a sweep costs, how it scales, and how often its intervals cover the truth.

    python benchmarks/sweeps.py [overhead] [scale] [speedup] [coverage]

With no argument it runs all four, in about five minutes. Each sweep runs in a fresh process.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from distributed import SchedulerPlugin

import atrm
from atrm.ensemble.request.precision import Precision
from atrm.ensemble.running.local import local_client

FISHER = {"method": "atrm", "t1": 10, "t2": 30}
FISHER_RUNS = 64
TRIALS = 10_000


def trivial(seed: int, x: int) -> float:
    return x + seed % 1000


class TaskCounter(SchedulerPlugin):
    """Counts the tasks that a scheduler runs, and the most that were ever unfinished at once."""

    def __init__(self) -> None:
        self.unfinished: set[Any] = set()
        self.total = self.most = 0

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        if finish in ("waiting", "queued", "no-worker", "processing"):
            self.total += key not in self.unfinished
            self.unfinished.add(key)
            self.most = max(self.most, len(self.unfinished))
        else:
            self.unfinished.discard(key)


def in_fresh_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def trivial_sweep(points: int, replicates: int) -> str:
    """A row of the table. The time includes starting and stopping two workers, and reading the results."""
    sweep, counter = atrm.sweep, TaskCounter()
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        with local_client(2) as client:
            client.cluster.scheduler.add_plugin(counter)
            results = sweep(
                trivial,
                {"x": range(points)},
                replicates=replicates,
                store=folder,
                client=client,
                progress=False,
            )
        seconds = time.perf_counter() - start
        files = sum(path.is_file() for path in Path(folder).rglob("*"))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    assert (results.value == results.x + results.seed % 1000).all()
    runs = points * replicates
    return (
        f"| {points:,} × {replicates:,} | {seconds:.1f} | {1000 * seconds / runs:.3f} | {files} "
        f"| {megabytes:.0f} | {counter.total} | {counter.most} |"
    )


def trivial_table(*shapes: tuple[int, int]) -> None:
    print("| Points × replicates | Seconds | ms a run | Files | Driver, MB | Tasks | Most in flight |")
    print("|---" * 7 + "|")
    for shape in shapes:
        print(in_fresh_process(trivial_sweep, *shape), flush=True)


def overhead() -> None:
    trivial_table((1000, 100), (100_000, 1))


def scale() -> None:
    trivial_table((10_000, 100), (1_000_000, 1))


def fisher_sweep(workers: int) -> tuple[float, np.ndarray]:
    sweep, fisher = atrm.sweep, atrm.experiments.fisher
    start = time.perf_counter()
    results = sweep(fisher, fixed=FISHER, replicates=FISHER_RUNS, workers=workers, progress=False)
    return time.perf_counter() - start, results.speed.values


def speedup() -> None:
    atrm.experiments.fisher(seed=0, t1=1, t2=2)  # compiles the kernels, if that has not been done
    (one, alone), (two, together) = (in_fresh_process(fisher_sweep, workers) for workers in (1, 2))
    assert np.array_equal(alone, together)
    print(f"{FISHER_RUNS} Fisher runs, start-up included: {one:.1f} s on one worker, {two:.1f} s on two.")
    print(f"Two workers are {one / two:.2f} times as fast, and give the same numbers.")


def covered(distribution: str, least: int, needed: int, rng: np.random.Generator) -> tuple[float, float]:
    """How often the final interval holds the true mean, and the mean count, under the sweep's own rule."""
    # Both distributions have mean 1 and standard deviation 1. Knowing that, `needed` runs would do.
    precision = Precision({"value": 2 * 1.96 / np.sqrt(needed)}, least, 10 * needed)
    settled = np.ones(precision.most, dtype=bool)
    hits = runs = 0
    for _ in range(TRIALS):
        draws = rng.normal(1, 1, precision.most) if distribution == "normal" else rng.exponential(1, precision.most)
        count = 0
        while True:  # reveal the draws stage by stage, as a sweep does
            settled[:count], settled[count:] = True, False
            known = np.where(settled, draws, np.nan)[:, np.newaxis]
            before, count = count, precision.wanted(known, settled, count)
            if count == before:
                break
        width = precision.excess(known[:count]) * precision.widths["value"]
        hits += abs(draws[:count].mean() - 1) <= width / 2
        runs += count
    return hits / TRIALS, runs / TRIALS


def coverage() -> None:
    rng, needs = np.random.default_rng(1), (10, 30, 100)
    print(f"Coverage of the 95 % interval (and mean replicates), in {TRIALS:,} trials each")
    print("| Output | Least |", " | ".join(f"{needed} needed" for needed in needs), "|")
    print("|---" * 5 + "|")
    for distribution in ("normal", "exponential"):
        for least in (3, 10, 20):
            cells = (covered(distribution, least, needed, rng) for needed in needs)
            row = " | ".join(f"{100 * share:.1f} % ({count:.0f})" for share, count in cells)
            print(f"| {distribution} | {least} | {row} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (overhead, scale, speedup, coverage)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
