"""Bad input is refused before any work, with the value and the remedy."""

import math

import numpy as np
import pytest

import atrm
from atrm import ATRM, TRM, Ball, Bath, Box, Change, Fill, Lattice, Mask, Particles, Reaction, Source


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
    (lambda: Reaction("4 A -> B", 1), "4 reactants"),
    (lambda: Reaction("A -> 999999999 A", 1), "too many"),
    (lambda: Reaction("A -> B", 1, radius=1), "only two reactants"),
    (lambda: Reaction("2A -> A", 1, unbinding_radius=1), "two products"),
    (lambda: model(reactions=[Reaction("a -> 0", 1)]), "Unknown species 'a'. Did you mean 'A'"),
    (lambda: model(reactions=["A -> 0"]), r"list of atrm\.Reaction"),
    (lambda: model(reactions=[Reaction("2A -> 0", 1, radius=1.1)]), r"1\.1, over half a periodic side. Keep it to 1,"),
    (lambda: model(size=(1, 1, 1, 1)), "one, two or three lengths"),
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
    (lambda: start(atrm.Mosaic(1, 0.1)), r"dt = 0\.1 is too long for h = 1.*dt of 0\.053 or less"),
    (lambda: start(atrm.Mosaic(1, 0.01, {"B": 1})), "Unknown species 'B'"),
    (lambda: start(atrm.Mosaic(1, 0.01, 1, {"a": 1})), "Did you mean 'A'"),
    (lambda: atrm.Mosaic(1, 0.01, {"A": -1}), "c_max of 'A' is -1"),
    (lambda: start(atrm.Mosaic(1, 0.01), size=OPEN), "finite size"),
    (lambda: start(atrm.Mosaic(1, 0.01, particles=Ball((1, 1, 1), 0.1))), "middle of no compartment"),
    (lambda: model(inside=Box(x=(0, 1)) & Box(x=(2, 3))), "inside"),
    (lambda: model(inside=Box(x=(0, 1)), initial=[Fill("A", 1, x=(2, 3))]), "wholly outside"),
    (lambda: start(Lattice(1), inside=Ball((1, 1, 1), 0.1)), "middle of no compartment"),
    (lambda: model(boundaries="absorb", inside=Ball((2, 1, 1), 0.9)), "touches no such wall"),
    (lambda: start(TRM(1, 1, 1), inside=Box(x=(0, 1))), "Use Mosaic"),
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
    (lambda: atrm.simulate(model(), Lattice(1), [1], bin_width=1e-3, field=True), "field of 16,000,000,000 values"),
    (lambda: model(size=5), r"such as \(10,\)"),
    (lambda: model(size=(1, 1), boundaries=("reflect",) * 3), "or 2: one for each axis"),
    (lambda: model(boundaries=(("periodic", "absorb"), "reflect", "reflect")), "periodic wall needs another"),
    (lambda: model(size=OPEN, boundaries=(("reflect", "absorb"), "reflect", "reflect")), "no high wall"),
    (lambda: Source("A", 1, wall="left"), "Choose from: x-, x\\+"),
    (lambda: walled(size=(1, 1), sources=[Source("A", 1, "z+")]), "lacks. Choose from: x-, x., y-, y..$"),
    (lambda: walled(size=OPEN, sources=[Bath("A", 1, "y+")]), "no end along x"),
    (lambda: model(boundaries="absorb", sources=[Source("A", 1)]), "absorb all of it"),
    (lambda: walled(sources=[Bath("A", 1), Source("A", 1)]), "Bath already"),
    (lambda: walled(diffusion={"A": 0}, sources=[Bath("A", 1)]), "does not diffuse"),
    (lambda: start(Particles(1e-3), sources=[Bath("A", 1e12)]), "put them on a lattice"),
    (lambda: Fill("A"), "one of the two"),
    (lambda: Fill("A", 1, concentration=1), "count=1 and concentration=1"),
    (lambda: Fill("A", 1, where=(0, 1)), "Give an atrm.Box"),
    (lambda: model(size=(1,), initial=[Fill("A", 1, y=(0, 1))]), "no such axis"),
    (lambda: model(initial=[Fill("A", concentration=1, x=(1, 1))]), "no volume"),
    (lambda: model(initial=[Fill("A", 1, where=Ball((9, 1, 1), 1))]), r"9\.0.*fills no part of the box"),
    (lambda: model(initial=[Fill("A", 1, where=~Ball((5, 3, 3), 1.5))]), "fills no part of the box"),
    (lambda: model(initial=[Fill("A", 1, where=Ball((1, 1), 1))]), "one coordinate for each axis"),
    (lambda: model(initial=[Fill("A", 1, where=Box(x=(0, 1)) & Box(x=(2, 3)))]), "which is empty"),
    (lambda: model(initial=[Fill("A", 1, where=Mask([[True]]))]), "one axis for each length"),
    (lambda: walled(size=OPEN, initial=[Fill("A", 1, where=~Box(x=(0, 1)))]), "finite range"),
    (lambda: Mask(np.zeros((2, 2))), "is empty"),
    (lambda: Mask([0, 0.5, 1]), "image > threshold"),
    (lambda: Box(x=(2, 1)), "lower end first"),
    (lambda: Box() or Box(), r"with \|, & and ~"),
    (lambda: Change(1), "does nothing"),
    (lambda: Change(1, rates={"k": 1}, where=Box()), "does not apply to rates"),
    (lambda: Change(1, rates={"k": -1}), "'k' in rates.*is -1"),
    (lambda: model(changes=[Change(1, remove="B")]), "Unknown species 'B'"),
    (lambda: model(reactions=[Reaction("A -> 0", 1, name="die")], changes=[Change(1, rates={"dye": 1})]), "mean 'die'"),
    (lambda: model(reactions=[Reaction("A -> 0", 1, name="k")] * 2), "given twice"),
    (
        lambda: start(Particles(1), reactions=Reaction("2A -> A", 0, name="k"), changes=Change(7, rates={"k": 1e9})),
        "After the Change at t = 7: No reaction probability",
    ),
    (lambda: start(TRM(1, 1, 1), reactions=[Reaction("3 A -> 0", 1)]), "only Lattice.*'A \\+ A -> Z'"),
    (lambda: Lattice(1, calibrated="yes"), "True or False"),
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


def test_time_does_not_run_backwards():
    sim = start(Lattice(1))
    sim.advance(2)
    with pytest.raises(atrm.InputError, match="not a duration"):
        sim.advance(1)


def test_values_that_differ_by_rounding_are_equal():
    third = 0.1 * 3
    fills = [Fill("A", 5, x=(0.2, third)), Fill("A", 5, x=(third, 0.3), y=(0.3 - third, 0))]
    reactions = [Reaction("2 A -> A", 1e-9, third / 2), Reaction("2 A -> 0", 1e-9, 0.15)]
    box = model(
        size=(0.3, 0.3, 0.3), boundaries=("reflect", "periodic", "periodic"), reactions=reactions, initial=fills
    )
    with pytest.warns(RuntimeWarning):
        sim = atrm.Simulation(box, TRM(0.1, 1e-4, interface=third), seed=1)
        sim.advance(third)
    sim.advance(0.3)
    assert sim.counts("A").sum() == 10


def test_a_simulations_model_cannot_be_edited_but_a_new_one_sees_an_edit():
    mine = model(initial=[Fill("A", 50, x=(1, 1))])
    sim = atrm.Simulation(mine, Particles(0.01), seed=1)
    with pytest.raises(TypeError, match="cannot be edited"):
        sim.model.diffusion["A"] = 0
    mine.diffusion["A"] = 0
    still = atrm.Simulation(mine, Particles(0.01), seed=1)
    for each in (sim, still):
        each.advance(1)
    assert (sim.model.diffusion["A"], still.model.diffusion["A"]) == (1, 0)
    assert np.ptp(sim.positions("A")[:, 0]) > 0 == np.ptp(still.positions("A")[:, 0])
    mine.diffusion["A"] = -1
    with pytest.raises(atrm.InputError, match="is -1"):
        atrm.Simulation(mine, Particles(0.01))
