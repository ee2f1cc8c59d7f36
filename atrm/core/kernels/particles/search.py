"""Find the pairs that react in this step: each pair within the binding radius, with probability P.

Both ways toss the coin before they measure, and look only at the winners. Where P is small, it is tossed before a
particle's corners are even looked up. Where P is large or one species is scarce, that one's corners come first.
"""

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.marks import GROUP, marked, take_first
from atrm.core.kernels.particles.candidates import (
    BUCKET,
    CORNER,
    MIRRORED,
    RANK,
    cell_near,
    mirror_reach,
)
from atrm.core.kernels.particles.cells import (
    fullest,
    list_particles,
    rank_of,
    shelve,
    size_of,
    strides,
)
from atrm.core.kernels.particles.tosses import OWNER_SHIFT, finish_tosses, toss
from atrm.core.kernels.state import BATCH, CellList, State

# Costs in the time to list a particle: of a winning slot, and of looking up a particle's corners.
_WINNER_COST, _CORNERS_COST = 15, 14
_STEPS_ON_SHELF, _WIDEST = 200, 8


@kernel
def _toss_first(state: State, channel: int, own: CellList, other: CellList, owns_ties: int) -> None:
    """A pair belongs to the particle of higher rank, so one of rank r owns no more than r + 1 at each corner.

    These are its slots, filled or not. The bound is local: a dense cluster costs nothing elsewhere.
    """
    n, slots, mask, count = state.particles.count[own.species], state.pairs.slots, uint32(own.size_mask), 0
    most, near = uint32(n if own.species == other.species else fullest(other)), mirror_reach(state, channel)
    for start in range(0, n, BATCH):
        size, chain = min(n - start, BATCH), own.chain[start:]
        for k in range(size):
            slots[k] = min(uint32(uint32(chain[k] & mask) + uint32(owns_ties)), most)
        x = state.particles.position[0, state.particles.start[own.species] + start :]
        for k in range(size if near > 0 else 0):
            slots[k] = uint32(slots[k] << uint32(x[k] < near))
        count = toss(state, channel, own.species, other, start, 0, size, count, True)
    finish_tosses(state, channel, own.species, other, count, True)


@kernel
def _list_corners(state: State, channel: int, own: int, other: CellList, start: int, size: int) -> int:
    """Of a block of particles, each cell once. The list is doubled along each axis for those that reach two cells.

    An entry has the corner in its lowest four bits, then in four more the ways in which it is doubled, then its owner.
    """
    pairs, stride, count, marks = state.pairs, strides(other), uint64(size), state.pairs.marks
    entry, bucket, steps = pairs.corners[CORNER], pairs.corners[BUCKET], pairs.corners[RANK]
    first, radius, near = state.particles.start[own] + start, pairs.radius[channel], mirror_reach(state, channel)
    x = state.particles.position[0, first:]
    for k in range(size):
        entry[k], bucket[k] = (k << OWNER_SHIFT) + 16 * MIRRORED * (x[k] < near), 0
    for axis in range(state.space.dimensions):
        x, density, across = state.particles.position[axis, first:], other.density[axis], steps[axis * BATCH :]
        cells, wraps, bit = int32(other.cells[axis]), state.space.periodic[axis] != 0, uint32(16 << axis)
        step = stride[axis]
        for k in range(size):
            low, high = cell_near(x[k] - radius, density, cells, wraps), cell_near(x[k] + radius, density, cells, wraps)
            bucket[k] += uint32(low * step)
            across[k] = uint32((high - low) * step)
        for k in range(size):
            entry[k] |= bit if across[k] else uint32(0)
    for k in range(size):
        steps[3 * BATCH + k] = 0  # a mirror image is looked for in the same cells
    for way in range(4 if near > 0 else state.space.dimensions):
        across, listed, bit = steps[way * BATCH :], signed(count), uint32(16 << way)
        for k in range(listed):
            marks[k] = entry[k] & bit
        for group in range(0, listed, GROUP):
            bits = marked(marks, group, listed)
            while bits:
                j, bits = take_first(bits, group)
                entry[count], bucket[count] = entry[j] + (1 << way), bucket[j] + across[uint64(entry[j] >> OWNER_SHIFT)]
                count += uint64(1)
    for k in range(signed(count)):
        bucket[k] &= other.buckets - 1
    return signed(count)


@kernel
def _look_first(state: State, channel: int, own: int, other: CellList) -> None:
    """A corner's slots are the particles in its bucket."""
    pairs, n, slots, count = state.pairs, state.particles.count[own], state.pairs.slots, 0
    for start in range(0, n, BATCH):
        listed = _list_corners(state, channel, own, other, start, min(n - start, BATCH))
        for first in range(0, listed, BATCH):
            size, entry, bucket = (
                min(listed - first, BATCH),
                pairs.corners[CORNER, first:],
                pairs.corners[BUCKET, first:],
            )
            for k in range(size):
                slots[k] = size_of(other, bucket[k])
            for k in range(size if own == other.species and other.crowded else 0):
                i = start + (entry[k] >> OWNER_SHIFT)  # in its own bucket only the earlier ones count
                slots[k] = rank_of(other, i) if bucket[k] == other.bucket[uint64(i)] else slots[k]
            count = toss(state, channel, own, other, start, first, size, count, False)
    finish_tosses(state, channel, own, other, count, False)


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
