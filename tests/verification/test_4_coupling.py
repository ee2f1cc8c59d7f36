"""The interface."""

import math

import numpy as np
import pytest
from scipy import stats

import atrm
from atrm.core.probes import with_solver
from tests.verification.references import interface as exact
from tests.verification.setups import CHANNEL, COUPLINGS, advanced, reactions_of, watch
from tests.verification.verdicts import Estimate


def morphogen(flux):
    return atrm.Model(
        size=(math.inf, 1, 1),
        boundaries=CHANNEL,
        diffusion={"A": 1.0},
        reactions=reactions_of({"A -> 0": exact.DECAY}),
        sources=[atrm.Source("A", flux=flux)],
    )


def steady_error(check, method, h, seed, flux, duration):
    """Ê, with the noise of the total taken out.

    The total is Poisson with mean flux/k, which is checked here. Subtracting its fluctuation, scaled by the
    share below the interface, leaves the mean of E as it is and cuts its standard error about fourfold.
    """

    def below_and_total(simulation):
        layers, x = simulation.counts("A").sum((1, 2)), simulation.positions("A")[:, 0]
        below = layers[: round(exact.INTERFACE / h)].sum() + np.sum(x < exact.INTERFACE)
        return below, layers.sum() + x.size

    simulation = atrm.Simulation(morphogen(flux), method, seed=seed)
    below, totals = watch(simulation, below_and_total, 1.28, 0.016, round(duration / 0.016)).T
    mean = flux / exact.DECAY
    # The total forgets at rate k, which gives the standard error of its time average.
    average = Estimate(totals.mean(), math.sqrt(mean * 2 / (exact.DECAY * duration)))
    check.close("total", average, mean, kind="other")
    return Estimate.of_series((below - exact.EXACT_BELOW * totals) / mean)


def fixed_error(check, seeds, effort, coupling, h, dt, solver="auto"):
    """Ê at a fixed interface, compared with the recurrence; returns both."""
    method = with_solver(atrm.TRM(h, dt, exact.INTERFACE, coupling=coupling), solver)
    measured = steady_error(check, method, h, next(seeds), flux=1e5, duration=6 * effort)
    expected = (exact.classic(h, dt) if coupling == "classic" else exact.matched(h)).error
    check.close("Ê", measured, expected, scale=1, catches=0.0035)
    return measured, expected


@pytest.mark.parametrize(
    ("h", "dt"),
    [(0.05, 1e-4), (0.05, 1.6e-3), (0.1, 1e-4), (0.1, 1.6e-3)],
)
def test_classic_error(check, seeds, effort, h, dt):
    """Classic coupling: Ê against the linear recurrence."""
    measured, expected = fixed_error(check, seeds, effort, "classic", h, dt)
    check.figure(f"Ê, TRM, classic, h = {h}, Δt = {dt:g}", measured, expected)


@pytest.mark.high_power(unless=lambda h, dt: (h, dt) in [(0.05, 1e-4), (0.1, 1.6e-3)])
@pytest.mark.parametrize(("h", "dt"), [(h, dt) for h in (0.05, 0.1) for dt in (1e-5, 1e-4, 1.6e-3)])
def test_matched_error(check, seeds, effort, h, dt):
    """Matched coupling: Ê against the recurrence, and within 0.1 % at h = 0.05 and 0.3 % at h = 0.1."""
    measured, expected = fixed_error(check, seeds, effort if dt > 1e-5 else effort / 4, "matched", h, dt)
    check.within("Ê", measured, {0.05: 0.001, 0.1: 0.003}[h])
    check.figure(f"Ê, TRM, matched, h = {h}, Δt = {dt:g}", measured, expected)


@pytest.mark.parametrize("solver", ["bundles", "nsm"])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_error_under_other_solvers(check, seeds, effort, coupling, solver):
    """Both couplings: Ê against the recurrence at h = 0.25, under the other lattice solvers."""
    fixed_error(check, seeds, effort, coupling, 0.25, 1.6e-3, solver)


def test_lattice_error(check, seeds, effort):
    """The lattice alone: Ê against the discrete Laplacian."""
    model = atrm.Model(
        size=(5, 1, 1),
        boundaries=CHANNEL,
        diffusion={"A": 1.0},
        reactions=reactions_of({"A -> 0": exact.DECAY}),
        sources=[atrm.Source("A", flux=1e5)],
    )
    simulation = atrm.Simulation(model, atrm.Lattice(0.25), seed=next(seeds))
    below = watch(simulation, lambda s: s.counts("A")[:2].sum(), 1.5, 0.1, 400 * effort)
    mean = 1e4 * exact.lattice_alone(0.25).below
    check.series("the number below 0.5", below, mean, mean, catches=0.006)


def fitted_order(sides, errors, weights=None):
    (order, _), covariance = np.polyfit(np.log(sides), np.log(np.abs(errors)), 1, w=weights, cov="unscaled")
    return Estimate(order, math.sqrt(covariance[0, 0]))


@pytest.mark.parametrize(
    ("coupling", "sides", "order"),
    [("classic", (0.125, 0.1, 0.05), 1), ("matched", (0.25, 0.125, 0.1), 2)],
    ids=COUPLINGS,
)
def test_order_of_convergence(check, seeds, effort, coupling, sides, order):
    """The fitted order in h, with Δt ∝ h², is the recurrence's, and near 1 (classic) and 2 (matched)."""
    runs = [fixed_error(check, seeds, effort, coupling, h, h**2 / 25) for h in sides]
    weights = [abs(expected) / measured.error for measured, expected in runs]
    fitted = fitted_order(sides, [measured.value for measured, _ in runs], weights)
    predicted = fitted_order(sides, [expected for _, expected in runs], weights).value
    check.close("order", fitted, predicted, catches=0.5, kind="other")
    assert round(predicted) == order
    check.figure(f"Order in h, {coupling}, h from {sides[-1]} to {sides[0]}", fitted, predicted, unit="")


def moving_error(check, seeds, effort, coupling, delta_c):
    flux = 1e4
    peak = flux / exact.BETA
    method = atrm.ATRM(0.1, 1e-4, exact.INTERFACE, 0.206 * peak, delta_c * peak, coupling=coupling)
    return steady_error(check, method, 0.1, next(seeds), flux, duration=25 * effort)


@pytest.mark.parametrize("delta_c", [0.0, 0.04])
def test_matched_moving_interface(check, seeds, effort, delta_c):
    """Matched coupling: Ê within 0.4 % at a moving interface, with h = 0.1 and 1,000 molecules."""
    measured = moving_error(check, seeds, effort, "matched", delta_c)
    check.within("Ê", measured, 0.004)
    check.figure(f"Ê, ATRM, matched, h = 0.1, flux 10⁴, δc = {delta_c:g}", measured, "aim: ±0.4 %")


def test_classic_moving_interface(check, seeds, effort):
    """Classic coupling: hysteresis lessens the error of a moving interface, as the paper finds."""
    errors = {delta_c: moving_error(check, seeds, effort, "classic", delta_c) for delta_c in (0.0, 0.08)}
    for delta_c, measured in errors.items():
        check.figure(f"Ê, ATRM, classic, h = 0.1, flux 10⁴, δc = {delta_c:g}", measured)
    restless, calm = errors.values()
    assert restless.value + restless.tolerance < calm.value - calm.tolerance < 0


@pytest.mark.parametrize("walls", ["periodic", "reflect"])
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_uniform_field(check, seeds, effort, coupling, walls):
    """A uniform field of two species stays uniform across the interface and along it."""
    h, dt, steps, size = 0.25, 2e-4, 60, (1.0, 0.8, 0.45)
    diffusion, shape = {"A": 1.0, "B": 0.25}, (4, 3, 2)
    initial = [atrm.Fill(name, count=500_000 * effort) for name in diffusion]
    model = atrm.Model(size=size, boundaries=("reflect", walls, walls), diffusion=diffusion, initial=initial)
    simulation = advanced(model, atrm.TRM(h, dt, 0.5, coupling=coupling), next(seeds), steps * dt)

    for name, d in diffusion.items():
        # The classic coupling returns absorbed molecules all at once, just before they are counted. So at
        # that moment the last layer holds an excess, here of up to 3 %, which the recurrence predicts.
        step = exact.ClassicStep(h, d * dt, layers=2, depth=0.5)
        expected = step.volumes
        for _ in range(steps if coupling == "classic" else 0):
            expected = step.matrix @ expected
        layers, positions = simulation.counts(name)[:2], simulation.positions(name)
        across = np.r_[layers.sum((1, 2)), np.histogram(positions[:, 0], step.panels, (0.5, 1))[0]]
        check.histogram(f"{name} across", across, step.by_bin(expected))
        share = expected[:2].sum()
        measured = Estimate(across[:2].sum() / across.sum(), math.sqrt(share * (1 - share) / across.sum()))
        check.close(f"the lattice's share of {name}", measured, share, catches=0.01)

        near = positions[positions[:, 0] < 0.5 + math.sqrt(2 * d * dt)]
        for axis in (1, 2):
            check.uniform(f"{name} along axis {axis}", near[:, axis], 0, size[axis], bins=8 * shape[axis])
        check.histogram(f"{name} in the last layer", layers[-1], np.ones(shape[1:]))


def test_classic_emission(check, seeds, effort):
    """Classic coupling: the number emitted in a step, their depths, and their triangular offsets."""
    h, dt, count = 1.0, 1e-4, 10**6
    compartment = dict.fromkeys("yz", (2.01, 2.99))
    initial = [atrm.Fill("A", count=count, x=(0, 0.99), **compartment)]
    model = atrm.Model(size=(2, 5, 5), boundaries=CHANNEL, diffusion={"A": 1.0}, initial=initial)
    runs = [advanced(model, atrm.TRM(h, dt, 1.0), next(seeds), dt).positions("A") for _ in range(2 * effort)]
    depth, *offsets = (np.concatenate(runs) - [1, 2.5, 2.5]).T

    expected = -math.expm1(-2 * math.sqrt(dt / math.pi) / h) * count * len(runs)
    check.close("number", Estimate(depth.size, math.sqrt(expected)), expected, catches=0.04)
    mean = math.sqrt(math.pi * dt) / 2
    check.samples("depth", depth, mean, 4 * dt / 3 - mean**2, catches=0.04)
    for offset in offsets:
        check.samples("offset", offset, 0, h**2 / 6, scale=h)
        check.uniform("offset's rank", stats.triang(0.5, -h, 2 * h).cdf(offset), 0, 1)


def slab_excesses(seeds, effort, coupling):
    """A ⇌ A + A as in the Fisher wave: by how much the densities beside the interface exceed k₁/k₂ = 1.

    The far wall hides partners too, so it stands six relaxation lengths from the last slab.
    """
    h, area = 2.5, 625
    model = atrm.Model(
        size=(5 * h, 25, 25),
        boundaries=CHANNEL,
        diffusion={"A": 1.0},
        reactions=[
            atrm.Reaction("A -> A + A", rate=1.0, unbinding_radius=0.3),
            atrm.Reaction("A + A -> A", rate=1.0, radius=0.5),
        ],
        initial=[atrm.Fill("A", count=round(5 * h * area))],
    )
    simulation = atrm.Simulation(model, atrm.TRM(h, 1e-3, 2 * h, coupling=coupling), seed=next(seeds))

    def densities(simulation):
        slabs = np.histogram(simulation.positions("A")[:, 0], 3, (2 * h, 2 * h + 1.5))[0]
        return simulation.counts("A")[1].sum() / (h * area), *(slabs / (0.5 * area))

    beside = watch(simulation, densities, 4.0, 0.025, 3200 * effort).T
    names = ("last layer", "slab 0 to 0.5", "slab 0.5 to 1", "slab 1 to 1.5")
    excesses = (Estimate.of_series(density - 1) for density in beside)
    return dict(zip(names, excesses, strict=True))


def test_matched_pairs_across_the_interface(check, seeds, effort):
    """Matched coupling: A ⇌ A + A stays uniform within 1.5 % in slabs beside the interface."""
    for name, excess in slab_excesses(seeds, effort, "matched").items():
        check.within(name, excess, 0.015)
        check.figure(f"Excess density, A ⇌ A + A, matched, {name}", excess, "aim: ±1.5 %")


@pytest.mark.high_power
def test_classic_pairs_across_the_interface(check, seeds, effort):
    """Classic coupling: particles beside the interface lack partners, so their density is raised."""
    excess = slab_excesses(seeds, effort // 3, "classic")["slab 0 to 0.5"]
    check.figure("Excess density, A ⇌ A + A, classic, slab 0 to 0.5", excess)
    assert excess.value - excess.tolerance > 0
