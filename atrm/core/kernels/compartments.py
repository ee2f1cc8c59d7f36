"""What the lattice solvers share: neighbours and propensities."""

from atrm.core.kernels.jit import inline, kernel
from atrm.core.kernels.state import EXIT, SECOND_ORDER, ZEROTH_ORDER, Lattice, State

# Why a solver returns: it has reached the time asked for, a molecule has left, or a review is due.
REACHED, EXITED, REVIEW = range(3)


@inline
def _neighbour(cell: int, index: int, change: int, count: int, stride: int, periodic: int) -> int:
    if 0 <= index + change < count:
        return cell + change * stride
    return cell - change * (count - 1) * stride if periodic else cell


@kernel
def link(state: State) -> None:
    """Fill in the neighbours for the present layers. A hop into a wall or the interface leads nowhere."""
    lattice, periodic = state.lattice, state.space.periodic
    counts, strides = (
        (lattice.layers, lattice.shape[1], lattice.shape[2]),
        (lattice.face, lattice.shape[2], 1),
    )
    lattice.cells = lattice.layers * lattice.face
    lattice.edge = max(lattice.cells - lattice.face * lattice.coupled, 0)
    for cell in range(lattice.cells):
        for axis in range(3):
            index = cell // strides[axis] % counts[axis]
            for way in range(2):
                to = _neighbour(cell, index, 2 * way - 1, counts[axis], strides[axis], periodic[axis])
                crosses = (to >= lattice.edge) != (cell >= lattice.edge)
                lattice.links[cell, 2 * axis + way] = ~to if crosses else to


@inline
def is_open(lattice: Lattice) -> bool:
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
