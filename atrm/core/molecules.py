"""The molecules of a simulation apart from any solver, and how fills and removals change them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from atrm.core.assembly.regions import compartment_shares
from atrm.core.kernels.state import State
from atrm.core.model import Change, Fill, Region
from atrm.core.model.geometry import cover, scatter, shares
from atrm.core.model.regions import Ranges
from atrm.core.plan import Plan, particle_share


@dataclass(frozen=True)
class Molecules:
    time: float
    layers: int
    counts: np.ndarray  # (species, compartment)
    positions: list[np.ndarray]  # for each species (axis, particle), and maybe a last row with the times of birth
    absorbed: np.ndarray

    @classmethod
    def none(cls, plan: Plan) -> Self:
        kinds, mesh = len(plan.model.diffusion), plan.mesh
        counts = np.broadcast_to(np.int64(0), (kinds, mesh.layers * mesh.face))
        return cls(0.0, mesh.layers, counts, [np.empty((len(plan.model.size), 0))] * kinds, np.zeros(kinds, np.int64))

    def without(self, change: Change, plan: Plan, generator: np.random.Generator) -> Self:
        """After a change's removal. A compartment that the region cuts loses its share."""
        counts, positions, size = self.counts.copy(), list(self.positions), plan.model.size
        for species in sorted({plan.model._index(name) for name in change.remove}):
            if change.where is None:
                counts[species], positions[species] = 0, positions[species][:, :0]
                continue
            if self.layers:
                counts[species] -= generator.binomial(
                    counts[species], compartment_shares(plan, change.where, self.layers)
                )
            positions[species] = positions[species][:, ~change.where._contains(positions[species][: len(size)], size)]
        return replace(self, counts=counts, positions=positions)

    def copy_into(self, state: State) -> None:
        state.lattice.counts[:, : self.counts.shape[1]] = self.counts
        state.chemistry.absorbed[:] = self.absorbed
        for species, rows in enumerate(self.positions):
            room = _append_particles(state, species, rows.shape[1])
            room[: len(rows)] = rows[: len(room)]


def _append_particles(state: State, species: int, count: int) -> np.ndarray:
    """A view of this many new particles, which have no siblings."""
    particles, start = state.particles, state.particles.count[species]
    particles.count[species] += count
    particles.position[species, state.space.dimensions :, start : start + count] = -math.inf
    return particles.position[species, :, start : start + count]


def split_fills(
    plan: Plan, fills: Sequence[Fill], layers: int, generator: np.random.Generator
) -> list[tuple[int, int]]:
    """How many molecules each fill puts on the lattice, and how many it adds as particles."""
    numbers = []
    for fill in fills:
        mean = round(fill._mean_count(plan.model.size), 6)
        count = int(mean) + int(mean % 1 > 0 and generator.random() < mean % 1)  # so that the mean is right
        particles = int(generator.binomial(count, particle_share(fill, plan.model, plan.mesh.position(layers))))
        numbers.append((count - particles, particles))
    return numbers


def _span(low: float, high: float, side: float, cells: int) -> tuple[slice, np.ndarray]:
    """The compartments along one axis that a range overlaps, and the edges of its parts in them."""
    first = min(int(low / side + 1e-9), cells - 1)
    stop = min(max(int(np.ceil(high / side - 1e-9)), first + 1), cells)
    return slice(first, stop), np.array([low, *(np.arange(first + 1, stop) * side), high])


def _fill_compartments(
    plan: Plan, counts: np.ndarray, ranges: Ranges, where: Region | None, count: int, generator: np.random.Generator
) -> None:
    spans, edges = zip(*map(_span, *zip(*ranges, strict=True), plan.mesh.side, counts.shape), strict=True)
    lengths = [np.diff(along) if len(along) > 2 else np.ones(1) for along in edges]
    chances = reduce(np.multiply.outer, [along / along.sum() for along in lengths])
    if where is not None:
        chances = chances * np.maximum(shares(where, plan.model.size, list(edges)), 1e-300)
        chances /= chances.sum()
    counts[spans] += generator.multinomial(count, chances.ravel()).reshape(counts[spans].shape)


def place_fills(
    plan: Plan, state: State, fills: Sequence[Fill], numbers: list[tuple[int, int]], generator: np.random.Generator
) -> None:
    size, mesh, layers = plan.model.size, plan.mesh, state.lattice.layers
    for fill, (counted, particles) in zip(fills, numbers, strict=True):
        species, ((low, high), *across) = plan.model._index(fill.species), fill._ranges(size)
        interface = mesh.position(layers)
        if counted:
            counts = state.lattice.counts[species, : layers * mesh.face].reshape(layers, *mesh.shape[1:])
            _fill_compartments(plan, counts, [(low, min(high, interface)), *across], fill.where, counted, generator)
        ranges = (max(low, interface), max(high, interface)), *across
        points = _append_particles(state, species, particles)[: len(size)]
        if fill.where is None:
            for along, (a, b) in zip(points, ranges, strict=True):
                generator.random(out=along)
                along *= b - a
                along += a
        elif particles:
            scatter(cover(fill.where, size, ranges), fill.where, size, points, generator)
