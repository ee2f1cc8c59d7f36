"""The fast lattice solver's events: Gillespie's direct method over tickets, thinned to the true rates."""

from numpy import int32, uint32, uint64

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.bounds import search, sum_bounds
from atrm.core.kernels.lattice.compartments import (
    CROSSING,
    EVENTS_PER_PAUSE,
    EXITED,
    PAUSED,
    REACHED,
    REVIEW,
    alike_before,
    at_wall,
    careful_hop,
    count_absorbed,
    count_firing,
    is_counted,
    neighbour,
    products_leave,
)
from atrm.core.kernels.lattice.tickets import (
    add_to_count,
    cell_of,
    count_in,
    cross,
    drop_if_spare,
    held_in,
    lower_peaks,
    put,
    take,
)
from atrm.core.kernels.random import fill_exponentials, fill_uniforms, uniform
from atrm.core.kernels.state import (
    ABSORPTION,
    EXIT,
    HIGHER_ORDER,
    LANES,
    PACKED,
    ZEROTH_ORDER,
    LatticeState,
    State,
    Tickets,
)

# Why the loop over hops stops: the next event is too late, the block is done, the event is not a hop, the hop
# changes the rates, or its ticket is spare.
_LATE, _DONE, _NOT_A_HOP, _CHANGES_RATES, _SPARE = range(5)

_PLAIN, _PACKED, _COUNTED = range(3)  # how counts are kept: not at all, with the tickets held, or apart


@kernel
def _draw_block(state: State) -> None:
    tickets, share = state.lattice.tickets, state.lattice.direction_share
    fill_uniforms(state.random, tickets.picks)
    fill_exponentials(state.random, tickets.scratch)
    halves, directions = state.random.words.view(uint32), tickets.directions
    past_x, past_y = int32(share[0] * 2**23 + 0.5), int32(share[1] * 2**23 + 0.5)
    for i in range(LANES):  # from the bits that the exponentials left
        draw = int32(halves[LANES + i] >> 9)
        directions[i] = 4 * (int32(draw >= past_x) + int32(draw >= past_y)) + 2 * (halves[i] & 1)
    whole = int32(LANES)
    for i in range(LANES):
        tickets.waits[i], whole = tickets.scratch[i], int32(whole + int32(tickets.scratch[i]))
    tickets.used, tickets.span = 0, int(whole)
    state.lattice.events += LANES


@inline
def _move_counted(lattice: LatticeState, species: uint64, slot: uint64, chance: float, to: int) -> int:
    """Thin a hop to the molecules really there, and carry it out unless that changes a rate."""
    tickets, counts, held = lattice.tickets, lattice.counts[species], lattice.tickets.held[species]
    cell, bundle = tickets.cell[slot], tickets.bundle
    count, room = counts[cell], bundle * held[cell]
    if chance * room >= count:
        return _DONE if count > room - bundle else _SPARE
    if to == signed(cell):
        return _DONE
    if to < 0:
        return _CHANGES_RATES
    there = counts[uint64(to)]
    needs_ticket = there >= bundle * held[uint64(to)]
    if there >= tickets.peak[species] or (needs_ticket and count - 1 > room - bundle):
        return _CHANGES_RATES
    counts[cell], counts[uint64(to)] = count - 1, there + 1
    if needs_ticket:
        held[cell] -= 1
        held[uint64(to)] += 1
        tickets.cell[slot] = to
    return _DONE


@inline
def _move_packed(tickets: Tickets, species: uint64, slot: uint64, chance: float, to: int) -> int:
    """The same for tickets that are molecules or spare."""
    held, cell = tickets.held[species], tickets.cell[slot]
    if chance * signed(held[cell] & (2**PACKED - 1)) >= signed(held[cell] >> PACKED):
        return _SPARE
    if to < 0 or signed(held[uint64(to)] >> PACKED) >= tickets.peak[species]:
        return _DONE if to == signed(cell) else _CHANGES_RATES
    held[cell] -= 2**PACKED + 1
    held[uint64(to)] += 2**PACKED + 1
    tickets.cell[slot] = to
    return _DONE


@inline
def _is_void(lattice: LatticeState, channel: uint64, place: float) -> bool:
    """Whether a draw lies beyond its pool, or lacks a partner: that rules out most of those that `_accepts` would."""
    tickets, channels = lattice.tickets, lattice.channels
    if not place < tickets.sizes[uint64(tickets.bounds.pool[channel])]:
        return True
    if channels.partner[channel] < 0:
        return False
    partner, cell = uint64(channels.partner[channel]), cell_of(tickets, channels.species[channel], int(place))
    return (place - int(place)) * tickets.peak[partner] >= count_in(lattice, partner, cell)


@inline
def _hop_freely(lattice: LatticeState, total: float, horizon: float, is_timed: bool, is_alone: bool, form: int) -> int:
    """Carry out events for as long as they are void, or hops that change no rate.

    Each caller gives constants for the last three, and so gets a loop of its own. A species that `is_alone` needs no
    search for its hops.
    """
    tickets, bounds, kinds = lattice.tickets, lattice.tickets.bounds, len(lattice.tickets.peak)
    waits, picks, scale, size = tickets.waits, tickets.picks, min(total * bounds.per_rate[0], 2.0**62), tickets.sizes[0]
    k, spent, outcome = uint64(tickets.used), tickets.spent, _DONE
    channel, place, to = uint64(0), 0.0, 0
    while k < LANES:
        if is_timed and spent + waits[k] >= horizon:
            outcome = _LATE
            break
        spent, pick, direction, k = spent + waits[k], picks[k], tickets.directions[k], k + uint64(1)
        channel, place = uint64(0), pick * scale
        if not is_alone or rarely(int(place) >= size):
            channel, place = search(bounds, pick * total)
            if signed(channel) >= kinds:
                if _is_void(lattice, channel, place):
                    continue
                outcome = _NOT_A_HOP
                break
            if is_alone or not place < tickets.sizes[channel]:
                continue
        slot = uint64(int(place) + (0 if is_alone else tickets.first[channel]))
        to = neighbour(lattice, channel, tickets.cell[slot], direction)
        if form == _PACKED:
            outcome = _move_packed(tickets, channel, slot, place - int(place), to)
        elif form == _COUNTED:
            outcome = _move_counted(lattice, channel, slot, place - int(place), to)
        elif to < 0:
            outcome = _CHANGES_RATES
        else:
            tickets.cell[slot] = to
        if outcome != _DONE:
            break
    tickets.used, tickets.spent = signed(k), spent
    tickets.channel, tickets.place, tickets.destination = signed(channel), place, to & (CROSSING - 1)
    return outcome


@kernel
def _hop_packed(lattice: LatticeState, total: float, horizon: float) -> int:
    return _hop_freely(lattice, total, horizon, True, False, _PACKED)


@kernel
def _hop_otherwise(lattice: LatticeState, total: float, horizon: float) -> int:
    if not lattice.tickets.counted:
        return _hop_freely(lattice, total, horizon, True, False, _PLAIN)
    if len(lattice.tickets.peak) == 1:
        return _hop_freely(lattice, total, horizon, True, True, _COUNTED)
    return _hop_freely(lattice, total, horizon, True, False, _COUNTED)


@inline
def _hop(lattice: LatticeState, total: float, horizon: float) -> int:
    tickets = lattice.tickets
    if tickets.counted or len(tickets.peak) > 1:
        return _hop_packed(lattice, total, horizon) if tickets.packed else _hop_otherwise(lattice, total, horizon)
    if tickets.spent + tickets.span < horizon:
        return _hop_freely(lattice, total, horizon, False, True, _PLAIN)
    return _hop_freely(lattice, total, horizon, True, True, _PLAIN)


@inline
def _accepts(state: State, channel: uint64, cell: uint64, chance: float) -> bool:
    """Thin a channel's bound to the rate in a ticket's compartment, and take the partners if there are any."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    species, reaction = uint64(channels.species[channel]), channels.reaction[channel]
    draw = chance * tickets.bundle * held_in(tickets, species, cell)
    ways = float(count_in(lattice, species, cell))
    if channels.kind[channel] != HIGHER_ORDER:
        return draw < ways
    partners = state.chemistry.reactants[uint64(reaction)]
    for k in range(1, 3):
        if partners[k] >= 0:
            draw *= tickets.peak[uint64(partners[k])] - alike_before(state, reaction, k)
            ways *= max(count_in(lattice, uint64(partners[k]), cell) - alike_before(state, reaction, k), 0)
    if draw >= ways:
        return False
    for k in range(1, 3):
        if partners[k] >= 0:
            add_to_count(lattice, uint64(partners[k]), cell, -1)
    return True


@inline
def _is_in_zone(state: State, zone: int, cell: int) -> bool:
    weight = state.lattice.zones.weight[zone, cell]
    return weight == 1 or (weight > 0 and uniform(state.random) < weight)


@inline
def _fire(state: State) -> bool:
    """Carry out an event other than a hop. Return whether anything has left the lattice for particles."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    channel, place = uint64(tickets.channel), tickets.place
    kind, species = channels.kind[channel], channels.species[channel]
    reaction, zone = channels.reaction[channel], channels.zone[channel]
    cell = ticket = int(place)
    if kind != ZEROTH_ORDER:
        cell = signed(cell_of(tickets, species, ticket))
    elif zone >= 0:
        cell = signed(lattice.zones.members[zone, ticket])
    if not (
        at_wall(lattice, species, cell, reaction) if kind <= ABSORPTION else zone < 0 or _is_in_zone(state, zone, cell)
    ):
        return False
    if kind != ZEROTH_ORDER:
        if tickets.counted and not _accepts(state, channel, uint64(cell), place - ticket):
            drop_if_spare(lattice, species, ticket)
            return False
        take(lattice, species, ticket)
    elif not is_counted(state, state.chemistry.products[reaction, 0], cell):
        return False
    if kind == EXIT:
        lattice.leaver, lattice.leaver_cell = species, cell
    elif kind == ABSORPTION:
        count_absorbed(state, species, reaction)
    else:
        count_firing(state, reaction)
        if state.tiles.mosaic and products_leave(state, reaction, cell):
            return True
        for product in state.chemistry.products[reaction]:
            if product >= 0:
                put(state, product, cell)
    return kind == EXIT


@inline
def _hop_with_care(state: State) -> None:
    lattice, tickets = state.lattice, state.lattice.tickets
    species, ticket, to = tickets.channel, int(tickets.place), tickets.destination
    if state.tiles.active:
        direction = tickets.directions[tickets.used - 1] >> 1
        to = careful_hop(state, species, signed(cell_of(tickets, species, ticket)), direction)
    if tickets.counted:
        take(lattice, species, ticket)
        put(state, species, to)
    else:
        cross(lattice, species, ticket, to)


@inline
def run_direct(state: State, until: float) -> int:
    lattice, tickets = state.lattice, state.lattice.tickets
    while not tickets.full:
        total = sum_bounds(tickets.bounds)
        if total == 0:
            return REACHED
        outcome = _hop(lattice, total, (until - lattice.time) * total)
        if outcome == _LATE:
            return REACHED
        lattice.time += tickets.spent / total
        tickets.spent = 0.0
        if outcome == _DONE:
            _draw_block(state)
            if tickets.counted and lattice.events >= tickets.lower_at:
                lower_peaks(state)
            if lattice.events >= lattice.review_at:
                break
            if lattice.events % EVENTS_PER_PAUSE < LANES:
                return PAUSED
        elif outcome == _SPARE:
            drop_if_spare(lattice, tickets.channel, int(tickets.place))
        elif outcome == _CHANGES_RATES:
            _hop_with_care(state)
        elif _fire(state):
            return EXITED
    return REVIEW
