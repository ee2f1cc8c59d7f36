"""Faults known from other simulators."""

import math
import threading
import warnings

import numpy as np
import pytest
from scipy import spatial, stats

import atrm
from tests.verification.setups import (
    CHANNEL,
    METHODS,
    PERIODIC,
    SOLVERS,
    advanced,
    lattice,
    method_named,
    reactions_of,
    total,
    watch,
)
from tests.verification.verdicts import Estimate


def one_species(size=(2, 2, 2), diffusion=1.0, rates=None, count=0):
    return atrm.Model(
        size=size,
        boundaries=CHANNEL,
        diffusion={"A": diffusion},
        reactions=reactions_of(rates or {}),
        initial=[atrm.Fill("A", count=count)],
    )


def fusion(seed, diffusion, initial):
    """Ten steps of A + B -> C in a periodic box of side 4, with C immobile."""
    model = atrm.Model(
        size=(4, 4, 4),
        boundaries=PERIODIC,
        diffusion=diffusion | {"C": 0.0},
        reactions=reactions_of({"A + B -> C": 0.1}, radius=0.2),
        initial=initial,
    )
    simulation = atrm.Simulation(model, atrm.Particles(1e-4), seed=seed)
    start = simulation.positions("A").copy()
    simulation.advance(1e-3)
    return start, simulation.positions("C")


@pytest.mark.parametrize("axis", range(3))
def test_fusion_across_a_wall(seeds, axis):
    """A fusion across a periodic wall leaves its product at that wall, inside the box."""
    name = "xyz"[axis]
    initial = [atrm.Fill("A", 20_000, **{name: (0, 0.05)}), atrm.Fill("B", 20_000, **{name: (3.95, 4)})]
    _, products = fusion(next(seeds), {"A": 1.0, "B": 1.0}, initial)
    low, high = products[:, axis] < 0.3, products[:, axis] > 3.7
    assert np.all((products >= 0) & (products <= 4))
    assert np.all(low | high)
    assert min(low.sum(), high.sum()) > 100


def test_fusion_point(seeds):
    """A fusion with an immobile partner leaves its product where that partner was."""
    initial = [atrm.Fill(name, count=20_000) for name in "AB"]
    start, products = fusion(next(seeds), {"A": 0.0, "B": 1.0}, initial)
    assert len(products) > 100
    assert spatial.KDTree(start).query(products)[0].max() < 1e-9


def fission(seed, count, point, boundaries):
    """The products of parents that all sit at one point. Nothing moves measurably."""
    there = {axis: (at, at + 1e-9) for axis, at in zip("xyz", point, strict=True)}
    model = atrm.Model(
        size=(2, 2, 2),
        boundaries=boundaries,
        diffusion=dict.fromkeys("ABC", 1e-18),
        reactions=reactions_of({"C -> A + B": 1.0}, unbinding_radius=0.6),
        initial=[atrm.Fill("C", count=count, **there)],
    )
    simulation = advanced(model, atrm.Particles(0.01), seed, 1.0)
    return simulation.positions("A"), simulation.positions("B")


def test_fission_is_isotropic(check, seeds, effort):
    """Fission is isotropic, with the products one unbinding radius apart about the parent."""
    first, second = (positions - 1 for positions in fission(next(seeds), 10**5 * effort, (1, 1, 1), PERIODIC))
    assert np.allclose(np.linalg.norm(first, axis=1), 0.3, atol=1e-5)
    assert np.allclose(first.sum(0), -second.sum(0), atol=0.01)
    directions = first / np.linalg.norm(first, axis=1, keepdims=True)
    for axis in range(3):
        x, y, z = np.roll(directions, axis, axis=1).T
        check.samples("a component", z, 0, 1 / 3, scale=1)
        patches = np.histogram2d(z, np.arctan2(y, x), 12, [(-1, 1), (-np.pi, np.pi)])[0]
        check.histogram("patches of equal area", patches, np.ones(patches.shape))


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_fission_in_a_corner(check, seeds, effort, boundary):
    """The products of a fission in a corner obey the walls."""
    products, _ = fission(next(seeds), 10**4 * effort, (0, 0, 0), (boundary,) * 3)
    assert np.all((products >= 0) & (products <= 2))
    from_corner = products if boundary == "reflect" else np.minimum(products, 2 - products)
    for axis in range(3):
        check.uniform("distance from a wall", from_corner[:, axis], 0, 0.3 + 1e-5, bins=20)


def well_mixed(seed, name, effort, rates, initial):
    """A slow reaction in a box so long that its reflecting ends hardly matter. `initial` gives densities."""
    model = atrm.Model(
        size=(40 * effort, 5, 5),
        boundaries=CHANNEL,
        diffusion=dict.fromkeys("ABCD", 1.0),
        reactions=[
            atrm.Reaction(equation, rate=rate, radius=0.1 if "+" in equation else None)
            for equation, rate in rates.items()
        ],
        initial=[atrm.Fill(species, count=density * 1000 * effort) for species, density in initial.items()],
    )
    return advanced(model, method_named(name, 1.0, 2e-3, interface=20 * effort), seed, 0.2)


@pytest.mark.parametrize("name", METHODS)
def test_identical_reactants(check, seeds, effort, name):
    """A + A → B at rate k fires k a² times per volume and time, under every method."""
    simulation = well_mixed(next(seeds), name, effort, {"A + A -> B": 0.004}, {"A": 100})
    start = 100_000 * effort
    left = 1 / (1 + 2 * 0.004 * 100 * 0.2)
    # The linear noise approximation for pair annihilation.
    spread = math.sqrt(2 / 3 * start * left * (1 - left**3)) / 2
    check.close("events", Estimate(total(simulation, "B"), spread), start * (1 - left) / 2, catches=0.1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", METHODS)
def test_shared_reactants(check, seeds, effort, name, order):
    """Two reactions with the same reactants both fire, at their own rates, under every method."""
    if order == 1:
        rates, reacted = {"A -> C": 0.25, "A -> D": 0.75}, -math.expm1(-0.2)
    else:
        rates, reacted = {"A + B -> C": 0.003, "B + A -> D": 0.009}, 1 - 1 / (1 + 0.012 * 50 * 0.2)
    simulation = well_mixed(next(seeds), name, effort, rates, {"A": 50, "B": 50})
    for product, share in (("C", 0.25), ("D", 0.75)):
        mean = 50_000 * effort * reacted * share
        spread = math.sqrt(mean * (1 - reacted * share))
        check.close(product, Estimate(total(simulation, product), spread), mean, catches=0.15)


@pytest.mark.parametrize("name", ["particles", "classic", "matched"])
def test_coarse_step(seeds, name):
    """A time step too coarse for a rate gets a warning, and a fine one gets none."""
    model = one_species(rates={"A -> A + A": 100.0, "A + A -> A": 1e-3}, count=10)
    with pytest.warns(Warning, match="dt"):
        advanced(model, method_named(name, 0.5, 1e-2, 1.0), next(seeds), 0.01)
    with warnings.catch_warnings(action="error"):
        advanced(model, method_named(name, 0.5, 1e-5, 1.0), next(seeds), 0.01)


def test_initial_states_differ(check, seeds, effort):
    """Each seed has its own initial state, with binomial counts."""
    model = one_species(count=40)
    for method in (atrm.Particles(1e-3), atrm.Lattice(1.0)):
        runs = [atrm.Simulation(model, method, seed=next(seeds)) for _ in range(300 * effort)]
        left = [run.counts("A")[:1].sum() + np.sum(run.positions("A")[:, 0] < 1) for run in runs]
        check.draws("molecules in one half", left, stats.binom.pmf(range(41), 40, 0.5))


def test_automatic_seed():
    """An automatic seed is fresh, is recorded, and repeats the run."""
    arguments = one_species(count=1000), atrm.TRM(0.5, 1e-3, 1.0)
    options = {"times": [0.1], "bin_width": 0.1}
    first, second = (atrm.simulate(*arguments, **options) for _ in range(2))
    again = atrm.simulate(*arguments, seed=first.attrs["seed"], **options)
    assert first.attrs["seed"] != second.attrs["seed"]
    assert first.profile.equals(again.profile)
    assert not first.profile.equals(second.profile)


@pytest.mark.parametrize("name", METHODS)
def test_no_shared_state(name):
    """Simulations run in turn do not disturb each other."""
    model, method = one_species(rates={"A -> 0": 1.0}, count=500), method_named(name, 0.5, 1e-3, 1.0)
    alone = advanced(model, method, 1, 0.2)
    first, second = (atrm.Simulation(model, method, seed=seed) for seed in (1, 2))
    for time in (0.05, 0.1, 0.2):
        first.advance(time)
        second.advance(time)
    assert np.array_equal(first.counts("A"), alone.counts("A"))
    assert np.array_equal(first.positions("A"), alone.positions("A"))


@pytest.mark.parametrize("name", METHODS)
def test_events_wait_for_their_time(check, seeds, effort, name):
    """An event just after a sampling time is not applied before it: rare arrivals are Poisson."""
    model, method = one_species(rates={"0 -> A": 0.05}, diffusion=0.0), method_named(name, 1.0, 0.25, 1.0)
    runs = (atrm.Simulation(model, method, seed=next(seeds)) for _ in range(100 * effort))
    totals = np.array([watch(run, lambda s: total(s, "A"), 0, 1.0, 11) for run in runs])
    law = stats.poisson.pmf(range(20), 0.4)
    check.draws("arrivals in an interval", np.diff(totals), law, catches=0.25)
    check.rare("arrivals in the first interval", totals[:, 1].sum(), 0.4 * len(totals))


@pytest.mark.parametrize("solver", SOLVERS)
def test_propensities_do_not_drift(check, seeds, effort, solver):
    """After a burst 10²⁰ times as fast, a slow process still runs at its own rate."""
    model = atrm.Model(
        size=(10 * effort, 10, 10),
        boundaries=CHANNEL,
        diffusion={"A": 0.0, "B": 0.0},
        reactions=reactions_of({"A -> 0": 1e11 / 3, "A + A -> A": 1e9 / 7, "0 -> B": 1e-7 / 3}),
        initial=[atrm.Fill("A", count=100_000 * effort)],
    )
    simulation = finished(lambda: advanced(model, lattice(1.0, solver), next(seeds), 3e8))
    assert total(simulation, "A") == 0
    check.draws("B", simulation.counts("B"), stats.poisson.pmf(range(60), 10), catches=0.05)


@pytest.mark.parametrize("count", [0, 1, 300])
@pytest.mark.parametrize("name", METHODS)
def test_extinction(seeds, name, count):
    """A system that empties, or starts empty, runs to its end."""
    model, end = one_species(rates={"A -> 0": 5.0}, count=count), 1e12 if name in SOLVERS else 50.0
    simulation = finished(lambda: advanced(model, method_named(name, 0.5, 1e-3, 1.0), next(seeds), end))
    assert (total(simulation, "A"), simulation.time) == (0, pytest.approx(end))


def finished(run):
    """What `run` returns; a hang fails the test and does not stop the suite."""
    advanced(one_species(), atrm.TRM(0.5, 1e-3, 1.0), 0, 1e-3)  # any compilation comes before the limit
    results = []
    thread = threading.Thread(target=lambda: results.append(run()), daemon=True)
    thread.start()
    thread.join(120)
    assert results, "the run hangs" if thread.is_alive() else "the run raised an error"
    return results[0]
