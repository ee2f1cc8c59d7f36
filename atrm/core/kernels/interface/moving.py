"""The moving rule, and the layer of molecules that changes regime when the interface moves."""

import math

from numpy import uint32, uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import link
from atrm.core.kernels.lattice.solver import choose_solver
from atrm.core.kernels.lattice.tickets import count_in, update_counts
from atrm.core.kernels.particles.absorption import face_cell
from atrm.core.kernels.particles.space import (
    NO_SIBLINGS,
    add_particle,
    particle_at,
    remove_particle,
    set_low_wall,
)
from atrm.core.kernels.random import uniform
from atrm.core.kernels.state import INTERFACE, LatticeState, State


@inline
def _face_position(state: State, layers: int) -> float:
    return state.space.high[0] if layers == state.lattice.shape[0] else layers * state.lattice.side[0]


@kernel
def place_interface(state: State, layers: int) -> None:
    """Put the interface after this many layers, and start the lattice from its counts."""
    state.lattice.layers, state.space.interfaced = layers, layers > 0
    set_low_wall(state.space, 0, _face_position(state, layers))
    for species in range(len(state.space.fates)):
        state.space.fates[species, 0] = INTERFACE if layers > 0 else state.space.walls[species, 0]
    link(state)
    choose_solver(state)


@kernel
def _particles_in_next_layer(state: State, species: int) -> int:
    x, limit, total = (
        state.particles.position[0, state.particles.start[species] :],
        state.space.low[0] + state.lattice.side[0],
        0,
    )
    for i in range(state.particles.count[species]):
        total += x[i] < limit
    return total


@kernel
def _counted_in_layer(lattice: LatticeState, species: int, layer: int) -> int:
    total = 0
    for count in lattice.counts[species, layer * lattice.face : (layer + 1) * lattice.face]:
        total += count
    return total


@inline
def _molecules_in_last_layer(state: State, species: int) -> int:
    lattice, total = state.lattice, 0
    if lattice.tickets.counted:
        for cell in range(lattice.cells - lattice.face, lattice.cells):
            total += count_in(lattice, uint64(species), uint64(cell))
        return total
    first = uint32(lattice.cells - lattice.face)
    for cell in lattice.tickets.cell[lattice.tickets.first[species] :][
        : lattice.tickets.sizes[len(lattice.counts) + species]
    ]:
        total += cell >= first
    return total


@kernel
def _gather_layer(state: State) -> None:
    """Count the particles of the next layer into its compartments."""
    lattice, particles = state.lattice, state.particles
    limit = _face_position(state, lattice.layers + 1) if lattice.layers + 1 < lattice.shape[0] else math.inf
    for species in range(len(particles.count)):
        counts = lattice.counts[species, lattice.cells : lattice.cells + lattice.face]
        x = particles.position[0, particles.start[species] :]
        for cell in range(lattice.face):
            counts[cell] = 0
        for i in range(particles.count[species] - 1, -1, -1):
            if x[i] < limit:
                at = particle_at(state, species, i)
                counts[face_cell(lattice, at[1], at[2])] += 1
                remove_particle(particles, species, i)


@kernel
def _tilt(state: State, species: int) -> float:
    """The density's relative change from the middle of the last layer to the interface, from -1 to 1."""
    lattice = state.lattice
    here = _counted_in_layer(lattice, species, lattice.layers - 1)
    # Beyond a wall lies the layer's own mirror image.
    behind = _counted_in_layer(lattice, species, max(lattice.layers - 2, 0))
    ahead = _particles_in_next_layer(state, species) if lattice.layers < lattice.shape[0] else here
    return min(max((ahead - behind) / max((behind + 2 * here + ahead), 1), -1.0), 1.0)


@kernel
def _scatter_layer(state: State) -> None:
    """Turn the last layer into particles: uniformly, or under the matched coupling along the gradient."""
    lattice, random, side = state.lattice, state.random, state.lattice.side
    diffusion = state.chemistry.diffusion
    for species in range(len(lattice.counts)):
        smooth = diffusion[species] > state.interface.slow
        tilt = _tilt(state, species) if state.interface.matched and smooth else 0.0
        for cell in range(lattice.face):
            row, column = divmod(cell, lattice.shape[2])
            for _ in range(lattice.counts[species, lattice.cells - lattice.face + cell]):
                depth = uniform(random)
                if uniform(random) < tilt * (1 - 2 * depth):  # folding over leaves 1 + tilt (2 depth - 1)
                    depth = 1 - depth
                x = min((lattice.layers - 1 + depth) * side[0], state.space.high[0])
                y = (row + uniform(random)) * side[1] if state.space.dimensions > 1 else 0.0
                z = (column + uniform(random)) * side[2] if state.space.dimensions > 2 else 0.0
                add_particle(state, species, (x, y, z, NO_SIBLINGS))


@kernel
def move_interface(state: State) -> None:
    """Move one layer into the particles if they are too dense, or else back if the last layer is too thin."""
    lattice, interface = state.lattice, state.interface
    interface.inside += 0 < lattice.layers < lattice.shape[0]
    ahead = behind = 0
    for species in interface.watched:
        ahead += _particles_in_next_layer(state, species)
        behind += _molecules_in_last_layer(state, species) if lattice.layers > 0 else 0
    if ahead > interface.upper and lattice.layers < lattice.shape[0]:
        update_counts(lattice)
        _gather_layer(state)
        place_interface(state, lattice.layers + 1)
    elif behind < interface.lower and lattice.layers > 0:
        update_counts(lattice)
        _scatter_layer(state)
        place_interface(state, lattice.layers - 1)
