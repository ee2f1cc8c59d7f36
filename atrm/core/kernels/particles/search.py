"""Find the pairs that react in this step: each pair within the binding radius, with probability P.

Cells are wider than two radii, so a particle's partners lie in the cells at the corners of the cube around it.
A pair belongs to the particle of higher rank (see `cells`), so one of rank r owns no more than r + 1 pairs at
each corner. These are its slots. The bound is local: a dense cluster costs nothing elsewhere.

As P is mostly small, the coin is tossed first, for every slot whether filled or not, and only the winners are
looked at. They go through in batches of (particle, corner, rank, bucket), so that their cache misses overlap.

Under the matched coupling a particle within a radius of the interface has a second set of slots, for its
neighbours' mirror images, which stand in for the partners that the lattice hides.
"""

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, prefetch, signed
from atrm.core.compiler.memory import BufferFull, Indices
from atrm.core.kernels.particles.cells import (
    bucket_of,
    cell_along,
    fullest,
    list_particles,
    member,
    rank_of,
    size_mask,
    size_of,
    strides,
)
from atrm.core.kernels.particles.space import nearest_image, particle_at, slot_of
from atrm.core.kernels.random import exponential
from atrm.core.kernels.state import LANES, CellList, State

_MIRRORED = 8  # the bit of a corner that follows those for the three axes
_STRIDE = 8
_LIKELY = 0.2  # above this hazard it is cheaper to look first and toss afterwards


@inline
def _corner_cell(state: State, channel: int, axis: int, x: float, corner: int) -> int32:
    """The cell a radius below or above x, as the corner's bit for this axis says."""
    pairs, c = state.pairs, uint64(channel)
    offset, cells = pairs.radius[c] * (2 * (corner >> axis & 1) - 1), pairs.cells[c, axis]
    cell = int((x + offset) * pairs.density[c, axis] + 1.0) - 1  # shifted, so that truncating rounds down
    if uint64(cell) < uint64(cells):
        return int32(cell)
    return int32(cells - 1 if (cell < 0) == (state.space.periodic[axis] != 0) else 0)


@inline
def _corner(state: State, channel: int, species: int, i: int, corner: int) -> tuple[int32, int32, int32]:
    at = particle_at(state, species, i)
    return (
        _corner_cell(state, channel, 0, at[0], corner),
        _corner_cell(state, channel, 1, at[1], corner),
        _corner_cell(state, channel, 2, at[2], corner),
    )


@inline
def pair_offset(state: State, a: int, i: int, b: int, j: int, mirrored: int) -> tuple[float, float, float]:
    """From particle i of species a to the nearest image of particle j of species b."""
    space, own, other = state.space, particle_at(state, a, i), particle_at(state, b, j)
    x = 2 * space.low[0] - other[0] if mirrored else other[0]
    return (
        nearest_image(space, 0, x - own[0]),
        nearest_image(space, 1, other[1] - own[1]),
        nearest_image(space, 2, other[2] - own[2]),
    )


@inline
def _fetch(state: State, species: int, i: int) -> None:
    for axis in range(3):
        prefetch(state.particles.position[axis], signed(slot_of(state.particles, species, i)))


@kernel
def _record(state: State, channel: int, own: CellList, other: CellList, i: int, j: int, corner: int) -> None:
    """Corners can share a bucket, or even a cell. Only the first one in the partner's own cell counts."""
    pairs, own_at, other_at = state.pairs, particle_at(state, own.species, i), particle_at(state, other.species, j)
    for axis in range(state.space.dimensions):
        cell = cell_along(other_at[axis], pairs.density[channel, axis], pairs.cells[channel, axis])
        x = own_at[axis]
        if cell != _corner_cell(state, channel, axis, x, corner):
            return
        if corner >> axis & 1 and cell == _corner_cell(state, channel, axis, x, 0):
            return
    if pairs.hit_count == len(pairs.hits):
        raise BufferFull
    hit = pairs.hits[pairs.hit_count]
    hit[0], hit[3] = channel, corner // _MIRRORED
    hit[1], hit[2] = (i, j) if own.species == pairs.species[channel, 0] else (j, i)
    pairs.hit_count += 1


@kernel
def _measure(state: State, channel: int, own: CellList, other: CellList, count: int, toss: bool) -> None:
    """Record those of a batch of filled slots whose pair is within the radius."""
    candidates, radius = state.pairs.candidates, state.pairs.radius[channel]
    for k in range(count):
        candidates[k, 3] = j = member(other, candidates[k, 3], candidates[k, 2])
        _fetch(state, other.species, j)
    for k in range(count):
        i, corner, rank, j = candidates[k, 0], candidates[k, 1], candidates[k, 2], candidates[k, 3]
        dx, dy, dz = pair_offset(state, own.species, i, other.species, j, corner & _MIRRORED)
        # Of two alike and of equal rank, the later one owns the pair.
        disowned = (own.species == other.species) & (rank == rank_of(own, i)) & (j >= i)
        if (dx * dx + dy * dy + dz * dz < radius * radius) > disowned and (
            not toss or exponential(state.random) < state.pairs.hazard[channel]
        ):
            _record(state, channel, own, other, i, j, corner)


@kernel
def _look_up(state: State, channel: int, own: CellList, other: CellList, count: int) -> None:
    """Keep those of a batch of slots that are filled, and measure them."""
    candidates, stride, filled = state.pairs.candidates, strides(other), uint64(0)
    for k in range(count):
        x, y, z = _corner(state, channel, own.species, candidates[k, 0], candidates[k, 1])
        candidates[k, 3] = bucket = bucket_of(other.buckets, stride, x, y, z)
        prefetch(other.head, bucket)
    for k in range(count):
        i, corner, rank, bucket = candidates[k, 0], candidates[k, 1], candidates[k, 2], candidates[k, 3]
        candidates[filled, 0], candidates[filled, 1], candidates[filled, 2] = i, corner, rank
        candidates[filled, 3] = bucket
        filled += uint64(rank < size_of(other, bucket))
    _measure(state, channel, own, other, int(filled), False)


@inline
def _mirror_reach(state: State, channel: int) -> float:
    mirrors = state.interface.matched and state.space.interfaced
    return state.space.low[0] + state.pairs.radius[channel] if mirrors else 0.0


@kernel
def _count_slots(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    n, slots, chain, mask = state.particles.count[own.species], state.pairs.slots, own.chain, size_mask(own)
    most = uint32(n if own.species == other.species else fullest(other))
    for i in range(n):
        slots[i] = min(uint32((chain[i] & mask) + owns_ties), most)
    x, near = state.particles.position[0, state.particles.start[own.species] :], _mirror_reach(state, channel)
    for i in range(n if near > 0 else 0):
        slots[i] = uint32(slots[i] << uint32(x[i] < near))


@inline
def _unmirrored(state: State, own: CellList, near: float, i: int, slot: int) -> tuple[int, int]:
    """The rank that a slot of particle i asks for, and _MIRRORED if it is one of the second set."""
    if near > 0 and state.particles.position[0, slot_of(state.particles, own.species, i)] < near:
        return slot >> 1, _MIRRORED * (slot & 1)
    return slot, 0


@inline
def _owner(slots: Indices, i: uint64, n: uint64, slot: int) -> tuple[uint64, int]:
    """The particle, from i on, that a slot counted from i's first belongs to, and its number there.

    It strides, and then counts within the stride, as a branch on each particle would often be mispredicted.
    """
    while i < n:
        before, passed, rest = 0, uint64(0), slot
        for k in range(_STRIDE):
            before += slots[i + uint64(k)]
        if slot < before:
            for k in range(_STRIDE - 1):
                slot -= slots[i + uint64(k)]
                passed += uint64(slot >= 0)
                rest = signed(min(uint64(rest), uint64(slot)))
            return i + passed, rest
        i, slot = i + uint64(_STRIDE), slot - before
    return i, slot


@kernel
def _toss_first(state: State, channel: int, own: CellList, other: CellList) -> None:
    """Skip from winner to winner through all the particles' slots, laid end to end."""
    pairs, near, n = state.pairs, _mirror_reach(state, channel), uint64(state.particles.count[own.species])
    slots, gap, i, count, ahead = pairs.slots, 1 / pairs.hazard[channel], uint64(0), 0, -1
    dimensions = state.space.dimensions
    while True:
        ahead += 1 + int(min(exponential(state.random) * gap, 2.0**62))
        corner, slot = ahead & (1 << dimensions) - 1, ahead >> dimensions
        i, slot = _owner(slots, i, n, slot)
        if i >= n:
            break
        ahead = (slot << dimensions) + corner
        rank, mirrored = _unmirrored(state, own, near, signed(i), slot)
        candidate = pairs.candidates[uint64(count)]
        candidate[0], candidate[1], candidate[2] = i, corner + mirrored, rank
        _fetch(state, own.species, signed(i))
        count += 1
        if count == LANES:
            _look_up(state, channel, own, other, count)
            count = 0
    _look_up(state, channel, own, other, count)


@kernel
def _look_first(state: State, channel: int, own: CellList, other: CellList) -> None:
    """Measure every filled slot."""
    pairs, near, stride = state.pairs, _mirror_reach(state, channel), strides(other)
    count = uint64(0)
    for i in range(state.particles.count[own.species]):
        low, high = _corner(state, channel, own.species, i, 0), _corner(state, channel, own.species, i, 7)
        for slot in range(pairs.slots[i]):
            rank, mirrored = _unmirrored(state, own, near, i, slot)
            itself = own.bucket[i] if own.species == other.species and rank == rank_of(own, i) else -1
            for corner in range(8):
                if corner >> state.space.dimensions:
                    break
                x, y = high[0] if corner & 1 else low[0], high[1] if corner & 2 else low[1]
                bucket = bucket_of(other.buckets, stride, x, y, high[2] if corner & 4 else low[2])
                candidate = pairs.candidates[count]
                candidate[0], candidate[1], candidate[2], candidate[3] = i, corner + mirrored, rank, bucket
                count += uint64((rank < size_of(other, signed(bucket))) & (bucket != itself))
            if count >= LANES:
                _measure(state, channel, own, other, int(count), True)
                count = uint64(0)
    _measure(state, channel, own, other, int(count), True)


@inline
def _search(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    _count_slots(state, channel, own, other, owns_ties)
    if state.pairs.hazard[channel] > _LIKELY:
        _look_first(state, channel, own, other)
    else:
        _toss_first(state, channel, own, other)


@kernel
def find_pairs(state: State) -> None:
    pairs, count = state.pairs, state.particles.count
    pairs.hit_count = 0
    for channel in range(len(pairs.radius)):
        a, b = pairs.species[channel, 0], pairs.species[channel, 1]
        if count[a] == 0 or count[b] == 0:
            continue
        spread = 4 if pairs.hazard[channel] > _LIKELY / 8 else 1  # more buckets pay when many slots are looked at
        list_particles(state, pairs.first, channel, a, spread)
        if a == b:
            _search(state, channel, pairs.first, pairs.first, 1)
        else:
            list_particles(state, pairs.second, channel, b, spread)
            _search(state, channel, pairs.first, pairs.second, 1)
            _search(state, channel, pairs.second, pairs.first, 0)
