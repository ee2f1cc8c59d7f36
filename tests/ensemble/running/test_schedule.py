"""Batch sizes, and replicates to a precision."""

import heapq
import math
import random

import numpy as np
import pytest
from scipy import stats

import atrm
from atrm.ensemble.inspection import status
from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.outputs import flatten
from atrm.ensemble.request.precision import Precision
from atrm.ensemble.running.schedule import Schedule
from atrm.ensemble.store.results import Store

OUTPUTS, _ = flatten(0.0)


def schedule(points, replicates, precision=None):
    return Schedule(Grid((Axis("x", {"x": list(range(points))}),), replicates), Store(None), precision)


def batch_sizes(runs, seconds, run_bytes=8):
    plan, sizes = schedule(runs, 1), []
    while (batch := plan.take(slots=4)) is not None:
        plan.mark_finished(batch, OUTPUTS, np.zeros((len(batch), 1)))
        plan.measured(len(batch), len(batch) * seconds, run_bytes)
        sizes.append(len(batch))
    assert (sum(sizes), plan.left, plan.finished.all()) == (runs, 0, True)
    return sizes


def test_batch_size_follows_the_run_time():
    assert max(batch_sizes(100, seconds=1)) == 1
    assert len(batch_sizes(100_000, seconds=1e-5)) < 50
    assert max(batch_sizes(100, seconds=1e-5, run_bytes=4 * 10**6)) == 2
    middling = batch_sizes(1000, seconds=0.01)
    assert (max(middling), middling[-1]) == (50, 1)


@pytest.mark.parametrize("seconds", [0.1, 10])
def test_many_workers_get_few_tasks_and_finish_together(seconds):
    """On a clock of the test's own, where the driver takes 5 ms to send a batch or to take on a worker."""
    slots, work = 2000, 100
    plan = schedule(slots, round(work / seconds))
    plan.mark_finished(first := plan.take(slots), OUTPUTS, np.zeros((1, 1)))
    plan.measured(1, seconds, 8)
    ends, now, tasks = [(0.005 * slot, slot - slots, first[:0]) for slot in range(slots)], 0, 0
    while ends:
        end, _, batch = heapq.heappop(ends)
        now = max(now, end)
        if len(batch):
            plan.measured(len(batch), len(batch) * seconds, 8)
        last_start = plan.last_start(slots)
        if (batch := plan.take(slots)) is not None:
            assert (len(batch) - 1) * seconds < last_start <= 26  # the runner will start them all
            now, tasks = now + 0.005, tasks + 1
            heapq.heappush(ends, (now + len(batch) * seconds, tasks, batch))
    assert tasks < 160 * work
    best = work + 0.005 * slots  # workers can neither all start at once, nor all be heard at once
    assert now < 1.02 * best + seconds


def test_the_count_does_not_depend_on_the_order_in_which_runs_finish():
    values = np.random.default_rng(0).normal(size=(6, 400)) * np.arange(6)[:, np.newaxis]

    def counts(order):
        plan, running = schedule(6, 400, Precision({"value": 1.0}, 5, 400)), []
        while plan.left:
            while (batch := plan.take(slots=8)) is not None:
                running.append(batch)
            batch = running.pop(order.randrange(len(running)))
            plan.mark_finished(batch, OUTPUTS, values.ravel()[batch, np.newaxis])
        assert np.array_equal(plan.finished.reshape(6, 400).sum(axis=1), plan.counts)
        return plan.counts.tolist()

    first = counts(random.Random(0))
    assert counts(random.Random(1)) == first
    assert first[0] == 5
    assert first[5] > first[2] > 5


def test_the_intervals_cover_as_documented():
    """docs/sweeps.md gives 94 % or so for normal outputs and a least count of 10."""
    rng, precision, trials, hits = np.random.default_rng(2), Precision({"value": 0.7}, 10, 300), 2000, 0
    for _ in range(trials):
        draws, count, before = rng.normal(size=(300, 1)), 0, None
        while count != before:
            known = np.arange(300) < count
            before, count = count, precision.wanted(np.where(known[:, np.newaxis], draws, np.nan), known, count)
        hits += abs(draws[:count].mean()) < 0.7 * precision.excess(draws[:count]) / 2
    assert hits / trials == pytest.approx(0.94, abs=4 * math.sqrt(0.94 * 0.06 / trials))


def noisy(seed, spread):
    return {"y": random.Random(seed).gauss(0, spread), "other": 0}


def test_a_sweep_adds_replicates_until_the_interval_is_narrow(sweep, store):
    arguments = {"vary": {"spread": [0, 1, 2]}, "replicates": 5, "precision": {"y": 0.8}}
    with pytest.warns(RuntimeWarning, match="10 replicates did not give the precision.*2 of 3 points"):
        sweep(noisy, **arguments, max_replicates=10, store=store)
    resumed = sweep(noisy, **arguments, max_replicates=500, store=store)
    assert resumed.identical(sweep(noisy, **arguments, max_replicates=500))
    n = resumed.y.count("replicate")
    assert n[0] == 5
    assert 10 < n[1] < n[2] == resumed.replicate.size < 500
    assert (2 * stats.t.ppf(0.975, n - 1) * resumed.y.std("replicate", ddof=1) / np.sqrt(n) < 0.8).all()
    assert (status(store).done, status(store).pending) == (n.sum(), 0)
    with pytest.raises(atrm.InputError, match="Did you mean 'other'"):
        sweep(noisy, **arguments | {"precision": {"othr": 1}}, max_replicates=500, store=store)
