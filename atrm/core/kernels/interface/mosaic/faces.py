"""Which faces of a compartment are shut, and which lead to particles. All of it follows from the tiles' kinds."""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import Bytes
from atrm.core.kernels.lattice.compartments import CARE, SHUT, adjacent, indices_of, open_faces_beside, plain_place
from atrm.core.kernels.particles.space import NO_SIBLINGS, direction_along
from atrm.core.kernels.particles.terrain import is_in_sight
from atrm.core.kernels.state import COUNTED, CUT, OUTSIDE, State

_EVERY_BYTE = 0x0101010101010101


@inline
def next_with(flags: Bytes, bits: int, tile: int) -> int:
    """The first tile from this one on that has any of the bits, or else the length. It skips eight at a time."""
    words, mask = flags.view(uint64), uint64(bits * _EVERY_BYTE)
    while tile < len(flags):
        if tile & 7 == 0 and not words[uint64(tile >> 3)] & mask:
            tile += 8
        elif flags[uint64(tile)] & bits:
            break
        else:
            tile += 1
    return tile


@kernel
def _find_open_faces(state: State, species: int, cell: int) -> None:
    kind, faces = state.tiles.kind[species], 0
    for direction in range(6 if kind[cell] & COUNTED else 0):
        faces |= int(kind[adjacent(state, cell, direction)] & (COUNTED | OUTSIDE) == 0) << direction
    state.tiles.open[species, cell] = faces


@kernel
def _find_place(state: State, species: int, cell: int) -> None:
    kind, place = state.tiles.kind[species], plain_place(state, species, cell)
    for direction in range(6 if kind[cell] & COUNTED else 0):
        to = adjacent(state, cell, direction)
        if not kind[to] & COUNTED or state.tiles.walled[cell] >> direction & 1:
            place |= SHUT << 2 * direction
        elif to != cell and open_faces_beside(state, species, cell, to, direction):
            place = place & ~(SHUT << 2 * direction) | CARE << 2 * direction
    state.lattice.place[species, cell] = place


@kernel
def relink(state: State, species: int, cell: int) -> None:
    """After a tile has changed regime: its neighbours' faces change, and so do the hops beside those."""
    _find_open_faces(state, species, cell)
    for direction in range(2 * state.space.dimensions):
        _find_open_faces(state, species, adjacent(state, cell, direction))
    for direction in range(2 * state.space.dimensions):
        near = adjacent(state, cell, direction)
        _find_place(state, species, near)
        for onward in range(2 * state.space.dimensions):
            if onward >> 1 != direction >> 1:
                _find_place(state, species, adjacent(state, near, onward))
    _find_place(state, species, cell)


@kernel
def list_frontier(state: State, species: int) -> None:
    tiles, faces = state.tiles, state.tiles.open[species]
    for axis in range(3):
        tiles.frontier_size[3 * species + axis] = 0
    cell = next_with(faces, 63, 0)
    while cell < len(faces):
        for row in range(3 * species, 3 * species + 3):
            if faces[cell] >> 2 * (row % 3) & 3:
                tiles.frontier[row, tiles.frontier_size[row]] = cell
                tiles.frontier_size[row] += 1
        cell = next_with(faces, 63, cell + 1)


@kernel
def _find_walls(state: State, cell: int) -> None:
    """A face is shut if the domain's edge lies between a compartment's middle and the next, or the box's wall."""
    lattice, indices, side = state.lattice, indices_of(state.lattice, cell), state.lattice.side
    middle = ((indices[0] + 0.5) * side[0], (indices[1] + 0.5) * side[1], (indices[2] + 0.5) * side[2], NO_SIBLINGS)
    middle = (middle[0], middle[1] * (state.space.dimensions > 1), middle[2] * (state.space.dimensions > 2), middle[3])
    for direction in range(2 * state.space.dimensions):
        to = adjacent(state, cell, direction)
        reach = lattice.side[direction >> 1] * (2 * (direction & 1) - 1) * (0.499999 if to == cell else 1.0)
        if not is_in_sight(state, middle, direction_along(direction >> 1, reach)):
            state.tiles.walled[cell] |= 1 << direction
            state.tiles.walled[to] |= int(to != cell) << (direction ^ 1)


@kernel
def link_tiles(state: State) -> None:
    tiles, cells = state.tiles, state.lattice.cells
    for cell in range(cells):
        if tiles.kind[0, cell] & (COUNTED | CUT) == COUNTED | CUT:
            _find_walls(state, cell)
    for species in range(len(tiles.kind)):
        for cell in range(cells):
            _find_open_faces(state, species, cell)
        for cell in range(cells):
            _find_place(state, species, cell)
        list_frontier(state, species)
