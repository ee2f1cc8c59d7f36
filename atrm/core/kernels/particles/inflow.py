"""Particles from nothing: reactions of order 0, sources and baths."""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.partial_steps import ALL_AXES, finish_partial_steps, follow
from atrm.core.kernels.particles.products import MOVING, count_firing, stack_products
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.space import NO_SIBLINGS, Point, Vector, direction_along, within_walls
from atrm.core.kernels.particles.terrain import displaced, index_along, is_in_sight, is_inside, is_lattice_at
from atrm.core.kernels.random import exponential, uniform, wait
from atrm.core.kernels.state import State


@kernel
def _enter_from_bath(state: State, reaction: int, at: Point, time: float) -> None:
    """A bath absorbs, and lets in the paths that stay off its wall until they react or the step ends.

    Those that last to the age a start at the rate c √(D / πa), and lie at a Rayleigh depth. For the first-order
    rate k, there are k Δt candidates that react at `time` for each one that lasts.
    """
    random, wall, species = state.random, state.chemistry.bath[reaction], state.chemistry.products[reaction, 0]
    rate, age, axis = state.chemistry.lifetime_rate[species], state.dt * uniform(random) ** 2, wall >> 1
    due = math.inf if uniform(random) * (1 + rate * state.dt) < 1 else time
    if age < due and exponential(random) >= rate * age:
        depth = math.sqrt(4 * state.chemistry.diffusion[species] * age * exponential(random))
        inward = direction_along(axis, -depth if wall & 1 else depth)
        if is_in_sight(state, at, inward):
            at = within_walls(state.space, displaced(state, species, at, inward, 1.0))
            follow(state, species, at, min(due, state.dt) - age, due, MOVING, ALL_AXES ^ 1 << axis)


@kernel
def _is_particles_ground(state: State, reaction: int, at: Point) -> bool:
    """Where a reaction's first product is lattice, the lattice sees to it."""
    return is_inside(state, at) and not is_lattice_at(state, state.chemistry.products[reaction, 0], at)


@inline
def _between(state: State, axis: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(state.random) if axis < state.space.dimensions else 0.0


@kernel
def _stream(state: State, reaction: int, rate: float, low: Vector, high: Vector) -> None:
    """A Poisson stream into a box."""
    time = wait(state.random, rate)
    while time < state.dt:
        x = _between(state, 0, low[0], high[0])
        at = (x, _between(state, 1, low[1], high[1]), _between(state, 2, low[2], high[2]), NO_SIBLINGS)
        state.partial_steps.followed += 1
        is_ours = not state.tiles.active or _is_particles_ground(state, reaction, at)
        if is_ours and state.chemistry.bath[reaction] >= 0:
            _enter_from_bath(state, reaction, at, time)
        elif is_ours and happens_at(state, reaction, at):
            count_firing(state, reaction)
            stack_products(state, reaction, at, time, MOVING)
        finish_partial_steps(state)
        time += wait(state.random, rate)


@inline
def _tiles_along(state: State, axis: int, low: Vector, high: Vector) -> int:
    return index_along(state.tiles, axis, high[axis]) - index_along(state.tiles, axis, low[axis]) + 1


@kernel
def _piece(state: State, axis: int, k: int, low: float, high: float) -> Vector:
    """The ends of the part of a range in its k-th tile, and its share of the whole."""
    index, side = index_along(state.tiles, axis, low) + k, state.lattice.side[axis]
    if low == high:
        return low, high, 1.0
    start, end = max(low, index * side), min(high, (index + 1) * side)
    return start, end, max(end - start, 0.0) / (high - low)


@kernel
def _stream_by_tiles(state: State, reaction: int, rate: float, low: Vector, high: Vector) -> None:
    for i in range(_tiles_along(state, 0, low, high)):
        x = _piece(state, 0, i, low[0], high[0])
        for j in range(_tiles_along(state, 1, low, high)):
            y = _piece(state, 1, j, low[1], high[1])
            for k in range(_tiles_along(state, 2, low, high)):
                z = _piece(state, 2, k, low[2], high[2])
                middle = (x[0] + x[1]) / 2, (y[0] + y[1]) / 2, (z[0] + z[1]) / 2, NO_SIBLINGS
                if not is_lattice_at(state, state.chemistry.products[reaction, 0], middle):
                    _stream(state, reaction, rate * x[2] * y[2] * z[2], (x[0], y[0], z[0]), (x[1], y[1], z[1]))


@kernel
def create(state: State) -> None:
    """Each inlet feeds the part of its box that the lattice does not cover. A strong one looks for that first."""
    space = state.space
    for inlet in state.chemistry.inlets:
        low, high = (max(inlet[2], space.low[0]), inlet[3], inlet[4]), (inlet[5], inlet[6], inlet[7])
        depth = high[0] - low[0] if inlet[2] < high[0] else 1.0  # a wall across x has none
        rate, tiles = inlet[1] * depth if high[0] > space.low[0] or not space.interfaced else 0.0, 1
        for axis in range(3 if state.tiles.mosaic else 0):
            tiles *= _tiles_along(state, axis, low, high)
        if state.tiles.mosaic and rate * state.dt > tiles:
            _stream_by_tiles(state, int(inlet[0]), rate, low, high)
        else:
            _stream(state, int(inlet[0]), rate, low, high)
