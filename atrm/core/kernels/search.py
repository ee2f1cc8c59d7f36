"""Find the pairs that react in this step: each pair within the binding radius, with probability P.

As P is mostly small, the coin is tossed first and only the winners are measured. Cells are wider than two
radii, so a particle's partners lie in the cells at the 8 corners of the cube around it. Cells are hashed into
about as many buckets as there are particles, so the size of the box costs nothing.

A particle's rank is its place in its bucket, and a pair belongs to the one of higher rank. A particle of rank r
thus owns no more than r + 1 pairs at each corner. Each such slot is drawn with probability P, filled or not.
This bound is local: a dense cluster costs nothing elsewhere.
"""

import math

from numpy import int32, uint32, uint64

from atrm.core.kernels.jit import inline, kernel
from atrm.core.kernels.particles import nearest_image
from atrm.core.kernels.random import wait
from atrm.core.kernels.state import CellList, OutOfRoom, State

# Strides of these shares of the table spread any block of cells evenly over it (powers of 1 / plastic number).
_X_STRIDE, _Y_STRIDE = 0.5698402909980532, 0.7548776662466927


@inline
def _cell(x: float, density: float, cells: int) -> int32:
    scaled, last = x * density, float(cells - 1)
    return int32(scaled if scaled < last else last)


@inline
def _bucket(buckets: int, x: int32, y: int32, z: int32) -> uint32:
    x_stride, y_stride = int32(int(buckets * _X_STRIDE) | 1), int32(int(buckets * _Y_STRIDE) | 1)
    return uint32(uint32(x * x_stride + y * y_stride + z) & uint32(buckets - 1))


@kernel
def _hash_particles(state: State, table: CellList, channel: int) -> None:
    position, bucket, buckets = state.particles.position[table.species], table.bucket, table.buckets
    x, y, z = position[0], position[1], position[2]
    density, cells = state.pairs.density[channel], state.pairs.cells[channel]
    dx, dy, dz, nx, ny, nz = density[0], density[1], density[2], cells[0], cells[1], cells[2]
    for i in range(state.particles.count[table.species]):
        bucket[i] = _bucket(buckets, _cell(x[i], dx, nx), _cell(y[i], dy, ny), _cell(z[i], dz, nz))


@kernel
def _sort_particles(state: State, table: CellList, channel: int, species: int) -> None:
    """A counting sort by bucket."""
    n, buckets = state.particles.count[species], 1
    while 3 * buckets < 2 * n:
        buckets *= 2
    table.species, table.buckets = species, buckets
    _hash_particles(state, table, channel)
    bucket, rank, start, members = table.bucket, table.rank, table.start, table.members
    for b in range(buckets):
        start[b] = 0
    for i in range(n):
        b = bucket[i]
        rank[i] = earlier = start[b]
        start[b] = earlier + 1
    fullest = total = uint32(0)
    for b in range(buckets):
        fullest = max(fullest, start[b])
    for b in range(buckets):
        start[b], total = total, uint32(total + start[b])
    start[buckets], table.fullest = total, fullest
    for i in range(n):
        members[uint64(start[bucket[i]] + rank[i])] = i


@inline
def _corner_cell(state: State, channel: int, axis: int, x: float, upper: int) -> int:
    """The cell a radius below or above x; -1 for the upper one if it is the lower one again."""
    pairs = state.pairs
    radius, density, cells = pairs.radius[channel], pairs.density[channel, axis], pairs.cells[channel, axis]
    low, high = math.floor((x - radius) * density), math.floor((x + radius) * density)
    if state.space.periodic[axis]:
        low, high = low + cells * (low < 0), high - cells * (high >= cells)
    else:
        low, high = min(max(low, 0), cells - 1), min(high, cells - 1)
    return (high if high != low else -1) if upper else low


@inline
def pair_offset(state: State, channel: int, i: int, j: int, mirrored: int) -> tuple[float, float, float]:
    """From particle i of the channel's first species to the nearest image of particle j of its second."""
    space, position = state.space, state.particles.position
    a, b = state.pairs.species[channel, 0], state.pairs.species[channel, 1]
    x = 2 * space.low[0] - position[b, 0, j] if mirrored else position[b, 0, j]
    return (
        nearest_image(space, 0, x - position[a, 0, i]),
        nearest_image(space, 1, position[b, 1, j] - position[a, 1, i]),
        nearest_image(space, 2, position[b, 2, j] - position[a, 2, i]),
    )


@kernel
def _record(state: State, channel: int, i: int, j: int, mirrored: int) -> None:
    pairs = state.pairs
    if pairs.hit_count == len(pairs.hits):
        raise OutOfRoom
    hit = pairs.hits[pairs.hit_count]
    hit[0], hit[1], hit[2], hit[3] = channel, i, j, mirrored
    pairs.hit_count += 1


@inline
def _try_slot(state: State, channel: int, own: CellList, other: CellList, i: int, slot: int, depth: int) -> None:
    """Record the pair in one of particle i's slots, if there is one and it is within the radius."""
    pairs, position = state.pairs, state.particles.position
    x = _corner_cell(state, channel, 0, position[own.species, 0, i], slot & 1)
    y = _corner_cell(state, channel, 1, position[own.species, 1, i], slot & 2)
    z = _corner_cell(state, channel, 2, position[own.species, 2, i], slot & 4)
    mirrored = int((slot >> 3) >= depth)
    rank, bucket = (slot >> 3) - mirrored * depth, _bucket(other.buckets, int32(x), int32(y), int32(z))
    place = other.start[bucket] + rank
    if (x | y | z) < 0 or place >= other.start[bucket + 1]:
        return
    j = int(other.members[place])
    if own.species == other.species and rank == own.rank[i] and j >= i:
        return
    first, second = (i, j) if own.species == pairs.species[channel, 0] else (j, i)
    dx, dy, dz = pair_offset(state, channel, first, second, mirrored)
    if dx * dx + dy * dy + dz * dz >= pairs.radius[channel] ** 2:
        return
    # Two corners can share a bucket; only the one with the partner's own cell counts.
    for axis, cell in enumerate((x, y, z)):
        if _cell(position[other.species, axis, j], pairs.density[channel, axis], pairs.cells[channel, axis]) != cell:
            return
    _record(state, channel, first, second, mirrored)


@inline
def _slots_skipped(state: State, channel: int) -> int:
    return int(min(wait(state.random, state.pairs.hazard[channel]), 2.0**62))


@kernel
def _draw_slots(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    """Go through the slots of one species' particles, skipping those that lose the toss.

    Under the matched coupling a particle within a radius of the interface has a second set of slots, for its
    neighbours' mirror images, which stand in for the partners that the lattice hides.
    """
    x, rank, fullest = state.particles.position[own.species, 0], own.rank, other.fullest
    mirror = state.interface.matched and state.lattice.layers > 0
    near = state.space.low[0] + state.pairs.radius[channel] if mirror else 0.0
    slot = _slots_skipped(state, channel)
    for i in range(state.particles.count[own.species]):
        depth = min(rank[i] + owns_ties, fullest)
        slots = depth << (3 + (x[i] < near))
        while slot < slots:
            _try_slot(state, channel, own, other, i, slot, depth)
            slot += 1 + _slots_skipped(state, channel)
        slot -= slots


@kernel
def find_pairs(state: State) -> None:
    pairs, count = state.pairs, state.particles.count
    pairs.hit_count = 0
    for channel in range(len(pairs.radius)):
        a, b = pairs.species[channel, 0], pairs.species[channel, 1]
        if count[a] == 0 or count[b] == 0:
            continue
        _sort_particles(state, pairs.first, channel, a)
        if a == b:
            _draw_slots(state, channel, pairs.first, pairs.first, 1)
        else:
            _sort_particles(state, pairs.second, channel, b)
            _draw_slots(state, channel, pairs.first, pairs.second, 1)
            _draw_slots(state, channel, pairs.second, pairs.first, 0)
