"""The particles' arrays and the walls around them."""

import math

import numpy as np

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.state import ParticleState, Space, State

# x, y and z, which are 0 along an axis that the box lacks, and the time of birth that siblings share.
Point = tuple[float, float, float, float]
NO_SIBLINGS = -math.inf
Vector = tuple[float, float, float]


@inline
def moved(at: Point, axis: int, x: float) -> Point:
    return x if axis == 0 else at[0], x if axis == 1 else at[1], x if axis == 2 else at[2], at[3]


@inline
def along(at: Point, offset: Vector, factor: float) -> Point:
    return at[0] + factor * offset[0], at[1] + factor * offset[1], at[2] + factor * offset[2], at[3]


@inline
def direction_along(axis: int, x: float) -> Vector:
    return x if axis == 0 else 0.0, x if axis == 1 else 0.0, x if axis == 2 else 0.0


@inline
def born(at: Point, birth: float) -> Point:
    return at[0], at[1], at[2], birth


@inline
def slot_of(particles: ParticleState, species: int, index: int) -> np.uint64:
    return np.uint64(particles.start[np.uint64(species)] + index)


@inline
def room_for(particles: ParticleState, species: int) -> int:
    return particles.start[np.uint64(species + 1)] - particles.start[np.uint64(species)]


@inline
def particle_at(state: State, species: int, index: int) -> Point:
    position, i, dimensions = state.particles.position, slot_of(state.particles, species, index), state.space.dimensions
    y, z = position[1, i] if dimensions > 1 else 0.0, position[2, i] if dimensions > 2 else 0.0
    return position[0, i], y, z, position[dimensions, i] if len(position) > dimensions else NO_SIBLINGS


@inline
def set_particle(state: State, species: int, index: int, at: Point) -> None:
    position, i, dimensions = state.particles.position, slot_of(state.particles, species, index), state.space.dimensions
    for axis in range(3):
        if axis < dimensions:
            position[axis, i] = at[axis]
    if len(position) > dimensions:
        position[dimensions, i] = at[3]


@inline
def add_particle(state: State, species: int, at: Point) -> None:
    particles, s = state.particles, np.uint64(species)
    if rarely(particles.count[s] == room_for(particles, species)):
        raise BufferFull
    particles.count[s] += 1
    set_particle(state, species, particles.count[s] - 1, at)


@inline
def remove_particle(particles: ParticleState, species: int, index: int) -> None:
    """The last particle of the species takes the place that is freed."""
    s, i = np.uint64(species), slot_of(particles, species, index)
    particles.count[s] -= 1
    last = slot_of(particles, species, particles.count[s])
    for row in range(4):
        if row < len(particles.position):
            particles.position[row, i] = particles.position[row, last]


@inline
def wrapped(x: float, period: float, frequency: float) -> float:
    return abs(x - period * np.floor(x * frequency))  # abs: rounding can leave a hair below zero


@inline
def reflected(x: float, low: float, period: float, frequency: float) -> float:
    return low + abs(x - low - period * np.rint((x - low) * frequency))


@inline
def confined(space: Space, axis: int, x: float) -> float:
    """Where a free path that ends at x ends between the walls. The interface counts as a mirror."""
    if rarely((x < space.low[axis]) | (x >= space.high[axis])):
        if space.periodic[axis]:
            return wrapped(x, space.period[axis], space.frequency[axis])
        return min(reflected(x, space.low[axis], space.period[axis], space.frequency[axis]), space.high[axis])
    return x


@inline
def images_along(space: Space, axis: int) -> tuple[float, float]:
    """Their spacing, which is 0 between walls, and its inverse."""
    return space.period[axis] * space.periodic[axis], space.frequency[axis]


@inline
def nearest(offset: float, images: tuple[float, float]) -> float:
    return offset - images[0] * np.rint(offset * images[1])


@inline
def nearest_image(space: Space, axis: int, offset: float) -> float:
    return nearest(offset, images_along(space, axis))


@kernel
def set_low_wall(space: Space, axis: int, low: float) -> None:
    space.low[axis] = low
    length = space.high[axis] - low
    bounded = 0 < length < math.inf
    space.period[axis] = (length if space.periodic[axis] else 2 * length) if bounded else 0.0
    space.frequency[axis] = 1 / space.period[axis] if bounded else 0.0


@inline
def within_walls(space: Space, at: Point) -> Point:
    return confined(space, 0, at[0]), confined(space, 1, at[1]), confined(space, 2, at[2]), at[3]
