"""Random models."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import atrm
from tests.verification.setups import COUPLINGS, SOLVERS, lattice, total

pytestmark = pytest.mark.filterwarnings("ignore")  # random rates may be coarse for the step

MASS = {"A": 1, "B": 1, "C": 2}
DT, RADIUS = 1e-3, 0.2
# Every reaction keeps the mass. Each second-order one has a reactant that moves.
REACTIONS = [
    atrm.Reaction("A -> B", rate=20.0),
    atrm.Reaction("B -> A", rate=5.0),
    atrm.Reaction("C -> A + A", rate=30.0, unbinding_radius=0.1),
    atrm.Reaction("C -> A + B", rate=10.0, unbinding_radius=RADIUS),
    atrm.Reaction("A + A -> C", rate=0.1, radius=RADIUS),
    atrm.Reaction("A + B -> C", rate=0.2, radius=RADIUS),
    atrm.Reaction("A + B -> B + B", rate=0.05, radius=RADIUS),
    atrm.Reaction("A + C -> A + B + B", rate=0.2, radius=RADIUS / 2),
]


@st.composite
def methods(draw, kind, length):
    h = draw(st.sampled_from([0.2, 0.35, 1.0]))
    if kind == "lattice":
        return lattice(h, draw(st.sampled_from(SOLVERS)))
    if kind == "particles":
        return atrm.Particles(DT)
    interface, coupling = draw(st.floats(0, length)), draw(st.sampled_from(COUPLINGS))
    if kind == "trm":
        return atrm.TRM(h, DT, interface, coupling=coupling)
    c_max = draw(st.floats(1, 300))
    delta_c, n_c = c_max * draw(st.sampled_from([0, 0.5])), draw(st.integers(1, 7))
    return atrm.ATRM(h, DT, interface, c_max, delta_c, n_c=n_c, coupling=coupling)


@st.composite
def simulations(draw, kind):
    """The arguments of a Simulation."""
    size = [draw(st.floats(2 * RADIUS, 2.5)) for _ in "xyz"]
    walls = st.sampled_from(["reflect", "periodic"])
    boundaries = [draw(walls) if kind == "particles" else "reflect", draw(walls), draw(walls)]
    length = size[0]
    if kind != "lattice" and boundaries[0] == "reflect" and draw(st.booleans()):
        size[0] = math.inf
    initial = []
    for name in MASS:
        start, end = draw(st.sampled_from([(0, 1), (0, 0.1), (0.4, 0.6), (0.9, 1)]))
        initial.append(atrm.Fill(name, count=draw(st.integers(0, 400)), x=(start * length, end * length)))
    model = atrm.Model(
        size=tuple(size),
        boundaries=tuple(boundaries),
        diffusion={"A": draw(st.sampled_from([1, 5]))} | {n: draw(st.sampled_from([0, 1])) for n in "BC"},
        reactions=[reaction for reaction in REACTIONS if draw(st.booleans())],
        initial=initial,
    )
    return model, draw(methods(kind, length)), draw(st.integers(0, 2**32))


@pytest.fixture(params=["lattice", "particles", "trm", "atrm"])
def for_random_models(request, effort):
    def run(holds):
        @settings(
            max_examples=25 * effort,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(simulations(request.param))
        def on_one_model(arguments):
            holds(*arguments)

        on_one_model()

    return run


def assert_same_state(first, second):
    assert (first.time, first.interface) == (second.time, second.interface)
    for name in MASS:
        assert np.array_equal(first.counts(name), second.counts(name))
        assert np.array_equal(first.positions(name), second.positions(name))


def test_molecules_are_accounted_for(for_random_models):
    """Mass is conserved, counts are never negative, and particles stay in their region."""

    def holds(model, method, seed):
        simulation = atrm.Simulation(model, method, seed=seed)
        mass = sum(MASS[fill.species] * fill.count for fill in model.initial)
        for steps in (0, 1, 2, 5, 20, 21, 100):
            simulation.advance(steps * DT)
            assert sum(weight * total(simulation, name) for name, weight in MASS.items()) == mass
            assert 0 <= simulation.interface <= model.size[0] * (1 + 1e-12)
            for name in MASS:
                positions = simulation.positions(name)
                assert np.all(simulation.counts(name) >= 0)
                assert np.all(np.isfinite(positions))
                assert np.all((positions >= [simulation.interface, 0, 0]) & (positions <= model.size))

    for_random_models(holds)


def test_pickled_run(for_random_models):
    """A pickled run goes on identically."""

    def holds(model, method, seed):
        original = atrm.Simulation(model, method, seed=seed)
        original.advance(17 * DT)
        copy = pickle.loads(pickle.dumps(original))
        for simulation in (original, copy):
            simulation.advance(60 * DT)
        assert_same_state(original, copy)

    for_random_models(holds)


def test_sampling_changes_nothing(for_random_models):
    """A run is the same however often it is stopped and read."""

    def holds(model, method, seed):
        watched, alone = (atrm.Simulation(model, method, seed=seed) for _ in range(2))
        for steps in (0, 1, 3.3, 17, 17, 42, 60):
            watched.advance(steps * DT)
            for name in MASS:
                total(watched, name)
        alone.advance(60 * DT)
        assert_same_state(watched, alone)

    for_random_models(holds)
