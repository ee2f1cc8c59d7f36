"""Molecules that appear or react part of the way through a step, followed one by one in continuous time.

Every molecule is thus exposed to its first-order reactions for exactly the time that it exists, whichever
regime it is in. Times here count from the start of the step.
"""

import math

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.absorption import absorb, joins_mosaic, travel
from atrm.core.kernels.particles.products import (
    ABSORBED,
    MOVING,
    choose_reaction,
    count_firing,
    stack_molecule,
    stack_products,
)
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.space import Point, add_particle, particle_at, remove_particle
from atrm.core.kernels.random import uniform, wait
from atrm.core.kernels.state import FREE, INTERFACE, State

ALL_AXES = 7


@kernel
def _react(state: State, species: int, at: Point, time: float, mode: int) -> None:
    """A molecule that is outside the reaction's region goes on as it is."""
    reaction = choose_reaction(state, species, -1, state.chemistry.lifetime_rate[species])
    state.partial_steps.followed += 1
    if happens_at(state, reaction, at):
        count_firing(state, reaction)
        stack_products(state, reaction, at, time, mode)
    else:
        stack_molecule(state, species, at, time, mode)


@inline
def follow(state: State, species: int, at: Point, time: float, due: float, mode: int, axes: int) -> None:
    """Follow a molecule along `axes` from `time` until it is absorbed, reacts at `due`, or the step ends."""
    if mode == MOVING:
        at, fate, duration = travel(state, species, at, FREE, min(due, state.dt) - time, axes)
        if fate == INTERFACE and not state.interface.matched:
            mode = ABSORBED
        elif fate != FREE:
            absorb(state, species, at, fate, time + duration)
            return
    if rarely(due < state.dt):
        _react(state, species, at, due, mode)
    elif mode == ABSORBED:
        absorb(state, species, at, INTERFACE, state.dt)
    elif not (state.tiles.mosaic and mode == MOVING and joins_mosaic(state, species, at)):
        add_particle(state, species, at)


@inline
def reaction_time(state: State, species: int, time: float) -> float:
    """When a molecule present at `time` reacts on its own; infinite if that is surely after this step."""
    rate, draw = state.chemistry.lifetime_rate[species], uniform(state.random)
    return time - math.log1p(-draw) / rate if rarely(draw < rate * (state.dt - time)) else math.inf


@kernel
def finish_partial_steps(state: State) -> None:
    """Take every stacked molecule, and all that it gives rise to, to the end of the step."""
    stack = state.partial_steps
    while stack.count > 0:
        stack.count -= 1
        entry = stack.entries[stack.count]
        species, at, time = int(entry[0]), (entry[1], entry[2], entry[3], entry[4]), entry[5]
        follow(state, species, at, time, reaction_time(state, species, time), int(entry[6]), ALL_AXES)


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
            at = particle_at(state, species, left)
            remove_particle(particles, species, left)
            follow(state, species, at, 0.0, min(steps - int(steps), 1 - 1e-15) * dt, MOVING, ALL_AXES)
