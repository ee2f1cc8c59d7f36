"""What the lattice solvers share: neighbours and propensities."""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.state import EXIT, PLACES, SECOND_ORDER, ZEROTH_ORDER, LatticeState, State

# Why a solver returns: it has reached the time asked for, a molecule has left, a review is due, or it has
# been a while since Python could answer Ctrl-C.
REACHED, EXITED, REVIEW, PAUSED = range(4)
EVENTS_PER_PAUSE = 2**20

# A hop into or out of the last layer has this taken from its destination, which makes that negative.
CROSSING = 2**32

_BEFORE_LAST = 64  # the bit of a place that follows those for the six walls


@inline
def _walls(index: int, count: int) -> int:
    return (index == 0) + 2 * (index == count - 1)


@kernel
def link(state: State) -> None:
    """Find each compartment's place, and for each place what a hop in each direction adds to the number.

    Directions are -x, +x, -y and so on. A hop into a reflecting wall or the interface leads nowhere.
    """
    lattice = state.lattice
    lattice.cells = lattice.layers * lattice.face
    lattice.edge = max(lattice.cells - lattice.face * lattice.coupled, 0)
    counts, strides = (lattice.layers, lattice.shape[1], lattice.shape[2]), (lattice.face, lattice.shape[2], 1)
    for x in range(counts[0]):
        for y in range(counts[1]):
            place = _BEFORE_LAST * (x == counts[0] - 2) + _walls(x, counts[0]) + 4 * _walls(y, counts[1])
            row = lattice.place[x * strides[0] + y * strides[1] :]
            for z in range(counts[2]):
                row[z] = place + 16 * _walls(z, counts[2])
    for place in range(PLACES):
        for direction in range(6):
            axis, move = direction // 2, strides[direction // 2] * (2 * (direction % 2) - 1)
            if place >> direction & 1:
                move *= (1 - counts[axis]) * state.space.periodic[axis]
            elif lattice.coupled and axis == 0 and place & (_BEFORE_LAST if direction else 2):
                move -= CROSSING
            lattice.moves[8 * place + direction] = move


@inline
def neighbour(lattice: LatticeState, cell: int, direction: int) -> int:
    """Where a hop leads, less CROSSING if it enters or leaves the last layer."""
    return cell + lattice.moves[uint64(8 * lattice.place[uint64(cell)] + direction)]


@inline
def is_open(lattice: LatticeState) -> bool:
    """Whether molecules can leave the last layer."""
    return lattice.coupled != 0 and lattice.layers < lattice.shape[0]


@inline
def propensity(state: State, channel: int, cell: int) -> float:
    lattice, channels = state.lattice, state.lattice.channels
    kind, rate, reaction = channels.kind[channel], channels.rate[channel], channels.reaction[channel]
    if kind == ZEROTH_ORDER:
        return 0.0 if state.chemistry.on_wall[reaction] and cell >= lattice.face else rate
    species = channels.species[channel]
    rate *= lattice.counts[species, cell]
    if kind == SECOND_ORDER:
        partner = state.chemistry.reactants[reaction, 1]
        return rate * max(lattice.counts[partner, cell] - (partner == species), 0)
    if kind == EXIT and not (cell >= lattice.edge and is_open(lattice)):
        return 0.0
    return rate


@kernel
def total_propensity(state: State, cell: int) -> float:
    total = 0.0
    for channel in range(len(state.lattice.channels.kind)):
        total += propensity(state, channel, cell)
    return total
