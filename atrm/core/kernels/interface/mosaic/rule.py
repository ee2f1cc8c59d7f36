"""The rule by which a tile changes regime, and the molecules that change with it.

One compartment's count is too noisy to judge by, so the mean over it and its neighbours counts too.
"""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.interface.exchange import point_in
from atrm.core.kernels.interface.mosaic.faces import link_tiles, list_frontier, next_with, relink
from atrm.core.kernels.lattice.compartments import indices_of, link
from atrm.core.kernels.lattice.solver import add_molecule, choose_solver, remove_molecules
from atrm.core.kernels.particles.space import add_particle, particle_at, remove_particle
from atrm.core.kernels.particles.terrain import tile_of
from atrm.core.kernels.state import COUNTED, CUT, PINNED, State


@inline
def _around(state: State, axis: int, index: int) -> tuple[int, int]:
    """A range of indices, which may run past a periodic wall but names no compartment twice."""
    count = state.tiles.shape[axis]
    if state.space.periodic[axis] and count > 2:
        return index - 1, index + 2
    return max(index - 1, 0), min(index + 2, count)


@inline
def _wrapped(index: int, count: int) -> int:
    return index + count if index < 0 else index - count if index >= count else index


@kernel
def _local_mean(state: State, species: int, cell: int) -> float:
    """Over the whole compartments among the 3, 9 or 27 around a tile."""
    tiles, counts, kind = state.tiles, state.lattice.counts[species], state.tiles.kind[species]
    x, y, z = indices_of(state.lattice, cell)
    (x0, x1), (y0, y1), (z0, z1) = _around(state, 0, x), _around(state, 1, y), _around(state, 2, z)
    molecules = whole = 0
    for i in range(x0, x1):
        for j in range(y0, y1):
            row = (_wrapped(i, tiles.shape[0]) * tiles.shape[1] + _wrapped(j, tiles.shape[1])) * tiles.shape[2]
            for k in range(z0, z1):
                tile = uint64(row + _wrapped(k, tiles.shape[2]))
                is_whole = kind[tile] & CUT == 0
                molecules, whole = molecules + is_whole * (counts[tile] + tiles.tally[tile]), whole + is_whole
    return molecules / whole


@kernel
def _tally_particles(state: State, species: int) -> int:
    tiles, occupied = state.tiles, 0
    for i in range(state.particles.count[species]):
        tile = uint64(tile_of(tiles, particle_at(state, species, i)))
        tiles.occupied[uint64(occupied)] = tile
        occupied += tiles.tally[tile] == 0
        tiles.tally[tile] += 1
    return occupied


@kernel
def _list_changes(state: State, species: int) -> int:
    """A tile that is above the lower threshold itself is looked at only if it is on the frontier."""
    tiles, kind, counts = state.tiles, state.tiles.kind[species], state.lattice.counts[species]
    upper, lower, occupied, changes = tiles.upper[species], tiles.lower[species], _tally_particles(state, species), 0
    for tile in tiles.occupied[:occupied]:
        if tiles.tally[tile] > upper and not kind[tile] & PINNED and _local_mean(state, species, tile) > upper:
            tiles.changing[changes] = tile
            changes += 1
    cell = next_with(kind, COUNTED, 0)
    while cell < len(kind):
        doubtful = counts[uint64(cell)] < lower or tiles.open[species, uint64(cell)] != 0
        if doubtful and not kind[uint64(cell)] & PINNED and _local_mean(state, species, cell) < lower:
            tiles.changing[changes] = cell
            changes += 1
        cell = next_with(kind, COUNTED, cell + 1)
    for tile in tiles.occupied[:occupied]:
        tiles.tally[tile] = 0
    return changes


@kernel
def _gather(state: State, species: int) -> None:
    """Count the particles that are on lattice tiles into them."""
    for i in range(state.particles.count[species] - 1, -1, -1):
        tile = tile_of(state.tiles, particle_at(state, species, i))
        if state.tiles.kind[species, tile] & COUNTED:
            remove_particle(state.particles, species, i)
            add_molecule(state, species, tile)


@kernel
def adapt_mosaic(state: State) -> None:
    """All tiles are judged before any changes."""
    tiles, counts = state.tiles, state.lattice.counts
    for species in range(len(tiles.upper)):
        changes = _list_changes(state, species) if tiles.upper[species] < math.inf else 0
        for tile in tiles.changing[:changes]:
            tiles.kind[species, tile] ^= COUNTED
            relink(state, species, tile)
            for _ in range(counts[species, tile]):
                add_particle(state, species, point_in(state, tile))
            remove_molecules(state, species, tile, counts[species, tile])
        if changes:
            _gather(state, species)
            list_frontier(state, species)


@kernel
def lay_tiles(state: State) -> None:
    """Start a lattice that has tiles from its counts."""
    link(state)
    link_tiles(state)
    choose_solver(state)
    for species in range(len(state.particles.count)):
        _gather(state, species)
