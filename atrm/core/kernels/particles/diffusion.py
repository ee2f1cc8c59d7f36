"""One Brownian step for all the particles that neither appear nor react during it."""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, leading_zeros, signed
from atrm.core.compiler.memory import Floats, Words
from atrm.core.kernels.particles.absorption import FREE, meet_interface, queue_arrival, touches
from atrm.core.kernels.particles.space import confined, reflected, remove_particle, wrapped
from atrm.core.kernels.random import GREATEST_EXPONENTIAL, exponential, fill_normals, normal
from atrm.core.kernels.state import BLOCK, State


@inline
def step_coordinate(state: State, axis: int, x: float, sigma: float) -> float:
    """One coordinate of one molecule after a step of standard deviation sigma."""
    return confined(state.space, axis, x + sigma * normal(state.random))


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
def _step_block(state: State, block: Floats, spread: float) -> None:
    """Move a block along x as if there were no interface, and mark the particles that may have touched it."""
    normals, before, near = state.random.block, state.particles.before, state.particles.near
    low, mirror, sigma = state.space.low[0], 2 * state.space.high[0], math.sqrt(2 * spread)
    fill_normals(state.random, normals)
    for i in range(len(block)):
        end = block[i] + sigma * normals[i]
        before[i] = block[i] - low
        block[i] = end if end < mirror - end else mirror - end
    for i in range(len(block)):
        near[i] = touches(before[i], block[i] - low, spread, GREATEST_EXPONENTIAL)
    for i in range(len(block), (len(block) + 63) & -64):
        near[i] = 0


@inline
def _marks(near: Words, group: int) -> uint64:
    """The marks of 64 particles, a byte each, as the bits of one word."""
    bits = uint64(0)
    for k in range(8):
        bits |= (near[uint64(8 * group + k)] * uint64(0x0102040810204080) >> uint64(56)) << uint64(8 * k)
    return bits


@inline
def _absorb(state: State, species: int, i: int, time: float) -> None:
    position = state.particles.position
    sigma = math.sqrt(2 * state.chemistry.diffusion[species] * time)
    y = step_coordinate(state, 1, position[species, 1, i], sigma)
    z = step_coordinate(state, 2, position[species, 2, i], sigma)
    queue_arrival(state, species, y, z, time)
    remove_particle(state.particles, species, i)


@kernel
def _meet(state: State, species: int, i: int, u: float, spread: float, draw: float) -> None:
    x, low = state.particles.position[species, 0], state.space.low[0]
    fraction, v = meet_interface(state, u, x[i] - low, spread, draw)
    if fraction == FREE:
        x[i] = confined(state.space, 0, low + v)
    else:
        _absorb(state, species, i, fraction * state.dt)


@kernel
def _diffuse_beside_interface(state: State, species: int, spread: float) -> None:
    particles, low, near = state.particles, state.space.low[0], state.particles.near.view(uint64)
    x = particles.position[species, 0, : particles.count[species]]
    # From last to first, so that an absorbed particle's place goes to one that has already moved.
    for start in range((len(x) - 1) & -BLOCK, -1, -BLOCK):
        block = x[start : start + BLOCK]
        _step_block(state, block, spread)
        for group in range((len(block) - 1) >> 6, -1, -1):
            marks = _marks(near, group)
            while marks:
                bit = uint64(63) - leading_zeros(marks)
                marks ^= uint64(1) << bit
                i = uint64(64 * group) + bit
                u, draw = particles.before[i], exponential(state.random)
                if touches(u, block[i] - low, spread, draw):
                    _meet(state, species, start + signed(i), u, spread, draw)


@kernel
def diffuse(state: State) -> None:
    particles = state.particles
    for species in range(len(particles.count)):
        spread = state.chemistry.diffusion[species] * state.dt
        for axis in range(3 if spread > 0 else 0):
            if axis == 0 and state.lattice.layers > 0:
                _diffuse_beside_interface(state, species, spread)
            else:
                x = particles.position[species, axis, : particles.count[species]]
                diffuse_between_walls(state, x, axis, math.sqrt(2 * spread))
