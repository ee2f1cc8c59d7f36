"""Size the state's arrays between calls to the kernels, which allocate nothing.

Spare room is never written to, so it takes address space but no memory. No result depends on its amount.
"""

from dataclasses import replace

import numpy as np

from atrm.core.kernels.state import LOOKAHEAD, TICKETS, TICKETS_PER_COMPARTMENT, CellList, State


def resize_particles(state: State, capacity: int, scratch: int) -> None:
    """Make room for this many particles of each species, and this many of each thing that a step sets aside."""
    particles, pairs = state.particles, state.pairs
    position = np.empty((len(particles.count), 3, capacity))
    for species, count in enumerate(particles.count):
        position[species, :, :count] = particles.position[species, :, :count]
    particles.position = position
    state.partial_steps.entries = np.empty((scratch, 6))
    state.arrivals.time, state.arrivals.target = np.empty(scratch), np.empty(scratch, np.int64)
    searched = capacity if scratch and len(pairs.radius) else 0
    pairs.hits = np.empty((searched, 4), np.int64)
    pairs.first, pairs.second = cell_list(searched), cell_list(searched)
    pairs.slots = np.empty(searched + LOOKAHEAD, np.uint32)


def cell_list(capacity: int) -> CellList:
    bucket, chain, members = (np.empty(capacity + LOOKAHEAD, np.uint32) for _ in range(3))
    head, start = (np.empty(8 * capacity, np.uint32) for _ in range(2))
    return CellList(bucket, chain, head, start, members)


def _resized(array: np.ndarray, length: int, used: int) -> np.ndarray:
    """A copy with a new length along the last axis."""
    resized = np.empty((*array.shape[:-1], length), array.dtype)
    used = min(used, array.shape[-1])
    resized[..., :used] = array[..., :used]
    return resized


def resize_lattice(state: State, cells: int, spare_tickets: bool = True) -> None:
    lattice, tickets, queue = state.lattice, state.lattice.tickets, state.lattice.queue
    used, issued = lattice.cells, int(tickets.sizes[: len(tickets.peak)].max())
    lattice.counts, tickets.held = _resized(lattice.counts, cells, used), _resized(tickets.held, cells, used)
    lattice.place = _resized(lattice.place, cells, used)
    queue.due, queue.cell, queue.place, queue.propensity = (
        _resized(array, cells, used * lattice.queued)
        for array in (queue.due, queue.cell, queue.place, queue.propensity)
    )
    # The limit is noticed only after an event, so the products of one reaction must fit beyond it.
    most = TICKETS + TICKETS_PER_COMPARTMENT * cells + state.chemistry.products.shape[1] + 1
    tickets.cell = _resized(tickets.cell, most if spare_tickets else issued, issued)


def without_spare_room(state: State) -> State:
    """A view of the state that is fit to be pickled. Both resizing functions must see it before a kernel does."""
    lattice = replace(state.lattice, tickets=replace(state.lattice.tickets), queue=replace(state.lattice.queue))
    parts = {name: replace(getattr(state, name)) for name in ("particles", "partial_steps", "arrivals", "pairs")}
    lean = replace(state, lattice=lattice, **parts)
    resize_particles(lean, int(state.particles.count.max()), scratch=0)
    resize_lattice(lean, lattice.cells, spare_tickets=False)
    return lean
