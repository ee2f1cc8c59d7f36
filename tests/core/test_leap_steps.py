"""The length of leaps."""

import math

import pytest

import atrm


def test_reactants_that_start_apart_leap_before_they_have_met():
    fills = [atrm.Fill("A", concentration=1e11, x=(0, 0.5)), atrm.Fill("B", concentration=1e11, x=(0.5, 1))]
    reactions = [atrm.Reaction("A + B -> C", 1e-8)]
    model = atrm.Model(size=(1,), diffusion={"A": 1, "B": 1, "C": 0}, reactions=reactions, initial=fills)
    simulation = atrm.Simulation(model, atrm.Lattice(0.05, solver="leap"), seed=1)
    simulation.advance(1e-8)
    assert simulation._engine.state.lattice.leaping


def test_a_fast_reaction_does_not_shorten_the_leaps_once_its_reactant_has_gone():
    reactions = [atrm.Reaction("F -> A", 1e6), atrm.Reaction("A -> 0", 1)]
    fills = [atrm.Fill("F", 1000), atrm.Fill("A", 10**8)]
    model = atrm.Model(size=(4,), diffusion={"F": 0, "A": 1}, reactions=reactions, initial=fills)
    sim = atrm.Simulation(model, atrm.Lattice(1, "leap"), seed=1)
    sim.advance(1)
    assert sim.counts("A").sum() == pytest.approx(10**8 / math.e, rel=1e-3)
    assert sim._engine.state.lattice.events < 10**6


@pytest.mark.parametrize(
    "supply", [{"initial": [atrm.Fill("A", 2 * 10**9, x=(0, 5))]}, {"sources": [atrm.Source("A", 2 * 10**8)]}]
)
def test_a_sharp_edge_or_a_strong_source_does_not_flood_a_mosaic_with_particles(supply):
    model = atrm.Model(size=(40, 5), diffusion={"A": 1}, **supply)
    run = atrm.simulate(model, atrm.Mosaic(1, 0.01, c_max=20, solver="leap"), [0.05, 0.15, 0.25, 1, 2], seed=1)
    assert run.total[-1].item() == pytest.approx(2 * 10**9, rel=1e-4)
    assert 0 < run.particles.max() < 10**6


def test_nor_does_a_source_that_a_change_turns_up():
    source = atrm.Reaction("0 -> A", 0, where=atrm.Box(x=(0, 2)), name="source")
    model = atrm.Model(
        size=(40, 5), diffusion={"A": 1}, reactions=[source], changes=[atrm.Change(1, rates={"source": 1e8})]
    )
    run = atrm.simulate(model, atrm.Mosaic(1, 0.01, c_max=20, solver="leap"), [1.05, 1.15, 2], seed=1)
    assert run.total[-1].item() == pytest.approx(10**9, rel=2e-4)
    assert 0 < run.particles.max() < 10**6
