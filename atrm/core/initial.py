"""Place the molecules that a model starts with."""

import numpy as np

from atrm.core.kernels.state import State
from atrm.core.plan import Plan


def _shares(low: float, high: float, side: float, cells: int) -> tuple[slice, np.ndarray]:
    """The compartments along one axis that a range overlaps, and the share of it that each holds."""
    first = min(int(low / side + 1e-9), cells - 1)
    if high - low <= 1e-9 * side:
        return slice(first, first + 1), np.ones(1)
    stop = min(max(int(np.ceil(high / side - 1e-9)), first + 1), cells)
    overlap = np.diff([low, *(np.arange(first + 1, stop) * side), high])
    return slice(first, stop), overlap / overlap.sum()


def split_fills(plan: Plan, generator: np.random.Generator) -> list[int]:
    """How many molecules of each Fill start as particles."""
    size = plan.model.size
    return [int(generator.binomial(f.count, 1 - plan.lattice_share(*f._ranges(size)[0]))) for f in plan.model.initial]


def place_fills(plan: Plan, state: State, particles: list[int], generator: np.random.Generator) -> None:
    model, grid = plan.model, plan.grid
    shape, interface = (grid.layers, *grid.shape[1:]), plan.face_position(grid.layers)
    state.lattice.counts[:, : grid.layers * grid.face] = 0
    for fill, free in zip(model.initial, particles, strict=True):
        species, ((low, high), *across) = model._index(fill.species), fill._ranges(model.size)
        if fill.count > free:
            ranges = [(low, min(high, interface)), *across]
            spans, (x, y, z) = zip(*map(_shares, *zip(*ranges, strict=True), grid.side, shape), strict=True)
            chances = x[:, None, None] * y[:, None] * z
            counts = state.lattice.counts[species, : grid.layers * grid.face].reshape(shape)
            counts[spans] += generator.multinomial(fill.count - free, chances.ravel()).reshape(chances.shape)
        start = state.particles.count[species]
        for axis, (a, b) in enumerate([(max(low, interface), high), *across]):
            placed = state.particles.position[species, axis, start : start + free]
            generator.random(out=placed)
            placed *= b - a
            placed += a
        state.particles.count[species] += free
