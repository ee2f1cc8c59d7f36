"""What the lattice solvers share: neighbours and propensities.

A species' *border* is the compartments from which it can leave the lattice. A compartment's *place* has two bits
for each direction: whether a wall lies that way, and whether a hop may cross the edge of the border.
"""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.state import ABSORPTION, EXIT, FREE, HIGHER_ORDER, ON_LATTICE, SINK, LatticeState, State

# Why a solver returns: it has reached the time asked for, a molecule has left, a review is due, or it has
# been a while since Python could answer Ctrl-C.
REACHED, EXITED, REVIEW, PAUSED = range(4)
EVENTS_PER_PAUSE = 2**20

# A hop across the border's edge has this taken from its destination, which makes that negative.
CROSSING = 2**32

_WALL, _EDGE, _BORDER = 1, 2, 2**12


@inline
def _place_along(axis: int, index: int, count: int, low: bool, high: bool) -> int:
    """One axis's part of a place. `low` and `high` say whether molecules leave at its ends."""
    first, last = index == 0, index == count - 1
    down = _WALL if first else _EDGE * ((low and index == 1) or (high and last))
    up = _WALL if last else _EDGE * ((high and index == count - 2) or (low and first))
    return (down + 4 * up << 4 * axis) + _BORDER * ((low and first) or (high and last))


@kernel
def link(state: State) -> None:
    """Find each compartment's place, and what a hop in each direction adds to its number.

    A hop into the interface or a wall that is not periodic leads nowhere.
    """
    lattice = state.lattice
    lattice.cells = lattice.layers * lattice.face
    counts, strides = (lattice.layers, lattice.shape[1], lattice.shape[2]), (lattice.face, lattice.shape[2], 1)
    for species in range(len(lattice.place)):
        walls = state.space.walls[species]
        for x in range(counts[0]):
            along_x = _place_along(0, x, counts[0], walls[0] != FREE, walls[1] != FREE or lattice.coupled != 0)
            for y in range(counts[1]):
                place = along_x | _place_along(1, y, counts[1], walls[2] != FREE, walls[3] != FREE)
                row, low, high = lattice.place[species, x * strides[0] + y * strides[1] :], walls[4], walls[5]
                for z in range(counts[2]):
                    row[z] = place | _place_along(2, z, counts[2], low != FREE, high != FREE)
    for direction in range(6):
        axis, move = direction // 2, strides[direction // 2] * (2 * (direction % 2) - 1)
        lattice.moves[4 * direction], lattice.moves[4 * direction + _EDGE] = move, move - CROSSING
        lattice.moves[4 * direction + _WALL] = move * (1 - counts[axis]) * state.space.periodic[axis]


@inline
def neighbour(lattice: LatticeState, species: uint64, cell: uint64, twice_direction: uint64) -> int:
    """Where a hop leads, less CROSSING if it may enter or leave the border."""
    bits = uint64(lattice.place[species, cell]) >> twice_direction & uint64(3)
    return signed(cell) + lattice.moves[twice_direction + twice_direction + bits]


@inline
def on_border(lattice: LatticeState, species: int, cell: int) -> bool:
    return lattice.place[uint64(species), uint64(cell)] >= _BORDER


@inline
def at_wall(lattice: LatticeState, species: int, cell: int, wall: int) -> bool:
    return lattice.place[uint64(species), uint64(cell)] >> 2 * wall & _WALL != 0


@inline
def is_shut(lattice: LatticeState, channel: int) -> bool:
    """The last layer's far side is either the interface or the box's wall."""
    kind, short = lattice.channels.kind[channel], lattice.layers < lattice.shape[0]
    return not short if kind == EXIT else kind == ABSORPTION and lattice.channels.reaction[channel] == 1 and short


@inline
def alike_before(state: State, reaction: int, k: int) -> int:
    """How many of a reaction's earlier reactants are of the same species as its k-th. They are sorted."""
    reactants = state.chemistry.reactants[uint64(reaction)]
    return int(reactants[k] == reactants[0]) + int(k == 2 and reactants[2] == reactants[1])


@inline
def count_firing(state: State, reaction: int) -> None:
    state.chemistry.fired[ON_LATTICE, uint64(reaction)] += 1


@inline
def count_absorbed(state: State, species: int, wall: int) -> None:
    state.chemistry.absorbed[species] += state.space.walls[species, wall] == SINK


@inline
def propensity(state: State, channel: int, cell: int) -> float:
    lattice, channels = state.lattice, state.lattice.channels
    kind, rate, reaction = channels.kind[channel], channels.rate[channel], channels.reaction[channel]
    species, zone = channels.species[channel], channels.zone[channel]
    if zone >= 0:
        rate *= lattice.zones.weight[zone, cell]
    if species >= 0:
        rate *= lattice.counts[species, cell]
    if kind == HIGHER_ORDER:
        for k in range(1, 3):
            partner = state.chemistry.reactants[reaction, k]
            if partner >= 0:
                rate *= max(lattice.counts[partner, cell] - alike_before(state, reaction, k), 0)
    elif EXIT <= kind <= ABSORPTION and (is_shut(lattice, channel) or not at_wall(lattice, species, cell, reaction)):
        return 0.0
    return rate


@kernel
def total_propensity(state: State, cell: int) -> float:
    total = 0.0
    for channel in range(len(state.lattice.channels.kind)):
        total += propensity(state, channel, cell)
    return total
