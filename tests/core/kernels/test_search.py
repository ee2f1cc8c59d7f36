"""The fast pair search against a plain one over all pairs."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import atrm
from atrm.core.probes import reacting_pairs

pytestmark = pytest.mark.filterwarnings("ignore:With a radius")

RADIUS = 0.5
CLUSTER = dict.fromkeys("xyz", (2.0, 2.4))
CASES = {
    "dilute": ((12, 11, 10), "periodic", [{"count": 900}]),
    "so dilute that cells are widened": ((41, 37, 26), ("periodic", "reflect", "periodic"), [{"count": 1000}]),
    "widened in a plane": ((170, 90), ("reflect", "periodic"), [{"count": 800}]),
    "walls": ((6, 5, 4), "reflect", [{"count": 500}]),
    "one or two cells across": ((30, 1.0, 2.1), "periodic", [{"count": 400}]),
    "three cells across": ((3.1, 3.1, 3.1), "periodic", [{"count": 200}]),
    "thinner than the radius": ((20, 5, 0.1), "reflect", [{"count": 400}]),
    "cluster in a large box": ((1e6, 1e3, 1e3), "periodic", [{"count": 150, **CLUSTER}, {"count": 300, "x": (0, 1)}]),
    "cluster among others": ((8, 8, 8), "periodic", [{"count": 100, **CLUSTER}, {"count": 500}]),
    "open axis": ((np.inf, 3, 3), ("reflect", "periodic", "reflect"), [{"count": 500, "x": (0, 20)}]),
    "fewer buckets than corners": ((1.2, 2.1, 2.1), "periodic", [{"count": 7}]),
}


def simulation(case, partner, method=None):
    size, walls, fills = CASES[case]
    model = atrm.Model(
        size=size,
        boundaries=walls,
        diffusion={"A": 1, "B": 1},
        reactions=[atrm.Reaction(f"A + {partner} -> 0", rate=1e-3, radius=RADIUS)],
        initial=[atrm.Fill(species, **fill) for species in "AB" for fill in fills],
    )
    return atrm.Simulation(model, method or atrm.Particles(1e-3), seed=1)


def all_pairs(sim, partner, mirror=False):
    first, second = sim.positions("A"), sim.positions(partner)
    if mirror:
        second[:, 0] = 2 * sim.interface - second[:, 0]
    offset = first[:, None] - second
    for axis, (side, wall) in enumerate(zip(sim.model.size, sim.model.boundaries, strict=True)):
        if wall == "periodic":
            offset[..., axis] -= side * np.round(offset[..., axis] / side)
    close = np.argwhere((offset**2).sum(axis=2) < RADIUS**2).tolist()
    return [(i, j, int(mirror)) for i, j in close if partner != "A" or i < j]


def found(sim, partner, probability):
    rows = reacting_pairs(sim, probability)[:, 1:].tolist()
    return [(*(sorted((i, j)) if partner == "A" else (i, j)), mirrored) for i, j, mirrored in rows]


@pytest.mark.parametrize("partner", "AB")
@pytest.mark.parametrize("case", CASES)
def test_at_certainty_every_pair_is_found_once(case, partner):
    sim = simulation(case, partner)
    expected = all_pairs(sim, partner)
    assert expected
    assert sorted(found(sim, partner, 1.0)) == expected


@pytest.mark.parametrize("probability", [0.01, 0.15, 0.5])
@pytest.mark.parametrize("partner", "AB")
@pytest.mark.parametrize("case", CASES)
def test_every_pair_is_found_with_probability_p(case, partner, probability):
    sim = simulation(case, partner)
    expected = all_pairs(sim, partner)
    searches = round(min(25, 4e4 / len(expected)) / probability)
    batches = [found(sim, partner, probability) for _ in range(searches)]
    tally = Counter(pair for batch in batches for pair in batch)
    assert set(tally) <= set(expected)
    assert all(len(set(batch)) == len(batch) for batch in batches)
    counts = np.array([tally[pair] for pair in expected])
    mean, variance = stats.binom(searches, probability).stats()
    assert abs(counts.mean() - mean) < 4.5 * np.sqrt(variance / len(counts))
    # No pair is favoured or left out, and the pairs of one search are independent.
    assert ((counts - mean) ** 2).sum() / variance < stats.chi2(len(counts)).isf(1e-6)
    spread = np.var([len(batch) for batch in batches]) / (len(expected) * probability * (1 - probability))
    assert spread * searches < stats.chi2(searches - 1).isf(1e-6) * (1 + 2 / len(expected) / probability) ** 0.5


@pytest.mark.parametrize("partner", "AB")
def test_the_matched_interface_is_a_mirror(partner):
    sim = simulation("walls", partner, atrm.TRM(1, 1e-3, 2, "matched"))
    images = all_pairs(sim, partner, mirror=True)
    expected = sorted(all_pairs(sim, partner) + images)
    assert images
    assert sorted(found(sim, partner, 1.0)) == expected
    assert sorted({pair for _ in range(1500) for pair in found(sim, partner, 0.015)}) == expected


def test_a_large_species_is_reordered_and_nothing_else():
    model = atrm.Model(
        size=(60, 50, 40),
        diffusion={"A": 0, "B": 1},
        reactions=[atrm.Reaction("A + B -> 0", rate=1e-3, radius=RADIUS)],
        initial=[atrm.Fill("A", 150_000)],
    )
    sim = atrm.Simulation(model, atrm.Particles(1e-3), seed=1)
    before = sim.positions("A")
    sim.advance(1e-3)
    after = sim.positions("A")
    assert not np.array_equal(before, after)
    assert np.array_equal(before[before[:, 0].argsort()], after[after[:, 0].argsort()])
