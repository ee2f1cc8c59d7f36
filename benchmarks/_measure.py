"""Timing, memory and tables."""

import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import atrm

REPEATS = 3
CHANNEL = ("reflect", "periodic", "periodic")

Method = atrm.Lattice | atrm.Particles | atrm.TRM | atrm.ATRM | atrm.Mosaic


class Case(NamedTuple):
    model: atrm.Model
    method: Method
    duration: float

    def run(self, seed: int = 1, samples: int = 1, bin_width: float | None = None) -> xr.Dataset:
        times = np.linspace(0, self.duration, samples + 1)
        width = bin_width or self.model.size[0]
        return atrm.simulate(self.model, self.method, times=times, seed=seed, bin_width=width)


def seconds(run: xr.Dataset) -> float:
    """CPU time from the first sample to the last, which leaves out the set-up."""
    return float(run.cpu_time[-1] - run.cpu_time[0])


def median_seconds(cases: Sequence[Case], repeats: int = REPEATS) -> list[float]:
    """The cases take turns, so that a change in the machine's speed falls on all alike."""
    rounds = [[seconds(case.run(seed)) for case in cases] for seed in range(1, repeats + 1)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def warm_up() -> None:
    """Compile or load the kernels."""
    model = atrm.Model(size=(1, 1, 1), diffusion={"A": 1.0}, boundaries=CHANNEL, initial=[atrm.Fill("A", 9)])
    Case(model, atrm.TRM(0.5, 1e-3, 0.5), 0.01).run()


def footprint(case: Case) -> tuple[float, float]:
    """Peak megabytes of a fresh process that runs `case`, and how many of them the case adds. Linux only."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_footprint, case).result()


def _footprint(case: Case) -> tuple[float, float]:
    warm_up()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _peak_megabytes()
    case.run()
    return _peak_megabytes(), _peak_megabytes() - before


def _peak_megabytes() -> float:
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e6


def figure(value: float) -> str:
    """Three significant figures, or the nearest whole number if that has more."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        cells = [figure(cell) if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def median_of(measure: Callable[[], float], repeats: int = REPEATS) -> float:
    return statistics.median(measure() for _ in range(repeats))
