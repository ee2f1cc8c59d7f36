"""Second-order reactions of a particle with a molecule of the lattice, at the end of a step.

The partner is looked for at a uniform point within the binding radius. Where both species are lattice, their
molecules already react at the full rate among themselves, so such a point falls back on the particle's own.
"""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import count_firing
from atrm.core.kernels.lattice.solver import remove_molecules
from atrm.core.kernels.particles.pairs import centre_of
from atrm.core.kernels.particles.products import (
    HELD,
    choose_reaction,
    random_offset,
    stack_molecule,
    stack_products,
    time_of_birth,
)
from atrm.core.kernels.particles.space import (
    NO_SIBLINGS,
    Point,
    along,
    born,
    particle_at,
    remove_particle,
    set_particle,
    within_walls,
)
from atrm.core.kernels.particles.terrain import is_in_sight, is_lattice_at, tile_of
from atrm.core.kernels.random import exponential, uniform
from atrm.core.kernels.state import State


@inline
def _partner(state: State, channel: int, at: Point) -> Point:
    offset = random_offset(state, -state.pairs.radius[channel])
    there = born(along(at, offset, 1.0), NO_SIBLINGS)
    both = is_lattice_at(state, state.pairs.species[channel, 0], there) and is_lattice_at(
        state, state.pairs.species[channel, 1], there
    )
    return at if both or not is_in_sight(state, at, offset) else there


@inline
def _happens_in(state: State, channel: int, reaction: int, tile: int) -> bool:
    """Thin the pair's bound to a reaction's rate in the compartment. The lattice lists the reactions last."""
    chemistry, pairs, channels = state.chemistry, state.pairs, state.lattice.channels
    row = len(channels.rate) - len(chemistry.rate) + reaction
    rate = channels.rate[row] * (state.lattice.zones.weight[channels.zone[row], tile] if channels.zone[row] >= 0 else 1)
    return uniform(state.random) * pairs.lattice_rate[channel] * chemistry.rate[reaction] < rate * pairs.rate[channel]


@kernel
def _react(state: State, channel: int, own: int, i: int, at: Point, there: Point) -> bool:
    """Return whether the particle is still there. A reactant that survives stays as it is."""
    chemistry, a, b = state.chemistry, state.pairs.species[channel, 0], state.pairs.species[channel, 1]
    first, second = (at, there) if own == a else (there, at)
    centre = centre_of(state, a, b, first, (second[0] - first[0], second[1] - first[1], second[2] - first[2]))
    reaction = choose_reaction(state, a, b, state.pairs.rate[channel])
    tile = tile_of(state.tiles, within_walls(state.space, there))
    if not _happens_in(state, channel, reaction, tile):
        return True
    count_firing(state, reaction)
    products, points = chemistry.products[reaction], (centre, first, second)
    birth, k, spared = time_of_birth(state, reaction, state.dt), 0, 0  # a bit for the particle, and one for its partner
    if chemistry.separation[reaction] > 0:
        stack_products(state, reaction, centre, state.dt, HELD)
    while products[k] >= 0 and chemistry.separation[reaction] <= 0:
        if (k < 2 and products[k] == chemistry.reactants[reaction, k]) or (products[1] < 0 and products[0] == b):
            spared |= 1 if products[k] == own else 2
        else:
            place = points[chemistry.anchors[reaction, k]] if k < 2 else centre
            stack_molecule(state, products[k], born(place, birth), state.dt, HELD)
        k += 1
    if not spared & 2:
        remove_molecules(state, a + b - own, tile, 1)
    if not spared & 1:
        remove_particle(state.particles, own, i)
    elif chemistry.siblings[reaction]:
        set_particle(state, own, i, born(at, birth))
    return spared & 1 != 0


@kernel
def _react_species(state: State, channel: int, own: int, other: int) -> None:
    """The particles' steps are laid end to end at the rate of the fullest compartment, and thinned."""
    lattice, most = state.lattice, state.lattice.tickets.peak[other]
    gap, left = 1 / (state.pairs.lattice_rate[channel] * most * state.dt), state.particles.count[own] * (1 - 1e-15)
    i, at, is_there = -1, (0.0, 0.0, 0.0, NO_SIBLINGS), False
    while True:
        left -= exponential(state.random) * gap
        if not left > 0:
            return
        if int(left) != i:
            i, at, is_there = int(left), particle_at(state, own, int(left)), True
        there = _partner(state, channel, at)
        partners = lattice.counts[uint64(other), uint64(tile_of(state.tiles, within_walls(state.space, there)))]
        if uniform(state.random) * most < partners:
            state.pairs.lost[channel] += not is_there
            is_there = is_there and _react(state, channel, own, i, at, there)


@inline
def react_with_lattice(state: State) -> None:
    for channel in range(len(state.pairs.radius)):
        a, b = state.pairs.species[channel, 0], state.pairs.species[channel, 1]
        if a != b:
            _react_species(state, channel, a, b)
            _react_species(state, channel, b, a)
