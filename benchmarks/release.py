"""The cases of the release's own benchmark, on the release and on the working tree in turns.

Each side is a process that runs this module with its own atrm, so the cases may use only the release's interface.
"""

import contextlib
import io
import json
import math
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import xarray as xr

import atrm
from benchmarks import comparison, kernels, models, scaling
from benchmarks._answers import require_agreement, sample_gap
from benchmarks._environment import ROOT
from benchmarks._measure import REPEATS, print_table, seconds, warm_up

COMMIT = "eaf661d"
LOSS = 1.05  # the greatest ratio of times that is allowed
SECONDS, SECONDS_A_CASE = 90.0, 10.0  # to spend on repeats; the longest cases overrun their share


class Timing(NamedTuple):
    seconds: float
    with_set_up: float
    molecules: int


def _cases() -> dict[str, Callable[[int], xr.Dataset]]:
    """Each is named after the section that it comes from, and takes a seed."""
    cases = {f"peers: {name}": case.run for name, case in comparison.peer_cases().items()}
    cases |= {f"hybrid: {method}": partial(comparison.fisher_wave, method) for method in comparison.HYBRID_METHODS}
    cases["diffusion: 20,000 particles"] = kernels.diffusion_case().run
    for section, table in {
        "coupling": kernels.coupling_cases(),
        "length": scaling.length_cases(),
        "molecules": scaling.molecule_cases(),
        "models": models.binding_cases() | models.cluster_cases(),
    }.items():
        cases |= {f"{section}: {name}; {how}": case.run for name, row in table.items() for how, case in row.items()}
    return cases | {f"large: {name}": case.run for name, (case, _) in scaling.large_cases().items()}


def _serve(home: str) -> None:
    """Answer each line of a name and a seed with a Timing."""
    if not Path(atrm.__file__).is_relative_to(home):
        raise SystemExit(f"atrm came from {atrm.__file__}, not from {home}.")
    warnings.simplefilter("ignore", RuntimeWarning)
    cases = _cases()
    warm_up()
    if hasattr(os, "sched_setaffinity"):  # both sides on one core, since cores can differ in speed
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for line in sys.stdin:
        name, seed = json.loads(line)
        start = time.process_time()
        run = cases[name](seed)
        whole = time.process_time() - start
        print(json.dumps(Timing(seconds(run), whole, int(run.total[-1].sum()))), flush=True)


@contextlib.contextmanager
def _side(home: Path) -> Iterator[Callable[[str, int], Timing]]:
    """A process that times cases with the atrm in the folder `home`."""
    command = [sys.executable, "-m", "benchmarks.release", home]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (home, ROOT)))}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=home, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def timing(name: str, seed: int) -> Timing:
            print(json.dumps([name, seed]), file=process.stdin, flush=True)
            if not (line := process.stdout.readline()):
                raise SystemExit(f"The atrm in {home} failed on {name!r}.")
            return Timing(*json.loads(line))

        yield timing


def _unpack_release(folder: Path) -> bool:
    try:
        archive = subprocess.run(["git", "archive", COMMIT, "atrm"], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True


def _in_turns(sides: Sequence[Callable[[str, int], Timing]], name: str, budget: float) -> list[list[Timing]]:
    timings: list[list[Timing]] = [[] for _ in sides]
    while (done := len(timings[0])) < REPEATS or sum(t.with_set_up for side in timings for t in side) < budget:
        for i in (0, 1) if done % 2 else (1, 0):
            timings[i].append(sides[i](name, done + 1))
    return timings


def _ratio(old: Sequence[float], new: Sequence[float]) -> tuple[float, float]:
    """The median over the turns of new / old, and its standard error, from the median absolute deviation."""
    ratios = [after / before for before, after in zip(old, new, strict=True)]
    median = statistics.median(ratios)
    return median, 1.86 * statistics.median(abs(ratio - median) for ratio in ratios) / math.sqrt(len(ratios))


def release(cases: Sequence[str]) -> None:
    """The release's own cases, in turns with the release"""
    known = list(_cases())
    names = [name for name in known if not cases or any(text.lower() in name.lower() for text in cases)]
    if not names:
        raise SystemExit("No case has that in its name. The cases are:\n" + "\n".join(known))
    ratios, gaps = {}, []

    def row(sides: Sequence[Callable[[str, int], Timing]], name: str) -> tuple[object, ...]:
        timings = _in_turns(sides, name, min(SECONDS_A_CASE, SECONDS / len(names)))
        runs, wholes, molecules = zip(*(zip(*side, strict=True) for side in timings), strict=True)
        ratios[name], error = _ratio(*runs)
        gaps.append(sample_gap(*molecules))
        times = map(statistics.median, runs)
        return name, len(runs[0]), *times, f"{ratios[name]:.3f} ± {error:.3f}", _ratio(*wholes)[0], f"{gaps[-1]:.1f}"

    with tempfile.TemporaryDirectory() as temporary:
        if not _unpack_release(folder := Path(temporary).resolve()):
            print(f"Skipped: this section needs git, and a clone whose history has the commit {COMMIT}.\n")
            return
        with _side(folder) as old, _side(ROOT.resolve()) as new:
            header = ["Case", "Turns", "Release (s)", "Now (s)", "Now over the release", "The same with the set-up"]
            print_table([*header, "Gap in molecules (standard errors)"], (row((old, new), name) for name in names))
    require_agreement(gaps)
    losses = [name for name, ratio in ratios.items() if ratio > LOSS]
    summary = f"The ratios run from {min(ratios.values()):.3f} to {max(ratios.values()):.3f}"
    print(f"{summary}, and {len(losses)} of {len(ratios)} are above {LOSS}.\n")
    print("".join(f"- {name}: {ratios[name]:.3f}\n" for name in losses))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
