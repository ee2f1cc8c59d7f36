"""Dimensions, regions, changes, and reactions of order 3.

A lattice is compared with the discrete Laplacian, and every other method with the continuum.
"""

import math
from functools import reduce

import numpy as np
import pytest

import atrm
from tests.verification.references.diffusion import bin_probabilities, heat_kernel
from tests.verification.references.master_equation import MasterEquation
from tests.verification.setups import (
    EVERY_METHOD,
    SOLVERS,
    advanced,
    balanced,
    lattice,
    reactions_of,
    refined,
    total,
    watch,
)
from tests.verification.verdicts import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def coarsened(values, bins):
    return values.reshape([n for length in values.shape for n in (bins, length // bins)]).sum(
        tuple(range(1, 2 * values.ndim, 2))
    )


def disc(cells, centre, radius, fine=16):
    """The share of each of cells × cells squares of the unit square that a disc fills."""
    x = (np.arange(cells * fine) + 0.5) / (cells * fine)
    return coarsened(np.hypot(x[:, None] - centre[0], x - centre[1]) < radius, cells) / fine**2


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_point_release(check, seeds, effort, name, dimensions):
    """Molecules released at a point during a run spread as the heat kernel, in one, two and three dimensions."""
    h, count, point = 0.2 if name in SOLVERS else 0.025, 8000 * effort, (0.4875, 0.3125, 0.7125)[:dimensions]
    release = atrm.Fill("A", count, *[(x, x) for x in point])
    model = atrm.Model(size=(1,) * dimensions, diffusion={"A": 1}, changes=[atrm.Change(0.01, add=release)])
    least = 4 / h**dimensions * (name == "adaptive")  # below a few molecules in a compartment, a mosaic flickers
    method = refined(name, h, 0.5, max(count / 2, least), dt=2e-4)
    run = atrm.simulate(model, method, [0.03], next(seeds), bin_width=0.2, field=True)
    if name in SOLVERS:
        axes = [heat_kernel(5, 1, 0.02)[:, int(x / h)] for x in point]
    else:
        axes = [bin_probabilities(np.linspace(0, 1, 6), x, math.sqrt(0.04), "reflect") for x in point]
    assert run.total.item() == count
    check.histogram("bins", run.field.values * 0.2**dimensions, reduce(np.multiply.outer, axes))


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_recovery_after_bleaching(check, seeds, effort, name):
    """A bleached disc, which cuts compartments and the interface, recovers as the heat equation says."""
    count, centre, radius, h = 30_000 * effort, (0.45, 0.55), 0.3, 0.1 if name in SOLVERS else 0.025
    model = atrm.Model(
        size=(1, 1),
        diffusion={"A": 1},
        initial=[atrm.Fill("A", concentration=count)],
        changes=[atrm.Change(0.002, remove="A", where=atrm.Ball(centre, radius))],
    )
    times = np.array([0, 0.004, 0.02])
    method = balanced(name, h, 0.5, 0.8 * count, dt=2e-4)
    run = atrm.simulate(model, method, 0.002 + times, next(seeds), bin_width=0.2, field=True)
    cells = 10 if name in SOLVERS else 200
    start = (1 - disc(cells, centre, radius, 2000 // cells)) * count / cells**2
    for time, field in zip(times, run.field.values[:, 0], strict=True):
        kernel = heat_kernel(cells, 1, time)
        expected = coarsened(kernel @ start @ kernel.T, 5).clip(0)
        check.histogram(f"bins at t = {time}", field * 0.04, expected)
    left = 1 - math.pi * radius**2
    check.close(
        "survivors", Estimate(run.total.values[0, 0], math.sqrt(count * left * (1 - left))), count * left, catches=0.02
    )


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_pulse(check, seeds, effort, name):
    """A pulse of a source and of a reaction in a ball, with a decay whose rate changes, leaves Poisson numbers."""
    strength, spot = 2e4 * effort, atrm.Ball((1, 0.4), 0.3)
    model = atrm.Model(
        size=(2, 1),
        diffusion={"A": 1, "B": 1},
        reactions=[atrm.Reaction("0 -> B", 0, where=spot, name="make"), atrm.Reaction("A -> 0", 1, name="decay")],
        sources=[atrm.Source("A", 0, "y+", name="source")],
        changes=[
            atrm.Change(0.2, rates={"source": strength, "make": 5 * strength}),
            atrm.Change(0.5, rates={"source": 0, "make": 0}),
            atrm.Change(0.6, rates={"decay": 4}),
        ],
    )
    run = atrm.simulate(model, balanced(name, 0.25, 1, strength / 8, dt=0.01), [0.2, 0.5, 0.8], next(seeds))
    peak, made = -2 * strength * math.expm1(-0.3), 1.5 * strength * math.pi * 0.09
    assert not run.total.values[0].any()
    assert run.total.values[1, 1] == run.total.values[2, 1]
    for what, count, mean in zip(
        ("peak", "made", "tail"), run.total.values.ravel()[2:], (peak, made, peak * math.exp(-0.9)), strict=False
    ):
        check.close(what, Estimate(count, math.sqrt(mean)), mean, catches=0.08)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_decay_in_a_region(check, seeds, effort, name):
    """A first-order reaction in a region that cuts compartments gives the exact profile."""
    count, rate, time, h = 40_000 * effort, 30, 0.05, 0.2 if name in SOLVERS else 0.025
    where = atrm.Box(x=(0.13, 0.33)) | ~atrm.Box(x=(0, 0.71))
    model = atrm.Model(
        size=(1,),
        diffusion={"A": 1},
        reactions=[atrm.Reaction("A -> 0", rate, where=where)],
        initial=[atrm.Fill("A", count)],
    )
    run = atrm.simulate(model, refined(name, h, 0.5, 0.7 * count, dt=2e-4), [time], next(seeds), bin_width=0.2)
    cells, x = 5 if name in SOLVERS else 200, np.arange(0.5, 200) / 200
    loss = np.exp(-rate * time / 1000 * coarsened(((x > 0.13) & (x < 0.33)) | (x > 0.71), cells) * cells / 200)
    expected = np.linalg.matrix_power(loss[:, None] * heat_kernel(cells, 1, time / 1000), 1000).mean(1) * count
    check.histogram(
        "profile",
        [*run.profile.values.ravel() * 0.2, count - run.total.item()],
        [*coarsened(expected, 5), count - expected.sum()],
    )


def test_pairs_in_a_region(check, seeds, effort):
    """A pair's reaction keeps its rate outside the region of another that is 20 times as fast."""
    count, length = 60_000 * effort, 100 * effort
    reactions = [
        atrm.Reaction("A + B -> B + C", 0.1, radius=0.2),
        atrm.Reaction("A + B -> B", 2, radius=0.2, where=atrm.Box(x=(0, 0.01))),
    ]
    model = atrm.Model(
        size=(length, 20, 20),
        boundaries="periodic",
        diffusion={"A": 1, "B": 1, "C": 0},
        reactions=reactions,
        initial=[atrm.Fill("A", count), atrm.Fill("B", concentration=1)],
    )
    made, mean = total(advanced(model, atrm.Particles(0.005), next(seeds), 1), "C"), -count * math.expm1(-0.1)
    check.close("events", Estimate(made, math.sqrt(mean)), mean, catches=0.1)


def long_box(dimensions, effort):
    return (4000 * effort,) if dimensions == 1 else (200 * effort, 20)


@pytest.mark.parametrize("partner", "AB")
@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_rates_in_low_dimensions(check, seeds, effort, name, dimensions, partner):
    """Reaction-limited rates of A + A and A + B are per length in one dimension, and per area in two."""
    size, rate, count = long_box(dimensions, effort), 0.01, 20_000 * effort
    reactions = reactions_of({f"A + {partner} -> C": rate}, radius=0.1)
    fills = [atrm.Fill(species, count) for species in "AB"]
    model = atrm.Model(size=size, diffusion=dict.fromkeys("ABC", 1), reactions=reactions, initial=fills)
    made = total(advanced(model, balanced(name, 2, size[0] / 2, 12, dt=0.04), next(seeds), 4), "C")
    uses = 2 if partner == "A" else 1
    left = 1 / (1 + uses * rate * 5 * 4)
    mean = count * (1 - left) / uses
    check.close("events", Estimate(made, math.sqrt(mean * left)), mean, catches=0.08)


@pytest.mark.high_power(unless=lambda name, dimensions: dimensions == 2 or name in ("auto", "particles"))
@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_equilibria_in_low_dimensions(check, seeds, effort, name, dimensions):
    """The equilibrium of A + B ⇌ C in one and two dimensions, against the master equation."""
    size, count, rates = (100,) if dimensions == 1 else (10, 10), 200, {"A + B -> C": 0.5, "C -> A + B": 0.5}
    reactions = [atrm.Reaction("A + B -> C", 0.5, radius=0.05 * dimensions), atrm.Reaction("C -> A + B", 0.5)]
    fills = [atrm.Fill(species, count // 2) for species in "ABC"]
    walls = ("reflect", "periodic")[:dimensions]
    model = atrm.Model(
        size=size, boundaries=walls, diffusion=dict.fromkeys("ABC", 1), reactions=reactions, initial=fills
    )
    simulation = atrm.Simulation(model, balanced(name, 1, size[0] / 2, 3.3, dt=0.002), seed=next(seeds))
    bound = watch(simulation, lambda s: total(s, "C"), 5, 0.5, 400 * effort)
    exact = MasterEquation("ABC", rates, 100, [[count // 2] * 3])
    check.series("C", bound, *exact.stationary_moments("C"), catches=0.04)


@pytest.mark.high_power(unless=lambda solver: solver == "auto")
@pytest.mark.parametrize("solver", SOLVERS)
def test_schlogl(check, seeds, effort, solver):
    """Schlögl's bimodal stationary distribution, in independent compartments."""
    rates = {"X + X -> X + X + X": 0.85, "X + X + X -> X + X": 0.0625, "0 -> X": 0.8, "X -> 0": 1.85}
    law = MasterEquation("X", rates, 2, [[0]], cap=70).stationary_law("X")
    assert law[0] > 2 * law[8] < law[20]
    model = atrm.Model(size=(2 * 1500 * effort,), diffusion={"X": 0}, reactions=reactions_of(rates))
    check.draws("X", advanced(model, lattice(2, solver), next(seeds), 150).counts("X"), law, catches=0.25)


@pytest.mark.parametrize("equation", ["X + X + Y -> X + X + X", "Y + X + Y -> Z", "Z + X + Y -> X"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_third_order(check, seeds, effort, solver, equation):
    """Reactions of order 3 with two and three kinds of reactant, against the master equation."""
    cells, rates = 3000 * effort, {equation: 0.1}
    fills = [atrm.Fill(species, 3 * cells) for species in "XYZ"]
    model = atrm.Model(
        size=(1.5 * cells, 1.5), diffusion=dict.fromkeys("XYZ", 0), reactions=reactions_of(rates), initial=fills
    )
    simulation = atrm.Simulation(model, lattice(1.5, solver), seed=next(seeds))
    starts = np.column_stack([simulation.counts(species).ravel() for species in "XYZ"])
    simulation.advance(3)
    laws = MasterEquation("XYZ", rates, 2.25, starts).laws("Y", starts, 3)
    check.draws("Y", simulation.counts("Y"), laws, catches=0.06)
