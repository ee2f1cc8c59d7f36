"""Arrays grow as needed, and their size changes no result."""

import gc
import math
import pickle
import signal
import sys
import weakref
from functools import partial

import numpy as np
import pytest

import atrm
from atrm import ATRM, Fill, Lattice, Particles, Reaction, Source
from atrm.core import engine, limits


def model(*reactions, count=100, **changes):
    settings = {"size": (4, 2, 2), "diffusion": {"A": 1}, "initial": [Fill("A", count, x=(0, 4))], **changes}
    return atrm.Model(reactions=reactions, **settings)


@pytest.mark.parametrize("coupling", ["classic", "matched"])
def test_a_run_is_the_same_however_little_room_it_starts_with(monkeypatch, coupling):
    growing = model(
        Reaction("A -> 40 A", 0.2), Reaction("2A -> A", 0.01), count=3, size=(math.inf, 2, 2), sources=[Source("A", 9)]
    )
    runs, restarts = [], []
    restart = engine.Engine._start_with_more_room
    monkeypatch.setattr(engine.Engine, "_start_with_more_room", lambda self: restarts.append(restart(self)))
    for room in (2**17, 8):
        monkeypatch.setattr(engine, "_LEAST_ROOM", room)
        runs.append(atrm.simulate(growing, ATRM(0.5, 1e-3, 0, 150, 50, 5, coupling), [0.5, 2], seed=1))
    assert restarts
    assert runs[0].interface[-1] > 4  # past the layers that were set aside at the start
    assert runs[0].drop_vars("cpu_time").identical(runs[1].drop_vars("cpu_time"))


def test_a_pickle_leaves_out_the_spare_room():
    sim = atrm.Simulation(model(Reaction("2A -> A", 0.1)), ATRM(1, 1e-3, 2, 5, 1), seed=1)
    sim.advance(0.1)
    assert len(pickle.dumps(sim)) < 100_000


def test_growth_past_the_ticket_limit_keeps_the_right_mean_and_variance():
    """The lattice changes from a list of molecules to bundles on the way."""
    start, factor = 2_000_000, math.exp(0.9)
    sim = atrm.Simulation(model(Reaction("A -> 2A", 1), count=start, diffusion={"A": 0.01}), Lattice(1), seed=1)
    assert sim._engine.state.lattice.tickets.bundle == 1
    sim.advance(0.9)
    assert sim._engine.state.lattice.tickets.bundle > 1
    assert abs(sim.counts("A").sum() - start * factor) < 4 * math.sqrt(start * factor * (factor - 1))


def test_full_compartments_need_memory_for_compartments_only():
    sim = atrm.Simulation(model(count=16 * 10**9), Lattice(1), seed=1)
    sim.advance(1e-6)
    assert sim.counts("A").sum() == 16 * 10**9
    assert len(pickle.dumps(sim)) < 200_000


@pytest.mark.filterwarnings("ignore:dt = ")
@pytest.mark.parametrize("method", [Particles(1e-3), Particles(10), Lattice(4)], ids=["steps", "one step", "lattice"])
def test_an_exploding_population_is_stopped(monkeypatch, method):
    monkeypatch.setattr(limits, "PARTICLES", 100_000)
    monkeypatch.setattr(limits, "lattice_molecules", lambda initial: 100_000)
    with pytest.raises(atrm.InputError, match=r"exploded: at t = .* limit of 100,000"):
        atrm.simulate(model(Reaction("A -> 9A", 10)), method, [100], seed=1)


@pytest.mark.parametrize("method", [Particles(1e-3), Lattice(0.05), Lattice(1, "nsm")], ids=repr)
def test_an_interrupted_simulation_goes_on_unharmed(method):
    interrupted, plain = (atrm.Simulation(model(count=10_000), method, seed=1) for _ in range(2))
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            interrupted.advance(1e6)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert 0 < interrupted.time < 1e6
    assert interrupted._engine.state.lattice.events < 5e7
    end = interrupted.time + 0.001
    for sim in (interrupted, plain):
        sim.advance(end)
    assert np.array_equal(interrupted.positions("A"), plain.positions("A"))
    assert np.array_equal(interrupted.counts("A"), plain.counts("A"))


DRIVING = ("atrm.core.simulation", "atrm.core.engine", "atrm.core.compiler", "atrm.core.assembly.capacity")


def traced(call, interrupt_at=None):
    """The lines that a call runs through. Ctrl-C strikes before the one of this number."""
    lines = []

    def trace(frame, event, _):
        if event == "line":
            if len(lines) == interrupt_at:
                raise KeyboardInterrupt
            lines.append((frame.f_code, frame.f_lineno))
        return trace if frame.f_globals["__name__"].startswith(DRIVING) else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    finally:
        sys.settrace(before)
    return lines


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", [Lattice(1), ATRM(1, 1e-2, 1, 9, 4, 2)], ids=repr)
def test_an_interrupt_may_strike_at_any_line(method):
    changing = model(Reaction("A -> 2A", 1), changes=[atrm.Change(0.2, add=Fill("A", 9))])
    plain = atrm.Simulation(changing, method, seed=1)
    last_visits = {line: number for number, line in enumerate(traced(partial(plain.advance, 0.4)))}
    plain.advance(0.5)
    for line, number in last_visits.items():
        sim = atrm.Simulation(changing, method, seed=1)
        with pytest.raises(KeyboardInterrupt):
            traced(partial(sim.advance, 0.4), number)
        sim.advance(0.5)
        assert np.array_equal(sim.positions("A"), plain.positions("A")), line
        assert np.array_equal(sim.counts("A"), plain.counts("A")), line


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_totals_of_a_nearly_empty_lattice_allow_for_spare_tickets():
    cluster = Fill("A", 300, (0, 1), (0, 1), (0, 1))
    sim = atrm.Simulation(model(Reaction("2A -> 0", 0.02), size=(30, 30, 30), initial=[cluster]), Lattice(1), seed=1)
    sim.advance(0.05)
    assert sim._engine.state.lattice.tickets.sizes[0] > sim.counts("A").sum()
    assert sim._engine.lattice_totals().tolist() == [sim.counts("A").sum()]


@pytest.mark.parametrize("method", [Particles(1e-3), Lattice(0.05)], ids=repr)
def test_a_simulations_memory_is_released_without_the_garbage_collector(method):
    gc.disable()
    try:
        sim = atrm.Simulation(model(count=10**5), method, seed=1)
        sim.advance(1e-3)
        arrays = [weakref.ref(a) for a in (sim._engine.state.particles.position, sim._engine.state.lattice.counts)]
        del sim
        assert [array() for array in arrays] == [None, None]
    finally:
        gc.enable()


@pytest.mark.parametrize("solver", ["auto", "leap"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_pair_that_reacts_at_once_does_not_stall_the_lattice(solver):
    """Whenever the solver is reviewed there is no such pair, and the tickets look cheap."""
    reactions = [atrm.Reaction("A -> B", 1), atrm.Reaction("2 B -> C", 1e12)]
    model = atrm.Model(
        size=(4,), diffusion=dict.fromkeys("ABC", 1), reactions=reactions, initial=[atrm.Fill("A", 3000)]
    )
    simulation = atrm.Simulation(model, atrm.Lattice(1, solver), seed=1)
    simulation.advance(1)
    assert simulation.counts("C").sum() == pytest.approx(948, abs=60)
    assert simulation._engine.state.lattice.events < 10**5
