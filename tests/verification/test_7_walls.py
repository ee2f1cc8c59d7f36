"""Absorbing walls, sources and baths.

A lattice is compared with the discrete Laplacian, and every other method with the continuum.
"""

import math

import numpy as np
import pytest
from scipy import stats

import atrm
from tests.verification.references.diffusion import heat_kernel, survival
from tests.verification.references.interface import classic_flux
from tests.verification.setups import EVERY_METHOD, SOLVERS, balanced, reactions_of, refined
from tests.verification.verdicts import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

WALLS = ("x-", "x+", "y-", "y+", "z-", "z+")


def share(count, total):
    return Estimate(count / total, math.sqrt(count * (1 - count / total)) / total)


def first_passage(check, seed, count, method, times, surviving):
    model = atrm.Model(
        size=(1,),
        boundaries=[("reflect", "absorb")],
        diffusion={"A": 1},
        initial=[atrm.Fill("A", count, x=(0, 0))],
    )
    run = atrm.simulate(model, method, times, seed).sel(species="A")
    assert (run.total + run.absorbed == count).all()
    passages = np.diff([0, *run.absorbed.values, count])
    check.histogram("times of first passage", passages, -np.diff([1, *surviving, 0]))
    half = list(times).index(0.5)
    check.close("survival to t = 0.5", share(run.total.values[half], count), surviving[half], catches=0.05)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_first_passage(check, seeds, effort, name):
    """Survival and times of first passage from a reflecting wall to an absorbing one."""
    times, count = np.arange(1, 17) / 8, 20_000 * effort
    if name in SOLVERS:
        method, exact = balanced(name, 0.2, 0, 0), [heat_kernel(5, 1, t, (False, True))[:, 0].sum() for t in times]
    else:
        method, exact = refined(name, 0.05, 0.5, count / 4, dt=1 / 1256), survival(times)
    first_passage(check, next(seeds), count, method, times, exact)


@pytest.mark.parametrize("dt", [0.02, 0.25, 0.5])
def test_first_passage_at_long_steps(check, seeds, effort, dt):
    """Particles are absorbed exactly at time steps up to the mean time of passage."""
    times = np.arange(1, 7) / 2
    first_passage(check, next(seeds), 200_000 * effort, atrm.Particles(dt), times, survival(times))


@pytest.mark.high_power(unless=lambda name, walls: walls == WALLS or name in ("auto", "particles", "matched"))
@pytest.mark.parametrize("walls", [*([wall] for wall in WALLS), WALLS], ids="".join)
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_each_wall(check, seeds, effort, name, walls):
    """Each of the six walls absorbs, alone and with the others, beside a decay that competes with it."""
    size, h, time, count = (1, 1.5, 2), 0.25 if name in SOLVERS else 0.025, 0.04, 10_000 * effort
    if name == "adaptive":  # its rule needs a few molecules in a compartment, and warns otherwise
        h, count = 0.05, 100_000
    kinds = [["absorb" if axis + side in walls else "reflect" for side in "-+"] for axis in "xyz"]
    reactions = reactions_of({"A -> B": 5})
    model = atrm.Model(
        size=size, boundaries=kinds, diffusion={"A": 1, "B": 0}, reactions=reactions, initial=[atrm.Fill("A", count)]
    )
    run = atrm.simulate(model, balanced(name, h, 0.5, count / 4, dt=2e-4), [time], next(seeds), bin_width=1)

    def surviving(t):
        axes = zip(size, kinds, strict=True)
        if name in SOLVERS:
            cells = ((round(n / h), n, t, [kind == "absorb" for kind in pair]) for n, pair in axes)
            return math.prod(heat_kernel(*arguments).sum(0).mean() for arguments in cells)
        return math.prod(
            survival(t * (pair.count("absorb") / n) ** 2, uniform=True)[0] for n, pair in axes if "absorb" in pair
        )

    nodes, weights = np.polynomial.legendre.leggauss(12)
    roots = (nodes + 1) / 2  # of t / time, in which the survival is smooth
    decayed = sum(
        w * r * time * 5 * math.exp(-5 * time * r**2) * surviving(time * r**2)
        for w, r in zip(weights, roots, strict=True)
    )
    left = surviving(time) * math.exp(-5 * time)
    check.close("absorbed", share(run.absorbed.values[0, 0], count), 1 - left - decayed, catches=0.2)
    check.close("decayed", share(run.total.values[0, 1], count), decayed)


@pytest.mark.high_power(unless=lambda name, axis: axis == "x" or name in ("auto", "particles", "matched"))
@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_bath_and_sink(check, seeds, effort, name, axis):
    """Between a bath and a sink the profile is linear, the counts are Poisson, and the flux is the exact one."""
    density, h, samples = 1500, 0.25 if name in SOLVERS else 0.05, 24 * effort
    model = atrm.Model(
        size=(1, 1),
        boundaries=[("reflect", "absorb") if along == axis else "reflect" for along in "xy"],
        diffusion={"A": 1, "B": 1},
        sources=[atrm.Bath("A", density, axis + "-")],
        initial=[atrm.Fill("B", 50, **{axis: (0, 0)})],
    )
    method = refined(name, h, 0.4, 0.6 * density, dt=h**2 / (math.pi if name == "classic" else 8))
    run = atrm.simulate(model, method, 0.5 * np.arange(2, samples + 2), next(seeds), bin_width=0.25, field=True)
    field = run.field.sel(species="A").transpose("time", ..., axis).values / 16
    expected = np.broadcast_to(density / 16 * np.array([7, 5, 3, 1]) / 8, field.shape)
    laws = stats.poisson.pmf(np.arange(200), expected.reshape(-1, 1))
    check.draws("a bin", np.rint(field), laws, catches=0.04)
    check.histogram("profile", field.sum(axis=0), expected.sum(axis=0), total_is_fixed=False)
    flux = np.diff(run.absorbed.sel(species="A").values) / 0.5
    exact = density * (classic_flux(method.h, method.dt, 0.4) if (name, axis) == ("classic", "x") else 1)
    check.close("flux", Estimate(flux.mean(), math.sqrt(density / (0.5 * len(flux)))), exact, catches=0.05)
    assert (run.total + run.absorbed).sel(species="B").values.tolist() == [50] * samples  # its bath takes no other


@pytest.mark.high_power(unless=lambda dt: dt == 0.02)
@pytest.mark.parametrize("dt", [1e-4, 0.02])
def test_bath_with_decay(check, seeds, effort, dt):
    """A bath gives the exact profile of a decaying species and of its product, also at k Δt = 2."""
    density, rate, time = 1e6 * effort, 100, 0.2
    model = atrm.Model(
        size=(2,),
        diffusion={"A": 1, "B": 0},
        reactions=reactions_of({"A -> B": rate}),
        sources=[atrm.Bath("A", density, "x+")],
        changes=[atrm.Change(time, remove="B")],
    )
    simulation = atrm.Simulation(model, atrm.Particles(dt), next(seeds))
    simulation.advance(time + 0.02)
    edges = np.linspace(0, 0.5, 26)
    expected = -np.diff(np.exp(-10 * edges)) * density / 10
    for species, factor in (("A", 1), ("B", rate * 0.02)):
        counts = np.histogram(2 - simulation.positions(species), edges)[0]
        check.histogram(species, counts, factor * expected, total_is_fixed=False)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_sources_on_every_wall(check, seeds, effort, name):
    """A source on each wall gives Poisson influx, evenly over that wall."""
    size, flux, time = (2, 1, 1.5), 4e5 * effort, 0.02
    model = atrm.Model(
        size=size,
        diffusion={f"S{k}": 1e-3 for k in range(6)},
        sources=[atrm.Source(f"S{k}", flux, wall) for k, wall in enumerate(WALLS)],
    )
    method = balanced(name, 0.25, 1, 1e4 * effort, dt=1e-3)
    field = atrm.simulate(model, method, time, next(seeds), bin_width=0.5, field=True).field.values[0] / 8
    for k, counts in enumerate(field):
        beside = np.take(counts, -(k % 2), axis=k // 2)
        assert beside.sum() == pytest.approx(counts.sum(), abs=3)
        check.histogram(WALLS[k], beside, np.full(beside.shape, flux * time / 4), total_is_fixed=False)
