"""Random numbers and free diffusion."""

import itertools
import math

import numpy as np
import pytest
from scipy import fft, special, stats

import atrm
from atrm.core.probes import normals
from tests.verification.references.diffusion import bin_probabilities
from tests.verification.setups import PERIODIC, advanced, watch
from tests.verification.verdicts import Estimate


def test_moments(check, seeds, effort):
    """Normals: the first six moments, and the distribution in 1,000 bins."""
    sums, bins, size = np.zeros(7), np.zeros(1000), 0
    for seed in itertools.islice(seeds, 4 * effort):
        z = normals(seed, 10**6)
        sums += np.polynomial.hermite_e.hermevander(z, 6).sum(0)
        bins += np.bincount((1000 * special.ndtr(z)).astype(int), minlength=1000)
        size += z.size
    # The Hermite polynomials of a normal are uncorrelated, with mean 0 and variance n!.
    means = [Estimate(sums[n] / size, math.sqrt(math.factorial(n) / size)) for n in range(7)]
    check.close("mean", means[1], 0, scale=1)
    check.close("variance - 1", means[2], 0, scale=1, kind="variance", catches=0.005)
    check.noise("moments 3 to 6", np.array([mean.value / mean.error for mean in means[3:]]))
    check.histogram("distribution", bins, np.ones(1000))


def test_tails(check, seeds, effort):
    """Normals: each tail beyond 4, 4.5, 5, 5.5, 5.8 and 6.5 σ."""
    block, blocks = 10**6, 200 * effort
    draws = (normals(seed, block) for seed in itertools.islice(seeds, blocks))
    far = np.concatenate([z[np.abs(z) > 4] for z in draws])
    for limit in (4, 4.5, 5, 5.5, 5.8, 6.5):
        expected = block * blocks * stats.norm.sf(limit)
        check.rare(f"above {limit}", np.sum(far > limit), expected)
        check.rare(f"below -{limit}", np.sum(far < -limit), expected)
        check.rare(f"beyond ±{limit}", np.sum(abs(far) > limit), 2 * expected)


def correlations(first, second):
    """Standardised circular correlations at every lag, of the values and of their squares.

    The squares would show two normals that share a Box-Muller radius in the wrong way.
    """
    pairs = [(first, second), ((first**2 - 1) / math.sqrt(2), (second**2 - 1) / math.sqrt(2))]
    return np.array([fft.irfft(fft.rfft(a) * fft.rfft(b).conj()) for a, b in pairs]) / math.sqrt(first.size)


def displacements(seed, particles, steps):
    """Steps of a real run, in units of their deviation, with axes (step, axis, particle)."""
    model = atrm.Model(
        size=(1, 1, 1), boundaries=PERIODIC, diffusion={"A": 0.5}, initial=[atrm.Fill("A", count=particles)]
    )
    simulation = atrm.Simulation(model, atrm.Particles(1e-4), seed=seed)
    paths = watch(simulation, lambda s: s.positions("A").T.astype(float), 0, 1e-4, steps + 1)
    return ((np.diff(paths, axis=0) + 0.5) % 1 - 0.5) / 0.01


def test_independence_within_a_run(check, seeds, effort):
    """Steps are independent between particles, axes and time steps, at every lag."""
    steps = displacements(next(seeds), 2**16 * effort, 3)
    check.samples("a step", steps, 0, 1, scale=1)
    streams = steps.reshape(9, -1)
    own = [correlations(stream, stream)[:, 1 : stream.size // 2] for stream in streams]
    check.noise("between particles", np.ravel(own))
    pairs = np.array([correlations(*pair) for pair in itertools.combinations(streams, 2)])
    check.noise("one particle, between axes and time steps", pairs[..., 0].ravel())
    check.noise("between axes and time steps, at any lag", pairs.ravel())


def test_independence_of_seeds(check, effort):
    """Steps are independent between neighbouring seeds, at every lag."""
    runs = [displacements(seed, 2**12 * effort, 2).ravel() for seed in (0, 1, 2, 3, 2**32, 2**32 + 1)]
    check.noise("whole runs", np.ravel([correlations(*pair) for pair in itertools.combinations(runs, 2)]))
    first = np.array([normals(seed, 1)[0] for seed in range(2**9 * effort)], float)
    check.samples("each seed's first normal", first, 0, 1, scale=1)
    check.noise("first normals", correlations(first, first)[:, 1 : first.size // 2].ravel())


@pytest.mark.parametrize(("side", "dt"), [(100, 1e-3), (1e4, 1e-8)])
def test_mean_squared_displacement(check, seeds, effort, side, dt):
    """Mean squared displacement is 2Dt on each axis, also for steps of 10⁻⁹ of the box."""
    diffusion = {"Fast": 3.0, "Slow": 0.03, "Still": 0.0}
    initial = [atrm.Fill(name, count=30_000 * effort) for name in diffusion]
    model = atrm.Model(size=(side,) * 3, boundaries=PERIODIC, diffusion=diffusion, initial=initial)
    simulation = atrm.Simulation(model, atrm.Particles(dt), seed=next(seeds))
    start = {name: simulation.positions(name).astype(float) for name in diffusion}
    for steps in (1, 10, 200):
        simulation.advance(steps * dt)
        for name in ("Fast", "Slow"):
            moved = (simulation.positions(name) - start[name] + side / 2) % side - side / 2
            variance = 2 * diffusion[name] * steps * dt
            for axis in range(3):
                check.samples(f"{name}, {steps} steps", moved[:, axis], 0, variance, scale=variance**0.5)
    assert np.array_equal(simulation.positions("Still"), start["Still"])


@pytest.mark.parametrize("step", [0.02, 0.5, 7.0])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_uniformity_at_walls(check, seeds, effort, boundary, step):
    """A uniform field stays uniform at both kinds of wall, even for steps longer than the box."""
    size = (1.0, 0.7, 2.3)
    initial = [atrm.Fill("A", count=100_000 * effort)]
    model = atrm.Model(size=size, boundaries=(boundary,) * 3, diffusion={"A": step**2 / 2}, initial=initial)
    positions = advanced(model, atrm.Particles(1.0), next(seeds), 20).positions("A")
    for axis, side in enumerate(size):
        check.uniform(f"axis {axis}", positions[:, axis], 0, side, bins=100)
        from_wall = np.minimum(positions[:, axis], side - positions[:, axis])
        check.rare(f"at the walls of axis {axis}", np.sum(from_wall < 1e-4 * side), 2e-4 * len(positions))


@pytest.mark.parametrize("steps", [1, 25])
@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_spreading_beside_walls(check, seeds, effort, boundary, steps):
    """A point release beside both kinds of wall spreads as the method of images says."""
    start = {"x": 0.05, "y": 0.9, "z": 0.3}
    release = atrm.Fill("A", count=100_000 * effort, **{axis: (at, at + 1e-9) for axis, at in start.items()})
    model = atrm.Model(size=(1, 1, 1), boundaries=(boundary,) * 3, diffusion={"A": 0.02}, initial=[release])
    positions = advanced(model, atrm.Particles(1 / steps), next(seeds), 1).positions("A")
    edges = np.linspace(0, 1, 51)
    for values, (axis, at) in zip(positions.T, start.items(), strict=True):
        check.histogram(axis, np.histogram(values, edges)[0], bin_probabilities(edges, at, 0.2, boundary))
