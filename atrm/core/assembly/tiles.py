"""The tiles of a mosaic, or of a domain of any shape."""

import itertools
import math
from functools import lru_cache

import numpy as np

from atrm._errors import InputError
from atrm.core.assembly.arrays import floats, ints, padded
from atrm.core.assembly.regions import regions_of
from atrm.core.kernels import state as k
from atrm.core.methods import Lattice, Mosaic
from atrm.core.model import Region
from atrm.core.model.geometry import reaches
from atrm.core.model.regions import Size
from atrm.core.plan import Plan

_MOST_TILES = 2**16  # under Particles, where they only spare most steps a look at the domain's edge
_SLIVER = 0.2  # of a compartment's side

# A particle joins with the probability p, where 1/p = h / (√(2π) σ) + a. This a, by σ/h, keeps a linear profile
# linear across a flat interface, if in each step the lattice hops and then both sides cross.
_STEPS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3)
_OFFSETS = (0.32, 0.34, 0.366, 0.405, 0.438, 0.467, 0.492, 0.512, 0.520)


def joining_probability(step: np.ndarray) -> np.ndarray:
    """For steps σ in units of h."""
    scaled = math.sqrt(2 * math.pi) * step
    return scaled / (1 + scaled * np.interp(step, _STEPS, _OFFSETS))


def _shape(plan: Plan) -> tuple[int, ...]:
    model = plan.model
    if plan.tiled or model.inside is None:
        return plan.mesh.shape if plan.tiled else (1, 1, 1)
    step = math.sqrt(2 * max(model.diffusion.values()) * plan.dt)
    counts = (min(length / (4 * step or 1), _MOST_TILES ** (1 / len(model.size))) for length in model.size)
    return tuple(padded([max(int(count), 1) for count in counts], 3, 1))


def _edges(size: Size, shape: tuple[int, ...]) -> list[np.ndarray]:
    return [np.linspace(0, length, n + 1) for length, n in zip(size, shape, strict=False)]


def holds_middles(region: Region, size: Size, shape: tuple[int, ...]) -> np.ndarray:
    middles = np.ix_(*((along[:-1] + along[1:]) / 2 for along in _edges(size, shape)))
    return region._contains(middles, size).ravel()


@lru_cache(maxsize=8)
def _domain(inside: Region, size: Size, shape: tuple[int, ...]) -> np.ndarray:
    cut, reached = (reaches(region, size, _edges(size, shape)).ravel() for region in (~inside, inside))
    return k.CUT * (cut | ~reached) + k.OUTSIDE * ~reached


def _beside_slivers(inside: Region, size: Size, shape: tuple[int, ...]) -> np.ndarray:
    """The tiles with a cut neighbour that has only a sliver of the domain behind their face.

    A sliver exchanges too few molecules to speed diffusion, so slowing the hops beside it would be an error.
    """
    cut = (_domain(inside, size, shape) == k.CUT).reshape(shape[: len(size)])
    middles, beside = [(along[:-1] + along[1:]) / 2 for along in _edges(size, shape)], np.zeros_like(cut)
    for axis, sign in itertools.product(range(len(size)), (-1, 1)):
        beyond = (middles[axis] + sign * (0.5 + _SLIVER) * size[axis] / shape[axis]) % size[axis]
        probes = np.ix_(*middles[:axis], beyond, *middles[axis + 1 :])
        beside |= np.roll(cut, -sign, axis) & ~inside._contains(probes, size)
    return beside.ravel()


def fixed_kinds(plan: Plan) -> np.ndarray:
    """By species and tile, before the rule has had its say.

    A Lattice takes the compartments whose middles are in the domain. A Mosaic leaves those that are cut to particles.
    """
    model, method, shape = plan.model, plan.method, _shape(plan)
    kinds = np.zeros((len(model.diffusion), math.prod(shape)), np.uint8)
    if model.inside is not None:
        kinds[:] = _domain(model.inside, model.size, shape)
        if isinstance(method, Lattice):
            if not (held := holds_middles(model.inside, model.size, shape)).any():
                raise InputError(f"At h = {method.h:g}, inside holds the middle of no compartment. Use a smaller h.")
            kinds[:] = np.where(held, kinds[0] & k.CUT | k.COUNTED, k.CUT | k.OUTSIDE)
    if isinstance(method, Mosaic):
        free = kinds[0] == 0
        if model.inside is not None:
            free &= ~_beside_slivers(model.inside, model.size, shape)
        if method.particles is not None:
            if not (detailed := holds_middles(method.particles, model.size, shape)).any():
                raise InputError(f"At h = {method.h:g}, particles holds the middle of no compartment. Use a smaller h.")
            free &= ~detailed
        for row, species in zip(kinds, model.diffusion, strict=True):
            always = {0: k.PINNED | k.COUNTED, math.inf: k.PINNED}.get(method._thresholds(species)[0], 0)
            row |= np.where(free, always, k.PINNED).astype(np.uint8)
    return kinds


def tiles(plan: Plan) -> k.Tiles:
    model, method, shape, kinds = plan.model, plan.method, _shape(plan), fixed_kinds(plan)
    per_side = floats(padded([n / length for n, length in zip(shape, model.size, strict=False)], 3, 1))
    steps = np.sqrt(2 * plan.dt * floats(list(model.diffusion.values())))[:, np.newaxis] * per_side
    mosaic = isinstance(method, Mosaic)
    upper, lower = floats(
        [method._thresholds(s) for s in model.diffusion] if isinstance(method, Mosaic) else [], -1, 2
    ).T
    kinds = np.pad(kinds, [(0, 0), (0, -kinds.shape[1] % 8)])
    count = kinds.shape[1] * mosaic
    return k.Tiles(
        active=int(mosaic or model.inside is not None),
        mosaic=int(mosaic),
        inside=-1 if model.inside is None else len(regions_of(plan)),
        shape=ints(shape),
        per_side=per_side,
        kind=kinds,
        walled=np.zeros(kinds.shape[1], np.uint8),
        open=np.zeros_like(kinds),
        frontier=np.empty((3 * len(kinds), count), np.uint32),
        frontier_size=np.zeros(3 * len(kinds), np.int64),
        joining=joining_probability(steps),
        leaving=joining_probability(steps) * steps / math.sqrt(2 * math.pi),
        upper=np.where(upper > 0, upper * plan.mesh.volume, math.inf),
        lower=lower * plan.mesh.volume,
        tally=np.zeros(count, np.uint32),
        occupied=np.empty(count + 1, np.uint32),
        changing=np.empty(count, np.uint32),
    )
