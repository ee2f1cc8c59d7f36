"""The fast lattice solver's events: Gillespie's direct method over tickets, thinned to the true rates."""

import math

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.bounds import search, sum_bounds, width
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
    HOP,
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

_MANY_KINDS = 8  # more species are found faster in the tree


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
def _move_counted(lattice: LatticeState, species: int, ticket: int, chance: float, to: int) -> int:
    """Thin a hop to the molecules really there, and carry it out unless that changes a rate."""
    tickets, counts, s = lattice.tickets, lattice.counts, uint64(species)
    cell, bundle = cell_of(tickets, species, ticket), tickets.bundle
    count, room = counts[s, cell], bundle * tickets.held[s, cell]
    if chance * room >= count:
        return _DONE if count > room - bundle else _SPARE
    if to == signed(cell):
        return _DONE
    if to < 0:
        return _CHANGES_RATES
    there = counts[s, uint64(to)]
    needs_ticket = there >= bundle * tickets.held[s, uint64(to)]
    if there >= tickets.peak[s] or (needs_ticket and count - 1 > room - bundle):
        return _CHANGES_RATES
    counts[s, cell], counts[s, uint64(to)] = count - 1, there + 1
    if needs_ticket:
        tickets.held[s, cell] -= 1
        tickets.held[s, uint64(to)] += 1
        tickets.cell[uint64(tickets.first[s] + ticket)] = to
    return _DONE


@inline
def _move_packed(tickets: Tickets, species: int, ticket: int, chance: float, to: int) -> int:
    """The same for tickets that are molecules or spare."""
    held, cell = tickets.held[uint64(species)], cell_of(tickets, species, ticket)
    if chance * signed(held[cell] & (2**PACKED - 1)) >= signed(held[cell] >> PACKED):
        return _SPARE
    if to < 0 or signed(held[uint64(to)] >> PACKED) >= tickets.peak[uint64(species)]:
        return _DONE if to == signed(cell) else _CHANGES_RATES
    held[cell] -= 2**PACKED + 1
    held[uint64(to)] += 2**PACKED + 1
    tickets.cell[uint64(tickets.first[uint64(species)] + ticket)] = to
    return _DONE


@inline
def _channel_at(tickets: Tickets, pick: float) -> tuple[uint64, float]:
    """The channel at this point of the total, and how many members of its pool into it the point lies."""
    bounds, channel = tickets.bounds, uint64(0)
    if bounds.inner:
        channel, pick = search(bounds, pick)
    else:
        while pick >= bounds.sums[0, channel + uint64(1)]:
            channel += uint64(1)
        pick -= bounds.sums[0, channel]
    return channel, pick * bounds.per_rate[channel]


@inline
def _lacks_partner(lattice: LatticeState, channel: uint64, place: float) -> bool:
    """A first look at a draw, which rules out most of those that `_accepts` would."""
    tickets, ticket = lattice.tickets, int(min(place, 2.0**62))
    if signed(channel) >= len(lattice.channels.partner) or lattice.channels.partner[channel] < 0:
        return False
    species, partner = lattice.channels.species[channel], uint64(lattice.channels.partner[channel])
    if ticket >= tickets.sizes[uint64(species)]:
        return False
    return (place - ticket) * tickets.peak[partner] >= count_in(lattice, partner, cell_of(tickets, species, ticket))


@inline
def _hop_freely(lattice: LatticeState, total: float, horizon: float, kinds: int, counted: bool, many: bool) -> int:
    """Carry out events for as long as they are hops that change no rate, or reactions that lack a partner."""
    tickets, bounds = lattice.tickets, lattice.tickets.bounds
    waits, picks, sums = tickets.waits, tickets.picks, bounds.sums[uint64(bounds.inner)]
    scale, size = min(total * bounds.per_rate[0], 2.0**62), tickets.sizes[0]
    k, spent, outcome = uint64(tickets.used), tickets.spent, _DONE
    species, ticket, to = uint64(0), 0, 0
    while k < LANES:
        if horizon < math.inf and spent + waits[k] >= horizon:
            outcome = _LATE
            break
        spent += waits[k]
        pick, direction = picks[k], tickets.directions[k]
        k += uint64(1)
        species, place, first = uint64(0), pick * scale, 0
        if many or ((counted or kinds > 1) and pick * total >= sums[uint64(kinds)]):
            if many or counted:
                species, place = _channel_at(tickets, pick * total)
            if not many or signed(species) >= kinds:
                if counted and _lacks_partner(lattice, species, place):
                    continue
                outcome = _NOT_A_HOP
                break
        elif kinds > 1:
            other = 1
            while other < kinds:
                species += uint64(pick * total >= sums[uint64(other)])
                other += 1
            place = abs(pick * total - sums[species]) * bounds.per_rate[species]
        if kinds > 1:
            place, first, size = min(place, 2.0**62), tickets.first[species], tickets.sizes[species]
        ticket = int(place)
        if ticket >= size:
            outcome = _NOT_A_HOP
            break
        to = neighbour(lattice, species, tickets.cell[uint64(first + ticket)], direction)
        if counted:
            if tickets.packed:
                outcome = _move_packed(tickets, signed(species), ticket, place - ticket, to)
            else:
                outcome = _move_counted(lattice, signed(species), ticket, place - ticket, to)
            if outcome != _DONE:
                break
        elif to < 0:
            outcome = _CHANGES_RATES
            break
        else:
            tickets.cell[uint64(first + ticket)] = to
    tickets.used, tickets.spent = signed(k), spent
    tickets.hopper, tickets.ticket, tickets.destination = signed(species), ticket, to & (CROSSING - 1)
    return outcome


@kernel
def _hop_among_many(lattice: LatticeState, total: float, horizon: float) -> int:
    return _hop_freely(lattice, total, horizon, len(lattice.tickets.peak), lattice.tickets.counted != 0, True)


@inline
def _hop(lattice: LatticeState, total: float, horizon: float) -> int:
    """The compiler makes a separate loop for each of these cases."""
    kinds = len(lattice.tickets.peak)
    if kinds > _MANY_KINDS and lattice.tickets.bounds.inner:
        return _hop_among_many(lattice, total, horizon)
    if lattice.tickets.counted:
        return _hop_freely(lattice, total, horizon, kinds, True, False)
    if kinds > 1:
        return _hop_freely(lattice, total, horizon, kinds, False, False)
    if lattice.tickets.spent + lattice.tickets.span < horizon:
        return _hop_freely(lattice, total, math.inf, 1, False, False)
    return _hop_freely(lattice, total, horizon, 1, False, False)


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
def _fire(state: State, pick: float) -> bool:
    """Carry out an event other than a hop. Return whether anything has left the lattice for particles."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    bounds, (channel, place) = tickets.bounds, _channel_at(tickets, pick)
    if place >= tickets.sizes[uint64(bounds.pool[channel])] or width(bounds, channel) == 0:
        return False
    kind, species = channels.kind[channel], channels.species[channel]
    reaction, zone = channels.reaction[channel], channels.zone[channel]
    if kind == HOP:  # only by rounding
        return False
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
            drop_if_spare(lattice, tickets.hopper, tickets.ticket)
        elif outcome == _CHANGES_RATES:
            if state.tiles.active:
                cell = signed(cell_of(tickets, tickets.hopper, tickets.ticket))
                direction = tickets.directions[tickets.used - 1] >> 1
                tickets.destination = careful_hop(state, tickets.hopper, cell, direction)
            if tickets.counted:
                take(lattice, tickets.hopper, tickets.ticket)
                put(state, tickets.hopper, tickets.destination)
            else:
                cross(lattice, tickets.hopper, tickets.ticket, tickets.destination)
        elif _fire(state, tickets.picks[uint64(tickets.used - 1)] * total):
            return EXITED
    return REVIEW
