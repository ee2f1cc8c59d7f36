"""Second-order reactions between particles, at the end of a step."""

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.partial_steps import (
    HELD,
    Point,
    along,
    choose_reaction,
    finish_partial_steps,
    mobility_share,
    stack_molecule,
    stack_products,
    unbinding_offset,
)
from atrm.core.kernels.particles.search import find_pairs, pair_offset
from atrm.core.kernels.particles.space import confined, remove_particle
from atrm.core.kernels.random import below
from atrm.core.kernels.state import FIRST, ParticleState, State

_SPENT = -1.0  # the x of a particle that has reacted


@inline
def _where(state: State, species: int, i: int) -> Point:
    position = state.particles.position[species]
    return position[0, i], position[1, i], position[2, i]


@kernel
def _replace(state: State, species: int, i: int, product: int, at: Point) -> None:
    """Turn a reactant into a product. A catalyst stays, and so can react again in this step."""
    position = state.particles.position[species]
    if product == species:
        for axis in range(3):
            position[axis, i] = confined(state.space, axis, at[axis])
    else:
        position[0, i] = _SPENT
        stack_molecule(state, product, at, state.dt, HELD)


@kernel
def _react(state: State, channel: int, i: int, j: int, mirrored: int) -> None:
    """Products appear about the pair's centre. Without an unbinding radius, two take the reactants' places."""
    a, b = state.pairs.species[channel, 0], state.pairs.species[channel, 1]
    first, second, position = _where(state, a, i), _where(state, b, j), state.particles.position
    if first[0] == _SPENT or second[0] == _SPENT:
        return
    centre = along(first, pair_offset(state, a, i, b, j, mirrored), mobility_share(state, a, b))
    centre = (confined(state.space, 0, centre[0]), centre[1], centre[2])
    reaction = choose_reaction(state, a, b, state.pairs.rate[channel])
    products, anchors = state.chemistry.products[reaction], state.chemistry.anchors[reaction]
    points = centre, first, second
    if products[0] < 0 or state.chemistry.separation[reaction] > 0:
        position[a, 0, i] = position[b, 0, j] = _SPENT
        stack_products(state, reaction, centre, unbinding_offset(state, reaction), state.dt, HELD)
    elif products[1] < 0:
        if products[0] == b and anchors[0] != FIRST:
            a, i, b, j = b, j, a, i
        position[b, 0, j] = _SPENT
        _replace(state, a, i, products[0], points[anchors[0]])
    else:
        _replace(state, a, i, products[0], points[anchors[0]])
        _replace(state, b, j, products[1], points[anchors[1]])
        for product in products[2:]:
            if product >= 0:
                stack_molecule(state, product, centre, state.dt, HELD)


@kernel
def _remove_if_spent(particles: ParticleState, species: int, i: int) -> None:
    while i < particles.count[species] and particles.position[species, 0, i] == _SPENT:
        remove_particle(particles, species, i)


@kernel
def react_in_pairs(state: State) -> None:
    """Pairs react in random order, so that no pair or reaction is favoured where two want one particle."""
    pairs, hits = state.pairs, state.pairs.hits
    find_pairs(state)
    for k in range(pairs.hit_count):
        other = k + below(state.random, pairs.hit_count - k)
        for column in range(4):
            hits[k, column], hits[other, column] = hits[other, column], hits[k, column]
        _react(state, hits[k, 0], hits[k, 1], hits[k, 2], hits[k, 3])
    for k in range(pairs.hit_count):
        for side in range(2):
            _remove_if_spent(state.particles, pairs.species[hits[k, 0], side], hits[k, 1 + side])
    finish_partial_steps(state)
