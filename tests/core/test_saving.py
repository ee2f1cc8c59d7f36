"""Pickled simulations: across releases, and when damaged."""

import copy
import dataclasses
import gzip
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import atrm
from atrm.core import saving
from atrm.core.kernels import state
from tests.core.released.make import CASES, LINEAR, MODEL

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def released(name):
    return gzip.decompress((Path(__file__).parent / "released" / f"{name}.pickle.gz").read_bytes())


def total(sim, species):
    return sim.counts(species).sum() + len(sim.positions(species))


def assert_holds(sim, interface, held):
    assert sim.interface == interface
    for species, (counts, positions) in held.items():
        assert np.array_equal(sim.counts(species), counts)
        assert np.array_equal(sim.positions(species), positions)


def held_by(sim):
    return {species: (sim.counts(species), sim.positions(species)) for species in sim.model.diffusion}


@pytest.mark.parametrize("name", CASES)
def test_a_released_pickle_loads_whole_and_goes_on(name):
    sim, interface, held = pickle.loads(released(name))
    assert (sim.time, sim.seed) == (0.75, 11)
    assert_holds(sim, interface, held)
    again = pickle.loads(pickle.dumps(sim))
    for each in (sim, again):
        each.advance(4)
    assert_holds(again, sim.interface, held_by(sim))
    if name == "open":
        assert abs(total(sim, "M") - 400) < 4.5 * math.sqrt(400)
    else:
        assert total(sim, "M") + 2 * total(sim, "D") == 900
        assert not np.array_equal(sim.counts("D"), held["D"][0]) or name == "particles"


@pytest.mark.parametrize("method", [CASES[name][1] for name in ("open", "particles", "trm")], ids=repr)
def test_other_kernels_carry_on_the_same_process(monkeypatch, method):
    """From the 400 (1 - exp(-2t)) molecules of a start, on average, a third of a lifetime adds the rest."""
    pickles = []
    for seed in range(60):
        sim = atrm.Simulation(LINEAR, method, seed)
        sim.advance(0.2)
        pickles.append((pickle.dumps(sim), sim.interface, held_by(sim)))
    monkeypatch.setattr(saving, "_kernels", lambda: "later")
    totals = []
    for content, *before in pickles:
        assert_holds(sim := pickle.loads(content), *before)
        sim.advance(0.4)
        totals.append(total(sim, "M"))
    mean = -400 * math.expm1(-0.8)
    assert abs(np.mean(totals) - mean) < 4.5 * math.sqrt(mean / len(totals))


@pytest.mark.parametrize(("owner", "name", "later"), [(atrm, "__version__", "1.10.0"), (saving, "VERSION", 99)])
def test_a_later_releases_pickle_is_refused(monkeypatch, owner, name, later):
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, later)
        content = pickle.dumps(atrm.Simulation(*CASES["trm"], seed=1))
    with pytest.raises(atrm.InputError, match=rf"{later}.*Upgrade atrm"):
        pickle.loads(content)


def test_a_flipped_bit_is_noticed():
    content = bytearray(pickle.dumps(atrm.Simulation(*CASES["lattice"], seed=1)))
    content[len(content) // 2] ^= 1
    with pytest.raises(atrm.InputError, match="damaged"):
        pickle.loads(content)


def spoil(owner, name, value):
    owner.__dict__[name] = value


SPOILERS = {
    "too many layers": lambda engine: spoil(engine.state.lattice, "layers", 10**6),
    "too many particles": lambda engine: engine.state.particles.count.fill(10**7),
    "a particle outside": lambda engine: engine.state.particles.position.fill(-3),
    "a particle nowhere": lambda engine: engine.state.particles.position.fill(math.nan),
    "negative counts": lambda engine: engine.state.lattice.counts.fill(-1),
    "a part missing": lambda engine: engine.state.__dict__.pop("particles"),
    "a bad method": lambda engine: spoil(engine.plan.method, "h", -1.0),
}


@pytest.mark.parametrize("how", SPOILERS)
def test_an_unversioned_pickle_is_checked(monkeypatch, how):
    load = atrm.Simulation.__setstate__

    def spoiling(self, attributes):
        SPOILERS[how](attributes["_engine"])
        load(self, attributes)

    monkeypatch.setattr(atrm.Simulation, "__setstate__", spoiling)
    with pytest.raises(atrm.InputError, match="damaged"):
        pickle.loads(released("trm"))


def test_a_released_pickle_does_not_depend_on_the_kernels_fields(monkeypatch):
    for cls in (state.Tickets, state.LatticeState, state.State):
        for field in dataclasses.fields(cls):
            monkeypatch.delattr(cls, field.name, raising=False)
    assert_holds(*pickle.loads(released("atrm")))


def test_a_copy_keeps_its_changes_and_its_owners_attributes():
    changing = dataclasses.replace(MODEL, changes=[atrm.Change(0.2, remove="D", where=atrm.Ball((1, 1, 1), 1))])
    sim = atrm.Simulation(changing, CASES["atrm"][1], seed=1)
    sim.advance(0.1)
    sim.change(add=atrm.Fill("D", 50, where=atrm.Mask(np.arange(8).reshape(2, 2, 2) > 5)))
    sim.label = "mine"
    twin = copy.deepcopy(sim)
    for each in (sim, twin):
        each.advance(0.3)
    assert twin.label == "mine"
    assert_holds(twin, sim.interface, held_by(sim))
