"""Place the molecules of fills. How many go where is drawn first, so that room can be made for them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from atrm.core.assembly.lattice import compartment_rate
from atrm.core.assembly.regions import compartment_shares, zone_of
from atrm.core.assembly.tiles import fixed_kinds
from atrm.core.kernels.state import COUNTED, CUT, PINNED, State
from atrm.core.methods import Mosaic
from atrm.core.model import Fill, Reaction
from atrm.core.model.geometry import corners, cover, cover_cells, scatter, shares
from atrm.core.model.regions import Ranges
from atrm.core.molecules import Molecules, append_particles
from atrm.core.plan import Plan, check_particles, particle_share

_FLOOD = 10_000  # molecules in a compartment
_Seeds = Callable[[], np.random.SeedSequence]


class _Spread(NamedTuple):
    """How a fill is shared among the block of compartments that its ranges overlap."""

    block: tuple[slice, ...]
    edges: list[np.ndarray]  # of its parts in them
    chances: np.ndarray


def _span(low: float, high: float, side: float, cells: int) -> tuple[slice, np.ndarray]:
    first = min(int(low / side + 1e-9), cells - 1)
    stop = min(max(int(np.ceil(high / side - 1e-9)), first + 1), cells)
    return slice(first, stop), np.array([low, *(np.arange(first + 1, stop) * side), high])


def _spread(plan: Plan, fill: Fill, ranges: Ranges, layers: int) -> _Spread:
    block, edges = zip(
        *map(_span, *zip(*ranges, strict=True), plan.mesh.side, (layers, *plan.mesh.shape[1:])), strict=True
    )
    lengths = [np.diff(along) if len(along) > 2 else np.ones(1) for along in edges]
    chances = reduce(np.multiply.outer, [along / along.sum() for along in lengths])
    if fill.where is not None:
        chances = chances * np.maximum(shares(fill.where, plan.model.size, list(edges)), 1e-300)
        chances /= chances.sum()
    return _Spread(block, list(edges), chances)


def _draw(count: int, chances: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return generator.multinomial(count, chances.ravel()).reshape(chances.shape)


def _grid(plan: Plan, values: np.ndarray, layers: int) -> np.ndarray:
    """A view of an array by species and compartment, with the box's axes."""
    shape = (layers, *plan.mesh.shape[1:])[: len(plan.model.size)]
    return values[:, : math.prod(shape)].reshape(len(values), *shape)


def _first_inflow(plan: Plan) -> np.ndarray:
    """By species and compartment: the molecules that come from nothing before a mosaic's first check."""
    assert isinstance(plan.method, Mosaic)
    inflow = np.zeros((len(plan.model.diffusion), math.prod(plan.mesh.shape)))
    for process in (process for process in plan.processes if not getattr(process, "_reactants", ())):
        made, zone = compartment_rate(plan, process) * plan.method.n_c * plan.method.dt, zone_of(plan, process)
        reached = zone is None or compartment_shares(plan, zone, plan.mesh.layers) > 0
        for name in process._products if isinstance(process, Reaction) else [process.species]:
            inflow[plan.model._index(name)] += made * reached
    return inflow


class _Filling:
    def __init__(self, plan: Plan, seeds: _Seeds) -> None:
        self._plan, self._seeds = plan, seeds

    @cached_property
    def _generator(self) -> np.random.Generator:
        """A well-mixed model needs none, and seeding one takes as long as its run."""
        return np.random.default_rng(self._seeds())

    def _count(self, fill: Fill) -> int:
        """A fraction of a molecule is placed with that probability."""
        mean = round(fill._mean_count(self._plan.model.size), 6)
        return int(mean) + int(mean % 1 > 0 and self._generator.random() < mean % 1)


class PlanarFilling(_Filling):
    """For a lattice that is a block of layers, which may be none or all."""

    on_lattice = None

    def __init__(self, plan: Plan, origin: Molecules, fills: Sequence[Fill] | None, seeds: _Seeds) -> None:
        super().__init__(plan, seeds)
        self._interface, self._parts = plan.mesh.position(origin.layers), []
        for fill in fills or ():
            count = self._count(fill)
            share = particle_share(fill, plan.model, self._interface) if plan.dt else 0
            self._parts.append((fill, count, int(self._generator.binomial(count, share)) if share else 0))
        self.molecules = sum(count for _, count, _ in self._parts)
        self.particles = np.zeros(len(plan.model.diffusion), np.int64)
        for fill, _, particles in self._parts:
            self.particles[plan.model._index(fill.species)] += particles

    def place(self, state: State) -> None:
        plan, size, layers = self._plan, self._plan.model.size, state.lattice.layers
        for fill, count, particles in self._parts:
            species = plan.model._index(fill.species)
            if layers * plan.mesh.face == 1 and not particles:
                state.lattice.counts[species, 0] += count
                continue
            generator, ((low, high), *across) = self._generator, fill._ranges(size)
            if count > particles:
                block, _, chances = _spread(plan, fill, [(low, min(high, self._interface)), *across], layers)
                _grid(plan, state.lattice.counts, layers)[species][block] += _draw(
                    count - particles, chances, generator
                )
            ranges = (max(low, self._interface), max(high, self._interface)), *across
            points = append_particles(state, species, particles)[: len(size)]
            if fill.where is None:
                for along, (a, b) in zip(points, ranges, strict=True):
                    generator.random(out=along)
                    along *= b - a
                    along += a
            elif particles:
                scatter(cover(fill.where, size, ranges), fill.where, size, points, generator)


class TiledFilling(_Filling):
    """For a lattice of any shape. A mosaic applies its rule to the expected counts first."""

    def __init__(self, plan: Plan, origin: Molecules, fills: Sequence[Fill] | None, seeds: _Seeds) -> None:
        super().__init__(plan, seeds)
        generator, layers, is_new, fills = self._generator, origin.layers, fills is not None, fills or ()
        self._kinds = _grid(plan, fixed_kinds(plan), layers)
        spreads = [_spread(plan, fill, fill._ranges(plan.model.size), layers) for fill in fills]
        species, counts = [plan.model._index(fill.species) for fill in fills], [*map(self._count, fills)]
        self._counted = self._kinds & COUNTED > 0
        if isinstance(plan.method, Mosaic):
            expected = _grid(plan, origin.counts, layers).astype(float)
            for s, count, spread in zip(species, counts, spreads, strict=True):
                expected[s][spread.block] += count * spread.chances
            for s, name in enumerate(plan.model.diffusion):
                self._counted[s] |= s in species and self._is_dense(expected[s], s, plan.method._thresholds(name)[0])
            if origin.on_lattice is not None:
                self._counted |= _grid(plan, origin.on_lattice, layers)
            if is_new:
                self._counted |= self._is_flooded(expected + _grid(plan, _first_inflow(plan), layers))
        else:
            spreads = [self._on_staircase(fill, spread) for fill, spread in zip(fills, spreads, strict=True)]
        drawn = [_draw(count, spread.chances, generator) for count, spread in zip(counts, spreads, strict=True)]
        self._parts = list(zip(fills, species, spreads, drawn, strict=True))
        self.on_lattice = self._counted.reshape(len(self._counted), -1) if isinstance(plan.method, Mosaic) else None
        self.molecules = sum(counts)
        self.particles = np.zeros(len(plan.model.diffusion), np.int64)
        for _, s, spread, n in self._parts:
            self.particles[s] += n[~self._counted[s][spread.block]].sum()
        check_particles(self.particles.sum(), f"at t = {origin.time:g}")

    def _with_neighbours(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The three along an axis, in a new last one. The first axis is not one of the box's."""
        width = [(int(other == axis),) * 2 for other in range(values.ndim)]
        wraps = self._plan.model.boundaries[axis - 1] == "periodic" and values.shape[axis] > 2
        return np.lib.stride_tricks.sliding_window_view(np.pad(values, width, "wrap" if wraps else "constant"), 3, axis)

    def _is_flooded(self, expected: np.ndarray) -> np.ndarray:
        """Where so many will arrive before the rule's first check that they would swamp the particles."""
        plan, method, by_species = self._plan, self._plan.method, (-1,) + (1,) * (expected.ndim - 1)
        assert isinstance(method, Mosaic)
        spread = np.reshape([*plan.model.diffusion.values()], by_species) * method.n_c * method.dt
        hop = spread / min(plan.mesh.side[: expected.ndim - 1]) ** 2  # the chance of one, in a given direction
        upper = np.reshape([method._thresholds(name)[0] for name in plan.model.diffusion], by_species)
        least, flooded = np.maximum(upper * plan.mesh.volume, _FLOOD), np.zeros(expected.shape, bool)
        for hops in range(1, sum(expected.shape[1:]) + 1):
            if not (now := expected > least).any():
                break
            flooded |= now
            nearby = (self._with_neighbours(expected, axis).max(axis=-1) for axis in range(1, expected.ndim))
            expected = reduce(np.maximum, nearby) * np.minimum(hop / hops, 1)
        return flooded & (self._kinds & PINNED == 0)

    def _is_dense(self, expected: np.ndarray, species: int, c_max: float) -> np.ndarray:
        whole = self._kinds[species] & CUT == 0
        sums = np.array([expected * whole, whole])
        for axis in range(1, sums.ndim):
            sums = self._with_neighbours(sums, axis).sum(axis=-1)
        least = np.minimum(expected, sums[0] / np.maximum(sums[1], 1))
        return (least > c_max * self._plan.mesh.volume) & (self._kinds[species] & PINNED == 0)

    def _on_staircase(self, fill: Fill, spread: _Spread) -> _Spread:
        """A compartment that the domain cuts counts whole if its middle is in the fill, and otherwise not at all."""
        size, kinds = self._plan.model.size, self._kinds[0]
        middles = np.ix_(
            *((np.arange(n) + 0.5) * side for n, side in zip(kinds.shape, self._plan.mesh.side, strict=False))
        )
        ranges = fill._ranges(size)
        held = reduce(np.logical_and, ((a <= x) & (x <= b) for x, (a, b) in zip(middles, ranges, strict=True)))
        weights = np.zeros(kinds.shape)
        if fill.where is not None:
            weights[spread.block] = spread.chances * fill._volume(size) / self._plan.mesh.volume
            weights = (
                np.where(kinds & CUT, held & fill.where._contains(middles, size), weights.round(200)) * self._counted[0]
            )
        if not weights.any():  # a point, or next to one: the nearest compartment takes it
            distance = sum((x - (a + b) / 2) ** 2 for x, (a, b) in zip(middles, ranges, strict=True))
            weights.flat[np.where(self._counted[0], distance, math.inf).argmin()] = 1
        return _Spread((), [], weights / weights.sum())

    def place(self, state: State) -> None:
        size, generator = self._plan.model.size, self._generator
        for fill, species, (block, edges, _), drawn in self._parts:
            counted = self._counted[species][block]
            _grid(self._plan, state.lattice.counts, state.lattice.layers)[species][block] += drawn * counted
            points = append_particles(state, species, int(drawn[~counted].sum()))[: len(size)]
            if points.size and fill.where is None:
                points[:] = generator.uniform(
                    *(ends.repeat(drawn[~counted], axis=1) for ends in corners(edges, ~counted))
                )
            elif points.size and fill.where is not None:
                scatter(cover_cells(fill.where, size, edges, ~counted), fill.where, size, points, generator)
