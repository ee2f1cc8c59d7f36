"""The fast lattice solver's bookkeeping: for each species a list of tickets, each naming a compartment.

An event picks a ticket uniformly, so no priority queue is needed. In the plainest case a ticket is a molecule,
and nothing else is kept. Reactions of higher order and very full compartments need counts as well. A compartment
then holds at least one ticket for every `bundle` molecules, a pick is accepted in proportion to the molecules
really there, and a spare ticket is dropped when it is next picked.
"""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import alike_before, is_shut, on_border
from atrm.core.kernels.state import (
    HIGHER_ORDER,
    TICKETS,
    TICKETS_PER_COMPARTMENT,
    ZEROTH_ORDER,
    LatticeState,
    State,
    Tickets,
)

_DOMINANT = 0.75  # of all draws


@inline
def ticket_limit(lattice: LatticeState) -> int:
    return TICKETS + TICKETS_PER_COMPARTMENT * lattice.cells


@inline
def issue(lattice: LatticeState, species: int, cell: int) -> None:
    tickets, s = lattice.tickets, uint64(species)
    cells, sizes, in_border = tickets.cell, tickets.sizes, uint64(len(tickets.peak) + species)
    place = uint64(sizes[s])
    sizes[s] += 1
    if sizes[s] >= ticket_limit(lattice):
        tickets.full = 1
    if on_border(lattice, species, cell):
        cells[s, place] = cells[s, uint64(sizes[in_border])]
        place = uint64(sizes[in_border])
        sizes[in_border] += 1
    cells[s, place] = cell
    if tickets.counted:
        tickets.held[s, uint64(cell)] += 1


@inline
def drop_if_spare(lattice: LatticeState, species: int, ticket: int) -> None:
    """Drop a ticket unless the molecules in its compartment still need it."""
    tickets, s = lattice.tickets, uint64(species)
    cells, sizes, in_border = tickets.cell, tickets.sizes, uint64(len(tickets.peak) + species)
    place = uint64(ticket)
    if tickets.counted:
        cell = cells[s, place]
        if lattice.counts[s, cell] > tickets.bundle * (tickets.held[s, cell] - 1):
            return
        tickets.held[s, cell] -= 1
    if ticket < sizes[in_border]:
        sizes[in_border] -= 1
        cells[s, place] = cells[s, uint64(sizes[in_border])]
        place = uint64(sizes[in_border])
    sizes[s] -= 1
    cells[s, place] = cells[s, uint64(sizes[s])]


@kernel
def set_bounds(state: State) -> None:
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    for channel in range(len(channels.kind)):
        kind, bound = channels.kind[channel], channels.rate[channel]
        if kind != ZEROTH_ORDER:
            bound *= tickets.bundle
        for k in range(1, 3 if kind == HIGHER_ORDER else 0):
            partner = state.chemistry.reactants[channels.reaction[channel], k]
            if partner >= 0:
                bound *= max(tickets.peak[partner] - alike_before(state, channels.reaction[channel], k), 0)
        if is_shut(lattice, channel):
            bound = 0.0
        tickets.bound[channel], tickets.per_bound[channel] = bound, 1 / max(bound, 1e-300)


@inline
def sum_bounds(tickets: Tickets) -> float:
    """Sum the channels' rates afresh, so that no error builds up."""
    total = 0.0
    for channel in range(len(tickets.bound)):
        total += tickets.bound[channel] * tickets.sizes[uint64(tickets.pool[channel])]
        tickets.cumulative[channel + 1] = total
    return total


@kernel
def lower_peaks(state: State) -> None:
    """Find the fullest compartments afresh if bounds on pairs dominate the draws, as when a cluster disperses."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    in_pairs = 0.0
    for channel in range(len(channels.kind)):
        if channels.kind[channel] == HIGHER_ORDER:
            in_pairs += tickets.cumulative[channel + 1] - tickets.cumulative[channel]
    if in_pairs <= _DOMINANT * tickets.cumulative[-1] or lattice.events < tickets.lower_at:
        return
    tickets.lower_at = lattice.events
    for species in range(len(tickets.peak)):
        counts, peak = lattice.counts[species], 0
        for cell in tickets.cell[species, : tickets.sizes[species]]:
            peak = max(peak, counts[cell])
        tickets.peak[species] = peak
        tickets.lower_at += tickets.sizes[species]  # so that the search costs little per event
    set_bounds(state)


@inline
def take(lattice: LatticeState, species: int, ticket: int) -> None:
    """Remove a molecule from the compartment that a ticket names."""
    if lattice.tickets.counted:
        lattice.counts[species, lattice.tickets.cell[species, ticket]] -= 1
    drop_if_spare(lattice, species, ticket)


@inline
def put(state: State, species: int, cell: int) -> None:
    lattice, tickets = state.lattice, state.lattice.tickets
    if tickets.counted:
        lattice.counts[species, cell] = count = lattice.counts[species, cell] + 1
        if count > tickets.peak[species]:
            tickets.peak[species] = count + (count >> 6)
            set_bounds(state)
        if count <= tickets.bundle * tickets.held[species, cell]:
            return
    issue(lattice, species, cell)


@kernel
def update_counts(lattice: LatticeState) -> None:
    """Bring the counts up to date if they are not being kept."""
    tickets = lattice.tickets
    if not tickets.counted:
        tickets.counted = 1
        for species in range(len(tickets.peak)):
            counts, cells = lattice.counts[species], tickets.cell[species]
            for cell in range(lattice.cells):
                counts[cell] = 0
            for ticket in range(tickets.sizes[species]):
                counts[cells[ticket]] += 1


@inline
def _members_on_lattice(lattice: LatticeState, zone: int) -> int:
    low, high = 0, lattice.zones.size[zone]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lattice.zones.members[zone, middle] < lattice.cells else (low, middle)
    return low


@kernel
def issue_all(state: State, bundle: int, counted: int) -> None:
    """Issue all tickets afresh from the counts."""
    lattice, tickets = state.lattice, state.lattice.tickets
    kinds = len(tickets.peak)
    tickets.bundle, tickets.counted, tickets.full = bundle, counted, 0
    for species in range(kinds):
        counts, cells, held = lattice.counts[species], tickets.cell[species], tickets.held[species]
        in_border = peak = 0
        for cell in range(lattice.cells):
            held[cell] = counts[cell] if bundle == 1 else (counts[cell] + bundle - 1) // bundle
            in_border, peak = in_border + held[cell] * on_border(lattice, species, cell), max(peak, counts[cell])
        front, back = 0, in_border
        for cell in range(lattice.cells - 1, -1, -1):
            start, size = front if on_border(lattice, species, cell) else back, held[cell]
            for k in range(size):
                cells[uint64(start + k)] = cell
            front, back = (front + size, back) if on_border(lattice, species, cell) else (front, back + size)
        tickets.sizes[species], tickets.sizes[kinds + species], tickets.peak[species] = back, in_border, peak
    tickets.sizes[2 * kinds] = lattice.cells
    for zone in range(len(lattice.zones.size)):
        tickets.sizes[2 * kinds + 1 + zone] = _members_on_lattice(lattice, zone)
    set_bounds(state)
