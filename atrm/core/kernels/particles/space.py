"""The particles' arrays and the walls around them."""

import math

import numpy as np

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.state import ParticleState, Space


@inline
def add_particle(particles: ParticleState, species: int, x: float, y: float, z: float) -> None:
    s = np.uint64(species)
    i = np.uint64(particles.count[s])
    if particles.count[s] == particles.position.shape[2]:
        raise BufferFull
    particles.position[s, 0, i] = x
    particles.position[s, 1, i] = y
    particles.position[s, 2, i] = z
    particles.count[s] += 1


@inline
def remove_particle(particles: ParticleState, species: int, index: int) -> None:
    """The last particle of the species takes the place that is freed."""
    s, i = np.uint64(species), np.uint64(index)
    particles.count[s] -= 1
    last = np.uint64(particles.count[s])
    for axis in range(3):
        particles.position[s, axis, i] = particles.position[s, axis, last]


@inline
def wrapped(x: float, period: float, frequency: float) -> float:
    return abs(x - period * np.floor(x * frequency))  # abs: rounding can leave a hair below zero


@inline
def reflected(x: float, low: float, period: float, frequency: float) -> float:
    return low + abs(x - low - period * np.rint((x - low) * frequency))


@inline
def confined(space: Space, axis: int, x: float) -> float:
    """Where a free path that ends at x ends between the walls. The interface counts as a mirror."""
    if space.low[axis] <= x < space.high[axis]:
        return x
    if space.periodic[axis]:
        return wrapped(x, space.period[axis], space.frequency[axis])
    return min(reflected(x, space.low[axis], space.period[axis], space.frequency[axis]), space.high[axis])


@inline
def nearest_image(space: Space, axis: int, offset: float) -> float:
    if space.periodic[axis]:
        return offset - space.period[axis] * np.rint(offset * space.frequency[axis])
    return offset


@kernel
def set_low_wall(space: Space, axis: int, low: float) -> None:
    space.low[axis] = low
    length = space.high[axis] - low
    bounded = 0 < length < math.inf
    space.period[axis] = (length if space.periodic[axis] else 2 * length) if bounded else 0.0
    space.frequency[axis] = 1 / space.period[axis] if bounded else 0.0
