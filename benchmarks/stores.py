"""What adding to a store costs, as ratios that do not depend on the machine. Linux only."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import atrm
from atrm.ensemble.running.local import local_client
from benchmarks._measure import print_table

WIDTH = 1000  # random floats in a run's output
SIZES = (50, 400)
STEPS = 4

# The arguments that make a store of size n, at step 0, and those of each later step.
GROWTH: dict[str, Callable[[int, int], dict[str, Any]]] = {
    "A value, asking for it alone": lambda n, step: {"vary": {"x": step + 0.5 if step else range(n)}, "replicates": 10},
    "A replicate, asking for all": lambda n, step: {"vary": {"x": range(10)}, "replicates": n + step},
}


def noise(seed: int, x: float) -> np.ndarray:
    return x + np.random.default_rng(seed).random(WIDTH)


def appending() -> None:
    """Bytes written and read to add ten runs to a store"""
    with local_client(1) as client:
        print_table(["Added", "Store, MB", "Written ÷ added", "Written ÷ store", "Read ÷ store"], _rows(client))


def _rows(client: Any) -> Iterator[list[Any]]:
    for name, arguments in GROWTH.items():
        for size in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                store = Path(folder, "s.zarr")
                costs = [_cost(store, client=client, **arguments(size, step)) for step in range(STEPS + 1)]
                (written, read), stored = np.mean(costs[1:], axis=0), sum(_files(store).values())
            yield [name, stored / 1e6, written / (stored / (size + STEPS)), written / stored, read / stored]


def _cost(store: Path, **arguments: Any) -> tuple[int, int]:
    """The size of the files that a sweep creates or replaces, and all that its driver reads."""
    before, read = _files(store), psutil.Process().io_counters().read_chars
    atrm.sweep(noise, store=store, progress=False, **arguments)
    read = psutil.Process().io_counters().read_chars - read
    return sum(size for version, size in _files(store).items() if version not in before), read


def _files(store: Path) -> dict[tuple[Path, int], int]:
    return {(file, file.stat().st_mtime_ns): file.stat().st_size for file in store.rglob("*") if file.is_file()}
