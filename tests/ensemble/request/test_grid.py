import hashlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atrm.ensemble.request.grid import Axis, Grid
from atrm.ensemble.request.values import tidy

quickly = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def grid(replicates=1, **axes):
    return Grid(tuple(Axis.distinct(name, {name: tidy(values)}) for name, values in axes.items()), replicates)


def seeds_by_run(grid, root=0):
    runs = (frozenset((grid.point_of(run) | {"replicate": run % grid.replicates}).items()) for run in range(grid.runs))
    return dict(zip(runs, grid.seeds(root).tolist(), strict=True))


def test_numbers_are_sorted_and_text_keeps_its_order():
    columns = [axis.columns for axis in grid(a=[3, 1.5, 1, 3.0], b=["z", "a", "z"]).axes]
    assert columns == [{"a": [1, 1.5, 3]}, {"b": ["z", "a"]}]


def test_the_dust_of_arithmetic_is_removed_and_nothing_else():
    assert tidy(np.arange(-0.3, 0.35, 0.1).tolist()) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    kept = [1e-20, 1 / 3, 1.0000000001, 2**53 + 1]
    assert tidy(kept) == kept
    assert len(grid(a=[2**60, 2**60 + 1, 1e-300, 2e-300, True, 1]).axes[0]) == 6


@quickly
@given(st.floats(1e-30, 1e12) | st.integers(-60, 0).map(lambda n: 2.0**n), st.integers(-8, 8))
def test_values_that_differ_by_rounding_are_one(value, ulps):
    stored, asked = grid(a=[value]), grid(a=[value + ulps * math.ulp(value)])
    assert asked.snapped(stored).within(stored).tolist() == [0]


def test_values_on_either_side_of_a_rounding_edge_are_one():
    edge = 2.0**-18  # 3.814697265625e-06: its thirteenth digit is a final 5
    assert len(grid(a=[math.nextafter(edge, 0), math.nextafter(edge, 1)]).axes[0]) == 1


@quickly
@given(*[st.lists(st.integers(0, 5), min_size=1)] * 2, *[st.lists(st.sampled_from("uvw"), min_size=1)] * 2)
def test_extending_a_grid_keeps_every_run_and_its_seed(a1, a2, b1, b2):
    first, second = grid(3, a=a1, b=b1), grid(2, b=b2, a=a2)
    whole = first.extended(second)
    for part in (first, second):
        places = part.within(whole)
        assert [whole.point_of(place) for place in places] == [part.point_of(run) for run in range(part.runs)]
        assert np.array_equal(whole.seeds(7)[places], part.seeds(7))
    assert np.count_nonzero(whole.within(first) >= 0) == first.runs


def test_a_listed_point_has_the_seeds_that_it_would_have_in_a_grid():
    listed = Grid((Axis.distinct("point", {"b": ["u", "v"], "a": [1.0, 2]}),), 2)
    assert seeds_by_run(listed).items() < seeds_by_run(grid(2, a=[1, 2], b=["u", "v"])).items()


def test_seeds_are_distinct_and_their_bits_even():
    big = grid(50, a=list(range(60)), b=list(range(60)))
    seeds = np.concatenate([big.seeds(0), big.seeds(1)])
    assert len(np.unique(seeds)) == len(seeds)
    assert 0 <= seeds.min() <= seeds.max() < 2**53
    cube = big.seeds(0).reshape(big.shape)
    for axis in range(3):  # each bit of a seed tells nothing of the same bit in its neighbour's
        flips = (np.delete(cube, 0, axis) ^ np.delete(cube, -1, axis)).ravel()
        shares = np.array([((flips >> bit) & 1).mean() for bit in range(53)])
        assert abs(shares - 0.5).max() < 4.5 * 0.5 / math.sqrt(len(flips))


@pytest.mark.parametrize("replicate", [0, 2])
def test_seeds_follow_the_documented_formula(replicate):
    z = int(np.random.SeedSequence(5).generate_state(replicate + 1, np.uint64)[replicate])
    for line in (b"h=0.1", b'method="atrm"', b"ratio=2"):
        z = (z + int.from_bytes(hashlib.blake2b(line, digest_size=8).digest(), "little")) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    assert grid(3, ratio=[2.0], h=[0.1], method=["atrm"]).seeds(5)[replicate] == (z ^ z >> 31) >> 11
