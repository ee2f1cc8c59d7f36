"""One Brownian step for all the particles that neither appear nor react during it."""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, leading_zeros, signed
from atrm.core.compiler.memory import Floats, Words
from atrm.core.kernels.particles.absorption import (
    absorb,
    absorbs,
    folded,
    meet_wall,
    mirrors,
    nearer_wall,
    touches,
    travel,
)
from atrm.core.kernels.particles.space import confined, particle_at, reflected, remove_particle, wrapped
from atrm.core.kernels.random import GREATEST_EXPONENTIAL, exponential, fill_normals
from atrm.core.kernels.state import BLOCK, FREE, State


@kernel
def diffuse_between_walls(state: State, x: Floats, axis: int, sigma: float) -> None:
    space, normals = state.space, state.random.block
    low, period, frequency = space.low[axis], space.period[axis], space.frequency[axis]
    for start in range(0, len(x), BLOCK):
        fill_normals(state.random, normals)
        block = x[start : start + BLOCK]
        if space.periodic[axis]:
            for i in range(len(block)):
                block[i] = wrapped(block[i] + sigma * normals[i], period, frequency)
        else:
            for i in range(len(block)):
                block[i] = reflected(block[i] + sigma * normals[i], low, period, frequency)


@kernel
def _step_block(state: State, block: Floats, species: int, axis: int, spread: float) -> None:
    """Move a block as if no wall absorbed, and mark the particles that may have touched one that does."""
    space, normals, before, near = state.space, state.random.block, state.particles.before, state.particles.near
    (below, above), sigma = mirrors(state, species, axis), math.sqrt(2 * spread)
    low, high = space.low[axis] if below == -math.inf else -math.inf, space.high[axis]
    fill_normals(state.random, normals)
    for i in range(len(block)):
        before[i] = block[i]
        block[i] = folded(block[i] + sigma * normals[i], below, above)
    for i in range(len(block)):
        near[i] = touches(before[i] - low, block[i] - low, spread, GREATEST_EXPONENTIAL)
    for i in range(len(block) if space.fates[species, 2 * axis + 1] != FREE else 0):
        near[i] |= touches(high - before[i], high - block[i], spread, GREATEST_EXPONENTIAL)
    for i in range(len(block), (len(block) + 63) & -64):
        near[i] = 0


@inline
def _marks(near: Words, group: int) -> uint64:
    """The marks of 64 particles, a byte each, as the bits of one word."""
    bits = uint64(0)
    for k in range(8):
        bits |= (near[uint64(8 * group + k)] * uint64(0x0102040810204080) >> uint64(56)) << uint64(8 * k)
    return bits


@kernel
def _meet(state: State, species: int, i: int, wall: int, u: float, v: float, spread: float, draw: float) -> None:
    fate, fraction, x = meet_wall(state, species, wall, u, v, spread, draw)
    if fate == FREE:
        state.particles.position[species, 0, i] = confined(state.space, 0, x)
    else:
        later_axes = 6 << (wall >> 1)
        at, fate, time = travel(state, species, particle_at(state, species, i), fate, fraction * state.dt, later_axes)
        absorb(state, species, at, fate, time)
        remove_particle(state.particles, species, i)


@kernel
def _diffuse_beside_walls(state: State, species: int, axis: int, spread: float) -> None:
    particles, near = state.particles, state.particles.near.view(uint64)
    x = particles.position[species, axis, : particles.count[species]]
    # From last to first, so that an absorbed particle's place goes to one that has already moved.
    for start in range((len(x) - 1) & -BLOCK, -1, -BLOCK):
        block = x[start : start + BLOCK]
        _step_block(state, block, species, axis, spread)
        for group in range((len(block) - 1) >> 6, -1, -1):
            marks = _marks(near, group)
            while marks:
                bit = uint64(63) - leading_zeros(marks)
                marks ^= uint64(1) << bit
                i = uint64(64 * group) + bit
                wall, u, v = nearer_wall(state, species, axis, particles.before[i], block[i])
                draw = exponential(state.random)
                if touches(u, v, spread, draw):
                    _meet(state, species, start + signed(i), wall, u, v, spread, draw)


@kernel
def diffuse(state: State) -> None:
    particles = state.particles
    for species in range(len(particles.count)):
        spread = state.chemistry.diffusion[species] * state.dt
        for axis in range(state.space.dimensions if spread > 0 else 0):
            if absorbs(state, species, axis):
                _diffuse_beside_walls(state, species, axis, spread)
            else:
                x = particles.position[species, axis, : particles.count[species]]
                diffuse_between_walls(state, x, axis, math.sqrt(2 * spread))
