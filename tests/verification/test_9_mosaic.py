"""Mosaics, and domains of any shape."""

import math

import numpy as np
import pytest
from scipy import ndimage, special, stats

import atrm
from atrm.core.probes import with_solver
from tests.verification.references import interface as exact
from tests.verification.setups import LEAPS, SOLVERS, reactions_of, total, watch
from tests.verification.verdicts import Estimate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def by_compartment(simulation, species):
    """Molecules of both regimes."""
    counts, size = simulation.counts(species), simulation.model.size
    return counts + np.histogramdd(simulation.positions(species), counts.shape, [(0, length) for length in size])[0]


@pytest.mark.parametrize(
    "solver", ["auto", *(pytest.param(s, marks=pytest.mark.high_power) for s in (*SOLVERS[1:], LEAPS))]
)
@pytest.mark.parametrize("size", [(120,), (14, 9.5), (6, 5, 4.3)], ids=len)
def test_uniform_field(check, seeds, effort, size, solver):
    """A uniform field of two species stays uniform and Poisson on a random mosaic, at the longest step."""
    shape, density = [round(length) for length in size], 40
    detail = atrm.Mask(np.random.default_rng(next(seeds)).random(shape) < 0.5)
    model = atrm.Model(
        size=size,
        boundaries=("reflect", "periodic", "reflect")[: len(size)],
        diffusion={"A": 1, "B": 0.2},
        reactions=reactions_of({"0 -> A": density / 2, "A -> B": 0.5, "B -> 0": 0.5}),
        initial=[atrm.Fill(species, concentration=density) for species in "AB"],
    )
    method = with_solver(atrm.Mosaic(1, 0.05, particles=detail), solver)
    simulation, mean = atrm.Simulation(model, method, next(seeds)), density * math.prod(size) / math.prod(shape)
    samples = watch(simulation, lambda s: [by_compartment(s, name) for name in "AB"], 12, 12, 15 * effort)
    for counts in samples.swapaxes(0, 1):
        for part in (detail.values, ~detail.values):
            check.draws("a compartment", counts[:, part], stats.poisson.pmf(range(130), mean), catches=0.03)
    within = simulation.positions("A") * np.divide(shape, size) % 1
    check.uniform("place in a compartment", within, 0, 1, bins=10)


SHAPES = {
    "ring": atrm.Ball((5, 5), 4.6) & ~atrm.Ball((5.3, 5), 1.7),
    "outline": atrm.Mask(
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(37, 41)), 3, mode="wrap") > -0.06
    ),
    "holes": ~(atrm.Ball((0, 5), 2.2) | atrm.Box(x=(4.1, 4.15), y=(0, 7)) | atrm.Ball((7, 7), 0.3)),
}


@pytest.mark.high_power(unless=lambda name, shape: shape == "holes" or name in SOLVERS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["auto", "nsm", "particles", "mosaic", "adaptive"])
def test_uniform_inside(check, seeds, effort, name, shape):
    """Inside any shape, a field that is made and decays stays uniform and Poisson, and nothing is outside."""
    inside, density, size = SHAPES[shape], 200, (10, 10)
    method = {
        "particles": atrm.Particles(0.01),
        "mosaic": atrm.Mosaic(0.5, 0.01),
        "adaptive": atrm.Mosaic(0.5, 0.01, c_max=0.95 * density),
    }.get(name) or atrm.Lattice(0.5, name)
    model = atrm.Model(
        size=size,
        boundaries=("periodic", "reflect"),
        inside=inside,
        diffusion={"A": 1},
        reactions=reactions_of({"0 -> A": density, "A -> 0": 1}),
        initial=[atrm.Fill("A", concentration=density)],
    )
    simulation = atrm.Simulation(model, method, next(seeds))
    fine = (np.arange(2000) + 0.5) / 200
    share = inside._contains(np.ix_(fine, fine), size).reshape(20, 100, 20, 100).mean((1, 3))
    if name in SOLVERS:
        share = simulation.on_lattice("A")
        assert np.array_equal(share, inside._contains(np.ix_(fine[50::100], fine[50::100]), size))

    def counted(simulation):
        assert inside._contains(simulation.positions("A").T, size).all()
        particles = np.histogram2d(*simulation.positions("A").T, 20, [(0, 10)] * 2)[0]
        return particles if name == "particles" else particles + simulation.counts("A")

    counts = watch(simulation, counted, 6, 4, 4 * effort)
    check.draws("a whole compartment", counts[:, share == 1], stats.poisson.pmf(range(150), density / 4), catches=0.03)
    check.histogram(
        "compartments", counts.sum(0)[share > 0], share[share > 0] * len(counts) * density / 4, total_is_fixed=False
    )


@pytest.mark.parametrize("name", ["lattice", "particles", "mosaic"])
def test_thin_walls(seeds, effort, name):
    """Nothing passes, or reacts across, a slanted or straight wall that is a thousand times thinner than a step."""
    shell = atrm.Ball((2, 3), 1.3301) & ~atrm.Ball((2, 3), 1.33)
    model = atrm.Model(
        size=(8, 6),
        inside=~(shell | atrm.Box(x=(5.1, 5.1001))),
        diffusion=dict.fromkeys("ABC", 1),
        reactions=[
            atrm.Reaction("A + B -> C", 0.01, radius=0.3),
            atrm.Reaction("A -> 2 A", 1, unbinding_radius=0.5),
            atrm.Reaction("2 A -> A", 0.01, radius=0.3),
        ],
        initial=[
            atrm.Fill("A", concentration=100, where=atrm.Ball((2, 3), 1.33) | atrm.Box(x=(5.1001, 8))),
            atrm.Fill("B", concentration=100, x=(0, 5.1), where=~atrm.Ball((2, 3), 1.3301)),
        ],
    )
    methods = {"lattice": atrm.Lattice(0.5), "particles": atrm.Particles(0.005), "mosaic": atrm.Mosaic(0.5, 0.005, 60)}
    simulation = atrm.Simulation(model, methods[name], next(seeds))
    before = total(simulation, "B")
    simulation.advance(5 * effort)
    assert (total(simulation, "B"), total(simulation, "C")) == (before, 0)
    assert total(simulation, "A") > 1500


@pytest.mark.parametrize("name", ["lattice", "particles", "mosaic"])
def test_diffusion_in_a_disc(check, seeds, effort, name):
    """The slowest mode of a disc decays at its exact rate."""
    count, time, h = 60_000 * effort, 0.15, 0.05
    methods = {"lattice": atrm.Lattice(h), "particles": atrm.Particles(1e-4), "mosaic": atrm.Mosaic(h, 1e-4)}
    fill = atrm.Fill("A", count, x=(1, 2))
    model = atrm.Model(size=(2, 2), inside=atrm.Ball((1, 1), 1), diffusion={"A": 1}, initial=[fill])
    run = atrm.simulate(model, methods[name], [0, time], next(seeds), bin_width=h, field=True).sel(species="A")
    root, x, y = special.jnp_zeros(1, 1)[0], run.x - 1, run.y - 1
    mode = special.j1(root * np.hypot(x, y)) * x / np.hypot(x, y)
    start, end = (run.field * mode).sum(["x", "y"]).values * h**2
    error = math.sqrt((run.field[1] * mode**2).sum() * h**2) / end / time
    check.close("rate", Estimate(math.log(start / end) / time, error), root**2, catches=0.1)


@pytest.mark.parametrize("beyond", [0, 0.02, 0.25])
def test_diffusion_in_a_channel(check, seeds, effort, beyond):
    """Along a channel, cos πx decays within 3 % of its rate wherever the edge lies between two faces."""
    count, sides = 20_000 * effort, (1 - beyond, 5 + beyond)
    fills = [atrm.Fill("A", count, x=(0, 1))]
    model = atrm.Model(size=(10, 6, 6), inside=atrm.Box(y=sides, z=sides), diffusion={"A": 1}, initial=fills)
    run = atrm.simulate(model, atrm.Mosaic(1, 0.01), [0, 3], next(seeds))
    start, end = (run.profile * np.cos(np.pi * run.x / 10)).sum("x").values.ravel() * 36 / count
    scale = 3 * (np.pi / 10) ** 2
    measured = Estimate(math.log(start / end) / scale - 1, 0.3 / math.sqrt(count) / end / scale)  # cos varies by < 0.3
    check.within("rate", measured, 0.03)
    check.figure(f"Decay of cos πx along a channel that ends {beyond} h beyond a face", measured, "aim: ±3 %")


@pytest.mark.high_power(unless=lambda h, aim: h == 0.1)
@pytest.mark.parametrize(("h", "aim"), [(0.05, 0.001), (0.1, 0.0035)])
def test_morphogen(check, seeds, effort, h, aim):
    """Ê with the lattice below 0.5, at Δt = 10⁻⁴: within 0.1 % at h = 0.05, and 0.35 % at h = 0.1."""
    flux, duration = 1e5, 5 * effort
    model = atrm.Model(
        size=(5,), diffusion={"A": 1}, reactions=reactions_of({"A -> 0": exact.DECAY}), sources=[atrm.Source("A", flux)]
    )
    simulation = atrm.Simulation(model, atrm.Mosaic(h, 1e-4, particles=atrm.Box(x=(0.5, 5))), next(seeds))
    below, totals = watch(
        simulation, lambda s: (s.counts("A").sum(), total(s, "A")), 1.28, 0.016, round(duration / 0.016)
    ).T
    mean = flux / exact.DECAY
    check.close("total", Estimate(totals.mean(), math.sqrt(mean * 2 / (exact.DECAY * duration))), mean, kind="other")
    measured = Estimate.of_series((below - exact.EXACT_BELOW * totals) / mean)
    check.within("Ê", measured, aim)
    check.figure(f"Ê, mosaic, h = {h}, Δt = 0.0001", measured, f"aim: ±{100 * aim:g} %")


@pytest.mark.high_power
def test_conduction_along_an_interface(check, seeds, effort):
    """With a disc of lattice at h = 0.05, cos πx decays within 0.4 % of its rate."""
    h, count, times = 0.05, 30_000 * effort**2, [0.02, 0.12]
    fills = [
        atrm.Fill("A", round(count * (1 + math.cos(math.pi * (k + 0.5) / 20)) / 20), x=(k * h, k * h + h))
        for k in range(20)
    ]
    model = atrm.Model(size=(1, 1), diffusion={"A": 1}, initial=fills)
    method, rates = atrm.Mosaic(h, 5e-5, particles=~atrm.Ball((0.5, 0.5), 0.3)), []
    for _ in range(8):
        run = atrm.simulate(model, method, times, next(seeds), bin_width=h)
        early, late = (run.profile * np.cos(np.pi * run.x)).sum("x").values.ravel()
        rates.append(math.log(early / late) / 0.1 / math.pi**2 - 1)
    check.within("rate", measured := Estimate.of_samples(rates), 0.004)
    check.figure("Decay of cos πx with a disc of lattice, h = 0.05", measured, "aim: ±0.4 %")


HALF = atrm.Box(x=(10, 20))
REGIMES = {
    "both lattice": {},
    "A lattice": {"c_max": {"B": math.inf, "C": math.inf}},
    "B and C lattice": {"c_max": {"A": math.inf}},
    "C lattice": {"c_max": {"A": math.inf, "B": math.inf}},
    "A and B lattice": {"c_max": {"C": math.inf}},
    "an interface for all": {"particles": HALF},
    "an interface for B and C": {"particles": HALF, "c_max": {"A": math.inf}},
}


@pytest.mark.high_power(unless=lambda regimes: regimes in ("both lattice", "A lattice", "an interface for all"))
@pytest.mark.parametrize("regimes", REGIMES)
def test_equilibrium(check, seeds, effort, regimes):
    """A + B ⇌ C is within 2 % of equilibrium with either, both or neither on the lattice, also beside an interface."""
    reactions = [atrm.Reaction("A + B -> C", 0.5, radius=0.4), atrm.Reaction("C -> A + B", 1)]
    fills = [atrm.Fill(species, concentration=2) for species in "ABC"]
    model = atrm.Model(
        size=(20, 10, 10), boundaries="periodic", diffusion=dict.fromkeys("ABC", 1), reactions=reactions, initial=fills
    )
    simulation = atrm.Simulation(model, atrm.Mosaic(2.5, 0.004, **REGIMES[regimes]), next(seeds))

    def densities(simulation):
        """In all, in the compartments on each side of the two interfaces, and in the particles' first radius."""
        rows = []
        for species in "ABC":
            layers, x = by_compartment(simulation, species).sum((1, 2)) / 250, simulation.positions(species)[:, 0]
            rows.append(
                [layers.mean(), layers[[0, 3]].mean(), layers[[4, 7]].mean(), np.sum(abs(abs(x - 15) - 4.8) < 0.2) / 80]
            )
        return rows

    a, b, c = watch(simulation, densities, 3, 0.25, 200 * effort).transpose(1, 2, 0)
    places = ("in all", "last compartment", "first compartment", "first radius")[: 4 if "interface" in regimes else 1]
    for k, place in enumerate(places):
        measured = Estimate.of_series((c[k] - a[k] - b[k] + 2) / 2)  # c / (K a b) - 1, to first order
        check.within(place, measured, 0.02)
        check.figure(f"A + B ⇌ C, mosaic, {regimes}: c/(Kab) − 1, {place}", measured, "aim: ±2 %")


def fisher(size, where):
    reactions = [atrm.Reaction("A -> 2 A", 1, unbinding_radius=0.3), atrm.Reaction("2 A -> A", 1, radius=0.5)]
    fills = [atrm.Fill("A", concentration=1, where=where)]
    return atrm.Model(
        size=size, boundaries=("reflect", "reflect", "periodic"), diffusion={"A": 1}, reactions=reactions, initial=fills
    )


SEED = atrm.Ball((0, 0, 2.5), 6)
FRONTS = {
    "Fisher ring": (fisher((55, 55, 5), SEED), "A", 0.7),
    "Fisher front in −x": (fisher((60, 20, 5), atrm.Box(x=(55, 60))), "A", 0.7),
    "epidemic ring": (
        atrm.Model(
            size=(55, 55, 5),
            boundaries=("reflect", "reflect", "periodic"),
            diffusion={"S": 1, "I": 1},
            reactions=[atrm.Reaction("S + I -> 2 I", 1, radius=0.5)],
            initial=[atrm.Fill("S", concentration=1, where=~SEED), atrm.Fill("I", concentration=1, where=SEED)],
        ),
        "I",
        {"S": 0, "I": 0.7},
    ),
}


@pytest.mark.high_power(unless=lambda front: front != "epidemic ring")
@pytest.mark.parametrize("front", FRONTS)
def test_front_speed(check, seeds, effort, front):
    """At h = 2.5 the speeds of a Fisher ring, a front in −x and an epidemic ring are within 2 % of the particles'."""
    model, species, c_max = FRONTS[front]

    def speed(method):
        runs = (atrm.simulate(model, method, [10, 25], next(seeds), bin_width=60) for _ in range(4 * effort**2))
        areas = np.array([run.total.sel(species=species).values for run in runs]) / 5
        return Estimate.of_samples(np.diff(np.sqrt(4 * areas / np.pi) if "ring" in front else areas / 20) / 15)

    particles = speed(atrm.Particles(0.01))
    for name, method in (("mosaic", atrm.Mosaic(2.5, 0.01, c_max, 0.4)), ("lattice", atrm.Lattice(2.5))):
        other = speed(method)
        excess = Estimate(
            other.value / particles.value - 1, math.hypot(other.error, particles.error) / particles.value, other.freedom
        )
        if name == "mosaic":
            check.within("speed", excess, 0.02)
        check.figure(f"Speed over the particles', {front}, {name}", excess, "aim: ±2 %" * (name == "mosaic"))


def test_the_rule_is_calm(seeds):
    """Behind a Fisher ring the mosaic is one smooth piece, and hardly a compartment changes back."""
    simulation = atrm.Simulation(FRONTS["Fisher ring"][0], atrm.Mosaic(2.5, 0.01, 0.7, 0.4), next(seeds))
    mosaics = watch(simulation, lambda s: s.on_lattice("A"), 0, 0.1, 251).astype(int)
    changes, last = np.diff(mosaics, axis=0), mosaics[-1]
    assert np.sum(changes < 0) < 0.02 * np.sum(changes > 0)
    assert np.sum(ndimage.binary_fill_holes(last[..., 0]) != last[..., 0]) <= 1
    faces = sum(np.abs(np.diff(last, axis=axis)).sum() for axis in (0, 1))
    assert faces < 1.5 * 4 * math.sqrt(2 * last.sum() / math.pi)  # of a smooth quarter disc, two compartments deep


@pytest.mark.parametrize("size", [(6,), (6, 3), (6, 3, 2)], ids=len)
def test_strong_inflow(check, seeds, effort, size):
    """A region that makes many molecules in a step fills its part of each compartment, in both regimes."""
    where, rate = atrm.Box((0.5, 4.25), *[(0.75, 2)] * (len(size) - 1)), 20_000 * effort
    model = atrm.Model(size=size, diffusion={"A": 0}, reactions=[atrm.Reaction("0 -> A", rate, where=where)])
    simulation = atrm.Simulation(model, atrm.Mosaic(1, 0.1, particles=atrm.Box(x=(2, 6))), seed=next(seeds))
    simulation.advance(1)
    expected = rate * np.array([0.5, 1, 1, 1, 0.25, 0])
    for length in size[1:]:
        expected = np.multiply.outer(expected, [0.25, 1, 0][:length])
    check.histogram("compartments", by_compartment(simulation, "A"), expected, total_is_fixed=False)
    check.uniform("x", simulation.positions("A")[:, 0], 2, 4.25)
