"""Drive the kernels under one plan: start a state, keep it supplied with room, and stop a population that explodes."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from atrm._errors import InputError
from atrm.core import limits
from atrm.core.assembly.capacity import particles_of, resize_particles, resized_lattice, set_stops, with_room
from atrm.core.assembly.regions import lattice_zones
from atrm.core.assembly.reuse import Loan
from atrm.core.assembly.state import seed
from atrm.core.compiler.memory import BufferFull
from atrm.core.filling import PlanarFilling, TiledFilling
from atrm.core.kernels import call
from atrm.core.kernels.state import ADVANCE, COUNTED, MOST_LEAPT, PACKED, PINNED, START, LatticeState, Random, State
from atrm.core.model import Fill
from atrm.core.molecules import Molecules
from atrm.core.plan import Plan

_LEAST_ROOM = 2**15  # particles of a species, if there are few species
_SHARING = 4  # beyond this many species, the room for those to come is shared out among them
_EVENTS_AT_ONCE = 2**16  # the most for which the kernels go on past a sampling time


class Solver(NamedTuple):
    """What it takes, beyond the molecules, to go on along the very same path."""

    random: Random
    lattice: LatticeState


def stream(seed: int, key: tuple[int, ...], purpose: int) -> np.random.SeedSequence:
    """`key` tells the engines of one simulation apart."""
    return np.random.SeedSequence(seed, spawn_key=(*key, purpose))


class Engine:
    """Starts from `molecules` and `fills`, and with a new solver unless one is given.

    `fills` is None for a run that goes on as it was.
    """

    def __init__(
        self,
        plan: Plan,
        seed: int,
        key: tuple[int, ...],
        molecules: Molecules,
        fills: Sequence[Fill] | None = None,
        solver: Solver | None = None,
    ) -> None:
        self.plan, self._seed, self._key = plan, seed, key
        self._origin, self._solver = molecules, solver
        self._fills = None if fills is None else [*map(plan.model._confined, fills)]
        self._start()

    def _start(self) -> None:
        plan, origin = self.plan, self._origin
        seeds = partial(stream, self._seed, self._key, 1)
        filling = (TiledFilling if plan.tiled else PlanarFilling)(plan, origin, self._fills, seeds)
        self._loan = Loan.of(plan, origin.layers)
        seed((state := self._loan.state).random, stream(self._seed, self._key, 0))
        if filling.on_lattice is not None:
            kinds = state.tiles.kind[:, : filling.on_lattice.shape[1]]
            kinds[filling.on_lattice & (kinds & PINNED == 0)] |= COUNTED
        state.step, state.lattice.time = (
            plan.steps(origin.time),
            plan.steps(origin.time) * plan.dt if plan.dt else origin.time,
        )
        state.lattice.began = state.lattice.time
        if plan.dt:
            self._make_room(state, filling.particles + [rows.shape[1] for rows in origin.positions])
        origin.copy_into(state)
        filling.place(state)
        call(state, START)
        if self._solver:
            state.random, lattice = copy.deepcopy(self._solver)
            state.lattice = resized_lattice(lattice, state.lattice.zones, state.lattice.place.shape[1])
        initial = int(origin.counts.sum()) + filling.molecules
        self._most_counted = MOST_LEAPT if plan.may_leap else limits.lattice_molecules(initial)
        self.state: State = state

    def _make_room(self, state: State, particles: np.ndarray) -> None:
        """Room for the particles to double, and for the lattice to gain a layer."""
        plan, kinds, rooms = self.plan, len(particles), state.particles.start[1:] - state.particles.start[:-1]
        # A plane's last layer may turn into particles at any moment.
        expected = particles + plan.planar * state.lattice.tickets.sizes[kinds : 2 * kinds]
        if (rooms <= 1.5 * expected).any():  # any species may turn into any other
            least = max(2 * int(expected.sum()), _LEAST_ROOM) * _SHARING // max(kinds, _SHARING)
            resize_particles(state, np.maximum(np.maximum(2 * expected, least), rooms))
        state.lattice = with_room(plan, state.lattice)

    def end(self) -> None:
        """Let a later run have the state."""
        del self.state
        self._loan.give_back()

    def counts(self) -> np.ndarray:
        """The molecules in each compartment, by species."""
        lattice, tickets = self.state.lattice, self.state.lattice.tickets
        if tickets.packed:
            return (tickets.held[:, : lattice.cells] >> PACKED).astype(np.int64)
        if tickets.counted:
            return lattice.counts[:, : lattice.cells].copy()
        if lattice.cells == 1:
            return tickets.sizes[: len(tickets.first), np.newaxis].copy()
        lists = (tickets.cell[first : first + size] for first, size in zip(tickets.first, tickets.sizes, strict=False))
        return np.array([np.bincount(cells, minlength=lattice.cells) for cells in lists], np.int64)

    def lattice_totals(self) -> np.ndarray:
        """By species. Where it can, it goes by the tickets, as a large lattice may be nearly empty."""
        lattice, tickets = self.state.lattice, self.state.lattice.tickets
        if not tickets.packed or tickets.sizes[: len(tickets.first)].sum() > lattice.cells / 8:
            return self.counts().sum(axis=1)
        lists = zip(tickets.held, tickets.first, tickets.sizes, strict=False)
        words = (held[tickets.cell[first : first + size]] for held, first, size in lists)
        return np.array([round(((held >> PACKED) / (held % 2**PACKED)).sum()) for held in words])

    def on_lattice(self) -> np.ndarray:
        """Whether each species is lattice in each compartment that `counts` has."""
        lattice = self.state.lattice
        if self.plan.tiled:
            return self.state.tiles.kind[:, : lattice.cells] & COUNTED > 0
        return np.ones((len(lattice.counts), lattice.cells), bool)

    def positions(self, species: int) -> np.ndarray:
        """A view of a species' particles, by axis."""
        return particles_of(self.state.particles, species)[: self.state.space.dimensions]

    def molecules(self, time: float) -> Molecules:
        """A copy of them, given the time that the engine has been taken to."""
        particles, absorbed = self.state.particles, self.state.chemistry.absorbed
        positions = [particles_of(particles, species).copy() for species in range(len(absorbed))]
        on_lattice = self.on_lattice() if self.state.tiles.mosaic else None
        return Molecules(time, self.state.lattice.layers, self.counts(), positions, absorbed.copy(), on_lattice)

    def solver(self) -> Solver:
        lattice = self.state.lattice
        lean = resized_lattice(lattice, lattice_zones(self.plan, 0), lattice.cells, spare_tickets=False)
        return Solver(self.state.random, lean)

    def _too_many(self, what: str, limit: int, remedy: str) -> InputError:
        time = self.state.lattice.time
        return InputError(
            f"The population has exploded: at t = {time:.4g} it passes the limit of {limit:,} {what}. "
            f"Check the rates, fluxes and baths for growth that nothing limits, or stop earlier.{remedy}"
        )

    def _too_many_particles(self, what: str) -> InputError:
        remedy = " If so many are meant, a smaller n_c turns them to lattice sooner; or use a Lattice."
        return self._too_many(what, limits.PARTICLES, remedy * self.state.tiles.mosaic)

    def _check_population(self) -> None:
        lattice = self.state.lattice
        if self.plan.dt and self.state.particles.count.sum() > limits.PARTICLES:
            raise self._too_many_particles("particles")
        is_full = lattice.tickets.bundle > 1 or lattice.leaping
        if is_full and lattice.counts[:, : lattice.cells].sum(dtype=float) > self._most_counted:
            can_leap = hasattr(self.plan.method, "solver") and not self.plan.may_leap
            remedy = ' If so many are meant, use solver="leap".' * can_leap
            raise self._too_many("molecules on the lattice", self._most_counted, remedy)

    def _start_with_more_room(self) -> None:
        """Go back to the start, from where the seed leads along the same path.

        This is for a burst that fills a buffer within one step. Such bursts are rare after the first step,
        and room grows eightfold each time.
        """
        particles = self.state.particles
        rooms = np.diff(particles.start)
        # If no species has filled its room, it was the room for what a step sets aside.
        short = particles.count == rooms if (particles.count == rooms).any() else rooms == rooms.max()
        error = self._too_many_particles("particles, or reacting pairs in a step")
        self._start()
        if rooms[short].max() >= limits.PARTICLES:
            raise error from None
        resize_particles(self.state, np.minimum(np.where(short, 8, 2) * rooms, 2 * limits.PARTICLES))

    def aim(self, times: Sequence[float]) -> None:
        """Set the next stop. A lattice with no particles may be given more, and goes on to those that come soon."""
        self._last_step, lattice = self.plan.steps(times[0]), self.state.lattice
        if not self.plan.dt:
            set_stops(self.state.stops, times, len(lattice.counts), lattice.cells)
            self.state.stops.events[0], self.state.stops.last_event = lattice.events, lattice.events + _EVENTS_AT_ONCE

    def work(self) -> bool:
        """Work for a moment, and return whether it stands at a stop."""
        state, reached = self.state, False
        if self.plan.dt:
            self._make_room(state, state.particles.count)
            state.last_step = self._last_step
        try:
            reached = bool(call(state, ADVANCE))
        except BufferFull as full:
            self._start_with_more_room()
            if full.__cause__:
                raise full.__cause__ from None
        self._check_population()
        return reached
