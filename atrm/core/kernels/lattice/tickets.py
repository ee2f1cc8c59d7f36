"""The fast lattice solver's bookkeeping: for each species a list of tickets, each naming a compartment.

An event picks a ticket uniformly, so no priority queue is needed. In the plainest case a ticket is a molecule,
and nothing else is kept. Reactions of higher order and very full compartments need counts as well. A compartment
then holds at least one ticket for every `bundle` molecules, a pick is accepted in proportion to the molecules
really there, and a spare ticket is dropped when it is next picked.

`take` and `put` also serve for no change at all, so that every reaction goes through the same steps.
"""

from numpy import uint64

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.compiler.memory import Ints
from atrm.core.kernels.lattice.bounds import reserve, resize_pool, set_bounds, sum_bounds, width
from atrm.core.kernels.lattice.compartments import on_border
from atrm.core.kernels.state import (
    HIGHER_ORDER,
    PACKED,
    SPARE_TICKETS,
    LatticeState,
    State,
    Tickets,
)

_DOMINANT = 0.5  # of all draws


@inline
def cell_of(tickets: Tickets, species: int, ticket: int) -> uint64:
    return uint64(tickets.cell[uint64(tickets.first[uint64(species)] + ticket)])


@inline
def count_in(lattice: LatticeState, species: uint64, cell: uint64) -> int:
    """For a lattice that is `counted`."""
    return (
        signed(lattice.tickets.held[species, cell] >> PACKED)
        if lattice.tickets.packed
        else lattice.counts[species, cell]
    )


@inline
def held_in(tickets: Tickets, species: uint64, cell: uint64) -> int:
    return signed(tickets.held[species, cell]) & (2**PACKED - 1 if tickets.packed else -1)


@inline
def add_to_count(lattice: LatticeState, species: uint64, cell: uint64, change: int) -> None:
    if lattice.tickets.packed:
        lattice.tickets.held[species, cell] += change << PACKED
    else:
        lattice.counts[species, cell] += change


@inline
def _issue(lattice: LatticeState, species: int, cell: int, number: int) -> None:
    """One ticket or none."""
    tickets, s = lattice.tickets, uint64(species)
    cells, sizes, in_border = tickets.cell, tickets.sizes, uint64(len(tickets.peak) + species)
    place = uint64(tickets.first[s] + sizes[s])
    resize_pool(tickets, species, s, number)
    if rarely(sizes[s] >= tickets.most[s]):
        tickets.full = 1
    if number & on_border(lattice, species, cell):
        inner = uint64(tickets.first[s] + sizes[in_border])
        cells[place], place = cells[inner], inner
        resize_pool(tickets, species, in_border, 1)
    cells[place] = cell
    if tickets.counted:
        tickets.held[s, uint64(cell)] += number


@kernel
def _issue_for(lattice: LatticeState, species: int, cell: int, molecules: int) -> None:
    for _ in range(0, molecules, lattice.tickets.bundle):
        _issue(lattice, species, cell, 1)


@inline
def take(lattice: LatticeState, species: int, ticket: int, number: int) -> None:
    """Remove molecules, or none, from the compartment that a ticket names. Drop the ticket if it is then spare."""
    tickets, s = lattice.tickets, uint64(species)
    cells, sizes, in_border = tickets.cell, tickets.sizes, uint64(len(tickets.peak) + species)
    place, dropped = uint64(tickets.first[s] + ticket), number
    if tickets.counted:
        cell = uint64(cells[place])
        add_to_count(lattice, s, cell, -number)
        dropped = int(count_in(lattice, s, cell) <= tickets.bundle * (held_in(tickets, s, cell) - 1))
        tickets.held[s, cell] -= dropped
    if dropped & (ticket < sizes[in_border]):
        resize_pool(tickets, species, in_border, -1)
        inner = uint64(tickets.first[s] + sizes[in_border])
        cells[place], place = cells[inner], inner
    resize_pool(tickets, species, s, -dropped)
    last = tickets.first[s] + sizes[s]
    cells[place] = cells[uint64(signed(place) + dropped * (last - signed(place)))]


@kernel
def drop_if_spare(lattice: LatticeState, species: int, ticket: int) -> None:
    take(lattice, species, ticket, 0)


@kernel
def lower_peaks(state: State) -> None:
    """Find the fullest compartments afresh if bounds on pairs dominate the draws, as when a cluster disperses."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    tickets.lower_at, in_pairs = lattice.events + 8 * len(channels.kind), 0.0  # so that it costs little per event
    for channel in range(len(channels.kind)):
        in_pairs += width(tickets.bounds, uint64(channel)) * (channels.kind[channel] == HIGHER_ORDER)
    for species in range(len(tickets.peak) if in_pairs > _DOMINANT * sum_bounds(tickets.bounds) else 0):
        peak = 0
        for cell in tickets.cell[tickets.first[species] :][: tickets.sizes[species]]:
            peak = max(peak, count_in(lattice, uint64(species), uint64(cell)))
        tickets.peak[species] = peak
        tickets.lower_at += tickets.sizes[species]
        set_bounds(state, species)


@inline
def cross(lattice: LatticeState, species: int, ticket: int, to: int) -> None:
    """Move a ticket that is a molecule, which may join the border or leave it."""
    tickets, in_border = lattice.tickets, uint64(len(lattice.tickets.peak) + species)
    first, size = tickets.first[uint64(species)], tickets.sizes[in_border]
    cells, place = tickets.cell, uint64(first + ticket)
    was_in = int(ticket < size)
    if rarely(on_border(lattice, species, to) == was_in):
        cells[place] = to
        return
    inner = uint64(first + size - was_in)  # known before `to`, as later loads may wait for a store's address
    cells[place], cells[inner] = cells[inner], to
    resize_pool(tickets, species, in_border, 1 - 2 * was_in)


@inline
def put(state: State, species: int, cell: int, change: int) -> None:
    """A lattice that is `counted` can also lose molecules so, which leaves spare tickets."""
    lattice, tickets, s, lacking = state.lattice, state.lattice.tickets, uint64(species), change
    if tickets.counted:
        add_to_count(lattice, s, uint64(cell), change)
        count = count_in(lattice, s, uint64(cell))
        if rarely(count > tickets.peak[s]):
            tickets.peak[s] = count + (count >> 6)
            set_bounds(state, species)
        lacking = count - tickets.bundle * held_in(tickets, s, uint64(cell))
    _issue(lattice, species, cell, int(lacking > 0))
    if rarely(change > 1):
        _issue_for(lattice, species, cell, lacking - tickets.bundle)


@kernel
def count_into(lattice: LatticeState, species: int, counts: Ints) -> None:
    tickets = lattice.tickets
    for cell in range(lattice.cells):
        counts[cell] = count_in(lattice, uint64(species), uint64(cell)) if tickets.counted else 0
    if lattice.cells == 1 and not tickets.counted:
        counts[0] = tickets.sizes[species]
        return
    for cell in tickets.cell[tickets.first[species] :][: 0 if tickets.counted else tickets.sizes[species]]:
        counts[cell] += 1


@kernel
def update_counts(lattice: LatticeState) -> None:
    """Bring the counts up to date if they are not being kept."""
    for species in range(0 if lattice.tickets.counted > lattice.tickets.packed else len(lattice.counts)):
        count_into(lattice, species, lattice.counts[species])
    lattice.tickets.counted, lattice.tickets.packed = 1, 0


@inline
def _members_on_lattice(lattice: LatticeState, zone: int) -> int:
    low, high = 0, lattice.zones.size[zone]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lattice.zones.members[zone, middle] < lattice.cells else (low, middle)
    return low


@kernel
def issue_all(state: State, bundle: int, counted: int) -> None:
    """Issue all tickets afresh from the counts, and share out the room for more."""
    lattice, tickets = state.lattice, state.lattice.tickets
    kinds, first = len(tickets.peak), 0
    tickets.bundle, tickets.counted, tickets.full = bundle, counted, 0
    for species in range(kinds):
        counts, cells, held = lattice.counts[species], tickets.cell[first:], tickets.held[species]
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
        tickets.first[species], tickets.most[species] = first, 2 * back + lattice.cells + SPARE_TICKETS
        first += tickets.most[species] + state.chemistry.products.shape[1]  # `most` is noticed only after an event
    tickets.sizes[2 * kinds] = lattice.cells
    for zone in range(len(lattice.zones.size)):
        tickets.sizes[2 * kinds + 1 + zone] = _members_on_lattice(lattice, zone)
    for pool in range(len(tickets.sizes)):
        reserve(tickets, pool)
    for species in range(kinds + 1):
        set_bounds(state, species)


@kernel
def pack_counts(lattice: LatticeState) -> None:
    """If they fit: a species' tickets are issued afresh before they reach `most`."""
    tickets = lattice.tickets
    for size in tickets.sizes[: len(tickets.most)]:
        if size >= 2 ** (PACKED - 1):
            return
    tickets.packed = 1
    for species in range(len(tickets.most)):
        tickets.most[species] = min(tickets.most[species], 7 * 2 ** (PACKED - 3))
        for cell in range(lattice.cells):
            tickets.held[species, cell] += lattice.counts[species, cell] << PACKED
