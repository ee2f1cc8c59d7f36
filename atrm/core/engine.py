"""Drive the kernels under one plan: start a state, keep it supplied with room, and stop a population that explodes."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atrm._errors import InputError
from atrm.core import limits
from atrm.core.assembly.capacity import resize_particles, resized_lattice
from atrm.core.assembly.regions import lattice_zones
from atrm.core.assembly.state import assemble
from atrm.core.compiler.memory import BufferFull
from atrm.core.filling import PlanarFilling, TiledFilling
from atrm.core.kernels import call
from atrm.core.kernels.state import ADVANCE, COUNTED, START, LatticeState, Random, State
from atrm.core.model import Fill
from atrm.core.molecules import Molecules
from atrm.core.plan import Plan, check_compartments

_LEAST_ROOM = 2**15


class Solver(NamedTuple):
    """What it takes, beyond the molecules, to go on along the very same path."""

    random: Random
    lattice: LatticeState


def stream(seed: int, key: tuple[int, ...], purpose: int) -> np.random.SeedSequence:
    """`key` tells the engines of one simulation apart."""
    return np.random.SeedSequence(seed, spawn_key=(*key, purpose))


class Engine:
    """Starts from `molecules` and `fills`, and with a new solver unless one is given."""

    def __init__(
        self,
        plan: Plan,
        seed: int,
        key: tuple[int, ...],
        molecules: Molecules,
        fills: Sequence[Fill] = (),
        solver: Solver | None = None,
    ) -> None:
        self.plan, self._seed, self._key = plan, seed, key
        self._origin, self._fills, self._solver = molecules, [*map(plan.model._confined, fills)], solver
        self._start()

    def _start(self) -> None:
        plan, origin = self.plan, self._origin
        generator = np.random.default_rng(stream(self._seed, self._key, 1))
        filling = (TiledFilling if plan.tiled else PlanarFilling)(plan, origin, self._fills, generator)
        state = assemble(plan, origin.layers, filling.on_lattice, stream(self._seed, self._key, 0))
        state.step, state.lattice.time = (
            plan.steps(origin.time),
            plan.steps(origin.time) * plan.dt if plan.dt else origin.time,
        )
        particles = sum(rows.shape[1] for rows in origin.positions) + filling.particles
        self._make_room(state, particles)
        origin.copy_into(state)
        filling.place(state)
        call(state, START)
        if self._solver:
            state.random, lattice = copy.deepcopy(self._solver)
            state.lattice = resized_lattice(lattice, state.lattice.zones, state.lattice.place.shape[1])
        self._most_counted = limits.lattice_molecules(int(origin.counts.sum()) + filling.molecules)
        self.state: State = state

    def _make_room(self, state: State, particles: int) -> None:
        """Room for the particles to double, and for the lattice to gain a layer."""
        plan, lattice, kinds = self.plan, state.lattice, len(self.plan.model.diffusion)
        if plan.dt:
            # A plane's last layer may turn into particles at any moment.
            expected = particles + plan.planar * int(lattice.tickets.sizes[kinds : 2 * kinds].sum())
            if state.particles.position.shape[2] < max(1.5 * expected, 1):
                resize_particles(state, max(2 * expected, _LEAST_ROOM) | 8)  # a power of two thrashes caches
        if min(lattice.layers + 1, plan.mesh.shape[0]) * lattice.face > lattice.place.shape[1]:
            check_compartments(plan, lattice.layers)
            layers = min(lattice.layers * 3 // 2 + 4, plan.mesh.shape[0])
            state.lattice = resized_lattice(lattice, lattice_zones(plan, layers), layers * lattice.face)

    def counts(self) -> np.ndarray:
        """The molecules in each compartment, by species."""
        lattice, tickets = self.state.lattice, self.state.lattice.tickets
        if tickets.counted:
            return lattice.counts[:, : lattice.cells].copy()
        lists = (cells[:size] for cells, size in zip(tickets.cell, tickets.sizes, strict=False))
        return np.array([np.bincount(cells, minlength=lattice.cells) for cells in lists], np.int64)

    def on_lattice(self) -> np.ndarray:
        """Whether each species is lattice in each compartment that `counts` has."""
        lattice = self.state.lattice
        if self.plan.tiled:
            return self.state.tiles.kind[:, : lattice.cells] & COUNTED > 0
        return np.ones((len(lattice.counts), lattice.cells), bool)

    def positions(self, species: int) -> np.ndarray:
        """A view of a species' particles, by axis."""
        particles = self.state.particles
        return particles.position[species, : self.state.space.dimensions, : particles.count[species]]

    def molecules(self, time: float) -> Molecules:
        """A copy of them, given the time that the engine has been taken to."""
        particles, absorbed = self.state.particles, self.state.chemistry.absorbed
        positions = [rows[:, :count].copy() for rows, count in zip(particles.position, particles.count, strict=True)]
        on_lattice = self.on_lattice() if self.state.tiles.mosaic else None
        return Molecules(time, self.state.lattice.layers, self.counts(), positions, absorbed.copy(), on_lattice)

    def solver(self) -> Solver:
        lattice = self.state.lattice
        lean = resized_lattice(lattice, lattice_zones(self.plan, 0), lattice.cells, spare_tickets=False)
        return Solver(self.state.random, lean)

    def _too_many(self, what: str, limit: int) -> InputError:
        time = self.state.lattice.time
        return InputError(
            f"The population has exploded: at t = {time:.4g} it passes the limit of {limit:,} {what}. "
            "Check the rates and fluxes for growth that nothing limits, or stop earlier."
        )

    def _check_population(self) -> None:
        lattice = self.state.lattice
        if self.state.particles.count.sum() > limits.PARTICLES:
            raise self._too_many("particles", limits.PARTICLES)
        if lattice.tickets.bundle > 1 and lattice.counts[:, : lattice.cells].sum() > self._most_counted:
            raise self._too_many("molecules on the lattice", self._most_counted)

    def _start_with_more_room(self) -> None:
        """Go back to the start, from where the seed leads along the same path.

        This is for a burst that fills a buffer within one step. Such bursts are rare after the first step,
        and room grows eightfold each time.
        """
        capacity = self.state.particles.position.shape[2]
        error = self._too_many("particles, or reacting pairs in a step", limits.PARTICLES)
        self._start()
        if capacity >= limits.PARTICLES:
            raise error from None
        resize_particles(self.state, min(8 * capacity, 2 * limits.PARTICLES) | 8)

    def work_toward(self, time: float) -> bool:
        """Work for a moment, and return whether `time` is reached."""
        state, reached = self.state, False
        self._make_room(state, int(state.particles.count.max()))
        state.last_step, state.last_time = self.plan.steps(time), time
        try:
            reached = bool(call(state, ADVANCE))
        except BufferFull:
            self._start_with_more_room()
        self._check_population()
        return reached
