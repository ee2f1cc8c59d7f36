"""The lattice, under every solver."""

import functools

import numpy as np
import pytest
from scipy import linalg, stats

import atrm
from tests.verification.references.diffusion import laplacian
from tests.verification.references.master_equation import MasterEquation
from tests.verification.setups import CHANNEL, LEAPS, SOLVERS, advanced, lattice, reactions_of, watch
from tests.verification.verdicts import Estimate

pytestmark = pytest.mark.parametrize("solver", [*SOLVERS, pytest.param(LEAPS, marks=pytest.mark.high_power)])


@pytest.fixture
def compare_compartments(check, seeds, effort, solver):
    """Run compartments that exchange nothing, and compare each with the master equation from its start."""

    def compare(rates, mean_counts, cap=np.inf):
        shape = np.array([20 * effort, 25, 20])
        size = 0.5 * shape + [0, 0.2, -0.2]  # h does not divide these sides, so the volume is not h³
        model = atrm.Model(
            size=tuple(size),
            boundaries=CHANNEL,
            diffusion=dict.fromkeys(mean_counts, 0.0),
            reactions=reactions_of(rates),
            initial=[atrm.Fill(name, count=int(mean * shape.prod())) for name, mean in mean_counts.items()],
        )
        simulation = atrm.Simulation(model, lattice(0.5, solver), seed=next(seeds))
        starts = np.column_stack([simulation.counts(name).ravel() for name in mean_counts])
        exact = MasterEquation(mean_counts, rates, (size / shape).prod(), starts, cap)
        for time in (0.3, 1.5):
            simulation.advance(time)
            for name in mean_counts:
                laws = exact.laws(name, starts, time)
                check.draws(f"{name} at t = {time}", simulation.counts(name), laws, catches=0.1)

    return compare


def test_birth_death(compare_compartments):
    """Master equation: birth and death."""
    compare_compartments({"A -> A + A": 1.0, "A -> 0": 1.1}, {"A": 6}, cap=110)


def test_immigration_death(compare_compartments):
    """Master equation: immigration and death."""
    compare_compartments({"0 -> A": 80.0, "A -> 0": 1.0}, {"A": 1}, cap=50)


def test_batch_immigration(compare_compartments):
    """Master equation: immigration in fives, and death."""
    compare_compartments({"0 -> A + A + A + A + A": 24.0, "A -> 0": 2.0}, {"A": 1}, cap=90)


def test_dimerisation(compare_compartments):
    """Master equation: A + A ⇌ B."""
    compare_compartments({"A + A -> B": 0.02, "B -> A + A": 1.0}, {"A": 7, "B": 0})


def test_binding(compare_compartments):
    """Master equation: A + B ⇌ C."""
    compare_compartments({"A + B -> C": 0.08, "C -> A + B": 1.0}, {"A": 5, "B": 3, "C": 0})


def test_logistic(compare_compartments):
    """Master equation: A ⇌ A + A, from a few molecules to some dozens."""
    compare_compartments({"A -> A + A": 3.0, "A + A -> A": 0.0125}, {"A": 2}, cap=80)


def test_net_effects(compare_compartments):
    """Master equation: reactions that give back a reactant, make several alike, or change nothing."""
    rates = {"A + B -> A + A + A": 0.02, "A -> A + B + B": 0.3, "A + A -> 0": 0.04, "B -> B": 1.0, "B -> 0": 1.0}
    compare_compartments(rates, {"A": 3, "B": 2}, cap=45)


@pytest.mark.parametrize("partner", ["A", "B"])
def test_reactions_with_jumps(check, seeds, effort, solver, partner):
    """Master equation: reversible binding with jumps between two compartments."""
    diffusion = {"A": 0.5, "B": 0.1, "C": 0.02}
    rates = {f"A + {partner} -> C": 0.1, f"C -> A + {partner}": 2.0}
    model = atrm.Model(
        size=(1, 0.5, 0.5),
        boundaries=CHANNEL,
        diffusion=diffusion,
        reactions=reactions_of(rates),
        initial=[atrm.Fill("A", count=6), atrm.Fill("B", count=3)],
    )
    simulation = atrm.Simulation(model, lattice(0.5, solver), seed=next(seeds))
    states = watch(simulation, lambda s: np.ravel([s.counts(n) for n in "ABC"]), 0, 0.25, 2000 * effort)

    # Write each compartment's molecules as species of their own, and jumps as reactions between them.
    local = {}
    for here, there in ("01", "10"):
        rename = str.maketrans({name: name + here for name in diffusion})
        local |= {equation.translate(rename): rate for equation, rate in rates.items()}
        local |= {f"{name}{here} -> {name}{there}": d / 0.5**2 for name, d in diffusion.items()}
    exact = MasterEquation([name + side for name in diffusion for side in "01"], local, 0.5**3, states)
    # Given the state before it, each sample is independent of the earlier ones.
    for column in (0, 1, 4, 5):
        name = exact.species[column]
        check.draws(name, states[1:, column], exact.laws(name, states[:-1], 0.25), catches=0.15)


GRIDS = {
    "reflecting": ((1.0, 0.8, 0.6), (10, 8, 6), ("reflect",) * 3),
    "uneven sides": ((1.04, 0.66, 0.34), (10, 7, 3), ("reflect", "periodic", "reflect")),
    "narrow rings": ((2.0, 0.2, 0.1), (20, 2, 1), CHANNEL),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_discrete_laplacian(check, seeds, effort, solver, grid):
    """Discrete Laplacian: two species spread from a corner, on three grids."""
    size, shape, boundaries = GRIDS[grid]
    diffusion, corner = {"A": 1.0, "B": 0.2}, dict.fromkeys("xyz", (0, 0.05))
    initial = [atrm.Fill(name, count=30_000 * effort, **corner) for name in diffusion]
    model = atrm.Model(size=size, boundaries=boundaries, diffusion=diffusion, initial=initial)
    simulation = advanced(model, lattice(0.1, solver), next(seeds), 0.03)
    for name, d in diffusion.items():
        axes = zip(shape, size, boundaries, strict=True)
        laws = [linalg.expm(0.03 * d * laplacian(n, side / n, wall))[:, 0] for n, side, wall in axes]
        counts = simulation.counts(name)
        assert counts.shape == shape
        check.histogram(name, counts, functools.reduce(np.multiply.outer, laws))
        layers = np.repeat(np.arange(shape[0]), counts.sum((1, 2)))
        check.draws(f"the layer of {name}", layers, laws[0], catches=0.06)


def test_gradient(check, seeds, effort, solver):
    """Discrete Laplacian: a wall source with decay gives Poisson counts with the right means."""
    flux, decay, time, layers = 2e5 * effort, 10.0, 0.1, 8
    model = atrm.Model(
        size=(0.8, 2.04, 1.47),
        boundaries=CHANNEL,
        diffusion={"A": 1.0},
        reactions=reactions_of({"A -> 0": decay}),
        sources=[atrm.Source("A", flux=flux)],
    )
    counts = advanced(model, lattice(0.1, solver), next(seeds), time).counts("A")
    rates = laplacian(layers, 0.1) - decay * np.eye(layers)
    influx = flux * 2.04 * 1.47 / counts[0].size * np.eye(layers)[0]
    means = np.linalg.solve(rates, (linalg.expm(rates * time) - np.eye(layers)) @ influx)
    means = np.broadcast_to(means[:, None, None], counts.shape).ravel()
    laws = stats.poisson.pmf(np.arange(3 * means.max()), means[:, None])
    check.draws("a count", counts, laws, catches=0.03)


def test_boom_and_bust(check, seeds, effort, solver):
    """A population that rises to 10,000 a compartment and dies out follows its exact mean."""
    batch = " + ".join("A" * 5)
    spores = 400_000 * effort
    model = atrm.Model(
        size=(4 * effort, 4, 4),
        boundaries=CHANNEL,
        diffusion={"Spore": 0.0, "A": 0.1},
        reactions=reactions_of({f"Spore -> {batch}": 1.0, "A -> 0": 1.0}),
        initial=[atrm.Fill("Spore", count=spores)],
    )
    simulation = atrm.Simulation(model, lattice(1.0, solver), seed=next(seeds))
    for time in (0.01, 1.0, 5.0, 10.0):
        simulation.advance(time)
        # A spore opens at s with density exp(-s), and each of its five then survives with exp(s - t).
        mean = 5 * time * np.exp(-time)
        variance = mean + 20 * np.exp(-time) * -np.expm1(-time) - mean**2
        measured = Estimate(simulation.counts("A").sum() / spores, np.sqrt(variance / spores))
        check.close(f"A for each spore at t = {time}", measured, mean)
