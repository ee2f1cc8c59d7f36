"""Reactions between particles.

Lengths are in units of the binding radius and times in steps, up to the scales RADIUS and DT. A case is set
by γ and P. The model is given only the rate that the reference derives from them, and has to find P itself.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats

import atrm
from tests.verification.references import pairs
from tests.verification.references.master_equation import MasterEquation
from tests.verification.setups import CHANNEL, PERIODIC, advanced, reactions_of, total, watch
from tests.verification.verdicts import Estimate

RADIUS, DT = 0.3, 2e-3


class Pair(NamedTuple):
    partner: str  # of A
    probability: float
    gamma: float
    share: float = 0.5  # A's part of D₁ + D₂

    def __str__(self):
        return f"A+{self.partner}, P={self.probability}, gamma={self.gamma}, share={self.share}"

    @property
    def reactants(self):
        return f"A + {self.partner}"

    def rate(self, swept):
        """The rate constant for a volume swept per step."""
        return swept * RADIUS**3 / DT / (2 if self.partner == "A" else 1)

    def model(self, size, count, reactions, bound=0):
        both = (self.gamma * RADIUS) ** 2 / (2 * DT)
        return atrm.Model(
            size=size,
            boundaries=PERIODIC,
            diffusion={"A": self.share * both, "B": (1 - self.share) * both, "C": both / 4, "D": 0.0},
            reactions=reactions,
            initial=[atrm.Fill(name, count=count) for name in ("A", self.partner)] + [atrm.Fill("C", count=bound)],
        )

    def start(self, count, bound=0):
        return [2 * count, 0, bound] if self.partner == "A" else [count, count, bound]

    def law_of_events(self, count, swept, volume):
        """Of irreversible reactions, once each pair has swept that volume."""
        start = [self.start(count)]
        exact = MasterEquation("ABC", {f"{self.reactants} -> C": self.rate(swept)}, volume, start)
        return exact.laws("C", start, DT)[0]


PAIRS = [
    Pair("A", 0.005, 0.13),
    Pair("A", 0.8, 1.0),
    Pair("B", 0.01, 0.5, share=0.01),
    Pair("B", 0.02, 0.3, share=1.0),
    Pair("B", 0.9, 2.0, share=0.9),
    Pair("B", 0.8, 0.5, share=0.0),
]


def irreversible_runs(check, seeds, effort, pair, channels):
    """A sixth of the molecules react in 100 steps, which leaves pairs nearly independent."""
    count, steps = 120, 100
    rate = pair.rate(pairs.steady_rate(pair.probability, pair.gamma))
    swept = pairs.swept_volume(pair.probability, pair.gamma, steps)
    volume = 2 * count * (pair.rate(swept) * DT) * (2 if pair.partner == "A" else 0.5) / 0.2
    reactions = reactions_of({equation: part * rate for equation, part in channels.items()}, radius=RADIUS)
    model = pair.model((volume ** (1 / 3),) * 3, count, reactions)
    runs = [advanced(model, atrm.Particles(DT), next(seeds), steps * DT) for _ in range(200 * effort)]
    events = np.array([[total(run, product) for product in "CD"] for run in runs])
    check.draws("events", events.sum(1), pair.law_of_events(count, swept, volume), catches=0.08)
    return events


@pytest.mark.high_power(unless=lambda pair: pair.partner == "A" or pair.share == 1)
@pytest.mark.parametrize("pair", PAIRS, ids=str)
def test_irreversible_rate(check, seeds, effort, pair):
    """Rates of A + A and A + B, for P from 0.005 to 0.9, with equal, unequal and zero D."""
    irreversible_runs(check, seeds, effort, pair, {f"{pair.reactants} -> C": 1.0})


def test_rate_of_two_channels(check, seeds, effort):
    """Two reactions of one pair at large P have their joint rate and their shares."""
    pair = Pair("B", 0.8, 0.5, share=0.0)
    events = irreversible_runs(check, seeds, effort, pair, {"A + B -> C": 0.25, "B + A -> D": 0.75})
    share = Estimate(events[:, 0].sum() / events.sum(), math.sqrt(0.25 * 0.75 / events.sum()))
    check.close("the first reaction's share", share, 0.25)


def test_rate_of_catalysis(check, seeds, effort):
    """A + B → A + B + D has its rate at large P, though its pairs are never used up."""
    pair, count, steps = Pair("B", 0.5, 0.5), 1000, 50
    rate, volume = pair.rate(pair.probability * 4 * math.pi / 3), 100 * count * RADIUS**3
    reactions = reactions_of({"A + B -> A + B + D": rate}, radius=RADIUS)
    model = pair.model((volume ** (1 / 3),) * 3, count, reactions)
    events = [total(advanced(model, atrm.Particles(DT), next(seeds), steps * DT), "D") for _ in range(70 * effort)]
    check.close("events", Estimate.of_samples(events), rate * count**2 / volume * steps * DT, catches=0.05)


@pytest.mark.parametrize(
    ("pair", "alpha"),
    [
        (Pair("A", 0.02, 0.3), 0.6),
        (Pair("A", 0.7, 1.0), 1.5),
        (Pair("B", 0.02, 0.5, share=0.01), 0.6),
        (Pair("B", 0.5, 0.8, share=0.0), 0.3),
    ],
    ids=str,
)
def test_equilibrium(check, seeds, effort, pair, alpha):
    """Equilibria of A + A ⇌ C and A + B ⇌ C, at small and large P, against the master equation."""
    count, unbinding = 50, 0.004 / DT
    binding = pair.rate(pairs.steady_rate(pair.probability, pair.gamma, alpha))
    volume = count * binding / unbinding * (4 if pair.partner == "A" else 1)  # half are bound
    rates = {f"{pair.reactants} -> C": binding, f"C -> {pair.reactants}": unbinding}
    forward, back = rates
    reactions = [
        atrm.Reaction(forward, rate=binding, radius=RADIUS),
        atrm.Reaction(back, rate=unbinding, unbinding_radius=alpha * RADIUS),
    ]
    model = pair.model((volume ** (1 / 3),) * 3, count, reactions, bound=count)
    simulation = atrm.Simulation(model, atrm.Particles(DT), seed=next(seeds))
    bound = watch(simulation, lambda s: len(s.positions("C")), 3000 * DT, 100 * DT, 600 * effort)
    exact = MasterEquation("ABC", rates, volume, [pair.start(count, bound=count)])
    check.series("C", bound, *exact.stationary_moments("C"), catches=0.05)


@pytest.mark.high_power(unless=lambda sides, partner: (partner == "A") == (sides[1] == 2))
@pytest.mark.parametrize("partner", ["A", "B"])
@pytest.mark.parametrize("sides", [(2.0, 2.0), (2.5, 3.2)], ids=str)
def test_narrow_boxes(check, seeds, effort, sides, partner):
    """No pair is missed or counted twice in periodic boxes 2 to 3.2 radii wide."""
    pair, count = Pair(partner, 0.02, 1.0), 2000
    rate = pair.rate(pairs.steady_rate(pair.probability, pair.gamma))
    volume = 4 * count * RADIUS**3
    section = [side * RADIUS for side in sides]
    size = itertools.cycle(np.roll([volume / math.prod(section), *section], axis) for axis in range(3))
    reactions = reactions_of({f"{pair.reactants} -> C": rate}, radius=RADIUS)
    models = (pair.model(tuple(next(size)), count, reactions) for _ in range(150 * effort))
    events = [total(advanced(model, atrm.Particles(DT), next(seeds), DT), "C") for model in models]
    # In the first step from a uniform field, every pair within the radius has its one chance.
    swept = pair.probability * 4 * math.pi / 3
    check.draws("events", events, pair.law_of_events(count, swept, volume), catches=0.07)


@pytest.mark.filterwarnings("ignore:dt = .* is too coarse")  # for a rate, not for a single step
@pytest.mark.parametrize("partner", ["A", "B"])
def test_dense_cluster(check, seeds, effort, partner):
    """A cluster in which all pairs are in contact reacts as the master equation says."""
    pair, count = Pair(partner, 0.001, 0.05), 200
    rate = pair.rate(pairs.steady_rate(pair.probability, pair.gamma))
    cluster = dict.fromkeys("xyz", (0, 0.2 * RADIUS))  # and the step takes some across the walls
    model = atrm.Model(
        size=(20 * RADIUS,) * 3,
        boundaries=PERIODIC,
        diffusion=dict.fromkeys("ABC", (pair.gamma * RADIUS) ** 2 / (4 * DT)),
        reactions=reactions_of({f"{pair.reactants} -> C": rate}, radius=RADIUS),
        initial=[atrm.Fill(name, count=count, **cluster) for name in ("A", partner)],
    )
    events = [total(advanced(model, atrm.Particles(DT), next(seeds), DT), "C") for _ in range(300 * effort)]
    law = pair.law_of_events(count, -math.log1p(-pair.probability), RADIUS**3)
    check.draws("events", events, law, catches=0.05)


def test_first_order(check, seeds, effort):
    """Immigration, conversion and decay of immobile particles, against the master equation."""
    rates = {"0 -> A + A": 2.0, "A -> B": 1.0, "A -> 0": 0.5, "B -> 0": 0.7}
    shape = (10 * effort, 20, 20)
    model = atrm.Model(
        size=shape,
        boundaries=CHANNEL,
        diffusion={"A": 0.0, "B": 0.0},
        reactions=reactions_of(rates),
        initial=[atrm.Fill("A", count=3 * math.prod(shape))],
    )
    simulation = atrm.Simulation(model, atrm.Particles(5e-4), seed=next(seeds))

    def unit_cells(name):
        return np.histogramdd(simulation.positions(name), shape, [(0, side) for side in shape])[0].ravel()

    starts = np.column_stack([unit_cells(name) for name in "AB"]).astype(int)
    simulation.advance(1.0)
    exact = MasterEquation("AB", rates, 1.0, starts, cap=30)
    for name in "AB":
        check.draws(name, unit_cells(name), exact.laws(name, starts, 1.0), catches=0.06)


@pytest.mark.parametrize("dt", [1e-4, 1.6e-3])
def test_wall_source(check, seeds, effort, dt):
    """A wall source with decay gives the exact morphogen profile, with Poisson counts."""
    flux, time, beta = 1e6 * effort, 0.048, math.sqrt(10)
    model = atrm.Model(
        size=(math.inf, 2, 0.5),
        boundaries=CHANNEL,
        diffusion={"A": 1.0},
        reactions=reactions_of({"A -> 0": 10.0}),
        sources=[atrm.Source("A", flux=flux)],
    )
    positions = advanced(model, atrm.Particles(dt), next(seeds), time).positions("A")

    edges = np.linspace(0, 0.8, 41)
    reach, drift = edges / math.sqrt(4 * time), beta * math.sqrt(time)
    beyond = (flux / 20) * (
        np.exp(-beta * edges) * special.erfc(reach - drift)
        + np.exp(beta * edges) * special.erfc(reach + drift)
        - 2 * math.exp(-10 * time) * special.erfc(reach)
    )
    profile = np.histogram(positions[:, 0], edges)[0]
    check.histogram("profile", profile, -np.diff(beyond), total_is_fixed=False)
    columns = np.histogram2d(*positions[:, 1:].T, (50 * effort, 50), [(0, 2), (0, 0.5)])[0]
    check.draws("a column", columns, stats.poisson.pmf(range(80), beyond[0] / columns.size), catches=0.03)
