"""Diffusion, axis by axis, with the molecules that cross a mosaic's faces.

Leaving is the exact reverse of a particle's landing on the lattice and joining it, and both happen at one moment.
So a uniform field is stationary, whatever the mosaic.
"""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.interface.exchange import admit_absorbed, point_in
from atrm.core.kernels.lattice.compartments import indices_of
from atrm.core.kernels.lattice.solver import remove_molecules
from atrm.core.kernels.particles.diffusion import diffuse_along
from atrm.core.kernels.particles.space import add_particle, along, direction_along, moved, within_walls
from atrm.core.kernels.particles.terrain import is_in_sight, is_lattice_at
from atrm.core.kernels.random import exponential, uniform
from atrm.core.kernels.state import State


@kernel
def _leave(state: State, species: int, cell: int, axis: int, high: int) -> None:
    """A uniform times a Rayleigh variate has the density erfc(x / √(4 D Δt)), up to a factor."""
    random, side = state.random, state.lattice.side[axis]
    face = min((indices_of(state.lattice, cell)[axis] + high) * side, state.space.high[axis])
    at = moved(point_in(state, cell), axis, face)
    depth = uniform(random) * math.sqrt(4 * state.chemistry.diffusion[species] * state.dt * exponential(random))
    offset = direction_along(axis, depth if high else -depth)
    end = within_walls(state.space, along(at, offset, 1.0))
    if not is_lattice_at(state, species, end) and is_in_sight(state, at, offset):
        remove_molecules(state, species, cell, 1)
        add_particle(state, species, end)


@kernel
def _emit_along(state: State, species: int, axis: int) -> None:
    """The frontier's molecules are laid end to end, so one wait skips all those that stay."""
    tiles, counts, row = state.tiles, state.lattice.counts[species], 3 * species + axis
    faces, chance = tiles.open[species], tiles.leaving[species, axis]
    one, two, ahead = -math.log1p(-chance), -math.log1p(-2 * chance), exponential(state.random)
    for cell in tiles.frontier[row, : tiles.frontier_size[row]]:
        sides, left = faces[uint64(cell)] >> 2 * axis & 3, counts[uint64(cell)]
        hazard = two if sides == 3 else one
        while ahead < left * hazard:
            left -= int(ahead / hazard) + 1
            _leave(state, species, cell, axis, int(uniform(state.random) < 0.5) if sides == 3 else sides >> 1)
            ahead = exponential(state.random)
        ahead -= max(left, 0) * hazard


@inline
def diffuse(state: State) -> None:
    tiles = state.tiles
    for species in range(len(state.particles.count)):
        for axis in range(state.space.dimensions if state.chemistry.diffusion[species] > 0 else 0):
            count = state.particles.count[species]
            if tiles.mosaic and tiles.frontier_size[3 * species + axis]:
                _emit_along(state, species, axis)
            diffuse_along(state, species, axis, count)
            if tiles.mosaic and state.arrivals.count:
                admit_absorbed(state)
