"""The lattice's part of a step, with the molecules that leave it and enter it."""

import math

from atrm.core.compiler.instructions import rarely
from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import EXITED, REACHED, indices_of
from atrm.core.kernels.lattice.solver import add_molecule, advance_lattice, interrupt
from atrm.core.kernels.particles.absorption import next_arrival
from atrm.core.kernels.particles.partial_steps import ALL_AXES, finish_partial_steps, follow, reaction_time
from atrm.core.kernels.particles.products import HELD, MOVING, stack_products
from atrm.core.kernels.particles.regions import happens_at
from atrm.core.kernels.particles.space import NO_SIBLINGS, Point, confined, moved
from atrm.core.kernels.random import exponential, uniform
from atrm.core.kernels.state import State

_MOST_TRIES = 10_000


@inline
def _across(state: State, axis: int, index: int) -> float:
    """Where along the interface a molecule comes out: on its own face, or for the classic coupling in a
    triangle that reaches the middles of the neighbouring faces."""
    if axis >= state.space.dimensions:
        return 0.0
    offset = uniform(state.random)
    if not state.interface.matched:
        offset += uniform(state.random) - 0.5
    return confined(state.space, axis, (index + offset) * state.lattice.side[axis])


@inline
def _emit(state: State, time: float) -> None:
    """Make a particle of the molecule that has just left the lattice."""
    lattice, random = state.lattice, state.random
    species, cell = lattice.leaver, lattice.leaver_cell - (lattice.cells - lattice.face)
    row = int((cell + 0.5) / lattice.shape[2])
    y, z = _across(state, 1, row), _across(state, 2, cell - row * lattice.shape[2])
    x, mode = state.space.low[0], MOVING
    if not state.interface.matched:
        # A uniform times a Rayleigh variate has the density erfc(x / √(4 D Δt)), up to a factor.
        reach = math.sqrt(4 * state.chemistry.diffusion[species] * state.dt * exponential(random))
        x, mode = confined(state.space, 0, x + uniform(random) * reach), HELD
    follow(state, species, (x, y, z, NO_SIBLINGS), time, reaction_time(state, species, time), mode, ALL_AXES)
    if rarely(state.partial_steps.count > 0):
        finish_partial_steps(state)


@kernel
def point_in(state: State, cell: int) -> Point:
    indices, side, dimensions = indices_of(state.lattice, cell), state.lattice.side, state.space.dimensions
    at = (0.0, 0.0, 0.0, NO_SIBLINGS)
    for axis in range(dimensions):
        at = moved(at, axis, min((indices[axis] + uniform(state.random)) * side[axis], state.space.high[axis]))
    return at


@kernel
def _emit_products(state: State, reaction: int, time: float) -> None:
    """Stack the products of a reaction in a compartment, somewhere in the part of it where that can happen."""
    at, tries = point_in(state, state.lattice.leaver_cell), 1
    while tries < _MOST_TRIES and not happens_at(state, reaction, at):
        at, tries = point_in(state, state.lattice.leaver_cell), tries + 1
    stack_products(state, reaction, at, time, MOVING)


@inline
def _admit(state: State, target: int) -> None:
    add_molecule(state, target >> 32, target & 0xFFFFFFFF)


@kernel
def run_lattice(state: State) -> None:
    """Take the lattice through the step. A molecule may cross many times in it under the matched coupling."""
    lattice, arrivals = state.lattice, state.arrivals
    start, end = state.step * state.dt, (state.step + 1) * state.dt
    while True:
        # Leaps do not stop for an arrival, but take it at the nearer end of the step.
        arriving = arrivals.count > 0 and arrivals.time[0] < (state.dt / 2 if lattice.leaping else state.dt)
        until = min(max(start + arrivals.time[0] * (1 - lattice.leaping), lattice.time), end) if arriving else end
        outcome = advance_lattice(state, until)
        if outcome == EXITED:
            time = min(max(lattice.time - lattice.leaver_age - start, 0.0), state.dt)
            if rarely(lattice.leaver < 0):
                _emit_products(state, ~lattice.leaver, time)
            else:
                _emit(state, time)
        elif outcome == REACHED:
            interrupt(lattice, until)
            if not arriving:
                return
            _admit(state, next_arrival(arrivals))


@kernel
def admit_absorbed(state: State) -> None:
    """The molecules that enter the lattice at the end of the step."""
    for target in state.arrivals.target[: state.arrivals.count]:
        _admit(state, target)
    state.arrivals.count = 0
