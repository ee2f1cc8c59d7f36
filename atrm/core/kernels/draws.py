"""The fast lattice solver's events: Gillespie's direct method over tickets, thinned to the true rates."""

from numpy import int32, int64, uint32, uint64

from atrm.core.kernels.compartments import EXITED, REACHED, REVIEW
from atrm.core.kernels.jit import inline, kernel
from atrm.core.kernels.random import below, fill_exponentials, fill_uniforms, uniform
from atrm.core.kernels.state import EXIT, LANES, SECOND_ORDER, ZEROTH_ORDER, Lattice, State
from atrm.core.kernels.tickets import drop_if_spare, put, sum_bounds, take

# Why the loop over hops stops: the next event is too late, the block is used up, the event is not a hop, the hop
# changes the rates, or its ticket is spare.
_LATE, _USED_UP, _NOT_A_HOP, _CHANGES_RATES, _SPARE = range(5)


@kernel
def _draw_block(state: State) -> None:
    tickets, share = state.lattice.tickets, state.lattice.direction_share
    fill_uniforms(state.random, tickets.picks)
    fill_exponentials(state.random, tickets.waits)
    halves, directions = state.random.words.view(uint32), tickets.directions
    past_x, past_y = int32(share[0] * 2**24 + 0.5), int32(share[1] * 2**24 + 0.5)
    for i in range(LANES):  # from the bits that the exponentials left
        draw = int32(halves[LANES + i] >> 8)
        directions[i] = 2 * (int32(draw >= past_x) + int32(draw >= past_y)) + (halves[i] & 1)
    tickets.used = 0
    state.lattice.events += LANES


@inline
def _hop_freely(lattice: Lattice, total: float, horizon: float, kinds: int, counted: bool) -> int:
    """Carry out events for as long as they are hops that change no rate."""
    tickets, links = lattice.tickets, lattice.links
    waits, picks, directions, cumulative = (
        tickets.waits,
        tickets.picks,
        tickets.directions,
        tickets.cumulative,
    )
    hops, scale, last = cumulative[kinds], total * tickets.per_bound[0], tickets.sizes[0] - 1
    k, spent, bundle, outcome = uint64(tickets.used), tickets.spent, tickets.bundle, _USED_UP
    species, ticket, to = uint64(0), 0, 0
    while k < LANES:
        if spent + waits[k] >= horizon:
            outcome = _LATE
            break
        spent += waits[k]
        pick, direction = picks[k], directions[k]
        k += uint64(1)
        if pick * total >= hops:
            outcome = _NOT_A_HOP
            break
        place = pick * scale
        if kinds > 1:
            species = uint64(0)
            for other in range(1, kinds):
                species += uint64(pick * total >= cumulative[other])
            place = max(pick * total - cumulative[species], 0.0) * tickets.per_bound[species]
            last = tickets.sizes[species] - 1
        ticket = min(int(place), last)
        cell = tickets.cell[species, uint64(ticket)]
        to = int64(links[cell, direction])
        if counted:
            count, room = lattice.counts[species, cell], bundle * tickets.held[species, cell]
            if (place - ticket) * room >= count:
                if count > room - bundle:
                    continue
                outcome = _SPARE
                break
            if to == cell:
                continue
            if to >= 0:
                there = lattice.counts[species, uint64(to)]
                needs_ticket = there >= bundle * tickets.held[species, uint64(to)]
                if there >= tickets.peak[species] or (needs_ticket and count - 1 > room - bundle):
                    outcome = _CHANGES_RATES
                    break
                lattice.counts[species, cell], lattice.counts[species, uint64(to)] = count - 1, there + 1
                if not needs_ticket:
                    continue
                tickets.held[species, cell] -= 1
                tickets.held[species, uint64(to)] += 1
        if to < 0:
            outcome = _CHANGES_RATES
            break
        tickets.cell[species, uint64(ticket)] = to
    tickets.used, tickets.spent = int64(k), spent
    tickets.hopper, tickets.ticket, tickets.destination = int64(species), ticket, max(to, ~to)
    return outcome


@inline
def _hop(lattice: Lattice, total: float, horizon: float) -> int:
    """The compiler makes a separate loop for each of these cases."""
    kinds = len(lattice.tickets.peak)
    if lattice.tickets.counted:
        return _hop_freely(lattice, total, horizon, kinds, True)
    if kinds > 1:
        return _hop_freely(lattice, total, horizon, kinds, False)
    return _hop_freely(lattice, total, horizon, 1, False)


@kernel
def _accepts(state: State, channel: int, ticket: int) -> bool:
    """Thin a channel's bound to the rate in the ticket's compartment, and take the partner if there is one."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    species = channels.species[channel]
    cell = tickets.cell[species, ticket]
    chance = lattice.counts[species, cell] / (tickets.bundle * tickets.held[species, cell])
    if channels.kind[channel] != SECOND_ORDER:
        return uniform(state.random) < chance
    partner = state.chemistry.reactants[channels.reaction[channel], 1]
    alike = int(partner == species)
    if uniform(state.random) * (tickets.peak[partner] - alike) >= chance * (lattice.counts[partner, cell] - alike):
        return False
    lattice.counts[partner, cell] -= 1
    return True


@inline
def _fire(state: State, pick: float) -> bool:
    """Carry out an event other than a hop. Return whether a molecule left the lattice."""
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    channel = uint64(0)
    for bound in tickets.cumulative[1:-1]:
        channel += uint64(pick >= bound)
    kind, species = channels.kind[channel], channels.species[channel]
    cell = ticket = below(state.random, tickets.sizes[uint64(tickets.pool[channel])])
    if kind != ZEROTH_ORDER:
        cell = int64(tickets.cell[uint64(species), uint64(ticket)])
        if tickets.counted and not _accepts(state, int64(channel), ticket):
            drop_if_spare(lattice, species, ticket)
            return False
        take(lattice, species, ticket)
    if kind == EXIT:
        lattice.leaver, lattice.leaver_cell = species, cell
        return True
    for product in state.chemistry.products[channels.reaction[channel]]:
        if product >= 0:
            put(state, product, cell)
    return False


@kernel
def run_draws(state: State, until: float) -> int:
    lattice, tickets = state.lattice, state.lattice.tickets
    while not tickets.full:
        total = sum_bounds(tickets)
        if total == 0:
            return REACHED
        outcome = _hop(lattice, total, (until - lattice.time) * total)
        if outcome == _LATE:
            return REACHED
        lattice.time += tickets.spent / total
        tickets.spent = 0.0
        if outcome == _USED_UP:
            _draw_block(state)
            if lattice.events >= lattice.review_at:
                break
        elif outcome == _SPARE:
            drop_if_spare(lattice, tickets.hopper, tickets.ticket)
        elif outcome == _CHANGES_RATES:
            take(lattice, tickets.hopper, tickets.ticket)
            put(state, tickets.hopper, tickets.destination)
        elif _fire(state, tickets.picks[uint64(tickets.used - 1)] * total):
            return EXITED
    return REVIEW
