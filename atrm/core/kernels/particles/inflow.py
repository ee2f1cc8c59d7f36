"""Particles from nothing: reactions of order 0, sources and baths."""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.partial_steps import ALL_AXES, finish_partial_steps, follow
from atrm.core.kernels.particles.products import MOVING, count_firing, stack_products
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.space import NO_SIBLINGS, Point, direction_along, within_walls
from atrm.core.kernels.particles.terrain import displaced, is_in_sight, is_inside, is_lattice_at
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
def create(state: State) -> None:
    """Each inlet gives a Poisson stream in the part of its box that the lattice does not cover."""
    chemistry, space, random = state.chemistry, state.space, state.random
    for inlet in chemistry.inlets:
        reaction, low, high = int(inlet[0]), max(inlet[2], space.low[0]), inlet[5]
        uncovered = high > space.low[0] or not space.interfaced
        rate = inlet[1] * (high - low if inlet[2] < high else 1.0) if uncovered else 0.0  # a wall across x has no depth
        time = wait(random, rate)
        while time < state.dt:
            x = _between(state, 0, low, high)
            at = (x, _between(state, 1, inlet[3], inlet[6]), _between(state, 2, inlet[4], inlet[7]), NO_SIBLINGS)
            state.partial_steps.followed += 1
            is_ours = not state.tiles.active or _is_particles_ground(state, reaction, at)
            if is_ours and chemistry.bath[reaction] >= 0:
                _enter_from_bath(state, reaction, at, time)
            elif is_ours and happens_at(state, reaction, at):
                count_firing(state, reaction)
                stack_products(state, reaction, at, time, MOVING)
            finish_partial_steps(state)
            time += wait(random, rate)
