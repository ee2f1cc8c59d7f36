"""A time step, and the one function through which Python enters the kernels."""

from atrm.core.compiler.jit import inline, kernel, pointer_to
from atrm.core.kernels.interface.exchange import admit_absorbed, run_lattice
from atrm.core.kernels.interface.mosaic.crossing import diffuse
from atrm.core.kernels.interface.mosaic.mixed import react_with_lattice
from atrm.core.kernels.interface.mosaic.rule import adapt_mosaic, lay_tiles
from atrm.core.kernels.interface.moving import move_interface, place_interface
from atrm.core.kernels.lattice.compartments import REACHED
from atrm.core.kernels.lattice.solver import advance_lattice
from atrm.core.kernels.lattice.tickets import count_into
from atrm.core.kernels.particles.inflow import create
from atrm.core.kernels.particles.pairs import react_in_pairs
from atrm.core.kernels.particles.partial_steps import finish_partial_steps, react_singly
from atrm.core.kernels.particles.search import find_pairs
from atrm.core.kernels.particles.space import room_for, set_low_wall
from atrm.core.kernels.random import exponential, fill_normals
from atrm.core.kernels.state import ADVANCE, BATCH, BLOCK, DRAW_NORMALS, FIND_PAIRS, START, WORK_PER_CALL, State

_WORK_PER_STEP = 200

_state_at = pointer_to(State)


@inline
def _step(state: State) -> None:
    react_singly(state)
    if state.tiles.mosaic:  # its molecules cross at one moment, so both regimes must have had their step by then
        run_lattice(state)
    diffuse(state)
    finish_partial_steps(state)
    create(state)
    if state.space.interfaced:
        run_lattice(state)
    if state.tiles.mosaic:
        react_with_lattice(state)
    react_in_pairs(state)
    admit_absorbed(state)
    state.step += 1
    state.lattice.time = state.step * state.dt
    if state.interface.period > 0 and state.step % state.interface.period == 0:
        if state.tiles.mosaic:
            adapt_mosaic(state)
        else:
            move_interface(state)


@inline
def _needs_capacity(state: State) -> bool:
    lattice, particles = state.lattice, state.particles
    crowded = lattice.layers < lattice.shape[0] and lattice.cells + lattice.face > lattice.place.shape[1]
    for species in range(len(particles.count)):
        crowded |= 4 * particles.count[species] > 3 * room_for(particles, species)
    return crowded


@kernel
def _is_last_stop(state: State) -> bool:
    """If it is not, keep what the lattice holds at this stop."""
    lattice, stops, k = state.lattice, state.stops, state.stops.reached
    stops.events[k + 1], stops.reached = lattice.events, k + 1
    if stops.reached == len(stops.times) or lattice.events > stops.last_event:
        return True
    for species in range(len(lattice.counts)):
        count_into(lattice, species, stops.counts[k, species * lattice.cells :])
        stops.absorbed[k, species] = state.chemistry.absorbed[species]
    return False


@inline
def _advance(state: State) -> bool:
    """Work toward the goal for a moment, and return whether it is reached."""
    work = -state.lattice.events - state.partial_steps.followed
    while work + state.lattice.events + state.partial_steps.followed < WORK_PER_CALL:
        if state.dt == 0:
            if advance_lattice(state, state.stops.times[state.stops.reached]) == REACHED and _is_last_stop(state):
                return True
        elif state.step >= state.last_step:
            return True
        elif _needs_capacity(state):
            break
        else:
            _step(state)
            work += _WORK_PER_STEP
            for count in state.particles.count:
                work += count
    return False


@kernel
def run_command(address: int, command: int, argument: int) -> int:
    """Carry out a command on the state at `address`. Return 0 if it must be given again."""
    state = _state_at(address)
    if command == ADVANCE:
        return int(_advance(state))
    if command == START:
        for axis in range(3):
            set_low_wall(state.space, axis, 0.0)
        for k in range(BATCH if len(state.pairs.radius) else 0):
            state.random.ahead[k] = exponential(state.random)
        if state.tiles.active and state.lattice.layers:
            lay_tiles(state)
        else:
            place_interface(state, state.lattice.layers)
    elif command == DRAW_NORMALS:  # `argument` blocks: side by side if there is room, else on top of each other
        out = state.random.block
        for k in range(argument):
            fill_normals(state.random, out[min(k * BLOCK, len(out) - BLOCK) :])
    elif command == FIND_PAIRS:
        find_pairs(state)
    return 1
