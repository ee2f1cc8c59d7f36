"""The fast lattice solver's events: Gillespie's direct method over tickets, thinned to the true rates.

The loops find each draw's ticket one draw ahead, so that the work after a mispredicted branch need not wait for it.
"""

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.bounds import scan, search, sum_bounds
from atrm.core.kernels.lattice.compartments import (
    CROSSING,
    EVENTS_PER_PAUSE,
    EXITED,
    PAUSED,
    REACHED,
    REVIEW,
    careful_hop,
    neighbour,
)
from atrm.core.kernels.lattice.firing import fire, fire_plainly, is_void
from atrm.core.kernels.lattice.tickets import cell_of, cross, drop_if_spare, lower_peaks, put, take
from atrm.core.kernels.random import fill_exponentials, fill_uniforms
from atrm.core.kernels.state import LANES, PACKED, LatticeState, State, Tickets

# Why the loop over a block stops: the next event is too late, the block is done, the event is left to `fire`, it is a
# hop that changes the rates or whose ticket is spare, or it is over, but was void or has changed the bounds.
_LATE, _DONE, _TO_FIRE, _CHANGES_RATES, _SPARE, _STALE = range(6)

_MANY = 0.3  # of the draws: with fewer hops, `_run_alone` stops too often
_DRAWS_PER_QUEUED_EVENT, _CHANNELS_PER_DRAW = 5, 4  # the cost of an event of the next-subvolume method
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
def _move(lattice: LatticeState, species: uint64, slot: uint64, chance: float, direction: uint64, form: int) -> int:
    tickets = lattice.tickets
    to = neighbour(lattice, species, tickets.cell[slot], direction)
    if form == _PACKED:
        return _move_packed(tickets, species, slot, chance, to)
    if form == _COUNTED:
        return _move_counted(lattice, species, slot, chance, to)
    if to < 0:
        return _CHANGES_RATES
    tickets.cell[slot] = to
    return _DONE


@inline
def _run_alone(state: State, total: float, horizon: float, is_timed: bool, form: int) -> int:
    """The hops of a model's only species, which need no search."""
    lattice, tickets = state.lattice, state.lattice.tickets
    waits, picks, size = tickets.waits, tickets.picks, tickets.sizes[0]
    scale = min(total * tickets.bounds.per_rate[0], 2.0**62)
    k, spent, outcome, channel, place = uint64(tickets.used), tickets.spent, _DONE, uint64(0), 0.0
    coming = picks[k] * scale, int(picks[k] * scale)
    while k < LANES and outcome == _DONE:
        if is_timed and spent + waits[k] >= horizon:
            outcome = _LATE
            break
        spent, direction, k = spent + waits[k], tickets.directions[k], k + uint64(1)
        (place, ticket), coming = coming, (picks[k] * scale, int(picks[k] * scale))
        if ticket >= size:
            outcome = _TO_FIRE
            break
        outcome = _move(lattice, channel, uint64(ticket), place - ticket, direction, form)
    if outcome == _TO_FIRE:
        channel, place = scan(tickets.bounds, picks[k - uint64(1)] * total)
        outcome = _STALE if channel == 0 or is_void(lattice, channel, place, form != _PLAIN) else outcome
    tickets.used, tickets.spent, tickets.channel, tickets.place = signed(k), spent, signed(channel), place
    return outcome


@inline
def _run_any(state: State, total: float, horizon: float, form: int) -> int:
    """Hops and plain reactions."""
    lattice, tickets, bounds = state.lattice, state.lattice.tickets, state.lattice.tickets.bounds
    waits, picks, k, spent, outcome = tickets.waits, tickets.picks, uint64(tickets.used), tickets.spent, _DONE
    channel, place = coming = search(bounds, picks[k] * total)
    while k < LANES and outcome == _DONE:
        if spent + waits[k] >= horizon:
            outcome = _LATE
            break
        spent, direction, k = spent + waits[k], tickets.directions[k], k + uint64(1)
        (channel, place), coming = coming, search(bounds, picks[k] * total)
        if signed(channel) < len(tickets.peak):
            if place < tickets.sizes[channel]:
                slot = uint64(tickets.first[channel] + int(place))
                outcome = _move(lattice, channel, slot, place - int(place), direction, form)
        elif is_void(lattice, channel, place, form != _PLAIN):
            continue
        elif not fire_plainly(state, channel, place, form != _PLAIN):
            outcome = _TO_FIRE
        elif bounds.stale_count + tickets.full:
            outcome = _STALE
    tickets.used, tickets.spent, tickets.channel, tickets.place = signed(k), spent, signed(channel), place
    return outcome


@kernel
def _run_packed(state: State, total: float, horizon: float) -> int:
    return _run_any(state, total, horizon, _PACKED)


@kernel
def _run_unpacked(state: State, total: float, horizon: float, is_alone: bool) -> int:
    if is_alone:
        return _run_alone(state, total, horizon, True, _COUNTED)
    if state.lattice.tickets.counted:
        return _run_any(state, total, horizon, _COUNTED)
    return _run_any(state, total, horizon, _PLAIN)


@inline
def _run_simply(state: State, total: float, horizon: float) -> int:
    """Carry out the block's events for as long as they are simple. Each call with constants gets a loop of its own."""
    tickets = state.lattice.tickets
    is_alone = len(tickets.peak) == 1 and tickets.bounds.sums[uint64(tickets.bounds.inner), 1] > _MANY * total
    if tickets.counted or not is_alone:
        return _run_packed(state, total, horizon) if tickets.packed else _run_unpacked(state, total, horizon, is_alone)
    if tickets.spent + tickets.span < horizon:
        return _run_alone(state, total, horizon, False, _PLAIN)
    return _run_alone(state, total, horizon, True, _PLAIN)


@inline
def _hop_with_care(state: State) -> None:
    lattice, tickets = state.lattice, state.lattice.tickets
    species, ticket, direction = tickets.channel, int(tickets.place), tickets.directions[uint64(tickets.used - 1)]
    cell = cell_of(tickets, species, ticket)
    if state.tiles.active:
        to = careful_hop(state, species, signed(cell), direction >> 1)
    else:
        to = neighbour(lattice, uint64(species), cell, direction) & (CROSSING - 1)
    if tickets.counted:
        take(lattice, species, ticket, 1)
        put(state, species, to, 1)
    else:
        cross(lattice, species, ticket, to)


@inline
def _is_wasteful(lattice: LatticeState) -> bool:
    """Enter a finished block in the account."""
    tickets, cost = lattice.tickets, _DRAWS_PER_QUEUED_EVENT + len(lattice.channels.kind) // _CHANNELS_PER_DRAW
    tickets.waste, tickets.refused = max(tickets.waste + LANES - cost * (LANES - tickets.refused), 0), 0
    return tickets.waste > tickets.most_waste


@inline
def run_direct(state: State, until: float) -> int:
    lattice, tickets = state.lattice, state.lattice.tickets
    while not tickets.full:
        total = sum_bounds(tickets.bounds)
        if total == 0:
            return REACHED
        outcome = _run_simply(state, total, (until - lattice.time) * total)
        if outcome == _LATE:
            return REACHED
        lattice.time += tickets.spent / total
        tickets.spent = 0.0
        if outcome == _DONE:
            _draw_block(state)
            if tickets.counted and lattice.events >= tickets.lower_at:
                lower_peaks(state)
            if _is_wasteful(lattice) or lattice.events >= lattice.review_at:
                break
            if lattice.events % EVENTS_PER_PAUSE < LANES:
                return PAUSED
        elif outcome == _SPARE:
            drop_if_spare(lattice, tickets.channel, int(tickets.place))
        elif outcome == _CHANGES_RATES:
            _hop_with_care(state)
        elif outcome == _TO_FIRE and fire(state, uint64(tickets.channel), tickets.place):
            return EXITED
    return REVIEW
