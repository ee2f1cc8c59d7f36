"""One Brownian step for all the particles that neither appear nor react during it."""

import math

from numpy import uint64

from atrm.core.kernels.crossing import FREE, meet_interface, queue_arrival, touches
from atrm.core.kernels.jit import inline, kernel
from atrm.core.kernels.layout import Floats
from atrm.core.kernels.particles import confined, reflected, remove_particle, wrapped
from atrm.core.kernels.random import GREATEST_EXPONENTIAL, exponential, fill_normals, normal
from atrm.core.kernels.state import BLOCK, State


@inline
def wander(state: State, axis: int, x: float, sigma: float) -> float:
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
def _step_block(state: State, block: Floats, spread: float) -> int:
    """Move a block along x as if there were no interface. List the particles that may have touched it."""
    normals, particles = state.random.block, state.particles
    before, product, near = particles.before, particles.product, particles.near
    low, mirror, sigma = state.space.low[0], 2 * state.space.high[0], math.sqrt(2 * spread)
    fill_normals(state.random, normals)
    for i in range(len(block)):
        end = block[i] + sigma * normals[i]
        end = end if end < mirror - end else mirror - end
        before[i] = block[i] - low
        product[i] = (block[i] - low) * (end - low)
        block[i] = end
    reach, found = spread * GREATEST_EXPONENTIAL, uint64(0)
    for i in range(len(block)):
        near[found] = i
        found += uint64(product[i] < reach)
    return int(found)


@inline
def _absorb(state: State, species: int, i: int, time: float) -> None:
    position = state.particles.position
    sigma = math.sqrt(2 * state.chemistry.diffusion[species] * time)
    y = wander(state, 1, position[species, 1, i], sigma)
    z = wander(state, 2, position[species, 2, i], sigma)
    queue_arrival(state, species, y, z, time)
    remove_particle(state.particles, species, i)


@kernel
def _diffuse_beside_interface(state: State, species: int, spread: float) -> None:
    particles, low = state.particles, state.space.low[0]
    x = particles.position[species, 0, : particles.count[species]]
    # From last to first, so that an absorbed particle's place goes to one that has already moved.
    for stop in range(len(x), 0, -BLOCK):
        start = max(stop - BLOCK, 0)
        block = x[start:stop]
        for k in range(_step_block(state, block, spread) - 1, -1, -1):
            i = particles.near[uint64(k)]
            u, v, draw = particles.before[i], block[i] - low, exponential(state.random)
            if touches(u, v, spread, draw):
                fraction, v = meet_interface(state, u, v, spread, draw)
                if fraction == FREE:
                    block[i] = confined(state.space, 0, low + v)
                else:
                    _absorb(state, species, start + i, fraction * state.dt)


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
