"""atrm beside Smoldyn and E-Cell4, and its hybrid beside its own particles."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

import atrm
from benchmarks._environment import Peer
from benchmarks._measure import REPEATS, Case, figure, print_table, seconds
from benchmarks._problems import fisher, morphogen
from benchmarks.peers.problems import FISHER, MORPHOGEN, Run

OWN_RUNS = 5  # for each of a peer's: they are short
LIMIT = 4.5  # standard errors by which answers may differ


def peers() -> None:
    """Beside other simulators"""
    m = MORPHOGEN
    cases = [
        ("Morphogen, particles", "morphogen_particles", morphogen(), atrm.Particles(m.dt)),
        ("Fisher, 20,000 particles", "fisher_particles", fisher(), atrm.Particles(FISHER.dt)),
        ("Morphogen, lattice", "morphogen_lattice", morphogen(), atrm.Lattice(m.h)),
        ("Morphogen, TRM", "morphogen_trm", morphogen(), atrm.TRM(m.h, m.dt, m.interface)),
    ]
    answers, timings = [], []
    for title, name, model, method in cases:
        rivals = [Peer("Smoldyn", "on_smoldyn", name)]
        if name == "morphogen_lattice":
            rivals.append(Peer("E-Cell4", "on_ecell", name))
        is_fisher = name == "fisher_particles"
        duration, mark = (FISHER.duration, FISHER.front) if is_fisher else (m.duration, m.interface)
        own = _in_turn(rivals, Case(model, method, duration), mark)
        for rival in rivals:
            answers += [(title, rival.name, *row) for row in _answers(rival.runs, own, is_fisher)]
            theirs, ours = ([run.seconds for run in runs] for runs in (rival.runs, own))
            ratio = statistics.median(theirs) / statistics.median(ours)
            timings.append((title, rival, _spread(theirs), _spread(ours), ratio))

    header = ["Case", "Peer", "Molecules", "Peer's mean", "atrm's mean", "Gap (standard errors)"]
    print_table(header, [(*row, f"{gap:.1f}") for *row, gap in answers])
    _require_agreement([row[-1] for row in answers])
    print_table(["Case", "Peer", "Peer's time (s)", "atrm's time (s)", "Ratio"], timings)


def _in_turn(rivals: list[Peer], case: Case, mark: float) -> list[Run]:
    own: list[Run] = []
    for seed in range(1, REPEATS + 1):
        for rival in rivals:
            rival.run(seed)
        for _ in range(OWN_RUNS):
            run = case.run(len(own) + 1, bin_width=mark)
            profile, total = run.profile[-1, 0].values, int(run.total[-1, 0])
            own.append(Run(seconds(run), total, round(total * profile[1:].sum() / profile.sum())))
    return own


def _answers(theirs: list[Run], ours: list[Run], is_fisher: bool) -> Iterator[tuple[Any, ...]]:
    for field, label in (("total", "all"), ("beyond", "past the front" if is_fisher else "past x = 0.5")):
        peer, own = (statistics.fmean(getattr(run, field) for run in runs) for runs in (theirs, ours))
        # Counts are Poisson, but for the Fisher total: it starts fixed, and varies by births and deaths.
        variance = own * -math.expm1(-2 * FISHER.duration) if is_fisher and field == "total" else own
        gap = abs(peer - own) / math.sqrt(variance * (1 / len(theirs) + 1 / len(ours)))
        yield label, peer, own, gap


def _require_agreement(gaps: Sequence[float]) -> None:
    if max(gaps) > LIMIT:
        raise SystemExit(f"The answers differ by more than {LIMIT} standard errors, so no ratio is given.")


def _spread(times: list[float]) -> str:
    return f"{figure(statistics.median(times))} ({figure(min(times))}–{figure(max(times))})"


def hybrid() -> None:
    """The Fisher wave to t = 40: ATRM beside particles"""
    runs: dict[str, list[xr.Dataset]] = {"particles": [], "atrm": []}
    for seed in range(1, REPEATS + 1):
        for method, done in runs.items():
            done.append(atrm.experiments.fisher(seed=seed, method=method, t_end=40))

    marks = [0, 10, 20, 30, 40]
    rows, speeds, totals = [], [], []
    for method, done in runs.items():
        clocks = np.array([run.cpu_time.sel(time=marks) for run in done])
        speeds.append([float(run.speed) for run in done])
        totals.append(np.median(clocks[:, -1] - clocks[:, 0]))
        parts = np.median(np.diff(clocks), axis=0)
        rows.append((method, statistics.fmean(speeds[-1]), *parts, totals[-1], totals[0] / totals[-1]))

    # The standard deviation of one run's speed is 0.05; so few runs could not estimate it.
    _require_agreement([abs(np.mean(speeds[0]) - np.mean(speeds[1])) / (0.05 * math.sqrt(2 / REPEATS))])
    spans = [f"t = {start}–{start + 10} (s)" for start in marks[:-1]]
    print_table(["Method", "Wave speed", *spans, "In all (s)", "Ratio"], rows)
