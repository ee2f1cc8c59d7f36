"""What the lattice solvers share: neighbours and propensities.

A species' *border* is the compartments from which it can leave the lattice. A compartment's *place* has two bits
for each direction: whether a wall lies that way, and whether a hop needs care, as it may cross the edge of the border.
With both bits, the face is shut. In a mosaic, the hops that are slowed need care too.
"""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.random import uniform
from atrm.core.kernels.state import ABSORPTION, COUNTED, EXIT, FREE, HIGHER_ORDER, ON_LATTICE, SINK, LatticeState, State

# Why a solver returns: it has reached the time asked for, a molecule has left, a review is due, or it has
# been a while since Python could answer Ctrl-C.
REACHED, EXITED, REVIEW, PAUSED = range(4)
EVENTS_PER_PAUSE = 2**20

# A hop that needs care has this taken from its destination, which makes that negative.
CROSSING = 2**32

WALL, CARE, SHUT, _BORDER = 1, 2, 3, 2**12

# Molecules that join a mosaic's lattice and leave it again are spread over the face, so an interface would conduct
# too well along itself. Each open face beside a hop slows it by this share, which makes up for that.
_SLOWING = 0.06


@inline
def _place_along(axis: int, index: int, count: int, low: bool, high: bool) -> int:
    """One axis's part of a place. `low` and `high` say whether molecules leave at its ends."""
    first, last = index == 0, index == count - 1
    down = WALL if first else CARE * ((low and index == 1) or (high and last))
    up = WALL if last else CARE * ((high and index == count - 2) or (low and first))
    return (down + 4 * up << 4 * axis) + _BORDER * ((low and first) or (high and last))


@inline
def indices_of(lattice: LatticeState, cell: int) -> tuple[int, int, int]:
    row = int((cell + 0.5) / lattice.shape[2])
    layer = int((row + 0.5) / lattice.shape[1])
    return layer, row - layer * lattice.shape[1], cell - row * lattice.shape[2]


@kernel
def plain_place(state: State, species: int, cell: int) -> int:
    """A compartment's place in a lattice that fills the box."""
    lattice, walls, place = state.lattice, state.space.walls[species], 0
    indices = indices_of(lattice, cell)
    for axis in range(3):
        place |= _place_along(
            axis, indices[axis], lattice.shape[axis], walls[2 * axis] != FREE, walls[2 * axis + 1] != FREE
        )
    return place


@kernel
def adjacent(state: State, cell: int, direction: int) -> int:
    """The next compartment that way, in a lattice that fills the box; the same one if a wall is there."""
    lattice, axis = state.lattice, direction >> 1
    at_end = indices_of(lattice, cell)[axis] == (lattice.shape[axis] - 1) * (direction & 1)
    return cell + lattice.moves[4 * direction + WALL * at_end]


@inline
def open_faces_beside(state: State, species: int, cell: int, to: int, direction: int) -> int:
    faces, total = state.tiles.open[uint64(species)], 0
    both = (faces[uint64(cell)] + 64 * faces[uint64(to)]) & ~(3 * 65 << (direction & 6))
    while both:
        both, total = both & both - 1, total + 1
    return total


@inline
def hop_chance(state: State, species: int, cell: int, to: int, direction: int) -> float:
    return 1 - _SLOWING * open_faces_beside(state, species, cell, to, direction)


@kernel
def careful_hop(state: State, species: int, cell: int, direction: int) -> int:
    """Where a hop among tiles ends, given that its face is not shut."""
    to = adjacent(state, cell, direction)
    chance = hop_chance(state, species, cell, to, direction)
    return to if chance == 1 or uniform(state.random) < chance else cell


@inline
def is_counted(state: State, species: int, cell: int) -> bool:
    return not state.tiles.active or state.tiles.kind[uint64(species), uint64(cell)] & COUNTED != 0


@kernel
def products_leave(state: State, reaction: int, cell: int) -> bool:
    """Whether any of a reaction's products is a particle in this compartment. If so, all are left to `exchange`."""
    for product in state.chemistry.products[reaction]:
        if product >= 0 and not is_counted(state, product, cell):
            state.lattice.leaver, state.lattice.leaver_cell = ~reaction, cell
            return True
    return False


@kernel
def link(state: State) -> None:
    """Find each compartment's place, and what a hop in each direction adds to its number.

    A hop into the interface or a wall that is not periodic leads nowhere.
    """
    lattice = state.lattice
    lattice.cells = lattice.layers * lattice.face
    counts, strides = (lattice.layers, lattice.shape[1], lattice.shape[2]), (lattice.face, lattice.shape[2], 1)
    for species in range(len(lattice.place) if lattice.place_step else 1):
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
        lattice.moves[4 * direction], lattice.moves[4 * direction + CARE] = move, move - CROSSING
        lattice.moves[4 * direction + WALL] = move * (1 - counts[axis]) * state.space.periodic[axis]


@inline
def neighbour(lattice: LatticeState, species: uint64, cell: uint64, twice_direction: uint64) -> int:
    """Where a hop leads, less CROSSING if it needs care."""
    bits = uint64(lattice.place[species * uint64(lattice.place_step), cell]) >> twice_direction & uint64(3)
    return signed(cell) + lattice.moves[twice_direction + twice_direction + bits]


@inline
def on_border(lattice: LatticeState, species: int, cell: int) -> bool:
    return lattice.place[uint64(species * lattice.place_step), uint64(cell)] >= _BORDER


@inline
def at_wall(lattice: LatticeState, species: int, cell: int, wall: int) -> bool:
    return lattice.place[uint64(species * lattice.place_step), uint64(cell)] >> 2 * wall & SHUT == WALL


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


@kernel
def use_up_reactants(state: State, reaction: int, cell: int) -> None:
    """And count the event, on a lattice whose counts are kept and not packed."""
    count_firing(state, reaction)
    for species in state.chemistry.reactants[reaction]:
        if species >= 0:
            state.lattice.counts[species, cell] -= 1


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
    elif not is_counted(state, state.chemistry.products[reaction, 0], cell):
        return 0.0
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
