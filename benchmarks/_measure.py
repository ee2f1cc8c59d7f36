"""Timing, memory and tables."""

import re
import resource
import statistics
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import atrm

REPEATS = 3
PEER_TURNS, OWN_RUNS = 5, 20  # atrm's runs are short, and one would show only a moment of the machine's speed
LONG = 10.0  # seconds from which a case is run only once
CHANNEL = ("reflect", "periodic", "periodic")


class Case(NamedTuple):
    model: atrm.Model
    method: "atrm.Lattice | atrm.Particles | atrm.TRM | atrm.ATRM | atrm.Mosaic"  # the release has no Mosaic
    duration: float

    def run(self, seed: int = 1, samples: int = 1, bin_width: float | None = None) -> xr.Dataset:
        times = np.linspace(0, self.duration, samples + 1)
        width = bin_width or self.model.size[0]
        return atrm.simulate(self.model, self.method, times=times, seed=seed, bin_width=width)


def seconds(run: xr.Dataset) -> float:
    """CPU time from the first sample to the last, which leaves out the set-up."""
    return float(run.cpu_time[-1] - run.cpu_time[0])


def in_turns(cases: Iterable[Case], repeats: int = REPEATS, **sampling: Any) -> list[list[xr.Dataset]]:
    """The runs of each case. They take turns, so that a change in the machine's speed falls on all alike."""
    done: list[tuple[Case, list[xr.Dataset]]] = [(case, []) for case in cases]
    for seed in range(1, repeats + 1):
        for case, runs in done:
            if not runs or seconds(runs[0]) < LONG:
                runs.append(case.run(seed, **sampling))
    return [runs for _, runs in done]


def median_seconds(cases: Iterable[Case], repeats: int = REPEATS) -> list[float]:
    return [statistics.median(map(seconds, runs)) for runs in in_turns(cases, repeats)]


def split_at_first_bin(run: xr.Dataset) -> list[int]:
    """The molecules of the first species at the end: all, and those past the first bin."""
    profile, total = run.profile[-1, 0].values, int(run.total[-1, 0])
    return [total, round(total * profile[1:].sum() / profile.sum())]


def warm_up() -> None:
    """Compile or load the kernels."""
    model = atrm.Model(size=(1, 1, 1), diffusion={"A": 1.0}, boundaries=CHANNEL, initial=[atrm.Fill("A", 9)])
    Case(model, atrm.TRM(0.5, 1e-3, 0.5), 0.01).run()


def footprint(case: Case, address_limit: int | None = None) -> tuple[float, float]:
    """Peak megabytes of a fresh process that runs `case`, and how many of them the case adds. Linux only."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_footprint, case, address_limit).result()


def _footprint(case: Case, address_limit: int | None) -> tuple[float, float]:
    if address_limit:
        resource.setrlimit(resource.RLIMIT_AS, (address_limit, address_limit))
    warnings.simplefilter("ignore", RuntimeWarning)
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


def spread(values: Sequence[float]) -> str:
    """The median, and the range if there is one."""
    median = figure(statistics.median(values))
    return f"{median} ({figure(min(values))}–{figure(max(values))})" if len(values) > 1 else median


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, printed row by row as the rows are measured."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        cells = [figure(cell) if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def median_of(measure: Callable[[], float], repeats: int = REPEATS) -> float:
    return statistics.median(measure() for _ in range(repeats))
