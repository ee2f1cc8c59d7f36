"""Second-order reactions between particles, at the end of a step."""

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.candidates import pair_offset
from atrm.core.kernels.particles.images import stands
from atrm.core.kernels.particles.partial_steps import finish_partial_steps
from atrm.core.kernels.particles.products import (
    HELD,
    choose_reaction,
    count_firing,
    random_offset,
    stack_molecule,
    stack_products,
    time_of_birth,
)
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.search import find_pairs, keep_neighbours_near
from atrm.core.kernels.particles.space import (
    Point,
    Vector,
    along,
    born,
    confined,
    moved,
    particle_at,
    remove_particle,
    set_particle,
    slot_of,
    within_walls,
)
from atrm.core.kernels.particles.terrain import is_lattice_at
from atrm.core.kernels.random import below, uniform
from atrm.core.kernels.state import FIRST, ParticleState, State

_SPENT = -1.0  # the x of a particle that has reacted


@inline
def _spend(particles: ParticleState, species: int, i: int) -> None:
    particles.position[0, slot_of(particles, species, i)] = _SPENT


@inline
def centre_of(state: State, a: int, b: int, first: Point, offset: Vector) -> Point:
    """Weighted by the diffusion constants, so that it lies on a reactant that does not move."""
    own, other = state.chemistry.diffusion[a], state.chemistry.diffusion[b]
    centre = along(first, offset, own / (own + other) if own + other > 0 else 0.5)
    return moved(centre, 0, confined(state.space, 0, centre[0]))


@kernel
def _is_too_likely(state: State, channel: int, centre: Point) -> bool:
    """P suits all of a pair's reactions together. Where only the share f of them happens, it depletes less.

    f is that of the pair's surroundings, for which one random point stands.
    """
    chemistry, pairs, share = state.chemistry, state.pairs, 0.0
    near = within_walls(state.space, along(centre, random_offset(state, -pairs.radius[channel]), 1.0))
    for reaction in range(len(chemistry.rate)):
        first, second = chemistry.reactants[reaction, 0], chemistry.reactants[reaction, 1]
        if first == pairs.species[channel, 0] and second == pairs.species[channel, 1]:
            share += chemistry.rate[reaction] / pairs.rate[channel] * happens_at(state, reaction, near)
    return uniform(state.random) * (1 - pairs.depletion[channel] * share) >= 1 - pairs.depletion[channel]


@kernel
def _replace(state: State, species: int, i: int, product: int, at: Point) -> None:
    """Turn a reactant into a product. A catalyst stays, and so can react again in this step."""
    if product == species and not (state.tiles.mosaic and is_lattice_at(state, species, at)):
        set_particle(state, species, i, within_walls(state.space, at))
    else:
        _spend(state.particles, species, i)
        stack_molecule(state, product, at, state.dt, HELD)


@kernel
def _place_products(state: State, reaction: int, i: int, j: int, centre: Point) -> None:
    """Products appear about the pair's centre. Without an unbinding radius, two take the reactants' places."""
    chemistry, particles = state.chemistry, state.particles
    a, b = chemistry.reactants[reaction, 0], chemistry.reactants[reaction, 1]
    products, anchors = chemistry.products[reaction], chemistry.anchors[reaction]
    points = centre, particle_at(state, a, i), particle_at(state, b, j)
    first, second = points[anchors[0]], points[anchors[1]]
    if products[0] < 0 or chemistry.separation[reaction] > 0:
        _spend(particles, a, i)
        _spend(particles, b, j)
        stack_products(state, reaction, centre, state.dt, HELD)
    elif products[1] < 0:
        if products[0] == b and anchors[0] != FIRST:
            a, i, b, j, first = b, j, a, i, born(first, points[2][3])
        _spend(particles, b, j)
        _replace(state, a, i, products[0], first)
    else:
        birth = time_of_birth(state, reaction, state.dt)
        if chemistry.siblings[reaction]:
            first, second = born(first, birth), born(second, birth)
        _replace(state, a, i, products[0], first)
        _replace(state, b, j, products[1], second)
        for product in products[2:]:
            if product >= 0:
                stack_molecule(state, product, born(centre, birth), state.dt, HELD)


@kernel
def _react(state: State, channel: int, i: int, j: int, mirrored: int) -> None:
    pairs = state.pairs
    a, b = pairs.species[channel, 0], pairs.species[channel, 1]
    first, second = particle_at(state, a, i), particle_at(state, b, j)
    if first[3] == second[3] and state.step * state.dt - first[3] < pairs.sibling_time[channel]:
        return
    if first[0] == _SPENT or second[0] == _SPENT:
        pairs.lost[channel] += 1 / pairs.oversampling[channel]
        return
    offset = pair_offset(state, a, i, b, j, mirrored)
    if not stands(state, channel, first, offset):
        return
    centre = centre_of(state, a, b, first, offset)
    reaction, at = choose_reaction(state, a, b, pairs.rate[channel]), within_walls(state.space, centre)
    if happens_at(state, reaction, at) and not (pairs.depletion[channel] > 0 and _is_too_likely(state, channel, at)):
        count_firing(state, reaction)
        _place_products(state, reaction, i, j, centre)


@kernel
def _remove_if_spent(particles: ParticleState, species: int, i: int) -> None:
    while i < particles.count[species] and particles.position[0, slot_of(particles, species, i)] == _SPENT:
        remove_particle(particles, species, i)


@kernel
def react_in_pairs(state: State) -> None:
    """Pairs react in random order, so that no pair or reaction is favoured where two want one particle."""
    pairs, hits = state.pairs, state.pairs.hits
    keep_neighbours_near(state)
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
