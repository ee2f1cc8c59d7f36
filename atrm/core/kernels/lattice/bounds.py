"""Bounds on the channels' rates, in a tree of running sums. Neither a draw nor a change looks at every channel.

Node n has the children from FANOUT n + 1 on, and each leaf sums FANOUT channels. Most models need only the root.
"""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.compartments import alike_before, is_shut
from atrm.core.kernels.state import FANOUT, HIGHER_ORDER, ZEROTH_ORDER, Bounds, State, Tickets


@inline
def _mark(bounds: Bounds, node: int) -> None:
    bounds.stale[uint64(bounds.stale_count)] = node
    bounds.stale_count += 1 - bounds.is_stale[uint64(node)]
    bounds.is_stale[uint64(node)] = 1


@kernel
def _mark_species(bounds: Bounds, species: int) -> None:
    for k in range(bounds.first_affected[species], bounds.first_affected[species + 1]):
        _mark(bounds, bounds.inner + bounds.affected[uint64(k)] // FANOUT)


@inline
def note_change(bounds: Bounds, species: int) -> None:
    """After a species has gained or lost a ticket."""
    if bounds.inner:
        _mark_species(bounds, species)


@inline
def width(tickets: Tickets, channel: uint64) -> float:
    """The rate at which a channel is drawn."""
    return tickets.bounds.rate[channel] * tickets.sizes[uint64(tickets.bounds.pool[channel])]


@inline
def _sum_leaf(tickets: Tickets, node: int, channels: int) -> float:
    sums, first, total = tickets.bounds.sums[uint64(node)], uint64(FANOUT * (node - tickets.bounds.inner)), 0.0
    for k in range(channels):
        total += width(tickets, first + uint64(k))
        sums[k + 1] = total
    return total


@kernel
def _sum_stale(tickets: Tickets) -> None:
    """The leaves are listed first, so each node comes after its children."""
    bounds, done = tickets.bounds, 0
    while done < bounds.stale_count:
        node, total = bounds.stale[uint64(done)], 0.0
        bounds.is_stale[uint64(node)], done = 0, done + 1
        if node >= bounds.inner:
            _sum_leaf(tickets, node, FANOUT)
        else:
            for k in range(1, FANOUT + 1):
                total += bounds.sums[uint64(FANOUT * node + k), FANOUT]
                bounds.sums[uint64(node), k] = total
        if node:
            _mark(bounds, (node - 1) // FANOUT)
    bounds.stale_count = 0


@inline
def sum_bounds(tickets: Tickets) -> float:
    """The total. A node is summed afresh and never adjusted, so no error builds up."""
    bounds = tickets.bounds
    if not bounds.inner:
        return _sum_leaf(tickets, 0, len(bounds.rate))
    if bounds.stale_count:
        _sum_stale(tickets)
    return bounds.sums[0, FANOUT]


@inline
def search(bounds: Bounds, pick: float) -> tuple[uint64, float]:
    """The channel at this point of the total, and how far into it the point lies. Rounding can give an empty one."""
    node = uint64(0)
    while signed(node) < FANOUT * bounds.inner + 1:
        sums, k = bounds.sums[node], uint64(0)
        for stride in (uint64(4), uint64(1)):  # which quarter, and which child of it
            ahead = uint64(pick >= sums[k + stride]) + uint64(pick >= sums[k + stride + stride])
            k += stride * (ahead + uint64(pick >= sums[k + uint64(3) * stride]))
        node, pick = uint64(FANOUT) * node + uint64(1) + k, pick - sums[k]
    return node - uint64(FANOUT * bounds.inner + 1), pick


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
    bounds.rate[channel], bounds.per_rate[channel] = bound, 1 / max(bound, 1e-300)
    _mark(bounds, bounds.inner + channel // FANOUT)


@kernel
def set_bounds(state: State, species: int) -> None:
    """Those that depend on a species. The number after the last species stands for all the rest."""
    bounds = state.lattice.tickets.bounds
    for channel in bounds.affected[bounds.first_affected[species] : bounds.first_affected[species + 1]]:
        _set_bound(state, channel)
