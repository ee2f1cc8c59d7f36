"""A cell list for one species, rebuilt at every step.

Cells are hashed into about as many buckets as there are particles, so the size of the box costs nothing. A
particle's rank is the number of earlier ones in its bucket. One pass chains each bucket's particles together:
an entry holds the latest particle in its high bits and the size of the bucket in its low ones. Where a bucket is
too crowded for a chain to be quick, the list is made by a counting sort instead, and an entry is just the size.
"""

from numpy import float64, int32, uint32, uint64

from atrm.core.compiler.instructions import prefetch
from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.compiler.memory import Indices
from atrm.core.kernels.particles.space import slot_of
from atrm.core.kernels.state import BLOCK, CellList, State

_SIZE_BITS, _LONGEST_CHAIN = 6, 15
CACHED = 2**16  # particles or buckets, of which more do not stay in the processor's nearer caches
_LINE = 8  # doubles in a line of the cache
_SHELVES, _LEAST_SHELVED, _LAYERS = 1024, 2**13, 8

# Strides of these shares of the table spread any block of cells evenly over it: powers of 1 / plastic number.
_X_STRIDE, _Y_STRIDE = 0.5698402909980532, 0.7548776662466927


@inline
def cell_along(x: float, density: float, cells: int) -> int32:
    scaled, last = x * density, float(cells - 1)
    return int32(scaled if scaled < last else last)


@inline
def strides(table: CellList) -> tuple[int32, int32, int32]:
    """Where the table has room for many cross-sections of the box, they lie in order, so that neighbours are near."""
    row, layer = table.cells[2] | 1, (table.cells[1] | 1) * (table.cells[2] | 1)
    if layer <= table.buckets // _LAYERS:
        return int32(layer), int32(row), int32(1)
    return int32(int(table.buckets * _X_STRIDE) | 1), int32(int(table.buckets * _Y_STRIDE) | 1), int32(1)


@inline
def size_of(table: CellList, bucket: int) -> int:
    return signed(table.head[uint64(bucket)] & table.size_mask)


@inline
def rank_of(table: CellList, i: int) -> int:
    return signed(table.chain[uint64(i)] & table.size_mask)


@inline
def member(table: CellList, bucket: int, rank: int) -> int:
    if table.crowded:
        return table.members[uint64(table.start[uint64(bucket)] + rank)]
    entry = table.head[uint64(bucket)]
    for _ in range(2):  # the first links with no branch, which would often be mispredicted
        earlier = table.chain[uint64(entry >> _SIZE_BITS)]
        entry = uint32(entry + (earlier - entry) * uint32(entry & (2**_SIZE_BITS - 1) > rank + 1))
    while entry & (2**_SIZE_BITS - 1) > rank + 1:
        entry = table.chain[uint64(entry >> _SIZE_BITS)]
    return entry >> _SIZE_BITS


@kernel
def fullest(table: CellList) -> int:
    head, mask, most = table.head, uint32(table.size_mask), uint32(0)
    for b in range(table.buckets):
        most = max(most, uint32(head[b] & mask))
    return signed(most)


@kernel
def _hash_particles(state: State, table: CellList, start: int, bucket: Indices) -> None:
    """Those from `start` on, as many as `bucket` holds."""
    position, first = state.particles.position, state.particles.start[table.species] + start
    last = state.space.dimensions - 1  # an axis that the box lacks has one cell, so any row will do for it
    x, y, z, stride = position[0, first:], position[min(1, last), first:], position[last, first:], strides(table)
    density, cells, mask = table.density, table.cells, uint32(table.buckets - 1)
    dx, dy, dz, nx, ny, nz = density[0], density[1], density[2], cells[0], cells[1], cells[2]
    for i in range(len(bucket)):
        cx, cy, cz = cell_along(x[i], dx, nx), cell_along(y[i], dy, ny), cell_along(z[i], dz, nz)
        bucket[i] = uint32(cx * stride[0] + cy * stride[1] + cz) & mask


@inline
def fetch(state: State, species: int, i: int) -> None:
    """Start to bring a particle into the cache, with the others of its line."""
    for axis in range(3):
        prefetch(state.particles.position[axis], signed(slot_of(state.particles, species, i)))


@inline
def _join_chains(state: State, table: CellList, start: int, bucket: Indices, coming: Indices, is_far: bool) -> None:
    """`coming` has the next block's buckets. The last line is filled up with particles of a spare bucket."""
    head, chain, species = table.head, table.chain[start:], table.species
    for spare in range(len(bucket), -(-len(bucket) // _LINE) * _LINE):
        bucket[spare] = table.buckets
    for line in range(0, len(bucket), _LINE):
        fetch(state, species, start + 2 * BLOCK + line)
        for k in range(_LINE):
            i = uint64(line + k)
            if is_far:
                prefetch(head, coming[i])
            b = bucket[i]
            chain[i] = entry = head[b]
            head[b] = (start + line + k << _SIZE_BITS) + 1 + (entry & (2**_SIZE_BITS - 1))


@kernel
def _chain(state: State, table: CellList, n: int) -> bool:
    """Return whether every chain is short enough. A block's buckets go no further than the nearest cache."""
    head, ranks = table.head, 0
    for b in range(table.buckets):
        head[b] = 0
    _hash_particles(state, table, 0, table.bucket[: min(n, BLOCK)])
    for start in range(0, n, BLOCK):
        bucket, chain = table.bucket[start & BLOCK :][: min(n - start, BLOCK)], table.chain[start:]
        coming = table.bucket[~start & BLOCK :]
        _hash_particles(state, table, start + BLOCK, coming[: max(min(n - start - BLOCK, BLOCK), 0)])
        if table.buckets > CACHED:
            _join_chains(state, table, start, bucket, coming, True)
        else:
            _join_chains(state, table, start, bucket, coming, False)
        seen, in_block = uint32(0), uint32(0)
        for i in range(len(bucket)):
            seen, in_block = uint32(seen | chain[i]), uint32(in_block + (chain[i] & (2**_SIZE_BITS - 1)))
        if seen & (2**_SIZE_BITS - 1) > _LONGEST_CHAIN:
            return False
        ranks += int(in_block)
    table.mean_rank = ranks / n
    return True


@kernel
def _sort(state: State, table: CellList, n: int) -> None:
    bucket, chain, head, start, total = table.bucket, table.chain, table.head, table.start, 0
    _hash_particles(state, table, 0, bucket[:n])
    for b in range(table.buckets):
        head[b] = 0
    for i in range(n):
        b = bucket[i]
        chain[i] = size = head[b]
        head[b] = size + 1
    for b in range(table.buckets):
        start[b] = total
        total += head[b]
    for i in range(n):
        table.members[uint64(start[bucket[i]] + chain[i])] = i


@kernel
def _lay_cells(state: State, table: CellList, channel: int, species: int, spread: int, width: int) -> None:
    table.species, table.buckets = species, 1
    while 3 * table.buckets < 2 * state.particles.count[species] * spread:
        table.buckets *= 2
    for axis in range(3):
        table.cells[axis] = cells = max(state.pairs.cells[channel, axis] // width, 1)
        table.density[axis] = state.pairs.density[channel, axis] * (cells / state.pairs.cells[channel, axis])


@kernel
def list_particles(state: State, table: CellList, channel: int, species: int, spread: int, width: int) -> None:
    """In a power of two of buckets, about `spread` (at most 4) for each particle, and cells of `width` diameters."""
    _lay_cells(state, table, channel, species, spread, width)
    n = state.particles.count[species]
    table.crowded = int(n >> (32 - _SIZE_BITS) > 0 or not _chain(state, table, n))
    table.size_mask = 2**32 - 1 if table.crowded else 2**_SIZE_BITS - 1
    if table.crowded:
        _sort(state, table, n)


@kernel
def shelve(state: State, channel: int, species: int) -> None:
    """Put a large species roughly in the order of its buckets, so that neighbours are near in memory."""
    particles, table, n = state.particles, state.pairs.first, state.particles.count[species]
    if n <= _LEAST_SHELVED:
        return
    _lay_cells(state, table, channel, species, 1, 1)
    _hash_particles(state, table, 0, table.bucket[:n])
    bucket, next_place, spare, shift, total = table.bucket, table.chain, table.head.view(float64), 0, 0
    while table.buckets >> shift > _SHELVES:
        shift += 1
    for shelf in range(_SHELVES):
        next_place[shelf] = 0
    for i in range(n):
        next_place[uint64(bucket[i] >> shift)] += 1
    for shelf in range(_SHELVES):
        next_place[shelf], total = total, total + next_place[shelf]
    for i in range(n):
        shelf = signed(bucket[i] >> shift)
        bucket[i], next_place[uint64(shelf)] = next_place[uint64(shelf)], next_place[uint64(shelf)] + 1
    for row in range(len(particles.position)):
        values = particles.position[row, particles.start[species] :]
        for i in range(n):
            spare[uint64(bucket[i])] = values[i]
        for i in range(n):
            values[i] = spare[i]
