"""Find the pairs that react in this step: each pair within the binding radius, with probability P.

Both ways toss the coin before they measure, and look only at the winners. Where P is small, it is tossed before a
particle's corners are even looked up. Where P is large or one species is scarce, that one's corners come first.
"""

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.compiler.memory import Indices
from atrm.core.kernels.particles.candidates import (
    BUCKET,
    CORNER,
    MIRRORED,
    PARTICLE,
    RANK,
    cell_near,
    fetch,
    measure,
    mirror_reach,
)
from atrm.core.kernels.particles.cells import (
    CACHED,
    fullest,
    list_particles,
    rank_of,
    shelve,
    size_mask,
    size_of,
    strides,
)
from atrm.core.kernels.random import exponential
from atrm.core.kernels.state import BATCH, CellList, State

# Costs in the time to list a particle: of a winning slot, and of looking up a particle's corners.
_WINNER_COST, _CORNERS_COST = 15, 14
_STEPS_ON_SHELF, _STRIDE, _WIDEST = 200, 8, 8


@kernel
def _look_up(state: State, channel: int, own: int, other: CellList, count: int) -> None:
    """Keep those of a batch of slots that are filled, and measure them."""
    batch, radius, stride = state.pairs.candidates, state.pairs.radius[channel], strides(other)
    particle, corner, rank, bucket = batch[PARTICLE], batch[CORNER], batch[RANK], batch[BUCKET]
    for k in range(count):
        bucket[k] = 0
    for axis in range(state.space.dimensions):
        x, density = state.particles.position[axis, state.particles.start[own] :], other.density[axis]
        cells, wraps, step = int32(other.cells[axis]), state.space.periodic[axis] != 0, stride[axis]
        for k in range(count):
            reach = radius * (2 * signed(corner[k] >> axis & 1) - 1)
            bucket[k] += uint32(cell_near(x[particle[k]] + reach, density, cells, wraps) * step)
    is_filled = state.pairs.corners[0]
    for k in range(count):
        bucket[k] &= other.buckets - 1
        is_filled[k] = rank[k] < size_of(other, bucket[k])
    filled = uint64(0)
    for k in range(count):
        particle[filled], corner[filled], rank[filled], bucket[filled] = particle[k], corner[k], rank[k], bucket[k]
        filled += uint64(is_filled[k])
    measure(state, channel, own, other, signed(filled), True)


@kernel
def _count_slots(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    """A pair belongs to the particle of higher rank, so one of rank r owns no more than r + 1 at each corner.

    These are its slots. The bound is local: a dense cluster costs nothing elsewhere.
    """
    n, slots, chain, mask = state.particles.count[own.species], state.pairs.slots, own.chain, size_mask(own)
    most = uint32(n if own.species == other.species else fullest(other))
    for i in range(n):
        slots[i] = min(uint32((chain[i] & mask) + owns_ties), most)
    x, near = state.particles.position[0, state.particles.start[own.species] :], mirror_reach(state, channel)
    for i in range(n if near > 0 else 0):
        slots[i] = uint32(slots[i] << uint32(x[i] < near))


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
def _toss_first(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    """Skip from winner to winner through all the particles' slots, filled or not, laid end to end."""
    _count_slots(state, channel, own, other, owns_ties)
    pairs, near, n = state.pairs, mirror_reach(state, channel), uint64(state.particles.count[own.species])
    slots, gap, i, count, ahead = pairs.slots, 1 / pairs.hazard[channel], uint64(0), uint64(0), -1
    x, batch = state.particles.position[0, state.particles.start[own.species] :], pairs.candidates
    dimensions, is_far = state.space.dimensions, n > CACHED
    while True:
        ahead += 1 + int(min(exponential(state.random) * gap, 2.0**62))
        corner, slot = ahead & (1 << dimensions) - 1, ahead >> dimensions
        i, slot = _owner(slots, i, n, slot)
        if i >= n:
            break
        ahead = (slot << dimensions) + corner
        if near > 0 and x[i] < near:
            corner, slot = corner + MIRRORED * (slot & 1), slot >> 1
        batch[PARTICLE, count], batch[CORNER, count], batch[RANK, count] = i, corner, slot
        if is_far:
            fetch(state, own.species, signed(i))
        count += uint64(1)
        if count == BATCH:
            _look_up(state, channel, own.species, other, BATCH)
            count = uint64(0)
    _look_up(state, channel, own.species, other, signed(count))


@kernel
def _list_corners(state: State, channel: int, own: int, other: CellList, start: int, size: int) -> int:
    """Of a block of particles, each cell once. The list is doubled along each axis for those that reach two cells."""
    pairs, stride, count = state.pairs, strides(other), uint64(size)
    particle, corner, bucket, steps = (
        pairs.corners[PARTICLE],
        pairs.corners[CORNER],
        pairs.corners[BUCKET],
        pairs.corners[RANK],
    )
    first, radius, near = state.particles.start[own] + start, pairs.radius[channel], mirror_reach(state, channel)
    for k in range(size):
        particle[k], corner[k], bucket[k] = k, 0, 0
    for axis in range(state.space.dimensions):
        x, density, across = state.particles.position[axis, first:], other.density[axis], steps[axis * BATCH :]
        cells, wraps = int32(other.cells[axis]), state.space.periodic[axis] != 0
        for k in range(size):
            low = cell_near(x[k] - radius, density, cells, wraps)
            bucket[k] += uint32(low * stride[axis])
            across[k] = uint32((cell_near(x[k] + radius, density, cells, wraps) - low) * stride[axis])
    for axis in range(state.space.dimensions):
        across = steps[axis * BATCH :]
        for k in range(signed(count)):
            step = across[particle[k]]
            particle[count], corner[count], bucket[count] = particle[k], corner[k] + (1 << axis), bucket[k] + step
            count += uint64(step != 0)
    x = state.particles.position[0, first:]
    for k in range(signed(count) if near > 0 else 0):
        particle[count], corner[count], bucket[count] = particle[k], corner[k] + MIRRORED, bucket[k]
        count += uint64(x[particle[k]] < near)
    return signed(count)


@kernel
def _look_first(state: State, channel: int, own: int, other: CellList) -> None:
    """The particles in all the corners' buckets are laid end to end, so one wait skips all those that lose."""
    pairs, n, count, is_alike = state.pairs, state.particles.count[own], uint64(0), own == other.species
    batch, corners, gap = pairs.candidates, pairs.corners, 1 / pairs.hazard[channel]
    ends, mask = corners[RANK], uint32(other.buckets - 1)
    ahead = int(min(exponential(state.random) * gap, 2.0**62))
    for start in range(0, n, BATCH):
        listed = _list_corners(state, channel, own, other, start, min(n - start, BATCH))
        for k in range(listed):
            ends[k] = size_of(other, corners[BUCKET, k] & mask)
        for k in range(listed if is_alike else 0):  # in its own bucket only the earlier ones count
            i = start + corners[PARTICLE, k]
            ends[k] -= (ends[k] - rank_of(other, i)) * (corners[BUCKET, k] & mask == other.bucket[uint64(i)])
        for k in range(listed):
            while ahead < ends[k]:
                batch[PARTICLE, count], batch[CORNER, count] = start + corners[PARTICLE, k], corners[CORNER, k]
                batch[RANK, count], batch[BUCKET, count], count = ahead, corners[BUCKET, k] & mask, count + uint64(1)
                ahead += 1 + int(min(exponential(state.random) * gap, 2.0**62))
                if count == BATCH:
                    measure(state, channel, own, other, BATCH, False)
                    count = uint64(0)
            ahead -= ends[k]
    measure(state, channel, own, other, signed(count), False)


@inline
def _list_widely(state: State, channel: int, species: int) -> None:
    """Wider cells spare most corners, unless they hold many particles."""
    table, cells, hazard = state.pairs.first, state.pairs.cells[channel], state.pairs.hazard[channel]
    spread = 4 if hazard > 0.2 else 1  # more buckets pay when most of their particles are measured
    aim, root = 0.3 + 0.7 * (hazard < 0.2), 1 / state.space.dimensions  # particles in a cell
    width = min(int((aim * cells[0] * cells[1] * cells[2] / state.particles.count[species]) ** root + 0.3), _WIDEST)
    list_particles(state, table, channel, species, spread, max(width, 1))
    if width > 1 and (table.crowded or table.mean_rank > 3 * aim):  # they fill only a part of the box
        width = 1 if table.crowded else int(width * (aim / table.mean_rank) ** root)
        list_particles(state, table, channel, species, spread, max(width, 1))


@kernel
def _find_in_channel(state: State, channel: int) -> None:
    pairs, count = state.pairs, state.particles.count
    a, b = pairs.species[channel, 0], pairs.species[channel, 1]
    scarce, plentiful = (a, b) if count[a] < count[b] else (b, a)
    winners = pairs.hazard[channel] * 2**state.space.dimensions * (count[a] + count[b] * (a != b))
    if _WINNER_COST * winners + (count[a] + count[b]) * (a != b) / 2 > _CORNERS_COST * count[scarce]:
        _list_widely(state, channel, plentiful)
        _look_first(state, channel, scarce, pairs.first)
        return
    list_particles(state, pairs.first, channel, a, 1, 1)
    if a == b:
        _toss_first(state, channel, pairs.first, pairs.first, 1)
    else:
        list_particles(state, pairs.second, channel, b, 1, 1)
        _toss_first(state, channel, pairs.first, pairs.second, 1)
        _toss_first(state, channel, pairs.second, pairs.first, 0)


@kernel
def find_pairs(state: State) -> None:
    pairs, count = state.pairs, state.particles.count
    pairs.hit_count = 0
    for channel in range(len(pairs.radius)):
        if count[pairs.species[channel, 0]] and count[pairs.species[channel, 1]]:
            _find_in_channel(state, channel)


@kernel
def keep_neighbours_near(state: State) -> None:
    """Each species goes by the cells of the first pair that it is in."""
    pairs = state.pairs
    for species in range(len(state.particles.count) if state.step % _STEPS_ON_SHELF == 0 else 0):
        for channel in range(len(pairs.radius)):
            if pairs.species[channel, 0] == species or pairs.species[channel, 1] == species:
                shelve(state, channel, species)
                break
