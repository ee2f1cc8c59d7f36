"""One Brownian step for all the particles that neither appear nor react during it."""

import math

from numpy import floor, uint64

from atrm.core.compiler.instructions import leading_zeros
from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.compiler.memory import Floats
from atrm.core.kernels.marks import GROUP, marked, take_first
from atrm.core.kernels.particles.absorption import (
    absorb,
    absorbs,
    finish_move,
    folded,
    meet_wall,
    mirrors,
    nearer_wall,
    touches,
    travel,
)
from atrm.core.kernels.particles.space import (
    confined,
    moved,
    particle_at,
    reflected,
    remove_particle,
    slot_of,
    wrapped,
)
from atrm.core.kernels.particles.terrain import kind_at
from atrm.core.kernels.random import GREATEST_EXPONENTIAL, exponential, fill_block
from atrm.core.kernels.state import BLOCK, CUT, FREE, State


@kernel
def diffuse_between_walls(state: State, x: Floats, axis: int, sigma: float) -> None:
    space, normals = state.space, state.random.block
    low, period, frequency = space.low[axis], space.period[axis], space.frequency[axis]
    for start in range(0, len(x), BLOCK):
        block = x[start : start + BLOCK]
        fill_block(state.random, len(block))
        if space.periodic[axis]:
            for i in range(len(block)):
                block[i] = wrapped(block[i] + sigma * normals[i], period, frequency)
        else:
            for i in range(len(block)):
                block[i] = reflected(block[i] + sigma * normals[i], low, period, frequency)


@inline
def _touches_either(low: float, high: float, start: float, end: float, spread: float, draw: float) -> bool:
    return touches(start - low, end - low, spread, draw) | touches(high - start, high - end, spread, draw)


@kernel
def _step_block(state: State, block: Floats, species: int, axis: int, spread: float) -> None:
    """Move a block as if no wall absorbed, and mark those that touched one that does. Each draw replaces a normal."""
    space, normals, before, near = state.space, state.random.block, state.particles.before, state.particles.near
    (below, above), sigma = mirrors(state, species, axis), math.sqrt(2 * spread)
    low = space.low[axis] if below == -math.inf else -math.inf
    high = space.high[axis] if above == math.inf else math.inf
    fill_block(state.random, len(block))
    for i in range(len(block)):
        before[i] = block[i]
        block[i] = folded(block[i] + sigma * normals[i], below, above)
    for i in range(len(block)):
        near[i] = _touches_either(low, high, before[i], block[i], spread, GREATEST_EXPONENTIAL)
    for group in range(0, len(block), GROUP):
        bits = marked(near, group, len(block))
        while bits:
            j, bits = take_first(bits, group)
            normals[j] = draw = exponential(state.random)
            near[j] = _touches_either(low, high, before[j], block[j], spread, draw)


@kernel
def _step_block_on_tiles(state: State, start: int, block: Floats, species: int, axis: int, spread: float) -> None:
    """Move a block freely, and mark the particles that change tile, are in a cut one, or may have been absorbed."""
    tiles, space, normals = state.tiles, state.space, state.random.block
    before, near, sigma = state.particles.before, state.particles.near, math.sqrt(2 * spread)
    per_side, high = tiles.per_side[axis], space.high[axis]
    for i in range(len(block)):
        before[i], near[i] = block[i], 0
    for i in range(len(block) if tiles.inside >= 0 else 0):
        near[i] = kind_at(tiles, species, particle_at(state, species, start + i)) & CUT != 0
    fill_block(state.random, len(block))
    for i in range(len(block)):
        block[i] = end = before[i] + sigma * normals[i]
        near[i] |= (floor(end * per_side) != floor(before[i] * per_side)) | (end >= high)
    for i in range(len(block) if absorbs(state, species, axis) else 0):
        near[i] |= _touches_either(0.0, high, before[i], block[i], spread, GREATEST_EXPONENTIAL)


@inline
def _leave(state: State, species: int, i: int, axis: int, fate: int, fraction: float) -> None:
    later_axes = 6 << axis
    at, fate, time = travel(state, species, particle_at(state, species, i), fate, fraction * state.dt, later_axes)
    absorb(state, species, at, fate, time)
    remove_particle(state.particles, species, i)


@inline
def _meet(state: State, species: int, i: int, axis: int, start: float, end: float, spread: float, draw: float) -> None:
    wall, u, v = nearer_wall(state, species, axis, start, end)
    fate, fraction, x = meet_wall(state, species, wall, u, v, spread, draw)
    if fate == FREE:
        state.particles.position[0, slot_of(state.particles, species, i)] = confined(state.space, 0, x)
    else:
        _leave(state, species, i, axis, fate, fraction)


@kernel
def _move_on_tiles(state: State, species: int, i: int, axis: int, start: float, spread: float) -> None:
    at = particle_at(state, species, i)
    fate, fraction, x = finish_move(
        state, species, axis, moved(at, axis, start), at[axis], spread, state.tiles.joining[species, axis]
    )
    state.particles.position[axis, slot_of(state.particles, species, i)] = x
    if fate != FREE:
        _leave(state, species, i, axis, fate, fraction)


@kernel
def _diffuse_with_care(state: State, x: Floats, species: int, axis: int, spread: float) -> None:
    particles, tiled = state.particles, state.tiles.active
    # From last to first, so that an absorbed particle's place goes to one that has already moved.
    for start in range((len(x) - 1) & -BLOCK, -1, -BLOCK):
        block = x[start : start + BLOCK]
        if tiled:
            _step_block_on_tiles(state, start, block, species, axis, spread)
        else:
            _step_block(state, block, species, axis, spread)
        for group in range((len(block) - 1) & -GROUP, -1, -GROUP):
            marks = marked(particles.near, group, len(block))
            while marks:
                bit = uint64(63) - leading_zeros(marks)
                marks ^= uint64(1) << bit
                i = uint64(group) + bit
                if tiled:
                    _move_on_tiles(state, species, start + signed(i), axis, particles.before[i], spread)
                else:
                    draw = state.random.block[i]
                    _meet(state, species, start + signed(i), axis, particles.before[i], block[i], spread, draw)


@inline
def diffuse_along(state: State, species: int, axis: int, count: int) -> None:
    """Move the first `count` particles of a species along one axis."""
    tiles, spread = state.tiles, state.chemistry.diffusion[species] * state.dt
    x = state.particles.position[axis, state.particles.start[species] :][:count]
    if absorbs(state, species, axis) or tiles.inside >= 0 or tiles.shape[axis] > 1:
        _diffuse_with_care(state, x, species, axis, spread)
    else:
        diffuse_between_walls(state, x, axis, math.sqrt(2 * spread))
