"""The length of leaps."""

import atrm


def test_reactants_that_start_apart_leap_before_they_have_met():
    fills = [atrm.Fill("A", concentration=1e11, x=(0, 0.5)), atrm.Fill("B", concentration=1e11, x=(0.5, 1))]
    reactions = [atrm.Reaction("A + B -> C", 1e-8)]
    model = atrm.Model(size=(1,), diffusion={"A": 1, "B": 1, "C": 0}, reactions=reactions, initial=fills)
    simulation = atrm.Simulation(model, atrm.Lattice(0.05, solver="leap"), seed=1)
    simulation.advance(1e-8)
    assert simulation._engine.state.lattice.leaping
