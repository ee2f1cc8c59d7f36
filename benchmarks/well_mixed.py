"""A model so small that the call costs more than its events, beside rebop."""

import math
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import atrm
from benchmarks._answers import print_answers, sample_gap
from benchmarks._environment import Peer
from benchmarks._measure import print_table, spread
from benchmarks.peers.problems import BIRTH_DEATH, Run, time_batch

TURNS = 5


def _problem() -> tuple[atrm.Model, atrm.Lattice]:
    p = BIRTH_DEATH
    reactions = [atrm.Reaction("A -> A + A", p.birth), atrm.Reaction("A -> 0", p.death)]
    model = atrm.Model(size=(1, 1, 1), diffusion={"A": 0}, reactions=reactions, initial=[atrm.Fill("A", p.count)])
    return model, atrm.Lattice(1)


def _batch(problem: Callable[[], tuple[atrm.Model, atrm.Lattice]], turn: int, size: int) -> Run:
    p = BIRTH_DEATH
    return time_batch(
        lambda seed: atrm.simulate(*problem(), times=np.linspace(0, p.duration, p.samples), seed=seed),
        lambda run: int(run.total[-1, 0]),
        turn,
        size,
    )


def _answers(theirs: list[Run], ours: list[Run]) -> Iterator[tuple[Any, ...]]:
    p = BIRTH_DEATH
    growth = math.exp((p.birth - p.death) * p.duration)
    mean = p.count * growth
    variance = mean * (growth - 1) * (p.birth + p.death) / (p.birth - p.death)
    counts = [[count for run in runs for count in run.counts] for runs in (theirs, ours)]
    squares = [[(count - mean) ** 2 for count in side] for side in counts]
    for name, exact, (peer, own) in (("Mean", mean, counts), ("Variance", variance, squares)):
        gap = max(sample_gap(own, peer), sample_gap(own, exact))
        yield name, exact, statistics.fmean(peer), statistics.fmean(own), gap


def mixed() -> None:
    """Well-mixed birth and death beside rebop: the whole call, to the returned Dataset"""
    built = _problem()
    sides = {
        "Built for each run": (Peer("rebop", "on_rebop", "built_each_time"), _problem, []),
        "Built once": (Peer("rebop", "on_rebop", "built_once"), lambda: built, []),
    }
    for turn in range(TURNS):
        for rival, problem, own in sides.values():
            rival.run(turn)
            _batch(problem, 0, 4)  # the same warm-up as the peer's
            own.append(_batch(problem, turn, BIRTH_DEATH.batch))

    rival, _, own = sides["Built once"]
    title = f"Molecules at the end of {TURNS * BIRTH_DEATH.batch:,} runs"
    print_answers([title, "Exact", "rebop", "atrm"], list(_answers(rival.runs, own)))
    rows = []
    for name, (rival, _, own) in sides.items():
        theirs, ours = ([1e3 * run.seconds for run in runs] for runs in (rival.runs, own))
        rows.append((name, spread(theirs), spread(ours), statistics.median(ours) / statistics.median(theirs)))
    print_table(["The model", "rebop (ms a run)", "atrm (ms a run)", "atrm's time over rebop's"], rows)
