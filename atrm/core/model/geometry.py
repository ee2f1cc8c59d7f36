"""Measure a region, and draw points from it, by halving the boxes that its edge cuts."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atrm._errors import InputError
from atrm.core.model.regions import Ranges, Region, Size, overlap

_MOST_BOXES = 100_000  # at one depth. A ball's volume is then within 0.01 %
_DEEPEST = 40


class Boxes(NamedTuple):
    low: np.ndarray  # (axis, box)
    high: np.ndarray
    share: np.ndarray  # that the region fills
    origin: np.ndarray  # the box that each was cut from

    @property
    def volume(self) -> np.ndarray:
        return np.prod(self.high - self.low, axis=0)


def _subdivide(region: Region, size: Size, low: np.ndarray, high: np.ndarray, most: int, least_share: float) -> Boxes:
    """Halve the boxes whose share is an estimate or below `least_share`, and drop those that are empty."""
    upper = np.array(list(itertools.product((False, True), repeat=len(size)))).T[:, np.newaxis]
    origin, kept = np.arange(low.shape[1]), []
    for depth in range(_DEEPEST + 1):
        share, rough = region._shares(low, high, size)
        wanted = rough | (share > 0)
        split = rough | (wanted & (share < least_share))
        split &= (high - low > 1e-11 * high).all(axis=0)
        if depth == _DEEPEST or np.count_nonzero(split) * upper.shape[2] > most:
            split[:] = False
        kept.append([array[..., wanted & ~split] for array in (low, high, share, origin)])
        if not split.any():
            break
        low, high, origin = low[:, split, np.newaxis], high[:, split, np.newaxis], origin[split].repeat(upper.shape[2])
        middle = (low + high) / 2
        low, high = (np.where(upper, a, b).reshape(len(size), -1) for a, b in ((middle, low), (high, middle)))
    return Boxes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*kept, strict=True)))


@lru_cache(maxsize=32)
def cover(region: Region, size: Size, ranges: tuple[tuple[float, float], ...], most: int = _MOST_BOXES) -> Boxes:
    """Boxes that hold all of the region within `ranges`, and little else."""
    low, high = np.array(overlap(region._bounds(size), list(ranges))).T[..., np.newaxis]
    filled = (high > low).all(axis=0)
    return _subdivide(region, size, low[:, filled], high[:, filled], most, least_share=0.5)


def volume(region: Region, size: Size, ranges: Ranges) -> float:
    boxes = cover(region, size, tuple(ranges))
    return float(boxes.volume @ boxes.share)


def shares(region: Region, size: Size, edges: list[np.ndarray]) -> np.ndarray:
    """The share of each cell of a grid that the region fills."""
    low, high = np.ix_(*(along[:-1] for along in edges)), np.ix_(*(along[1:] for along in edges))
    share, rough = region._shares(low, high, size)
    cells = np.nonzero(rough)
    start, end = (np.array([along[index + k] for along, index in zip(edges, cells, strict=True)]) for k in (0, 1))
    boxes = _subdivide(region, size, start, end, max(_MOST_BOXES, 2 ** len(size) * start.shape[1]), least_share=0)
    share[rough] = np.bincount(boxes.origin, boxes.volume * boxes.share, start.shape[1]) / np.prod(end - start, axis=0)
    return np.minimum(share, 1)


def scatter(boxes: Boxes, region: Region, size: Size, out: np.ndarray, generator: np.random.Generator) -> None:
    """Fill `out`, of shape (axis, point), with uniform points of the part of the region that `boxes` cover."""
    filled, chances = 0, boxes.volume / boxes.volume.sum()
    while (missing := out.shape[1] - filled) > 0:
        chosen = generator.choice(len(chances), min(2 * missing + 64, 2**20), p=chances)
        points = generator.uniform(boxes.low[:, chosen], boxes.high[:, chosen])
        points = points[:, region._contains(points, size)][:, :missing]
        out[:, filled : filled + points.shape[1]] = points
        filled += points.shape[1]


def last_edge(region: Region, size: Size) -> float:
    """The x beyond which a region does not change along x."""
    return max((x for shape in region._shapes() for x in shape._bounds(size)[0] if x < math.inf), default=0.0)


def extent(region: Region, size: Size, ranges: Ranges) -> Ranges:
    """Ranges that hold the region within `ranges`. x ends at inf only if the region does go on for ever."""
    (low, high), *across = overlap(region._bounds(size), ranges)
    edge = max(last_edge(region, size), low)
    if high == math.inf and not volume(region, size, [(edge, 2 * edge + 1), *across]):
        high = edge
    return [(low, high), *across]


def check_fits(name: str, region: Region, size: Size) -> None:
    for shape in region._shapes():
        shape._check_axes(size)
    box = [(0.0, length if length < math.inf else 2 * last_edge(region, size) + 1) for length in size]
    for shape in region._shapes():
        low, high = np.array(overlap(shape._bounds(size), box)).T[..., np.newaxis]
        if (high <= low).any() or not any(part.any() for part in shape._shares(low, high, size)):
            raise InputError(
                f"{name} has {shape}, which fills no part of the box. The box spans "
                f"{' × '.join(f'(0, {length:g})' for length in size)}: move it there, or widen it."
            )
    if not volume(region, size, box):
        raise InputError(f"{name} is {region!r:.200}, which is empty. Check how its parts are combined.")
