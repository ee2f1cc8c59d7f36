"""Particles from nothing: reactions of order 0, sources and baths."""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.partial_steps import ALL_AXES, finish_partial_steps, follow
from atrm.core.kernels.particles.products import MOVING, count_firing, stack_products
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.space import NO_SIBLINGS, Point, confined, moved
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
        at = moved(at, axis, confined(state.space, axis, at[axis] - depth if wall & 1 else at[axis] + depth))
        follow(state, species, at, min(due, state.dt) - age, due, MOVING, ALL_AXES ^ 1 << axis)


@inline
def _between(state: State, axis: int, low: float, high: float) -> float:
    return low + (high - low) * uniform(state.random) if axis < state.space.dimensions else 0.0


@kernel
def create(state: State) -> None:
    """Each inlet gives a Poisson stream in the part of its box that the lattice does not cover."""
    chemistry, space, random = state.chemistry, state.space, state.random
    for inlet in chemistry.inlets:
        reaction, low, high = int(inlet[0]), max(inlet[2], space.low[0]), inlet[5]
        uncovered = high > space.low[0] or state.lattice.layers == 0
        rate = inlet[1] * (high - low if inlet[2] < high else 1.0) if uncovered else 0.0  # a wall across x has no depth
        time = wait(random, rate)
        while time < state.dt:
            x = _between(state, 0, low, high)
            at = (x, _between(state, 1, inlet[3], inlet[6]), _between(state, 2, inlet[4], inlet[7]), NO_SIBLINGS)
            state.partial_steps.followed += 1
            if chemistry.bath[reaction] >= 0:
                _enter_from_bath(state, reaction, at, time)
            elif happens_at(state, reaction, at):
                count_firing(state, reaction)
                stack_products(state, reaction, at, time, MOVING)
            finish_partial_steps(state)
            time += wait(random, rate)
