"""What the tiles mean to a particle: where the domain ends, and where its species is lattice."""

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.particles.regions import contains, contains_path
from atrm.core.kernels.particles.space import Point, Vector, along, confined, within_walls
from atrm.core.kernels.state import COUNTED, CUT, Space, State, Tiles


@inline
def index_along(tiles: Tiles, axis: int, x: float) -> int:
    return min(int(x * tiles.per_side[axis]), tiles.shape[axis] - 1)


@inline
def tile_of(tiles: Tiles, at: Point) -> int:
    row = index_along(tiles, 0, at[0]) * tiles.shape[1] + index_along(tiles, 1, at[1])
    return row * tiles.shape[2] + index_along(tiles, 2, at[2])


@inline
def kind_at(tiles: Tiles, species: int, at: Point) -> int:
    return tiles.kind[uint64(species), uint64(tile_of(tiles, at))]


@kernel
def is_lattice_at(state: State, species: int, at: Point) -> bool:
    """In a mosaic. The point may lie beyond a wall."""
    return kind_at(state.tiles, species, within_walls(state.space, at)) & COUNTED != 0


@inline
def is_inside(state: State, at: Point) -> bool:
    tiles = state.tiles
    return tiles.inside < 0 or not kind_at(tiles, 0, at) & CUT or contains(state.regions, tiles.inside, at)


@inline
def _displacement(space: Space, axis: int, start: float, offset: float) -> float:
    return offset if space.periodic[axis] else confined(space, axis, start + offset) - start


@kernel
def is_in_sight(state: State, at: Point, offset: Vector) -> bool:
    """Whether the domain holds the straight path to where an offset leads, once the box's walls have folded it."""
    if state.tiles.inside < 0:
        return True
    space, at = state.space, within_walls(state.space, at)
    x, y = _displacement(space, 0, at[0], offset[0]), _displacement(space, 1, at[1], offset[1])
    return contains_path(state, state.tiles.inside, at, (x, y, _displacement(space, 2, at[2], offset[2])))


@kernel
def displaced(state: State, species: int, at: Point, offset: Vector, factor: float) -> Point:
    """Where an offset takes a product: nowhere, if that would be across the domain's edge or an interface."""
    end = along(at, offset, factor)
    if state.tiles.mosaic and (is_lattice_at(state, species, at) or is_lattice_at(state, species, end)):
        return at
    return end if is_in_sight(state, at, (end[0] - at[0], end[1] - at[1], end[2] - at[2])) else at
