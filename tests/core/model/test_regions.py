"""Regions against their exact volumes, and the kernels' view of them against Python's."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import atrm
from atrm import Ball, Box, Fill, Mask
from atrm.core.model.geometry import shares, volume

CUBE = (10, 10, 10)
VOLUMES = [
    (CUBE, Ball((5, 5, 5), 2), 32 * math.pi / 3),
    (CUBE, ~Ball((0, 5, 5), 2), 1000 - 16 * math.pi / 3),
    (CUBE, Ball((5, 5, 5), 3) & Box(z=(6, math.inf)), 28 * math.pi / 3),
    ((1e3,) * 3, Ball((5, 5, 5), 0.01) | Ball((900, 900, 900), 0.01), 8e-6 * math.pi / 3),
    ((10, 10), Ball((5, 5), 2) & ~Ball((5, 5), 1.9), 0.39 * math.pi),
    ((10, 10), Box(x=(0, 3.3)) | Box(x=(3.3, 5)), 50),
    ((10, 10), Mask(np.eye(7)) & Box(x=(0, 5)), 100 / 14),
    ((10,), Ball(5, 2) | Ball(9, 2), 7),
]


@pytest.mark.parametrize(("size", "region", "exact"), VOLUMES, ids=str)
def test_volumes(size, region, exact):
    assert volume(region, size, [(0, length) for length in size]) == pytest.approx(exact, rel=3e-4)
    by_cell = shares(region, size, [np.linspace(0, length, 14) for length in size])
    assert by_cell.mean() * math.prod(size) == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("thickness", [0.05, 0.005])
def test_a_thin_shell_has_its_volume(thickness):
    shell, exact = Ball((5, 5, 5), 3 + thickness) & ~Ball((5, 5, 5), 3), 4 * math.pi / 3 * ((3 + thickness) ** 3 - 27)
    assert volume(shell, CUBE, [(0, 10)] * 3) == pytest.approx(exact, rel=0.015)
    assert shares(shell, CUBE, [np.linspace(0, 10, 21)] * 3).mean() * 1000 == pytest.approx(exact, rel=0.015)


def test_a_thousand_balls_make_one_region():
    region = Ball((0.5, 0.5), 0.25)
    for x in range(1, 1200):
        region |= Ball((x + 0.5, 0.5), 0.25)
    assert region._contains(np.array([[1100.5, 1100.1], [0.5, 0.5]]), (1200, 1)).tolist() == [True, False]


def regions(dimensions):
    ends = st.tuples(st.floats(-1, 1.5), st.floats(2, 5))
    boxes = st.builds(Box, *[ends] * dimensions)
    balls = st.builds(Ball, st.tuples(*[st.floats(0, 4)] * dimensions), st.floats(0.5, 3))
    masks = st.integers(0, 99).map(lambda n: Mask(np.random.default_rng(n).random((7, 3, 5)[:dimensions]) < 0.8))
    return st.recursive(
        boxes | balls | masks,
        lambda parts: st.one_of(
            parts.map(lambda a: ~a),
            st.builds(lambda a, b: a & b, parts, parts),
            st.builds(lambda a, b: a | b, parts, parts),
        ),
        max_leaves=5,
    )


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_kernels_fills_and_compartments_agree_on_random_regions(dimensions):
    size = (4,) * dimensions

    @settings(max_examples=25, derandomize=True, database=None, deadline=None)
    @given(regions(dimensions))
    def agree(region):
        region |= Box(x=(3.9, 4))  # never empty
        model = atrm.Model(
            size=size,
            diffusion=dict.fromkeys("ABC", 0),
            reactions=[atrm.Reaction("A -> B", 30, where=region)],
            initial=[Fill("A", 4000), Fill("C", concentration=4000 / 4**dimensions, where=region)],
        )
        sim = atrm.Simulation(model, atrm.Particles(1), seed=1)
        sim.advance(1)
        a, b, c = (region._contains(sim.positions(name).T, size) for name in "ABC")
        assert not a.any() and b.all() and c.all()
        assert abs(len(b) - len(c)) < 5 * math.sqrt(len(c) * (1 - len(c) / 4000) + 1)
        lattice = atrm.Simulation(model, atrm.Lattice(1), seed=1).counts("C")
        free = np.histogramdd(sim.positions("C"), 4, [(0, 4)] * dimensions)[0]
        assert (abs(lattice - free) <= 5 * np.sqrt(lattice + free + 1)).all()

    agree()
