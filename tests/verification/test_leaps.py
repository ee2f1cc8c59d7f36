"""Leaps, with the aims of 0.5 % in means, 3 % in variances and 1 % in a front's speed."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import atrm
from atrm import Bath, Box, Fill, Lattice, Reaction, Source
from atrm.core.probes import with_solver
from tests.verification.references.diffusion import heat_kernel
from tests.verification.setups import reactions_of, total
from tests.verification.verdicts import Estimate

MEAN, VARIANCE, SPEED = 0.005, 0.03, 0.01
# Counts at which the exact solver is affordable are near those at which leaps stop paying, so these are forced.
BOTH = {"leap": with_solver(Lattice(1, "leap"), "only leaps"), "auto": Lattice(1)}


def leaping(model, method, seed, times):
    """The simulation at each time. It must be leaping by the last."""
    simulation = atrm.Simulation(model, method, seed)
    for time in times:
        simulation.advance(time)
        yield simulation
    assert bool(simulation._engine.state.lattice.leaping) == (method.solver == "leap")


def leapt_to(model, method, seed, time):
    (simulation,) = leaping(model, method, seed, [time])
    return simulation


def counts_of(model, method, seeds, runs, times):
    """By time, species and axis, with many runs joined along the last axis. Small runs stay in the cache."""
    return np.concatenate(
        [
            [[run.counts(name) for name in model.diffusion] for run in leaping(model, method, next(seeds), times)]
            for _ in range(runs)
        ],
        axis=-1,
    )


def ratio(first, second):
    """How far the first estimate is from the second, as a share."""
    return Estimate(first.value / second.value - 1, math.hypot(first.error, second.error) / second.value)


def compare(check, what, leapt, exact, variances=True):
    """A series from each solver, in which only neighbours are correlated. The exact one may be a mean and variance."""

    def moments(samples):
        if isinstance(samples, tuple):
            return [Estimate(value, 0) for value in samples]
        return Estimate.of_series(samples), Estimate.of_series((samples - np.mean(samples)) ** 2)

    mean, variance = map(ratio, moments(leapt), moments(exact))
    check.within(f"mean of {what}", mean, MEAN)
    if variances:
        check.within(f"variance of {what}", variance, VARIANCE)
    return mean, variance


def record(check, case, results):
    """The largest differences."""
    for name, column, aim in zip(("mean", "variance"), zip(*results, strict=True), (MEAN, VARIANCE), strict=True):
        worst = max(column, key=lambda estimate: abs(estimate.value))
        check.figure(f"Leaps, {case}: the worst {name}", worst, f"within {100 * aim:g} %")


@pytest.mark.parametrize("scale", [1e3, 1e8])
def test_gradient(check, seeds, effort, scale):
    """A source, a bath, decay and an absorbing wall keep the counts Poisson about their exact means."""
    n, rows, h, decay = 8, 2500 * effort**2, 0.5, 1.5
    model = atrm.Model(
        size=(n * h, rows * h),
        boundaries=(("reflect", "absorb"), "periodic"),
        diffusion={"A": 1, "B": 0.4},
        reactions=reactions_of({"A -> B": decay}),
        sources=[Source("A", 20 * scale), Bath("B", 4 * scale, "x+")],
    )
    hops = (np.eye(n, k=1) + np.eye(n, k=-1) - np.diag([1, *[2] * (n - 2), 3])) / h**2
    rates = np.block([[hops - decay * np.eye(n), 0 * hops], [decay * np.eye(n), 0.4 * hops]])
    inflow = np.zeros(2 * n)
    inflow[0], inflow[-1] = 20 * scale * h, 4 * scale * 2 * 0.4
    results, times = [], (0.337, 1.2)
    for time, simulation in zip(times, leaping(model, Lattice(h, "leap"), next(seeds), times), strict=True):
        means = np.linalg.solve(rates, (linalg.expm(rates * time) - np.eye(2 * n)) @ inflow)
        counts = np.concatenate([simulation.counts(name) for name in "AB"])
        results += [compare(check, f"row {k}", counts[k], (means[k],) * 2) for k in (0, 1, 3, 8, 9, 15)]
    record(check, f"a gradient of {scale:.0e}", results)


WELL_MIXED = {
    "growth": ({"A -> 2 A": 2.0, "A -> 0": 1.0}, {"A": 400}, 1.5),
    "dimers": ({"A + A -> B": 1e-3, "B -> A + A": 1.0}, {"A": 2500, "B": 0}, 1.0),
    "logistic growth": ({"A -> 2 A": 1.0, "A + A -> A": 5e-4}, {"A": 300}, 3.0),
    "predators and prey": ({"A -> 2 A": 1.0, "A + B -> 2 B": 1e-3, "B -> 0": 1.0}, {"A": 1600, "B": 700}, 3.0),
    "a rare enzyme": ({"E + S -> C": 5e-4, "C -> E": 2.0, "0 -> S": 3e3, "S -> 0": 1.0}, {"E": 4, "S": 1e3, "C": 0}, 2),
    "order 3": ({"0 -> A": 1e3, "A -> 0": 1.0, "A -> B": 1.5, "2 A + B -> 3 A": 1e-6}, {"A": 800, "B": 1000}, 1.0),
}  # fmt: skip


@pytest.mark.parametrize(
    "case", [name if name == "dimers" else pytest.param(name, marks=pytest.mark.high_power) for name in WELL_MIXED]
)
def test_well_mixed(check, seeds, effort, case):
    """In compartments that exchange nothing, nonlinear models agree with the exact solver."""
    (rates, start, end), cells, runs = WELL_MIXED[case], 50, max(8 * effort**3, 13)
    initial = [Fill(name, concentration=count) for name, count in start.items()]
    model = atrm.Model(size=(cells,), diffusion=dict.fromkeys(start, 0), reactions=reactions_of(rates), initial=initial)
    leapt, exact = (counts_of(model, method, seeds, runs, (end / 3, end)) for method in BOTH.values())
    results = [compare(check, name, leapt[t, s], exact[t, s]) for t in range(2) for s, name in enumerate(start)]
    record(check, case, [result for result in results if result[0].error < MEAN] or results)


def test_long_growth(check, seeds, effort):
    """Over twenty e-folds the errors do not add up."""
    cells, factor = 200 * effort, math.exp(20)
    model = atrm.Model(
        size=(cells,), diffusion={"A": 0}, reactions=[Reaction("A -> 2 A", 1)], initial=[Fill("A", concentration=1000)]
    )
    start, end = (run.counts("A") for run in leaping(model, Lattice(1, "leap"), next(seeds), (0, 20)))
    check.within("growth", Estimate.of_samples(end / (start * factor) - 1), MEAN)
    check.within("variance", Estimate.of_samples((end - start * factor) ** 2 / (start * factor**2) - 1), VARIANCE)


IN_SPACE = {
    "binding": (
        {"A": 1, "B": 0.5, "C": 0.3},
        [Reaction("A + B -> C", 4e-4), Reaction("C -> A + B", 0.5)],
        [Fill("A", concentration=1500, x=(0, 3)), Fill("B", concentration=1500, x=(3, 6))],
    ),
    "a trap": ({"A": 2}, [Reaction("A -> 0", 3, where=Box(x=(2, 3)))], [Fill("A", concentration=1500)]),
    "a fixed catalyst": (
        {"A": 2, "G": 0},
        [Reaction("G -> G + A", 1000), Reaction("A -> 0", 1)],
        [Fill("G", concentration=10, x=(2, 3))],
    ),
}


@pytest.mark.high_power
@pytest.mark.parametrize("case", IN_SPACE)
def test_reactions_in_space(check, seeds, effort, case):
    """Reactions with diffusion agree with the exact solver, also where they make sharp patterns."""
    (diffusion, reactions, initial), rows = IN_SPACE[case], 20
    model = atrm.Model(
        size=(6, rows), boundaries=("reflect", "periodic"), diffusion=diffusion, reactions=reactions, initial=initial
    )
    (leapt,), (exact,) = (counts_of(model, method, seeds, 100 * effort**2, [1.0]) for method in BOTH.values())
    moving = [(s, name) for s, name in enumerate(diffusion) if diffusion[name]]
    results = [
        compare(check, f"{name} in layer {k}", leapt[s, k], exact[s, k]) for s, name in moving for k in (1, 2, 3)
    ]
    record(check, case, results)


@pytest.mark.high_power
@pytest.mark.parametrize("case", ["binding", "a trap"])
def test_poisson_in_space(check, seeds, effort, case):
    """Beside a trap, and in an equilibrium of binding, the counts stay Poisson."""
    diffusion, reactions, _ = IN_SPACE[case]
    initial = [Fill(name, concentration=1250) for name in diffusion]
    model = atrm.Model(size=(6, 2500 * effort**2), diffusion=diffusion, reactions=reactions, initial=initial)
    run = leapt_to(model, Lattice(1, "leap"), next(seeds), 1.0)
    layers = [layer for name in diffusion for layer in run.counts(name)[1:4]]
    excesses = [Estimate.of_samples((layer - layer.mean()) ** 2 / layer.mean() - 1) for layer in layers]
    for excess in excesses:
        check.within("variance", excess, VARIANCE)
    worst = max(excesses, key=lambda excess: abs(excess.value))
    check.figure(f"Leaps, {case}: the worst variance beside Poisson's", worst, "within 3 %")


def test_rare_species(check, seeds, effort):
    """Beside full compartments, the few molecules of another species move and react as in the exact process."""
    n, count, time = 41, 150 * effort, 2.0
    model = atrm.Model(
        size=(n,),
        diffusion={"A": 1, "R": 1},
        reactions=[Reaction("A + R -> A", 5e-10)],
        initial=[Fill("A", concentration=1e9), Fill("R", 10, x=(20.5, 20.5))],
    )
    runs = np.array([leapt_to(model, Lattice(1, "leap"), next(seeds), time).counts("R") for _ in range(count)])
    check.draws("survivors", runs.sum(axis=1), stats.binom.pmf(range(11), 10, math.exp(-0.5 * time)))
    check.histogram("places", runs.sum(axis=0), stats.skellam.pmf(np.arange(n) - 20, time, time))


@pytest.mark.high_power
def test_front_speed(check, seeds, effort):
    """A Fisher front of 3,000 molecules a compartment has the exact solver's speed."""
    full = 3000
    model = atrm.Model(
        size=(90,),
        diffusion={"A": 1},
        reactions=reactions_of({"A -> 2 A": 1, "A + A -> A": 1 / full}),
        initial=[Fill("A", concentration=full, x=(0, 3))],
    )

    def speed(solver):
        early, late = (total(run, "A") for run in leaping(model, Lattice(1, solver), next(seeds), (10, 30)))
        return (late - early) / (20 * full)

    leapt, exact = (Estimate.of_samples([speed(solver) for _ in range(100 * effort)]) for solver in ("leap", "auto"))
    check.within("speed", ratio(leapt, exact), SPEED)
    check.figure("Leaps: a Fisher front's speed", ratio(leapt, exact), "within 1 %")


def test_mosaic(check, seeds, effort):
    """On a mosaic, a profile across both regimes agrees with the exact solver, also for products that are particles."""
    model = atrm.Model(
        size=(8, 2),
        diffusion={"A": 1, "B": 1},
        reactions=reactions_of({"A -> 0": 2, "A -> B": 0.02, "B -> A": 1}),
        sources=[Source("A", 2e4 * effort**2)],
    )

    def profile(solver):
        method = atrm.Mosaic(0.5, 0.01, {"B": math.inf}, particles=Box(x=(2, 8), y=(0, 1.5)), solver=solver)
        run = leapt_to(model, method, next(seeds), 1.5)
        counts = [np.histogram(run.positions(name)[:, 0], 16, (0, 8))[0] + run.counts(name).sum(1) for name in "AB"]
        return np.array([*counts[0][:6], counts[1].sum()])

    for k, (leapt, exact) in enumerate(zip(profile("leap"), profile("auto"), strict=True)):
        check.within(f"bin {k}", ratio(Estimate(leapt, leapt**0.5), Estimate(exact, exact**0.5)), MEAN)


@pytest.mark.parametrize("inflow", [100, 1e9])
@pytest.mark.parametrize("start", [0, 5], ids=["from the start", "after a change"])
@pytest.mark.parametrize("order", [2, 3])
def test_rare_product_of_a_rising_reactant(check, seeds, effort, order, start, inflow):
    """Leaps count a rare product of two or three molecules of a species that a source fills from nothing."""
    cells, reactants = 5000 * effort, f"{order} A"
    making = atrm.Reaction(f"{reactants} -> {reactants} + B", 10 * (order + 1) / inflow**order)
    model = atrm.Model(
        size=(cells,),
        diffusion={"A": 1, "B": 1},
        reactions=[atrm.Reaction("0 -> A", 0, name="source"), making],
        changes=[atrm.Change(start, rates={"source": inflow})],
    )
    made = atrm.simulate(model, atrm.Lattice(1, "leap"), start + 1, next(seeds), bin_width=cells / 50).profile[0, 1]
    check.within("the product", Estimate.of_samples(made / 10 - 1), 0.005)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_rare_product_of_a_spreading_heap(check, seeds, effort, dimensions):
    """Leaps count a rare product of pairs, most of which meet just after their release at a point."""
    count, ages = 10**9, np.linspace(0, 4, 4001)
    meetings = np.trapezoid([(heat_kernel(5, 5, age)[:, 2] ** 2).sum() ** dimensions for age in ages], ages)
    model = atrm.Model(
        size=(5,) * dimensions,
        diffusion={"A": 1, "B": 1},
        reactions=[atrm.Reaction("2 A -> 2 A + B", 8 / (meetings * count**2))],
        initial=[atrm.Fill("A", count, *[(2.5, 2.5)] * dimensions)],
    )
    runs = (atrm.simulate(model, atrm.Lattice(1, "leap"), 4, next(seeds)) for _ in range(60 * effort))
    check.within("the product", Estimate.of_samples([run.total[0, 1] / 8 - 1 for run in runs]), 0.005)


@pytest.mark.parametrize("case", ["loop", "ignition"])
def test_feedback(check, seeds, effort, case):
    """Leaps keep up with two species that make each other, and with a cubic ignition to halfway through it."""
    if case == "loop":
        rates, counts, time, expected = {"A -> A + B": 1, "B -> B + A": 1}, (0, 10**7), 15, 1e7 * math.cosh(15)
    else:  # the integral of dB / (B² (1 - B)), in units of all the molecules
        rates, counts, expected = {"A + 2 B -> 3 B": 1e-24}, (99 * 10**10, 10**10), 5e11
        time = 1 / 0.01 - 1 / 0.5 + math.log(0.99 / 0.01)
    fills = [Fill(name, count) for name, count in zip("AB", counts, strict=True)]
    model = atrm.Model(size=(1,), diffusion={"A": 0, "B": 0}, reactions=reactions_of(rates), initial=fills)
    totals = [total(leapt_to(model, Lattice(1, "leap"), next(seeds), time), "B") for _ in range(20 * effort)]
    check.within("B", Estimate.of_samples(np.array(totals) / expected - 1), MEAN)
