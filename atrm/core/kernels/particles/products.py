"""Which reaction happens, and where its products start. They wait on a stack to finish their step."""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.particles.space import NO_SIBLINGS, Point, Vector, along, born, within_walls
from atrm.core.kernels.particles.terrain import displaced, is_lattice_at
from atrm.core.kernels.random import uniform
from atrm.core.kernels.state import AS_PARTICLES, State

# The classic coupling holds a molecule still for the rest of the step in which it crosses, either way.
# A mosaic does so with one that joins the lattice.
MOVING, HELD, ABSORBED = range(3)


@kernel
def stack_molecule(state: State, species: int, at: Point, time: float, mode: int) -> None:
    """`at` may lie beyond a wall or the interface."""
    stack, space = state.partial_steps, state.space
    if stack.count == len(stack.entries):
        raise BufferFull
    if state.tiles.mosaic:
        mode = ABSORBED if is_lattice_at(state, species, at) else HELD if mode == HELD else MOVING
    elif at[0] < space.low[0] and space.interfaced and not state.interface.matched:
        mode = ABSORBED
    entry = stack.entries[stack.count]
    entry[0], entry[5], entry[6] = species, time, mode
    entry[1], entry[2], entry[3], entry[4] = within_walls(space, at)
    stack.count += 1


@kernel
def random_offset(state: State, radius: float) -> Vector:
    """A vector of this length in a uniform direction; for a negative radius, one that is uniform in the ball."""
    random, dimensions = state.random, state.space.dimensions
    if radius < 0:
        radius *= uniform(random) ** (1 / dimensions)
    if dimensions == 1:
        return radius if uniform(random) < 0.5 else -radius, 0.0, 0.0
    height = 2 * uniform(random) - 1 if dimensions == 3 else 0.0
    ring, angle = radius * math.sqrt(1 - height * height), 2 * math.pi * uniform(random)
    if dimensions == 2:
        return ring * math.cos(angle), ring * math.sin(angle), 0.0
    return radius * height, ring * math.cos(angle), ring * math.sin(angle)


@inline
def time_of_birth(state: State, reaction: int, time: float) -> float:
    """The mark that a reaction's products share. Pairs all react as the step ends, so they get a time within it."""
    if not state.chemistry.siblings[reaction]:
        return NO_SIBLINGS
    return state.step * state.dt + (time if time < state.dt else time * uniform(state.random))


@kernel
def stack_products(state: State, reaction: int, at: Point, time: float, mode: int) -> None:
    """The first two products lie an unbinding radius apart about `at`, and any others on it.

    Unless they are siblings themselves, the first takes over its parent's.
    """
    chemistry, products = state.chemistry, state.chemistry.products[reaction]
    offset = random_offset(state, chemistry.separation[reaction]) if chemistry.separation[reaction] else (0.0, 0.0, 0.0)
    k, birth, share = 0, time_of_birth(state, reaction, time), chemistry.share[reaction]
    while products[k] >= 0:
        factor = k - share if k < 2 else 0.0
        start = displaced(state, products[k], at, offset, factor) if state.tiles.active else along(at, offset, factor)
        stack_molecule(state, products[k], born(start, birth if k else max(birth, at[3])), time, mode)
        k += 1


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
def count_firing(state: State, reaction: int) -> None:
    state.chemistry.fired[AS_PARTICLES, reaction] += 1
