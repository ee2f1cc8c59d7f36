"""Changes during a run. The verification suite measures their effects."""

import dataclasses
import pickle

import numpy as np
import pytest

import atrm
from atrm import ATRM, TRM, Ball, Bath, Box, Change, Fill, Lattice, Particles, Reaction

METHODS = [Lattice(0.5), Particles(0.01), TRM(0.5, 0.01, 2, "matched"), ATRM(0.5, 0.01, 2, 30, 10, coupling="matched")]
MODEL = atrm.Model(
    size=(4, 3),
    boundaries=(("reflect", "absorb"), "reflect"),
    diffusion={"A": 1, "B": 0.5},
    reactions=[Reaction("A + B -> B", 0.01, name="eat")],
    sources=[Bath("A", 40, "x-", name="bath")],
    initial=[Fill("B", 100)],
)
CHANGES = [
    {"remove": "A", "where": Ball((2, 1), 1)},
    {"rates": {"eat": 0.05, "bath": 10}},
    {"add": Fill("B", concentration=20), "where": Box(x=(1.2, 2.7))},
]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def same(first, second):
    return all(
        np.array_equal(first.counts(s), second.counts(s)) and np.array_equal(first.positions(s), second.positions(s))
        for s in "AB"
    )


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_change_is_the_same_declared_applied_by_hand_or_pickled(method):
    declared = [Change(time, **change) for time, change in zip((0.3, 0.5, 0.5), CHANGES, strict=True)]
    planned = atrm.Simulation(dataclasses.replace(MODEL, changes=declared[::-1][2:] + declared[1:]), method, seed=1)
    by_hand = atrm.Simulation(MODEL, method, seed=1)
    for change, arguments in zip(declared, CHANGES, strict=True):
        by_hand.advance(change.time)
        by_hand.change(**arguments)
        by_hand = pickle.loads(pickle.dumps(by_hand))
    for sim in (planned, by_hand):
        sim.advance(0.8)
    assert same(planned, by_hand)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_sample_sees_the_changes_up_to_its_time_and_no_later_ones(method):
    changes = [Change(0, add=Fill("A", 1)), Change(0.1 * 3, add=Fill("A", 10)), Change(0.301, remove="A")]
    model = atrm.Model(size=(4,), diffusion={"A": 1}, changes=changes)
    assert atrm.simulate(model, method, [0, 0.299, 0.3, 0.302], seed=1).total.values.ravel().tolist() == [1, 1, 11, 0]


def test_changes_at_one_time_keep_their_order_whatever_the_rounding():
    model = atrm.Model(
        size=(1,), diffusion={"A": 1}, changes=[Change(0.1 * 3, add=Fill("A", 10)), Change(0.3, remove="A")]
    )
    assert atrm.simulate(model, Lattice(1), [0.3, 1], seed=1).total.sum() == 0


def test_radii_follow_a_rate():
    sim = atrm.Simulation(MODEL, Particles(0.01), seed=1)
    before = sim.model.reactions[0]
    sim.change(rates={"eat": 1})
    after = sim.model.reactions[0]
    assert (after.rate, after.radius > before.radius) == (1, True)


def test_a_refused_change_alters_nothing():
    sim, twin = (atrm.Simulation(MODEL, Particles(0.01), seed=1) for _ in range(2))
    for bad in ({"rates": {"eat": 1e9}, "remove": "B"}, {"add": Fill("A", 1e9)}, {"remove": "C"}):
        with pytest.raises(atrm.InputError):
            sim.change(**bad)
    for each in (sim, twin):
        each.advance(0.2)
    assert same(sim, twin)


def test_a_fraction_of_a_molecule_is_right_on_average():
    model = atrm.Model(size=(1,), diffusion={"A": 1}, initial=[Fill("A", concentration=2.3)])
    counts = [atrm.Simulation(model, Lattice(1), seed).counts("A").item() for seed in range(400)]
    assert set(counts) == {2, 3}
    assert np.mean(counts) == pytest.approx(2.3, abs=4 * np.sqrt(0.21 / 400))
