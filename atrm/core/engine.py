"""Drive the kernels: start a state, keep it supplied with room, and stop a population that explodes."""

from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm.core import limits
from atrm.core.assembly import assemble
from atrm.core.capacity import resize_lattice, resize_particles, without_spare_room
from atrm.core.compiler.memory import BufferFull
from atrm.core.initial import place_fills, split_fills
from atrm.core.kernels import call
from atrm.core.kernels.state import ADVANCE, START, State
from atrm.core.plan import Plan, check_compartments

_LEAST_ROOM = 2**15


class Engine:
    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan, self.seed = plan, seed
        self._least_room = _LEAST_ROOM
        self._start()

    def _start(self) -> None:
        for_kernels, for_fills = np.random.SeedSequence(self.seed).spawn(2)
        generator = np.random.default_rng(for_fills)
        particles = split_fills(self.plan, generator)
        self.state: State = assemble(self.plan, for_kernels)
        self._make_room(sum(particles))
        place_fills(self.plan, self.state, particles, generator)
        call(self.state, START)

    def _make_room(self, particles: int) -> None:
        """Room for the particles to double, and for the lattice to gain a layer."""
        plan, state, lattice = self.plan, self.state, self.state.lattice
        if plan.dt:
            # The last layer may turn into particles at any moment.
            expected = particles + int(lattice.tickets.sizes[len(lattice.counts) : -2].sum())
            if state.particles.position.shape[2] < 1.5 * expected or not len(state.partial_steps.entries):
                capacity = max(2 * expected, self._least_room) | 8  # off a power of two, which thrashes caches
                resize_particles(state, capacity, scratch=capacity // 2)
        if min(lattice.layers + 1, plan.grid.shape[0]) * lattice.face > len(lattice.place):
            check_compartments(plan, lattice.layers)
            resize_lattice(state, self._spare_cells())

    def _spare_cells(self) -> int:
        lattice = self.state.lattice
        return min(lattice.layers * 3 // 2 + 4, self.plan.grid.shape[0]) * lattice.face

    def counts(self) -> np.ndarray:
        """The molecules in each compartment, by species."""
        lattice, tickets = self.state.lattice, self.state.lattice.tickets
        if tickets.counted:
            return lattice.counts[:, : lattice.cells].copy()
        lists = (cells[:size] for cells, size in zip(tickets.cell, tickets.sizes, strict=False))
        return np.array([np.bincount(cells, minlength=lattice.cells) for cells in lists], np.int64)

    def positions(self, species: int) -> np.ndarray:
        """A view of a species' particles, by axis."""
        return self.state.particles.position[species, :, : self.state.particles.count[species]]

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
        if lattice.tickets.bundle > 1:
            most = limits.lattice_molecules(self.plan.initial_molecules)
            if lattice.counts[:, : lattice.cells].sum() > most:
                raise self._too_many("molecules on the lattice", most)

    def _start_with_more_room(self) -> None:
        """Go back to time 0, from where the seed leads along the same path.

        This is for a burst that fills a buffer within one step. Such bursts are rare after the first step,
        and room grows eightfold each time.
        """
        capacity = self.state.particles.position.shape[2]
        error = self._too_many("particles, or reacting pairs in a step", limits.PARTICLES)
        self._least_room = min(8 * capacity, 2 * limits.PARTICLES) if capacity < limits.PARTICLES else _LEAST_ROOM
        self._start()
        if capacity >= limits.PARTICLES:
            raise error from None

    def advance(self, time: float) -> None:
        step, reached = self.plan.steps(time), False
        while not reached:
            self._make_room(int(self.state.particles.count.max()))
            self.state.last_step, self.state.last_time = step, time
            try:
                reached = bool(call(self.state, ADVANCE))
            except BufferFull:
                self._start_with_more_room()
            self._check_population()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "state": without_spare_room(self.state)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        resize_lattice(self.state, self._spare_cells())
