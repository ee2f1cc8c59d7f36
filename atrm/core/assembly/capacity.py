"""Size the state's arrays between calls to the kernels, which allocate nothing.

Spare room is never written to, so it takes address space but no memory. No result depends on its amount.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atrm.core import limits
from atrm.core.assembly.arrays import aligned
from atrm.core.assembly.regions import lattice_zones
from atrm.core.kernels.state import (
    SPARE_TICKETS,
    TICKETS,
    TICKETS_PER_COMPARTMENT,
    CellList,
    EventQueue,
    LatticeState,
    ParticleState,
    State,
    Stops,
    Zones,
)
from atrm.core.plan import Plan, check_compartments


def cell_list(capacity: int) -> CellList:
    bucket, chain, members = (aligned(np.uint32, capacity) for _ in range(3))
    head, start = (aligned(np.uint32, 8 * capacity) for _ in range(2))
    return CellList(bucket, chain, head, start, members, np.ones(3, np.int64), np.zeros(3))


def resize_particles(state: State, rooms: np.ndarray) -> None:
    """Make room for this many particles of each species, and for the things that a step sets aside."""
    rooms = (rooms + 7) // 8 * 8 | 8  # whole lines, and no powers of two, which thrash caches
    particles, pairs, start = state.particles, state.pairs, np.cumsum([0, *rooms])
    most = int(max(rooms.max(), start[-1] // 8))
    searched, scratch = most if len(pairs.radius) else 0, most // 2
    pairs.hits = np.empty((searched, 4), np.int64)
    for table in (pairs.first, pairs.second):
        vars(table).update(vars(cell_list(searched)))
    state.partial_steps.entries = np.empty((scratch, 7))
    state.arrivals.time, state.arrivals.target = np.empty(scratch), np.empty(scratch, np.int64)
    state.leaps.leavers = np.empty((scratch if len(state.leaps.moving) else 0, 3))
    # Last, as it is the one that says how much room there is, and memory may run out on the way.
    position = aligned(np.float64, len(particles.position), int(start[-1]))
    for species in np.flatnonzero(particles.count).tolist():
        position[:, start[species] :][:, : particles.count[species]] = particles_of(particles, species)
    particles.position, particles.start = position, start


def particles_of(particles: ParticleState, species: int) -> np.ndarray:
    """A view of a species' rows."""
    return particles.position[:, particles.start[species] :][:, : particles.count[species]]


def set_stops(stops: Stops, times: Sequence[float], kinds: int, cells: int) -> None:
    kept = len(times) - 1
    stops.counts, stops.absorbed = np.empty((kept, kinds * cells), np.int64), np.empty((kept, kinds), np.int64)
    stops.times, stops.events, stops.reached = np.array(times, float), np.empty(len(times) + 1, np.int64), 0


def _resized(array: np.ndarray, length: int, used: int) -> np.ndarray:
    """A copy with a new length along the last axis."""
    resized = np.empty((*array.shape[:-1], length), array.dtype)
    used = min(used, array.shape[-1])
    resized[..., :used] = array[..., :used]
    return resized


def resized_lattice(lattice: LatticeState, zones: Zones, cells: int, spare_tickets: bool = True) -> LatticeState:
    """A copy with room for this many compartments."""
    tickets, used = lattice.tickets, lattice.cells
    kinds, issued = len(tickets.peak), int(tickets.first[-1] + tickets.sizes[len(tickets.peak) - 1])
    # As `issue_all` shares it out. With bundles, each compartment may need one ticket more for each species.
    most = 2 * (TICKETS + TICKETS_PER_COMPARTMENT * cells) + kinds * (3 * cells + SPARE_TICKETS + limits.PRODUCTS + 1)
    most = most if spare_tickets and cells else issued
    return replace(
        lattice,
        counts=_resized(lattice.counts, cells, used),
        place=_resized(lattice.place, cells, used),
        zones=zones,
        tickets=replace(tickets, held=_resized(tickets.held, cells, used), cell=_resized(tickets.cell, most, issued)),
        queue=EventQueue(*(_resized(array, cells, used * lattice.queued) for array in vars(lattice.queue).values())),
    )


def with_room(plan: Plan, lattice: LatticeState) -> LatticeState:
    """The lattice, or a copy of it, with room to gain a layer."""
    if min(lattice.layers + 1, plan.mesh.shape[0]) * lattice.face <= lattice.place.shape[1]:
        return lattice
    check_compartments(plan, lattice.layers)
    layers = min(lattice.layers * 3 // 2 + 4, plan.mesh.shape[0])
    return resized_lattice(lattice, lattice_zones(plan, layers), layers * lattice.face)
