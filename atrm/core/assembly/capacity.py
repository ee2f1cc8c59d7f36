"""Size the state's arrays between calls to the kernels, which allocate nothing.

Spare room is never written to, so it takes address space but no memory. No result depends on its amount.
"""

from dataclasses import replace

import numpy as np

from atrm.core import limits
from atrm.core.kernels.state import (
    LOOKAHEAD,
    TICKETS,
    TICKETS_PER_COMPARTMENT,
    CellList,
    EventQueue,
    LatticeState,
    State,
    Zones,
)


def cell_list(capacity: int) -> CellList:
    bucket, chain, members = (np.empty(capacity + LOOKAHEAD, np.uint32) for _ in range(3))
    head, start = (np.empty(8 * capacity, np.uint32) for _ in range(2))
    return CellList(bucket, chain, head, start, members)


def resize_particles(state: State, capacity: int) -> None:
    """Make room for this many particles of each species, and half as many of each thing that a step sets aside."""
    particles, pairs, scratch = state.particles, state.pairs, capacity // 2
    searched = capacity if len(pairs.radius) else 0
    pairs.hits = np.empty((searched, 4), np.int64)
    pairs.first, pairs.second = cell_list(searched), cell_list(searched)
    pairs.slots = np.empty(searched + LOOKAHEAD, np.uint32)
    state.partial_steps.entries = np.empty((scratch, 7))
    state.arrivals.time, state.arrivals.target = np.empty(scratch), np.empty(scratch, np.int64)
    # Last, as it is the one that says how much room there is, and memory may run out on the way.
    position = np.empty((*particles.position.shape[:2], capacity))
    for species, count in enumerate(particles.count):
        position[species, :, :count] = particles.position[species, :, :count]
    particles.position = position


def _resized(array: np.ndarray, length: int, used: int) -> np.ndarray:
    """A copy with a new length along the last axis."""
    resized = np.empty((*array.shape[:-1], length), array.dtype)
    used = min(used, array.shape[-1])
    resized[..., :used] = array[..., :used]
    return resized


def resized_lattice(lattice: LatticeState, zones: Zones, cells: int, spare_tickets: bool = True) -> LatticeState:
    """A copy with room for this many compartments."""
    tickets, used = lattice.tickets, lattice.cells
    issued = int(tickets.sizes[: len(tickets.peak)].max())
    # The limit is noticed only after an event, so the products of one reaction must fit beyond it.
    most = TICKETS + TICKETS_PER_COMPARTMENT * cells + limits.PRODUCTS + 2 if spare_tickets and cells else issued
    return replace(
        lattice,
        counts=_resized(lattice.counts, cells, used),
        place=_resized(lattice.place, cells, used),
        zones=zones,
        tickets=replace(tickets, held=_resized(tickets.held, cells, used), cell=_resized(tickets.cell, most, issued)),
        queue=EventQueue(*(_resized(array, cells, used * lattice.queued) for array in vars(lattice.queue).values())),
    )
