"""Measure a region, and draw points from it, by halving the boxes that its edge cuts."""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atrm._errors import InputError
from atrm.core.model.regions import EXACT, GUESSED, Ranges, Region, Size, overlap

_MOST_BOXES = 100_000  # at one depth. A ball's volume is then within 0.01 %
_DEEPEST = 40
_MOST_POINTS = 2_000_000


class Boxes(NamedTuple):
    low: np.ndarray  # (axis, box)
    high: np.ndarray
    share: np.ndarray  # that the region fills
    doubt: np.ndarray
    origin: np.ndarray  # the box that each was cut from

    @property
    def volume(self) -> np.ndarray:
        return np.prod(self.high - self.low, axis=0)


def _subdivide(region: Region, size: Size, low: np.ndarray, high: np.ndarray, most: int, least_share: float) -> Boxes:
    """Halve the boxes whose share is an estimate or below `least_share`, and drop those that are empty."""
    upper = np.array(list(itertools.product((False, True), repeat=len(size)))).T[:, np.newaxis]
    origin, kept = np.arange(low.shape[1]), []
    for depth in range(_DEEPEST + 1):
        share, doubt = region._shares(low, high, size)
        rough = doubt != EXACT
        wanted = rough | (share > 0)
        split = rough | (wanted & (share < least_share))
        split &= (high - low > 1e-11 * high).all(axis=0)
        if depth == _DEEPEST or np.count_nonzero(split) * upper.shape[2] > most:
            split[:] = False
        kept.append([array[..., wanted & ~split] for array in (low, high, share, doubt, origin)])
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


def _filled(region: Region, size: Size, boxes: Boxes) -> np.ndarray:
    """The volume of the region in each box. Where edges come close, as in a thin shell, the cut boxes are sampled."""
    share, cut, generator = boxes.share.copy(), boxes.doubt != EXACT, np.random.default_rng(0)
    if (boxes.doubt == GUESSED).any():
        low, high = boxes.low[:, cut], boxes.high[:, cut]
        points = int(np.clip(_MOST_POINTS // low.shape[1], 16, 64))
        share[cut] = sum(region._contains(generator.uniform(low, high), size) / points for _ in range(points))
    return boxes.volume * share


@lru_cache(maxsize=256)
def _volume(region: Region, size: Size, ranges: tuple[tuple[float, float], ...]) -> float:
    return float(_filled(region, size, cover(region, size, ranges)).sum())


def volume(region: Region, size: Size, ranges: Ranges) -> float:
    return _volume(region, size, tuple(ranges))


def _on_grid(region: Region, size: Size, edges: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, Boxes]:
    """The shares of a grid's cells, which of them are estimates, and finer boxes for those."""
    low, high = np.ix_(*(along[:-1] for along in edges)), np.ix_(*(along[1:] for along in edges))
    share, doubt = region._shares(low, high, size)
    rough = doubt != EXACT
    return share, rough, _subdivide(region, size, *corners(edges, rough), _MOST_BOXES, least_share=0)


def corners(edges: list[np.ndarray], chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of some cells of a grid, by axis and cell."""
    cells = np.nonzero(chosen)
    low, high = (np.array([along[index + k] for along, index in zip(edges, cells, strict=True)]) for k in (0, 1))
    return low, high


def shares(region: Region, size: Size, edges: list[np.ndarray]) -> np.ndarray:
    """The share of each cell of a grid that the region fills."""
    share, rough, boxes = _on_grid(region, size, edges)
    low, high = corners(edges, rough)
    share[rough] = np.bincount(boxes.origin, _filled(region, size, boxes), low.shape[1]) / np.prod(high - low, axis=0)
    return np.minimum(share, 1)


def reaches(region: Region, size: Size, edges: list[np.ndarray]) -> np.ndarray:
    """Whether the region may have a part in each cell of a grid, however small."""
    share, rough, boxes = _on_grid(region, size, edges)
    share[rough] = np.bincount(boxes.origin, minlength=np.count_nonzero(rough))
    return share > 0


def cover_cells(region: Region, size: Size, edges: list[np.ndarray], chosen: np.ndarray) -> Boxes:
    return _subdivide(region, size, *corners(edges, chosen), _MOST_BOXES, least_share=0.5)


def scatter(boxes: Boxes, region: Region, size: Size, out: np.ndarray, generator: np.random.Generator) -> None:
    """Fill `out`, of shape (axis, point), with uniform points of the part of the region that `boxes` cover."""
    filled, chances = 0, boxes.volume / boxes.volume.sum()
    while (missing := out.shape[1] - filled) > 0:
        chosen = generator.choice(len(chances), min(2 * missing + 64, 2**20), p=chances)
        points = generator.uniform(boxes.low[:, chosen], boxes.high[:, chosen])
        points = points[:, region._contains(points, size)][:, :missing]
        out[:, filled : filled + points.shape[1]] = points
        filled += points.shape[1]


@lru_cache(maxsize=32)
def equivalent_box(region: Region, size: Size, periodic: tuple[bool, ...]) -> tuple[float, ...]:
    """A slab with a region's volume and, roughly, its surface, which is measured by how often short steps leave it."""
    box, dimensions, generator = [(0.0, length) for length in size], len(size), np.random.default_rng(0)
    points, whole = np.empty((dimensions, 20_000)), volume(region, size, box)
    scatter(cover(region, size, tuple(box)), region, size, points, generator)
    steps, lengths = generator.normal(size=points.shape), np.array(size)[:, np.newaxis]
    for sigma in whole ** (1 / dimensions) / 4.0 ** np.arange(3, 20):
        ends = np.where(np.array(periodic)[:, np.newaxis], (points + sigma * steps) % lengths, points + sigma * steps)
        escapes = 1 - np.mean(region._contains(ends, size) & ((ends >= 0) & (ends <= lengths)).all(axis=0))
        if escapes < 0.15:
            break
    thickness = min(2 * sigma / (math.sqrt(2 * math.pi) * max(escapes, 1e-9)), whole ** (1 / dimensions))
    return (*[(whole / thickness) ** (1 / max(dimensions - 1, 1))] * (dimensions - 1), float(thickness))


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
