import itertools
import math
import re
import warnings

import numpy as np
import pytest

import atrm
from atrm import ATRM, TRM, Fill, Lattice, Particles

pytestmark = pytest.mark.filterwarnings("ignore:.*(classic coupling|throughout)")

METHODS = [Lattice(0.3), Particles(0.01), TRM(0.3, 0.01, 1), ATRM(0.3, 0.01, 1, 50, 10)]


def model(*fills, size=(3, 2, 2), diffusion=1):
    return atrm.Model(size=size, diffusion={"A": diffusion, "B": diffusion}, initial=fills)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_profile_is_a_concentration_that_holds_every_molecule(method):
    run = atrm.simulate(model(Fill("A", 900, x=(0.2, 1.7)), Fill("B", 40)), method, [0, 0.123], seed=1, bin_width=0.7)
    assert run.profile.dims == ("time", "species", "x")
    assert run.time.values.tolist() == [0, 0.123]
    assert run.x.values == pytest.approx([0.35, 1.05, 1.75, 2.45, 2.9])
    assert (run.total == [900, 40]).all()
    assert run.profile.values @ (4 * np.array([0.7, 0.7, 0.7, 0.7, 0.2])) == pytest.approx(run.total.values)


def test_compartments_are_shared_out_by_overlap():
    run = atrm.simulate(model(Fill("A", 400, x=(1, 2))), Lattice(1), [0], seed=1, bin_width=0.75)
    assert run.profile.sel(species="A", time=0).values == pytest.approx([0, 200 / 3, 200 / 3, 0])


def test_an_open_axis_has_the_same_bins_for_every_seed():
    spreading = model(Fill("A", 5000, x=(0, 1)), size=(math.inf, 1, 1))
    first, second = (atrm.simulate(spreading, Particles(0.1), [2], seed, bin_width=0.5) for seed in (1, 2))
    assert first.x.equals(second.x)
    assert first.profile.sum() * 0.5 == pytest.approx(5000)
    assert atrm.simulate(spreading, Particles(0.1), [2], 1, bin_width=0.5, x_max=2).sizes["x"] == 4


def test_sides_that_h_does_not_divide_and_the_nearest_face():
    sim = atrm.Simulation(model(size=(10, 28.3, 1)), TRM(3, 0.1, interface=5.2), seed=1)
    assert sim.counts("A").shape == (3, 9, 1)
    assert sim.interface == pytest.approx(20 / 3)


@pytest.mark.parametrize(("watch", "interface"), [(None, 3), ("A", 0), (["B"], 3)])
def test_the_moving_rule_watches_the_species_named(watch, interface):
    sim = atrm.Simulation(model(Fill("A", 12), Fill("B", 1200)), ATRM(1, 0.01, 1, 50, 10, watch=watch), seed=1)
    sim.advance(1)
    assert sim.interface == interface


def test_the_interface_moves_one_layer_at_each_check():
    run = atrm.simulate(model(Fill("A", 1200), diffusion=0), ATRM(1, 1, 0, 50, 10, n_c=2), range(8), seed=1)
    assert run.interface.values.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_field_holds_every_molecule_and_sums_to_the_profile(method, dimensions):
    size, axes = (3, 2, 1.3)[:dimensions], tuple("xyz"[:dimensions])
    run = atrm.simulate(model(Fill("A", 900), size=size), method, [0, 0.1], seed=1, bin_width=0.7, field=True)
    assert run.field.dims == ("time", "species", *axes)
    widths = [np.diff(np.minimum(0.7 * np.arange(run.sizes[a] + 1), n)) for a, n in zip(axes, size, strict=True)]
    molecules = run.field.values * math.prod(np.ix_(*widths))
    assert molecules.reshape(2, 2, -1).sum(axis=2) == pytest.approx(run.total.values)
    assert molecules.reshape(2, 2, 5, -1).sum(axis=3) == pytest.approx(
        run.profile.values * widths[0] * math.prod(size[1:])
    )
    assert run.lattice_share.dims == run.field.dims
    assert "absorbed" not in run


def test_a_field_has_each_molecule_in_its_bin():
    fills = Fill("A", 60, x=(0.3, 0.6), y=(1.2, 1.5)), Fill("B", 30, x=(2.2, 2.2), y=(0.1, 0.1))
    run = atrm.simulate(model(*fills, size=(3, 1.8)), TRM(0.3, 1e-3, 0.9), 0, seed=1, bin_width=0.6, field=True)
    expected = np.zeros((1, 2, 5, 3))
    expected[0, 0, 0, 2], expected[0, 1, 3, 0] = 60 / 0.36, 30 / 0.36
    assert run.field.values == pytest.approx(expected)
    assert run.lattice_share.values[0, 0, :, 0].tolist() == [1, 0.5, 0, 0, 0]


@pytest.mark.parametrize("dimensions", [1, 2])
def test_no_unused_coordinate_is_stored(dimensions):
    sim = atrm.Simulation(model(Fill("A", 100), size=(3, 2)[:dimensions]), TRM(1, 1e-3, 1), seed=1)
    assert sim.counts("A").shape == (3, 2)[:dimensions]
    assert sim.positions("A").shape[1] == len(sim._engine.state.particles.position) == dimensions


@pytest.mark.parametrize(("method", "area"), [(atrm.Lattice(1), 12), (atrm.Particles(0.01), np.pi * 1.9**2)])
def test_the_share_inside_the_domain_is_where_molecules_can_be(method, area):
    model = atrm.Model(size=(4, 4), diffusion={"A": 1}, inside=atrm.Ball((2, 2), 1.9), initial=[atrm.Fill("A", 20_000)])
    with warnings.catch_warnings(action="ignore"):  # of so coarse a staircase
        run = atrm.simulate(model, method, 0.1, seed=1, bin_width=0.5, field=True)
    assert run.inside_share.sum() * 0.25 == pytest.approx(area, rel=1e-3)
    assert run.field.where(run.inside_share == 0).sum() == 0 < (run.inside_share == 0).sum()


def test_a_long_run_shows_its_progress_and_a_short_one_none(monkeypatch, capsys):
    model = atrm.Model(size=(1,), diffusion={"A": 1}, initial=[atrm.Fill("A", 10_000)])
    atrm.simulate(model, atrm.Particles(1e-3), 0.01)
    assert "t = " not in capsys.readouterr().err
    seconds = itertools.count(step=20)
    monkeypatch.setattr("atrm._progress.monotonic", lambda: next(seconds))
    atrm.simulate(model, atrm.Particles(1e-3), 2)
    assert re.search(r"t = [01]\.\d+ of 2, about [\d:]+ left", capsys.readouterr().err)
