"""The next-subvolume method. Its cost does not depend on how full or how unlike the compartments are."""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import (
    CROSSING,
    EVENTS_PER_PAUSE,
    EXITED,
    PAUSED,
    REACHED,
    REVIEW,
    careful_hop,
    count_absorbed,
    neighbour,
    products_leave,
    propensity,
    total_propensity,
    use_up_reactants,
)
from atrm.core.kernels.random import below, uniform, wait
from atrm.core.kernels.state import ABSORPTION, EXIT, HOP, LatticeState, State


@kernel
def _sift(lattice: LatticeState, size: int, cell: int, due: float) -> None:
    """Give a compartment a new time, and move it to its place in a heap of `size`."""
    times, cells, places = lattice.queue.due, lattice.queue.cell, lattice.queue.place
    place = int(places[cell])
    while True:
        other = (place - 1) >> 1
        if place == 0 or times[other] <= due:
            other = 2 * place + 1
            if other + 1 < size:
                other += times[other + 1] < times[other]
            if other >= size or times[other] >= due:
                break
        times[place], cells[place] = times[other], cells[other]
        places[cells[place]] = place
        place = other
        times[place] = due
    times[place], cells[place], places[cell] = due, cell, place


@kernel
def draw_time(state: State, size: int, cell: int) -> None:
    lattice = state.lattice
    lattice.queue.propensity[cell] = total = total_propensity(state, cell)
    _sift(lattice, size, cell, lattice.time + wait(state.random, total))


@kernel
def build_queue(state: State) -> None:
    for cell in range(state.lattice.cells):
        state.lattice.queue.place[cell] = cell
        draw_time(state, cell + 1, cell)


@inline
def count_one_more(lattice: LatticeState, species: int, cell: int) -> None:
    lattice.counts[species, cell] += 1
    lattice.tickets.peak[species] = max(lattice.tickets.peak[species], lattice.counts[species, cell])


@kernel
def add_queued(state: State, species: int, cell: int) -> None:
    """Add a molecule, and reuse the compartment's time as Gibson and Bruck do."""
    lattice, queue = state.lattice, state.lattice.queue
    count_one_more(lattice, species, cell)
    old, due = queue.propensity[cell], queue.due[queue.place[cell]]
    if due == math.inf:
        draw_time(state, lattice.cells, cell)
    else:
        queue.propensity[cell] = new = total_propensity(state, cell)
        _sift(lattice, lattice.cells, cell, lattice.time + old / new * (due - lattice.time))


@kernel
def _choose_channel(state: State, cell: int) -> int:
    left, chosen = uniform(state.random) * state.lattice.queue.propensity[cell], 0
    for channel in range(len(state.lattice.channels.kind)):
        share = propensity(state, channel, cell)
        if share > 0:
            chosen = channel
            left -= share
            if left < 0:
                break
    return chosen


@kernel
def _hop(state: State, species: int, cell: int) -> None:
    lattice, draw = state.lattice, uniform(state.random)
    axis = int(draw >= lattice.direction_share[0]) + int(draw >= lattice.direction_share[1])
    direction = 2 * axis + below(state.random, 2)
    to = neighbour(lattice, uint64(species), uint64(cell), uint64(2 * direction))
    to = careful_hop(state, species, cell, direction) if to < 0 and state.tiles.active else to % CROSSING
    if to != cell:
        lattice.counts[species, cell] -= 1
        add_queued(state, species, to)


@kernel
def _react(state: State, reaction: int, cell: int) -> bool:
    """Return whether the products leave the lattice."""
    use_up_reactants(state, reaction, cell)
    if state.tiles.mosaic and products_leave(state, reaction, cell):
        return True
    for species in state.chemistry.products[reaction]:
        if species >= 0:
            count_one_more(state.lattice, species, cell)
    return False


@kernel
def run_queue(state: State, until: float) -> int:
    lattice, channels = state.lattice, state.lattice.channels
    while lattice.events < lattice.review_at:
        if lattice.cells == 0 or lattice.queue.due[0] >= until:
            return REACHED
        cell, lattice.time = int(lattice.queue.cell[0]), lattice.queue.due[0]
        lattice.events += 1
        channel = _choose_channel(state, cell)
        kind, species = channels.kind[channel], channels.species[channel]
        left = kind == EXIT
        if kind == HOP:
            _hop(state, species, cell)
        elif kind <= ABSORPTION:
            lattice.counts[species, cell] -= 1
            lattice.leaver, lattice.leaver_cell = species, cell
            if kind == ABSORPTION:
                count_absorbed(state, species, channels.reaction[channel])
        else:
            left = _react(state, channels.reaction[channel], cell)
        draw_time(state, lattice.cells, cell)
        if left:
            return EXITED
        if lattice.events % EVENTS_PER_PAUSE == 0:
            return PAUSED
    return REVIEW
