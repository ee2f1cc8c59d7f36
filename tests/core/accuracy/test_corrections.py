"""What revision 1 got wrong is right now, and only the simulations that it could affect say so."""

import itertools

import numpy as np
import pytest

import atrm
from atrm import ATRM, Fill, Lattice, Particles, Reaction
from atrm._revisions import listening

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

DIFFUSION = {"L": 1, "P": 2, "R": 0, "S": 0, "T": 0}


def model(*reactions, diffusion=DIFFUSION, **changes):
    return atrm.Model(size=(6, 6, 6), diffusion=diffusion, reactions=reactions, **changes)


def announced(model, method):
    names = []
    with listening(lambda corrections: names.extend(correction.name for correction in corrections)):
        atrm.Simulation(model, method, seed=1)
    return names


@pytest.mark.parametrize("reactants", ["L + R", "R + L"])
@pytest.mark.parametrize("products", [*itertools.permutations("SP"), *itertools.permutations("STP"), "ST"], ids="".join)
def test_what_an_immobile_molecule_becomes_stays_in_its_place(reactants, products):
    spot = dict.fromkeys("xyz", (3, 3))
    reaction = Reaction(f"{reactants} -> {' + '.join(products)}", 1, radius=0.5)
    sim = atrm.Simulation(model(reaction, initial=[Fill("L", 2000), Fill("R", 5, **spot)]), Particles(1e-3), seed=1)
    sim.advance(3)
    assert len(sim.positions("S")) == 5
    assert np.allclose(np.vstack([sim.positions("S"), sim.positions("T")]), 3, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "reaction", [Reaction("R -> S + R", 5, unbinding_radius=0.4), Reaction("T + R -> R", 1, radius=2)], ids=str
)
def test_an_immobile_survivor_stays_put(reaction):
    fills = [Fill("R", 1, *[(3, 3)] * 3), Fill("T", 100)]
    sim = atrm.Simulation(model(reaction, initial=fills), Particles(0.01), seed=1)
    sim.advance(20)
    assert len(sim.positions("S")) or len(sim.positions("T")) < 100
    assert sim.positions("R").tolist() == [[3, 3, 3]]


@pytest.mark.parametrize("slow", [0, 1e-7])
def test_a_retreating_interface_leaves_a_slow_species_flat(slow):
    fills = [Fill("L", 5000, x=(0, 1)), Fill("S", 60_000, x=(0, 2))]
    passing = model(Reaction("L -> 0", 0.5), diffusion={"L": 1, "S": slow}, initial=fills)
    sim = atrm.Simulation(passing, ATRM(1, 0.02, 0, 2, 1, coupling="matched", watch="L"), seed=1)
    sim.advance(1)
    assert sim.interface >= 3
    sim.advance(20)
    counts = np.histogram(sim.positions("S")[:, 0], 8, (0, 2))[0]
    assert np.abs(counts - 7500).max() < 4.5 * np.sqrt(7500)


@pytest.mark.parametrize(
    ("reaction", "method", "names"),
    [
        (Reaction("L + R -> S + P", 1), Particles(0.01), ["product-places", "wall-partners"]),
        (Reaction("L + R -> P + S", 1), Particles(0.01), ["wall-partners"]),
        (Reaction("L + R -> S + P", 1), Lattice(1), []),
        (Reaction("L + P -> S", 1), ATRM(1, 0.01, 0, 2, 1), []),
        (Reaction("L + P -> S", 1), ATRM(1, 0.01, 0, 2, 1, coupling="matched"), ["slow-slope"]),
    ],
    ids=str,
)
def test_only_affected_simulations_announce_a_correction(reaction, method, names):
    assert announced(model(reaction), method) == names


@pytest.mark.parametrize(
    ("birth", "meeting", "names"),
    [
        (Reaction("L -> 2 L", 1), Reaction("2 L -> 0", 1), ["siblings"]),
        (Reaction("L -> 2 L", 1, unbinding_radius=0.1), Reaction("2 L -> 0", 1), []),
        (Reaction("L -> 2 L", 1), Reaction("2 L -> L", 1), []),
        (Reaction("L -> 2 L", 1), Reaction("L + P -> 0", 1), []),
        (Reaction("L -> 2 L", 1), Reaction("2 L -> 0", 1e-4), []),
    ],
    ids=str,
)
def test_only_siblings_that_would_react_announce_a_correction(birth, meeting, names):
    assert announced(model(birth, meeting), Particles(0.01)) == names
