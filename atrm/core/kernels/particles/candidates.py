"""Batches of pairs that may be within the binding radius, and the record of those that are.

Cells are wider than two radii, so a particle's partners lie in the cells at the corners of the cube around it. A
candidate is a particle, a corner, and a rank in that corner's bucket. A batch's cache misses overlap.

Under the matched coupling a particle within a radius of the interface has a second set of corners, for its
neighbours' mirror images, which stand in for the partners that the lattice hides.
"""

from numpy import int32, uint32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.marks import GROUP, marked, take_first
from atrm.core.kernels.particles.cells import CACHED, cell_along, fetch, member, rank_of, size_of, strides
from atrm.core.kernels.particles.space import images_along, nearest, nearest_image, particle_at
from atrm.core.kernels.state import BATCH, CellList, State

MIRRORED = 8  # the bit of a corner that follows those for the three axes
PARTICLE, CORNER, RANK, BUCKET, SIZE = range(5)  # the rows of a batch


@inline
def cell_near(x: float, density: float, cells: int32, wraps: bool) -> int32:
    """That of a point which may be less than a cell beyond a wall."""
    cell = int32(int32(x * density + 1.0) - 1)  # shifted, so that truncating rounds down
    below, above = int32(cells - 1 if wraps else 0), int32(0 if wraps else cells - 1)
    return int32(below if cell < 0 else above if cell >= cells else cell)


@inline
def _corner_cell(state: State, channel: int, table: CellList, axis: int, x: float, corner: int) -> int32:
    """The cell a radius below or above x, as the corner's bit for this axis says."""
    x += state.pairs.radius[channel] * (2 * (corner >> axis & 1) - 1)
    return cell_near(x, table.density[axis], int32(table.cells[axis]), state.space.periodic[axis] != 0)


@inline
def mirror_reach(state: State, channel: int) -> float:
    mirrors = state.interface.matched and state.space.interfaced
    return state.space.low[0] + state.pairs.radius[channel] if mirrors else 0.0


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


@kernel
def _record(state: State, channel: int, own: int, other: CellList, i: int, j: int, corner: int) -> None:
    """Corners can share a bucket, or even a cell. Only the first one in the partner's own cell counts."""
    pairs, here, there = state.pairs, particle_at(state, own, i), particle_at(state, other.species, j)
    for axis in range(state.space.dimensions):
        cell = cell_along(there[axis], other.density[axis], other.cells[axis])
        if cell != _corner_cell(state, channel, other, axis, here[axis], corner):
            return
        if corner >> axis & 1 and cell == _corner_cell(state, channel, other, axis, here[axis], 0):
            return
    if pairs.hit_count == len(pairs.hits):
        raise BufferFull
    hit = pairs.hits[pairs.hit_count]
    hit[0], hit[3] = channel, corner // MIRRORED
    hit[1], hit[2] = (i, j) if own == pairs.species[channel, 0] else (j, i)
    pairs.hit_count += 1


@kernel
def measure(state: State, channel: int, own: int, other: CellList, count: int, by_rank: bool) -> None:
    """Record those of a batch whose pair is within the radius.

    Of two alike the later one owns the pair, or if it goes `by_rank`, the later of two of equal rank.
    """
    pairs, space, position = state.pairs, state.space, state.particles.position
    particle, corner = pairs.candidates[PARTICLE], pairs.candidates[CORNER]
    rank, partner = pairs.candidates[RANK], pairs.candidates[BUCKET]
    squares, mine, theirs = pairs.squares, state.particles.start[own], state.particles.start[other.species]
    for k in range(count):
        partner[k] = member(other, partner[k], rank[k])
    for k in range(count if other.buckets > CACHED else 0):
        fetch(state, other.species, partner[k])
    last = space.dimensions - 1  # an axis that the box lacks has no weight, so any row will do for it
    x, y, z, has_y, has_z = position[0], position[min(1, last)], position[last], 1.0 * (last > 0), 1.0 * (last > 1)
    along_x, along_y, along_z = images_along(space, 0), images_along(space, 1), images_along(space, 2)
    for k in range(count):
        here, there = uint64(mine + particle[k]), uint64(theirs + partner[k])
        dx, dy = nearest(x[there] - x[here], along_x), nearest(y[there] - y[here], along_y)
        dz = nearest(z[there] - z[here], along_z)
        squares[k] = dx * dx + has_y * dy * dy + has_z * dz * dz
    for k in range(count if mirror_reach(state, channel) > 0 else 0):
        if corner[k] & MIRRORED:
            dx, dy, dz = pair_offset(state, own, particle[k], other.species, partner[k], 1)
            squares[k] = dx * dx + dy * dy + dz * dz
    is_close, limit = pairs.marks[BATCH:], pairs.radius[channel] ** 2
    for k in range(count):
        is_close[k] = (squares[k] < limit) & ((own != other.species) | (particle[k] != partner[k]))
    for group in range(0, count, GROUP):
        bits = marked(is_close, group, count)
        while bits:
            at, bits = take_first(bits, group)
            i, j = signed(particle[at]), signed(partner[at])
            if own != other.species or j < i or (by_rank and rank[at] != rank_of(other, i)):
                _record(state, channel, own, other, i, j, corner[at])


@kernel
def look_up(state: State, channel: int, own: int, other: CellList, count: int) -> None:
    """Keep those of a batch of slots that are filled, and measure them."""
    pairs, batch, stride, dimensions = state.pairs, state.pairs.candidates, strides(other), state.space.dimensions
    particle, corner, rank, bucket = batch[PARTICLE], batch[CORNER], batch[RANK], batch[BUCKET]
    first, radius, near = state.particles.start[own], pairs.radius[channel], mirror_reach(state, channel)
    for k in range(count):
        corner[k], rank[k], bucket[k] = rank[k] & (1 << dimensions) - 1, rank[k] >> dimensions, 0
    for k in range(count if near > 0 else 0):
        if state.particles.position[0, first + particle[k]] < near:
            corner[k], rank[k] = corner[k] + MIRRORED * (rank[k] & 1), rank[k] >> 1
    reached, sizes = pairs.squares, batch[SIZE]
    for axis in range(dimensions):
        x, density = state.particles.position[axis, first:], other.density[axis]
        cells, wraps, step = int32(other.cells[axis]), state.space.periodic[axis] != 0, stride[axis]
        for k in range(count):
            reached[k] = x[particle[k]]
        for k in range(count):
            reach = radius if corner[k] >> axis & 1 else -radius
            bucket[k] += uint32(cell_near(reached[k] + reach, density, cells, wraps) * step)
    is_filled, filled, mask = pairs.marks[BATCH:], uint64(0), uint32(other.buckets - 1)
    for k in range(count):
        bucket[k] &= mask
    for k in range(count):
        sizes[k] = size_of(other, bucket[k])
    for k in range(count):
        is_filled[k] = rank[k] < sizes[k]
    for group in range(0, count, GROUP):
        bits = marked(is_filled, group, count)
        while bits:
            j, bits = take_first(bits, group)
            particle[filled], corner[filled], rank[filled], bucket[filled] = particle[j], corner[j], rank[j], bucket[j]
            filled += uint64(1)
    measure(state, channel, own, other, signed(filled), True)
