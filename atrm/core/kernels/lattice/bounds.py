"""Bounds on the channels' rates, in a tree of running sums. Neither a draw nor a change looks at every channel.

Node n has the children from FANOUT n + 1 on, and each leaf sums FANOUT channels. Most models need only the root.
A pool of tickets is drawn from as if it were a little larger, so that most events change no sum.
"""

from numpy import uint64

from atrm.core.compiler.instructions import count_at_most, rarely
from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.compartments import alike_before, is_shut
from atrm.core.kernels.state import FANOUT, HIGHER_ORDER, ZEROTH_ORDER, Bounds, State, Tickets

_MEMBERS_PER_SPARE, _WIDEST_MARGIN = 16, 32  # a draw that falls in the margin is wasted


@inline
def _mark(bounds: Bounds, node: int) -> None:
    bounds.stale[uint64(bounds.stale_count)] = node
    bounds.stale_count += 1 - bounds.is_stale[uint64(node)]
    bounds.is_stale[uint64(node)] = 1


@inline
def reserve(tickets: Tickets, pool: int) -> None:
    size = tickets.sizes[pool]
    margin = min(size // _MEMBERS_PER_SPARE, _WIDEST_MARGIN) if pool < 2 * len(tickets.peak) else 0
    tickets.bounds.reserved[pool], tickets.bounds.slack[pool] = size + margin, 2 * margin


@kernel
def _reserve_anew(tickets: Tickets, species: int, pool: int) -> None:
    bounds = tickets.bounds
    reserve(tickets, pool)
    for k in range(bounds.first_affected[species], bounds.first_affected[species + 1]):
        _mark(bounds, bounds.inner + bounds.affected[uint64(k)] // FANOUT)


@inline
def resize_pool(tickets: Tickets, species: int, pool: uint64, change: int) -> None:
    """One of a species' two: all its tickets, or those on the border."""
    tickets.sizes[pool] = size = tickets.sizes[pool] + change
    if rarely(uint64(tickets.bounds.reserved[pool] - size) > uint64(tickets.bounds.slack[pool])):
        _reserve_anew(tickets, species, signed(pool))


@inline
def width(bounds: Bounds, channel: uint64) -> float:
    """The rate at which a channel is drawn."""
    return bounds.rate[channel] * bounds.reserved[uint64(bounds.pool[channel])]


@kernel
def _sum_stale(bounds: Bounds) -> None:
    """The leaves are listed first, so each node comes after its children."""
    done = 0
    while done < bounds.stale_count:
        node, total = bounds.stale[uint64(done)], 0.0
        bounds.is_stale[uint64(node)], done = 0, done + 1
        sums = bounds.sums[uint64(node)]
        if node >= bounds.inner:
            for k in range(min(len(bounds.rate), FANOUT)):
                total += width(bounds, uint64(FANOUT * (node - bounds.inner) + k))
                sums[k + 1] = total
        else:
            for k in range(1, FANOUT + 1):
                total += bounds.sums[uint64(FANOUT * node + k), FANOUT]
                sums[k] = total
        sums[FANOUT] = total
        if node:
            _mark(bounds, (node - 1) // FANOUT)
    bounds.stale_count = 0


@inline
def sum_bounds(bounds: Bounds) -> float:
    """The total. A node is summed afresh and never adjusted, so no error builds up."""
    if rarely(bounds.stale_count != 0):
        _sum_stale(bounds)
    return bounds.sums[0, FANOUT]


@inline
def search(bounds: Bounds, pick: float) -> tuple[uint64, float]:
    """The channel at this point of the total, and how many members of its pool into it the point lies.

    Rounding can give an empty channel.
    """
    node = uint64(0)
    while signed(node) < FANOUT * bounds.inner + 1:
        child = count_at_most(bounds.sums[node], pick)  # from 1 on
        node, pick = uint64(FANOUT) * node + child, pick - bounds.sums[node, child - uint64(1)]
    channel = node - uint64(FANOUT * bounds.inner + 1)
    return channel, pick * bounds.per_rate[channel]


@inline
def scan(bounds: Bounds, pick: float) -> tuple[uint64, float]:
    """The same by branches. Where they are predictable, the processor need not wait for the answer."""
    if bounds.inner:
        return search(bounds, pick)
    channel = uint64(0)
    while pick >= bounds.sums[0, channel + uint64(1)]:
        channel += uint64(1)
    return channel, (pick - bounds.sums[0, channel]) * bounds.per_rate[channel]


@inline
def _set_bound(state: State, channel: int) -> None:
    lattice, channels, tickets = state.lattice, state.lattice.channels, state.lattice.tickets
    kind, bound, bounds = channels.kind[channel], channels.rate[channel], tickets.bounds
    if kind != ZEROTH_ORDER:
        bound *= tickets.bundle
    for k in range(1, 3 if kind == HIGHER_ORDER else 0):
        partner = state.chemistry.reactants[channels.reaction[channel], k]
        if partner >= 0:
            bound *= max(tickets.peak[partner] - alike_before(state, channels.reaction[channel], k), 0)
    if is_shut(lattice, channel):
        bound = 0.0
    bounds.rate[channel], bounds.per_rate[channel] = bound, 1 / bound
    _mark(bounds, bounds.inner + channel // FANOUT)


@kernel
def set_bounds(state: State, species: int) -> None:
    """Those that depend on a species. The number after the last species stands for all the rest."""
    bounds = state.lattice.tickets.bounds
    for channel in bounds.affected[bounds.first_affected[species] : bounds.first_affected[species + 1]]:
        _set_bound(state, channel)
