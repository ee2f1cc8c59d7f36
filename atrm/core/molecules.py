"""The molecules of a simulation apart from any solver, as it starts from them, changes or is saved."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from atrm.core.assembly.capacity import particles_of
from atrm.core.assembly.regions import compartment_shares
from atrm.core.kernels.state import State
from atrm.core.model import Change
from atrm.core.plan import Plan


@dataclass(frozen=True)
class Molecules:
    time: float
    layers: int
    counts: np.ndarray  # (species, compartment)
    positions: list[np.ndarray]  # for each species (axis, particle), and maybe a last row with the times of birth
    absorbed: np.ndarray
    on_lattice: np.ndarray | None = None  # in a mosaic: (species, compartment)

    @classmethod
    def none(cls, plan: Plan) -> Self:
        return plan.once(cls._none)

    @classmethod
    def _none(cls, plan: Plan) -> Self:
        kinds, mesh = len(plan.model.diffusion), plan.mesh
        counts = np.broadcast_to(np.int64(0), (kinds, mesh.layers * mesh.face))
        return cls(0.0, mesh.layers, counts, [np.empty((len(plan.model.size), 0))] * kinds, np.zeros(kinds, np.int64))

    def without(self, change: Change, plan: Plan, generator: np.random.Generator) -> Self:
        """After a change's removal. A compartment that the region cuts loses its share."""
        counts, positions, size = self.counts.copy(), list(self.positions), plan.model.size
        for species in sorted({plan.model._index(name) for name in change.remove}):
            if change.where is None:
                counts[species], positions[species] = 0, positions[species][:, :0]
                continue
            if self.layers:
                counts[species] -= generator.binomial(
                    counts[species], compartment_shares(plan, change.where, self.layers)
                )
            positions[species] = positions[species][:, ~change.where._contains(positions[species][: len(size)], size)]
        return replace(self, counts=counts, positions=positions)

    def copy_into(self, state: State) -> None:
        state.lattice.counts[:, : self.counts.shape[1]] = self.counts
        state.chemistry.absorbed[:] = self.absorbed
        for species, rows in enumerate(self.positions):
            if rows.size:
                room = append_particles(state, species, rows.shape[1])
                room[: len(rows)] = rows[: len(room)]


def append_particles(state: State, species: int, count: int) -> np.ndarray:
    """A view of this many new particles, which have no siblings."""
    particles, start = state.particles, state.particles.count[species]
    particles.count[species] += count
    added = particles_of(particles, species)[:, start:]
    added[state.space.dimensions :] = -math.inf
    return added
