"""Bad input is refused before any work, with the value and the remedy."""

import math

import numpy as np
import pytest

import atrm
from atrm import ATRM, TRM, Fill, Lattice, Particles, Reaction, Source


def model(**changes):
    return atrm.Model(**{"size": (4, 2, 2), "boundaries": "periodic", "diffusion": {"A": 1}, **changes})


def walled(**changes):
    return model(boundaries="reflect", **changes)


def start(method, **changes):
    return atrm.Simulation(walled(**changes), method)


OPEN = (math.inf, 1, 1)
REFUSALS = [
    (lambda: Reaction("A -> 0", -1), r"rate of 'A -> 0' is -1\. Give"),
    (lambda: Reaction("A -> 0", math.nan), "is nan"),
    (lambda: Reaction("A -> 0", 1e300), r"below 1e\+50"),
    (lambda: Reaction("A -> 0", "fast"), "is 'fast'"),
    (lambda: Reaction("A => B", 1), "one arrow"),
    (lambda: Reaction("A <-> B", 1), "two reactions"),
    (lambda: Reaction("A + -> B", 1), "Cannot read ''"),
    (lambda: Reaction("3 A -> B", 1), "3 reactants"),
    (lambda: Reaction("A -> 999999999 A", 1), "too many"),
    (lambda: Reaction("A -> B", 1, radius=1), "only two reactants"),
    (lambda: Reaction("2A -> A", 1, unbinding_radius=1), "two products"),
    (lambda: model(reactions=[Reaction("a -> 0", 1)]), "Unknown species 'a'. Did you mean 'A'"),
    (lambda: model(reactions=["A -> 0"]), r"list of atrm\.Reaction"),
    (lambda: model(reactions=[Reaction("2A -> 0", 1, radius=1.1)]), r"1\.1, over half a periodic side. Keep it to 1,"),
    (lambda: model(size=(1, 1)), "Give 3 values"),
    (lambda: model(size=(1, math.inf, 1)), "size along y is inf"),
    (lambda: model(size=OPEN), "Make it 'reflect'"),
    (lambda: model(sources=[Source("A", 1)]), "Make it 'reflect'"),
    (lambda: model(boundaries="periodical"), "Did you mean 'periodic'"),
    (lambda: model(diffusion={"A": -1}), "diffusion constant of 'A' is -1"),
    (lambda: model(diffusion={"A B": 1}), "called 'A B'"),
    (lambda: model(initial=[Fill("A", 1, x=(0, 5))]), r"within \(0, 4\)"),
    (lambda: walled(size=OPEN, initial=[Fill("A", 1)]), "finite range"),
    (lambda: walled(size=OPEN, reactions=[Reaction("0 -> A", 1)]), "use a Source"),
    (lambda: Fill("A", 2.5), "whole number"),
    (lambda: Lattice(0), "h is 0"),
    (lambda: Lattice(1, solver="fast"), "auto, nsm"),
    (lambda: TRM(1, 1, 1, "match"), "Did you mean 'matched'"),
    (lambda: ATRM(1, 1, 1, 1, -0.1), r"delta_c is -0\.1"),
    (lambda: ATRM(1, 1, 1, 1, 0, n_c=0), "n_c is 0"),
    (lambda: start(ATRM(1, 1, 1, 1, 0, watch="B")), "Unknown species 'B'"),
    (lambda: start("atrm"), "The method is 'atrm'"),
    (lambda: start(TRM(1, 1, 5)), "outside the box"),
    (lambda: atrm.Simulation(model(), TRM(1, 1, 1)), "walls along x"),
    (lambda: start(Lattice(1), size=OPEN), "finite size"),
    (lambda: start(Lattice(1e-4)), "larger h"),
    (lambda: start(Particles(1), initial=[Fill("A", 1e9)]), "1,000,000,000 particles"),
    (lambda: start(Particles(1), sources=[Source("A", 1e15)]), "particles, and the limit"),
    (lambda: start(Lattice(1), initial=[Fill("A", 1e15)]), "Use fewer"),
    (lambda: start(Particles(1), reactions=[Reaction("2A -> A", 1, 1), Reaction("2A -> 0", 1, 2)]), "one radius"),
    (lambda: start(Particles(1e-20)).advance(1), "larger dt"),
    (lambda: atrm.Simulation(model(), Lattice(1), seed=-1), "seed is -1"),
    (lambda: atrm.simulate(model(), Lattice(1), [2, 1]), "1 after 2"),
    (lambda: atrm.simulate(model(), Lattice(1), []), "times is empty"),
    (lambda: atrm.simulate(model(), Lattice(1), [1], bin_width=1e-12), "larger bin_width"),
]


@pytest.mark.parametrize(("attempt", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refused(attempt, message):
    with pytest.raises(atrm.InputError, match=message):
        attempt()


@pytest.mark.filterwarnings("ignore:With a radius")
def test_loose_spellings_mean_the_same():
    def run(equation, count, coupling, n_c):
        loose = walled(reactions=Reaction(equation, np.float32(1)), initial=Fill("A", count))
        return atrm.simulate(loose, ATRM(1, 0.001, 2, 9, 1, n_c, coupling), 0.5, seed=np.int64(1)).profile

    assert run("2A→A", 100.0, "Matched", 10.0).equals(run("A + A -> A", 100, "matched", 10))


@pytest.mark.parametrize("reaction", [Reaction("A -> 0", 50), Reaction("2 A -> A", 0.5, radius=0.9)])
def test_a_coarse_step_is_warned_of_at_the_users_line(reaction):
    with pytest.warns(RuntimeWarning, match=r"dt = 0\.01 is too coarse for 'A'") as caught:
        atrm.Simulation(model(reactions=[reaction], initial=[Fill("A", 1000)]), Particles(0.01))
    assert caught[0].filename == __file__


def test_walls_that_hide_many_partners_are_warned_of():
    with pytest.warns(RuntimeWarning, match=r"walls slow A \+ A by about 21%\. Give a radius below 0\.11"):
        start(Particles(1e-3), reactions=[Reaction("2A -> A", 1, radius=0.5)])


def test_a_step_longer_than_the_particles_region_is_warned_of():
    with pytest.warns(RuntimeWarning, match=r"gap of 1 .* below 0\.5"):
        start(TRM(1, dt=2, interface=3))


def test_time_does_not_run_backwards():
    sim = start(Lattice(1))
    sim.advance(2)
    with pytest.raises(atrm.InputError, match="not a duration"):
        sim.advance(1)
