"""The fast lattice solver's events other than hops: thinned to the true rate in a ticket's compartment, and done."""

from numpy import uint64

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, signed
from atrm.core.kernels.lattice.compartments import (
    alike_before,
    at_wall,
    count_absorbed,
    count_firing,
    is_counted,
    products_leave,
    use_up_reactants,
)
from atrm.core.kernels.lattice.tickets import cell_of, count_in, drop_if_spare, held_in, put, take
from atrm.core.kernels.random import uniform
from atrm.core.kernels.state import ABSORPTION, EXIT, HIGHER_ORDER, ZEROTH_ORDER, LatticeState, State


@inline
def _partners(lattice: LatticeState, channel: uint64, cell: uint64) -> tuple[int, int]:
    """Those that a molecule has in a compartment, and the most that it can have. Both are 1 if it needs none."""
    species, partner = lattice.channels.species[channel], lattice.channels.partner[channel]
    is_pair, own, other = int(partner >= 0), int(partner == species) + 1, uint64(max(partner, 0))
    return 1 + is_pair * (count_in(lattice, other, cell) - own), 1 + is_pair * (lattice.tickets.peak[other] - own)


@inline
def is_void(lattice: LatticeState, channel: uint64, place: float, counted: bool) -> bool:
    """Whether a draw lies beyond its pool, or lacks a partner, which rules out most of those that `_accepts` would."""
    tickets = lattice.tickets
    if not place < tickets.sizes[uint64(tickets.bounds.pool[channel])]:
        return True
    if not counted or lattice.channels.species[channel] < 0:
        return False
    there, most = _partners(lattice, channel, cell_of(tickets, lattice.channels.species[channel], int(place)))
    lacks = (place - int(place)) * most >= there
    tickets.refused += lacks
    return lacks


@inline
def _accepts(lattice: LatticeState, channel: uint64, cell: uint64, chance: float) -> bool:
    tickets, species = lattice.tickets, uint64(lattice.channels.species[channel])
    (there, most), room = _partners(lattice, channel, cell), tickets.bundle * held_in(tickets, species, cell)
    return chance * most * room < float(there) * count_in(lattice, species, cell)


@inline
def _react(state: State, channel: uint64, ticket: int, cell: int) -> None:
    chemistry, channels = state.chemistry, state.lattice.channels
    reaction, effects = uint64(channels.reaction[channel]), chemistry.effects
    first, end = chemistry.first_effect[reaction], chemistry.first_effect[reaction + uint64(1)]
    count_firing(state, signed(reaction))
    if channels.species[channel] >= 0:
        take(state.lattice, channels.species[channel], ticket, -effects[uint64(first), 1])
    for k in range(first + 1, end):
        put(state, effects[uint64(k), 0], cell, effects[uint64(k), 1])


@inline
def fire_plainly(state: State, channel: uint64, place: float, counted: bool) -> bool:
    """Return whether the event was a plain one, and happened. If not, it is left to `fire`."""
    lattice, ticket = state.lattice, int(place)
    if not lattice.channels.is_plain[channel]:
        return False
    cell = cell_of(lattice.tickets, lattice.channels.species[channel], ticket)
    if counted and rarely(not _accepts(lattice, channel, cell, place - ticket)):
        return False
    _react(state, channel, ticket, signed(cell))
    return True


@inline
def _is_in_zone(state: State, zone: int, cell: int) -> bool:
    weight = state.lattice.zones.weight[zone, cell]
    return weight == 1 or (weight > 0 and uniform(state.random) < weight)


@inline
def _third_share(state: State, reaction: int, cell: int) -> float:
    """What a compartment has of a third reactant, over the most that any has."""
    lattice, third, alike = state.lattice, state.chemistry.reactants[reaction, 2], alike_before(state, reaction, 2)
    if third < 0:
        return 1.0
    return max(count_in(lattice, uint64(third), uint64(cell)) - alike, 0) / (lattice.tickets.peak[third] - alike)


@inline
def fire(state: State, channel: uint64, place: float) -> bool:
    """For a draw that is not void. Return whether anything has left the lattice for particles."""
    lattice, channels = state.lattice, state.lattice.channels
    kind, species = channels.kind[channel], channels.species[channel]
    reaction, zone = channels.reaction[channel], channels.zone[channel]
    cell = ticket = int(place)
    if kind != ZEROTH_ORDER:
        cell = signed(cell_of(lattice.tickets, species, ticket))
    elif zone >= 0:
        cell = signed(lattice.zones.members[zone, ticket])
    if not (
        at_wall(lattice, species, cell, reaction) if kind <= ABSORPTION else zone < 0 or _is_in_zone(state, zone, cell)
    ):
        lattice.tickets.refused += 1
        return False
    if kind == ZEROTH_ORDER:
        if not is_counted(state, state.chemistry.products[reaction, 0], cell):
            return False
    elif lattice.tickets.counted:
        share = _third_share(state, reaction, cell) if kind == HIGHER_ORDER else 1.0
        if not _accepts(lattice, channel, uint64(cell), (place - ticket) / share):
            drop_if_spare(lattice, species, ticket)
            lattice.tickets.refused += 1
            return False
    if kind <= ABSORPTION:
        take(lattice, species, ticket, 1)
        lattice.leaver, lattice.leaver_cell = species, cell
        if kind == ABSORPTION:
            count_absorbed(state, species, reaction)
        return kind == EXIT
    if state.tiles.mosaic and products_leave(state, reaction, cell):
        use_up_reactants(state, reaction, cell)
        return True
    _react(state, channel, ticket, cell)
    return False
