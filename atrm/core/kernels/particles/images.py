"""The partners that a wall hides from a particle, and the images of real ones that stand in for them.

An image is never nearer than the partner itself. So the search can use twice the probability, and drop half of the
pairs that have no image in reach. Images that this does not make up for are counted, so that the user can be told.
A tile where both reactants are lattice is such a wall too. The matched plane has mirrors of its own: see `search`.
"""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.space import Point, Vector, along, moved
from atrm.core.kernels.particles.terrain import index_along, is_in_sight, is_lattice_at
from atrm.core.kernels.random import uniform
from atrm.core.kernels.state import FREE, INTERFACE, State


@inline
def _hides(state: State, a: int, b: int, wall: int) -> bool:
    """Beside a wall that absorbs there are hardly any to hide."""
    fate = max(state.space.fates[a, wall], state.space.fates[b, wall])
    return not state.space.periodic[wall >> 1] and (fate == FREE or (fate == INTERFACE and not state.interface.matched))


@inline
def _detour(x: float, offset: float, mirror: float) -> float:
    """What a mirror adds to a pair's squared distance."""
    detour = 4 * (x - mirror) * (x + offset - mirror)
    return max(detour, 0.0) if detour >= -1e-12 * offset * offset else math.inf


@inline
def _least_detour(state: State, a: int, b: int, first: Point, offset: Vector, axis: int, slack: float) -> float:
    space, least = state.space, math.inf
    for high in range(2 if axis < space.dimensions else 0):
        detour = _detour(first[axis], offset[axis], space.high[axis] if high else space.low[axis])
        if detour < slack and _hides(state, a, b, 2 * axis + high):
            least = min(least, detour)
        if state.tiles.mosaic:
            side = state.lattice.side[axis]
            face = (index_along(state.tiles, axis, first[axis]) + high) * side
            detour, beyond = _detour(first[axis], offset[axis], face), moved(first, axis, face + (high - 0.5) * side)
            if detour < slack and is_lattice_at(state, a, beyond) and is_lattice_at(state, b, beyond):
                least = min(least, detour)
    return least


@inline
def _is_opposite_hidden(state: State, a: int, b: int, first: Point, offset: Vector) -> bool:
    """A domain's edge has no one mirror. There the image lies opposite the partner, seen from the slower of the two."""
    own, other = state.chemistry.diffusion[a], state.chemistry.diffusion[b]
    if uniform(state.random) * (own + other) < other:
        return not is_in_sight(state, first, (-offset[0], -offset[1], -offset[2]))
    return not is_in_sight(state, along(first, offset, 1.0), offset)


@kernel
def _images(state: State, channel: int, first: Point, offset: Vector) -> int:
    """How many of the partner and its images are in reach."""
    pairs, a, b = state.pairs, state.pairs.species[channel, 0], state.pairs.species[channel, 1]
    slack = pairs.radius[channel] ** 2 - offset[0] ** 2 - offset[1] ** 2 - offset[2] ** 2
    x = _least_detour(state, a, b, first, offset, 0, slack)
    y = _least_detour(state, a, b, first, offset, 1, slack)
    z = _least_detour(state, a, b, first, offset, 2, slack)
    weight = 1 + (x < slack) + (y < slack) + (z < slack)
    weight += (x + y < slack) + (x + z < slack) + (y + z < slack) + (x + y + z < slack)
    return weight + (state.tiles.inside >= 0 and _is_opposite_hidden(state, a, b, first, offset))


@inline
def _is_near_wall(state: State, axis: int, x: float, radius: float) -> bool:
    space = state.space
    return not space.periodic[axis] and min(x - space.low[axis], space.high[axis] - x) < radius


@inline
def stands(state: State, channel: int, first: Point, offset: Vector) -> bool:
    """Whether a pair that the search has found does react."""
    pairs, radius, is_near = state.pairs, state.pairs.radius[channel], state.tiles.active != 0
    if state.tiles.inside >= 0 and not is_in_sight(state, first, offset):
        return False
    for axis in range(state.space.dimensions):
        is_near |= _is_near_wall(state, axis, first[axis], radius)
    weight, oversampling = _images(state, channel, first, offset) if is_near else 1, pairs.oversampling[channel]
    pairs.hidden[channel] += max(weight / oversampling - 1, 0.0)
    return oversampling <= weight or uniform(state.random) * oversampling < weight
