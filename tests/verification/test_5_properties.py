"""Random models."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import atrm
from atrm.core.probes import with_solver
from tests.verification.setups import COUPLINGS, LEAPS, SOLVERS, lattice, total

pytestmark = pytest.mark.filterwarnings("ignore")  # random rates may be coarse for the step

# S has no mass, and comes from sources and baths.
MASS = {"A": 1, "B": 1, "C": 2, "S": 0}
DT, RADIUS = 1e-3, 0.2
# Every reaction keeps the mass. Each second-order one has a reactant that moves.
REACTIONS = [
    atrm.Reaction("A -> B", rate=20.0),
    atrm.Reaction("B -> A", rate=5.0),
    atrm.Reaction("C -> A + A", rate=30.0, unbinding_radius=0.1),
    atrm.Reaction("C -> A + B", rate=10.0),
    atrm.Reaction("C -> A + B + S", rate=10.0),
    atrm.Reaction("A + A -> C", rate=0.1, radius=RADIUS),
    atrm.Reaction("A + B -> C", rate=0.2, radius=RADIUS),
    atrm.Reaction("A + B -> B + B", rate=0.05, radius=RADIUS),
    atrm.Reaction("A + C -> A + B + B", rate=0.2, radius=RADIUS / 2),
    atrm.Reaction("A + S -> B", rate=0.1, radius=RADIUS),
]
THIRD_ORDER = [atrm.Reaction("2 A + B -> 3 A", rate=1e-3), atrm.Reaction("A + B + S -> C", rate=1e-3)]


@st.composite
def methods(draw, kind, length):
    h = draw(st.sampled_from([0.2, 0.35, 1.0]))
    if kind == "leaps":
        return lattice(h, LEAPS)
    if kind == "lattice":
        return lattice(h, draw(st.sampled_from(SOLVERS)))
    if kind == "particles":
        return atrm.Particles(DT)
    if kind == "mosaic":
        thresholds = st.sampled_from([0, 30, 200, math.inf])
        c_max = draw(thresholds | st.fixed_dictionaries(dict.fromkeys(MASS, thresholds)))
        detail = draw(st.none() | st.just(atrm.Box(x=(0.3 * length, length))))
        method = atrm.Mosaic(max(h, 0.5), DT, c_max, n_c=draw(st.integers(1, 7)), particles=detail, calibrated=False)
        return with_solver(method, draw(st.sampled_from([*SOLVERS, LEAPS])))
    interface, coupling = draw(st.floats(0, length)), draw(st.sampled_from(COUPLINGS))
    if kind == "trm":
        return atrm.TRM(h, DT, interface, coupling=coupling)
    c_max = draw(st.floats(1, 300))
    delta_c, n_c = c_max * draw(st.sampled_from([0, 0.5])), draw(st.integers(1, 7))
    return atrm.ATRM(h, DT, interface, c_max, delta_c, n_c=n_c, coupling=coupling)


def regions(size, finite):
    """Regions that are never empty, and that end along x if they must."""
    middle, slab = [length / 2 for length in size], atrm.Box(x=(0.02 * size[0], 0.6 * size[0]))
    ball = atrm.Ball(middle, 0.45 * min(size))
    chequers = atrm.Mask(np.indices((3, 4, 2)[: len(size)]).sum(0) % 2 == 0)
    return st.sampled_from([slab, ball, slab | ball, slab & ~ball, *([~ball, chequers & ~ball] if finite else [])])


@st.composite
def boxes(draw, kind):
    """A size with a finite x, the size itself, and its boundaries."""
    size = [draw(st.floats(2 * RADIUS, 2.5)) for _ in range(draw(st.integers(1, 3)))]
    walls = st.tuples(*[st.sampled_from(["reflect", "reflect", "absorb"])] * 2)
    periodic = [kind not in ("trm", "atrm"), True, True]
    boundaries = [draw(walls | st.just("periodic") if allowed else walls) for allowed in periodic[: len(size)]]
    is_open = kind not in ("lattice", "leaps", "mosaic") and boundaries[0][1] == "reflect" and draw(st.booleans())
    return size, [math.inf, *size[1:]] if is_open else size, boundaries


@st.composite
def simulations(draw, kind):
    """The arguments of a Simulation."""
    size, lengths, boundaries = draw(boxes(kind))
    somewhere = regions(size, lengths == size)

    def fill(name):
        start, end = draw(st.sampled_from([(0, 1), (0, 0.1), (0.4, 0.6), (0.9, 1)]))
        place = draw(st.just({"x": (start * size[0], end * size[0])}) | somewhere.map(lambda where: {"where": where}))
        return atrm.Fill(name, count=draw(st.integers(0, 400)), **place)

    chosen = [r for r in REACTIONS + THIRD_ORDER * (kind in ("lattice", "leaps")) if draw(st.booleans())]
    reactions = [dataclasses.replace(r, where=draw(st.none() | somewhere), name=r.equation) for r in chosen]
    reactions.append(atrm.Reaction("0 -> S", 500, where=draw(somewhere), name="make"))
    sources = []
    for axis, pair in zip("xyz" if lengths == size else "x", boundaries, strict=False):
        for wall, sort in zip((axis + "-", axis + "+") if lengths == size else ("x-",), pair, strict=False):
            options = [
                None,
                atrm.Bath("S", 60, wall, name=wall),
                *[atrm.Source("S", 300, wall, name=wall)] * (sort == "reflect"),
            ]
            sources += filter(None, [draw(st.sampled_from(options))] if pair != "periodic" else [])
    rates = {part.name: draw(st.sampled_from([0, 0.05])) for part in [*reactions, *sources] if draw(st.booleans())}
    changes = [
        atrm.Change(5 * DT, add=fill("C"), rates=rates),
        atrm.Change(20.4 * DT, remove="S", where=draw(st.none() | somewhere)),
    ]
    hole = atrm.Ball([0.73 * length for length in size], 0.015 * min(size) if len(size) == 1 else 0.15 * min(size))
    model = atrm.Model(
        size=lengths,
        boundaries=boundaries,
        diffusion={"A": draw(st.sampled_from([1, 5])), "S": 1} | {n: draw(st.sampled_from([0, 1])) for n in "BC"},
        reactions=reactions,
        sources=sources,
        initial=[fill(name) for name in "ABC"],
        changes=[change for change in changes if draw(st.booleans())],
        inside=draw(st.none() | st.just(~hole)) if kind not in ("trm", "atrm") and lengths == size else None,
    )
    return model, draw(methods(kind, size[0])), draw(st.integers(0, 2**32))


@pytest.fixture(params=["lattice", "leaps", "particles", "trm", "atrm", "mosaic"])
def for_random_models(request, effort):
    def run(holds):
        @settings(
            max_examples=8 * effort,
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
    assert np.array_equal([first.time, first.interface], [second.time, second.interface], equal_nan=True)
    for name in MASS:
        assert np.array_equal(first.counts(name), second.counts(name))
        assert np.array_equal(first.positions(name), second.positions(name))


def test_molecules_are_accounted_for(for_random_models):
    """With any walls, regions and changes, mass is kept or counted as absorbed, and particles stay in their region."""

    def holds(model, method, seed):
        times = DT * np.array([0, 1, 2, 5, 20, 21, 100])
        simulation, run = atrm.Simulation(model, method, seed=seed), atrm.simulate(model, method, times, seed, 1, 3)
        weights = [MASS[name] for name in model.diffusion]
        for time, mass in zip(times, (run.total + run.get("absorbed", 0)).values @ weights, strict=True):
            fills = [*model.initial, *(fill for change in model.changes if change.time <= time for fill in change.add)]
            assert mass == sum(MASS[fill.species] * fill.count for fill in fills)
            simulation.advance(time)
            interface = np.nan_to_num(simulation.interface)
            assert 0 <= interface <= model.size[0] * (1 + 1e-12)
            for name in MASS:
                positions = simulation.positions(name)
                assert total(simulation, name) == run.total.sel(time=time, species=name)
                assert np.all(simulation.counts(name) >= 0)
                assert not simulation.counts(name)[~simulation.on_lattice(name)].any()
                assert model.inside is None or model.inside._contains(positions.T, model.size).all()
                assert np.all(np.isfinite(positions))
                assert np.all((positions >= [interface, 0, 0][: len(model.size)]) & (positions <= model.size))

    for_random_models(holds)


@pytest.mark.high_power(unless=lambda for_random_models: for_random_models in ("leaps", "atrm", "mosaic"))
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


@pytest.mark.high_power(unless=lambda for_random_models: for_random_models in ("lattice", "atrm", "mosaic"))
@pytest.mark.parametrize("for_random_models", ["lattice", "particles", "trm", "atrm", "mosaic"], indirect=True)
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
