"""atrm beside Smoldyn and E-Cell4, and its hybrid beside its own particles."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import atrm
from benchmarks._answers import known_gap, print_answers, require_agreement
from benchmarks._environment import Peer
from benchmarks._measure import OWN_RUNS, PEER_TURNS, REPEATS, Case, print_table, seconds, split_at_first_bin, spread
from benchmarks._problems import fisher, morphogen
from benchmarks.peers.problems import FISHER, MORPHOGEN, Run

HYBRID_METHODS = ("particles", "atrm")


def peer_cases() -> dict[str, Case]:
    m = MORPHOGEN
    return {
        "Morphogen, particles": Case(morphogen(), atrm.Particles(m.dt), m.duration),
        "Fisher, 20,000 particles": Case(fisher(), atrm.Particles(FISHER.dt), FISHER.duration),
        "Morphogen, lattice": Case(morphogen(), atrm.Lattice(m.h), m.duration),
        "Morphogen, TRM": Case(morphogen(), atrm.TRM(m.h, m.dt, m.interface), m.duration),
    }


def peers() -> None:
    """The paper's problems beside Smoldyn and E-Cell4"""
    names = ("morphogen_particles", "fisher_particles", "morphogen_lattice", "morphogen_trm")
    answers, timings = [], []
    for name, (title, case) in zip(names, peer_cases().items(), strict=True):
        rivals = [Peer("Smoldyn", "on_smoldyn", name)]
        if name == "morphogen_lattice":
            rivals.append(Peer("E-Cell4", "on_ecell", name))
        is_fisher = name == "fisher_particles"
        own = _in_turn(rivals, case, FISHER.front if is_fisher else MORPHOGEN.interface)
        for rival in rivals:
            answers += [(title, rival.name, *row) for row in _answers(rival.runs, own, is_fisher)]
            theirs, ours = ([run.seconds for run in runs] for runs in (rival.runs, own))
            ratio = statistics.median(theirs) / statistics.median(ours)
            timings.append((title, rival, spread(theirs), spread(ours), ratio))

    print_answers(["Case", "Peer", "Molecules", "Peer's mean", "atrm's mean"], answers)
    print_table(["Case", "Peer", "Peer's time (s)", "atrm's time (s)", "Ratio"], timings)


def _in_turn(rivals: list[Peer], case: Case, mark: float) -> list[Run]:
    own: list[Run] = []
    for seed in range(1, PEER_TURNS + 1):
        for rival in rivals:
            rival.run(seed)
        for _ in range(OWN_RUNS):
            run = case.run(len(own) + 1, bin_width=mark)
            own.append(Run(seconds(run), split_at_first_bin(run)))
    return own


def _answers(theirs: list[Run], ours: list[Run], is_fisher: bool) -> Iterator[tuple[Any, ...]]:
    for i, label in enumerate(("all", "past the front" if is_fisher else "past x = 0.5")):
        peer, own = ([run.counts[i] for run in runs] for runs in (theirs, ours))
        mean = statistics.fmean(own)
        # Counts are Poisson, but for the Fisher total: it starts fixed, and varies by births and deaths.
        variance = mean * -math.expm1(-2 * FISHER.duration) if is_fisher and label == "all" else mean
        yield label, statistics.fmean(peer), mean, known_gap(peer, own, variance)


def fisher_wave(method: str, seed: int) -> xr.Dataset:
    return atrm.experiments.fisher(seed=seed, method=method, t_end=40)


def hybrid() -> None:
    """The Fisher wave to t = 40: ATRM beside particles"""
    runs: dict[str, list[xr.Dataset]] = {method: [] for method in HYBRID_METHODS}
    for seed in range(1, REPEATS + 1):
        for method, done in runs.items():
            done.append(fisher_wave(method, seed))

    marks = [0, 10, 20, 30, 40]
    rows, speeds, totals = [], [], []
    for method, done in runs.items():
        clocks = np.array([run.cpu_time.sel(time=marks) for run in done])
        speeds.append([float(run.speed) for run in done])
        totals.append(np.median(clocks[:, -1] - clocks[:, 0]))
        parts = np.median(np.diff(clocks), axis=0)
        rows.append((method, statistics.fmean(speeds[-1]), *parts, totals[-1], totals[0] / totals[-1]))

    # The standard deviation of one run's speed is 0.05; so few runs could not estimate it.
    require_agreement([known_gap(*speeds, variance=0.05**2)])
    spans = [f"t = {start}–{start + 10} (s)" for start in marks[:-1]]
    print_table(["Method", "Wave speed", *spans, "In all (s)", "Ratio"], rows)
