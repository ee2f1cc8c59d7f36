"""Molecules that appear or react part of the way through a step, followed one by one in continuous time.

Every molecule is thus exposed to its first-order reactions for exactly the time that it exists, whichever
regime it is in. Times here count from the start of the step.
"""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.particles.absorption import FREE, meet_interface, queue_arrival, touches
from atrm.core.kernels.particles.diffusion import step_coordinate
from atrm.core.kernels.particles.space import add_particle, confined, remove_particle
from atrm.core.kernels.random import exponential, normal, uniform, wait
from atrm.core.kernels.state import State

# The classic coupling holds a molecule still for the rest of the step in which it crosses, either way.
MOVING, HELD, ABSORBED = range(3)

Point = tuple[float, float, float]


@kernel
def stack_molecule(state: State, species: int, at: Point, time: float, mode: int) -> None:
    """Stack a new molecule, which may lie beyond a wall or the interface, for `finish_partial_steps`."""
    partial_steps, space = state.partial_steps, state.space
    if partial_steps.count == len(partial_steps.entries):
        raise BufferFull
    if at[0] < space.low[0] and state.lattice.layers > 0 and not state.interface.matched:
        mode = ABSORBED
    entry = partial_steps.entries[partial_steps.count]
    entry[0], entry[4], entry[5] = species, time, mode
    for axis in range(3):
        entry[1 + axis] = confined(space, axis, at[axis])
    partial_steps.count += 1


@inline
def mobility_share(state: State, first: int, second: int) -> float:
    """The first species' share of a pair's relative motion; the pair's centre is that far along from it."""
    own, other = state.chemistry.diffusion[first], state.chemistry.diffusion[second]
    return own / (own + other) if own + other > 0 else 0.5


@inline
def along(at: Point, offset: Point, factor: float) -> Point:
    return at[0] + factor * offset[0], at[1] + factor * offset[1], at[2] + factor * offset[2]


@kernel
def stack_products(state: State, reaction: int, at: Point, offset: Point, time: float, mode: int) -> None:
    """The first two products lie `offset` apart about `at`, and any others on it."""
    products = state.chemistry.products[reaction]
    k = 0
    if products[0] >= 0 and products[1] >= 0:
        share = state.chemistry.share[reaction]
        stack_molecule(state, products[0], along(at, offset, -share), time, mode)
        stack_molecule(state, products[1], along(at, offset, 1 - share), time, mode)
        k = 2
    while products[k] >= 0:
        stack_molecule(state, products[k], at, time, mode)
        k += 1


@kernel
def unbinding_offset(state: State, reaction: int) -> Point:
    """A vector of the reaction's unbinding radius, in a uniform direction."""
    radius = state.chemistry.separation[reaction]
    if radius == 0:
        return 0.0, 0.0, 0.0
    height, angle = 2 * uniform(state.random) - 1, 2 * math.pi * uniform(state.random)
    ring = radius * math.sqrt(1 - height * height)
    return radius * height, ring * math.cos(angle), ring * math.sin(angle)


@kernel
def choose_reaction(state: State, first: int, second: int, total_rate: float) -> int:
    """One of the reactions of these reactants, in proportion to its rate."""
    chemistry = state.chemistry
    left, chosen = uniform(state.random) * total_rate, 0
    for reaction in range(len(chemistry.rate)):
        if chemistry.reactants[reaction, 0] == first and chemistry.reactants[reaction, 1] == second:
            chosen = reaction
            left -= chemistry.rate[reaction]
            if left < 0:
                break
    return chosen


@inline
def _travel(state: State, species: int, at: Point, duration: float) -> tuple[Point, float]:
    """Where a molecule is after `duration` or when absorbed, and the fraction of it until then or FREE."""
    space, spread = state.space, state.chemistry.diffusion[species] * duration
    sigma, fraction = math.sqrt(2 * spread), FREE
    x = at[0] + sigma * normal(state.random)
    if state.lattice.layers > 0 and spread > 0:
        u, v = at[0] - space.low[0], min(x, 2 * space.high[0] - x) - space.low[0]
        draw = exponential(state.random)
        if touches(u, v, spread, draw):
            fraction, v = meet_interface(state, u, v, spread, draw)
            x = space.low[0] + v
            sigma = sigma if fraction >= 1 else math.sqrt(2 * spread * fraction)
    return (
        confined(space, 0, x),
        step_coordinate(state, 1, at[1], sigma),
        step_coordinate(state, 2, at[2], sigma),
    ), fraction


@inline
def follow(state: State, species: int, at: Point, time: float, due: float, mode: int) -> None:
    """Follow a molecule from `time` until it is absorbed, reacts at `due`, or the step ends."""
    if mode == MOVING:
        duration = min(due, state.dt) - time
        at, fraction = _travel(state, species, at, duration)
        if fraction != FREE:
            if state.interface.matched:
                queue_arrival(state, species, at[1], at[2], time + fraction * duration)
                return
            mode = ABSORBED
    if due < state.dt:
        reaction = choose_reaction(state, species, -1, state.chemistry.lifetime_rate[species])
        stack_products(state, reaction, at, unbinding_offset(state, reaction), due, mode)
    elif mode == ABSORBED:
        queue_arrival(state, species, at[1], at[2], state.dt)
    else:
        add_particle(state.particles, species, at[0], at[1], at[2])


@inline
def reaction_time(state: State, species: int, time: float) -> float:
    """When a molecule present at `time` reacts on its own; infinite if that is surely after this step."""
    rate, draw = state.chemistry.lifetime_rate[species], uniform(state.random)
    return time - math.log1p(-draw) / rate if draw < rate * (state.dt - time) else math.inf


@kernel
def finish_partial_steps(state: State) -> None:
    """Take every stacked molecule, and all that it gives rise to, to the end of the step."""
    partial_steps = state.partial_steps
    while partial_steps.count > 0:
        partial_steps.count -= 1
        entry = partial_steps.entries[partial_steps.count]
        species, at, time = int(entry[0]), (entry[1], entry[2], entry[3]), entry[4]
        follow(state, species, at, time, reaction_time(state, species, time), int(entry[5]))


@kernel
def react_singly(state: State) -> None:
    """Take out the particles that react on their own in this step, and follow each up to its reaction.

    The particles' steps are laid end to end, so one wait skips all those that do not react.
    """
    particles, dt = state.particles, state.dt
    for species in range(len(particles.count)):
        rate, left = state.chemistry.lifetime_rate[species], particles.count[species]
        while left > 0:
            steps = wait(state.random, rate * dt)
            if steps >= left:
                break
            left -= int(steps) + 1
            position = particles.position[species]
            at = (position[0, left], position[1, left], position[2, left])
            remove_particle(particles, species, left)
            follow(state, species, at, 0.0, min(steps - int(steps), 1 - 1e-15) * dt, MOVING)


@kernel
def create(state: State) -> None:
    """Reactions of order 0 in the particles' region, and the wall's sources if no lattice covers it."""
    chemistry, space, random = state.chemistry, state.space, state.random
    for reaction in range(len(chemistry.rate)):
        on_wall = chemistry.on_wall[reaction]
        if chemistry.reactants[reaction, 0] >= 0 or (on_wall and state.lattice.layers > 0):
            continue
        depth = 0.0 if on_wall else space.high[0] - space.low[0]
        rate = chemistry.rate[reaction] * space.high[1] * space.high[2] * (1.0 if on_wall else depth)
        time = wait(random, rate)
        while time < state.dt:
            x = space.low[0] + depth * uniform(random)
            at = (x, space.high[1] * uniform(random), space.high[2] * uniform(random))
            stack_products(state, reaction, at, unbinding_offset(state, reaction), time, MOVING)
            finish_partial_steps(state)
            time += wait(random, rate)
