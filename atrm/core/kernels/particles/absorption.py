"""Paths that end on a wall or the interface: whether and when they do, and the queue for the lattice."""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.particles.space import Point, along, confined, direction_along, moved, within_walls
from atrm.core.kernels.particles.terrain import is_in_sight, kind_at, tile_of
from atrm.core.kernels.random import exponential, normal, uniform
from atrm.core.kernels.state import COUNTED, CUT, FREE, INTERFACE, SINK, Arrivals, LatticeState, Random, State


@inline
def touches(u: float, v: float, spread: float, draw: float) -> bool:
    """The Brownian bridge test for a path from distance u to distance v, with `spread` = D × duration.

    With a unit exponential `draw` it holds with probability exp(-uv / spread), and always if v < 0.
    """
    return u * v < spread * draw


@inline
def _passage_fraction(random: Random, a: float, b: float, spread: float) -> float:
    """When a bridge that starts at distance a from a level, and ends at b, first reaches it.

    The fraction is W / (1 + W), for W inverse Gaussian of mean a / b and shape a² / (2 spread), drawn by the
    method of Michael, Schucany and Haas in a form that holds at b = 0.
    """
    z = normal(random)
    y, shape = spread * z * z, a * b
    root = shape + y + math.sqrt(y * (y + 2 * shape))
    if uniform(random) * (root + shape) <= root:
        return a * a / (a * a + root) if a > 0 else 0.0
    return root / (root + b * b)


@inline
def absorbs(state: State, species: int, axis: int) -> bool:
    fates = state.space.fates[uint64(species)]
    return fates[2 * axis] + fates[2 * axis + 1] != FREE


@inline
def mirrors(state: State, species: int, axis: int) -> tuple[float, float]:
    """Twice the place of each wall that reflects, on an axis that `absorbs`; infinite for the others."""
    space, fates = state.space, state.space.fates[uint64(species)]
    low = 2 * space.low[axis] if fates[2 * axis] == FREE else -math.inf
    return low, 2 * space.high[axis] if fates[2 * axis + 1] == FREE else math.inf


@inline
def folded(x: float, low: float, high: float) -> float:
    x = x if x < high - x else high - x
    return x if x > low - x else low - x


@inline
def nearer_wall(state: State, species: int, axis: int, start: float, end: float) -> tuple[int, float, float]:
    """The absorbing wall that a path may touch, and its distances from it. A step is too short to span the box."""
    low, high, fates = state.space.low[axis], state.space.high[axis], state.space.fates[uint64(species)]
    if fates[2 * axis + 1] != FREE and (fates[2 * axis] == FREE or start + end > low + high):
        return 2 * axis + 1, high - start, high - end
    return 2 * axis, start - low, end - low


@inline
def meet_wall(
    state: State, species: int, wall: int, u: float, v: float, spread: float, draw: float
) -> tuple[int, float, float]:
    """The fate of a path that `touches`, the fraction of it until then, and where it ends.

    The classic interface absorbs it at the end. The matched one is a Robin wall of reactivity 2D/h: it pushes
    the path back until, by Lévy's theorem, the push in all exceeds an exponential depth of mean h/2.
    """
    space = state.space
    fate, depth = space.fates[uint64(species), wall], 0.0
    there = space.high[wall >> 1] if wall & 1 else space.low[wall >> 1]
    if fate == INTERFACE:
        if not state.interface.matched:
            return fate, 1.0, there
        lowest = (u + v - math.sqrt((v - u) * (v - u) + 4 * spread * draw)) / 2
        depth = exponential(state.random) * state.lattice.side[0] / 2
        if lowest > -depth:
            return FREE, 1.0, there + (v - lowest)
    return fate, _passage_fraction(state.random, u + depth, abs(v + depth), spread), there


@inline
def _step_beside_wall(
    state: State, species: int, axis: int, start: float, end: float, spread: float
) -> tuple[int, float, float]:
    low, high = mirrors(state, species, axis)
    wall, u, v = nearer_wall(state, species, axis, start, folded(end, low, high))
    draw = exponential(state.random)
    if touches(u, v, spread, draw):
        return meet_wall(state, species, wall, u, v, spread, draw)
    return FREE, 1.0, end


@kernel
def finish_move(
    state: State, species: int, axis: int, at: Point, end: float, spread: float, joining: float
) -> tuple[int, float, float]:
    """The fate of a free step along one axis, the fraction of it until then, and where it ends.

    A particle that would pass the domain's edge stays where it was. So does one that lands on a mosaic's lattice,
    unless it joins it, which it does with the probability `joining`.
    """
    tiles, space, start = state.tiles, state.space, at[axis]
    if absorbs(state, species, axis):
        fate, fraction, wall = _step_beside_wall(state, species, axis, start, end, spread)
        if fate != FREE and is_in_sight(state, at, direction_along(axis, wall - start)):
            return fate, fraction, wall
    x = confined(space, axis, end)
    if not tiles.active:
        return FREE, 1.0, x
    kind = kind_at(tiles, species, moved(at, axis, x))
    doubtful = (kind | kind_at(tiles, species, at)) & CUT or abs(end - start) * tiles.per_side[axis] > 1
    if doubtful and not is_in_sight(state, at, direction_along(axis, end - start)):
        return FREE, 1.0, start
    if kind & COUNTED:
        return (INTERFACE, 0.0, x) if joining > 0 and uniform(state.random) < joining else (FREE, 1.0, start)
    return FREE, 1.0, x


@inline
def _travel_along(
    state: State, species: int, axis: int, at: Point, fate: int, duration: float
) -> tuple[Point, int, float]:
    spread = state.chemistry.diffusion[uint64(species)] * duration
    end = at[axis] + math.sqrt(2 * spread) * normal(state.random)
    if (absorbs(state, species, axis) or state.tiles.active) and spread > 0:
        if axis == 0 and not state.tiles.active:  # inlined, for the many that have just left a planar interface
            met, fraction, end = _step_beside_wall(state, species, axis, at[axis], end, spread)
        else:
            met, fraction, end = finish_move(state, species, axis, at, end, spread, 0.0)
        if met != FREE:
            fate, duration = met, duration * fraction
    return moved(at, axis, confined(state.space, axis, end)), fate, duration


@inline
def travel(state: State, species: int, at: Point, fate: int, duration: float, axes: int) -> tuple[Point, int, float]:
    """Move a molecule along the `axes` whose bits are set. Returns where it ends, how, and after how long.

    A wall cuts the path short for the axes that follow, so the last wall to be met is the earliest.
    """
    axes &= (1 << state.space.dimensions) - 1
    if axes & 1:
        at, fate, duration = _travel_along(state, species, 0, at, fate, duration)
    if axes & 2:
        at, fate, duration = _travel_along(state, species, 1, at, fate, duration)
    if axes & 4:
        at, fate, duration = _travel_along(state, species, 2, at, fate, duration)
    return at, fate, duration


@inline
def face_cell(lattice: LatticeState, y: float, z: float) -> int:
    """The number within a layer of the compartment at (y, z)."""
    row = min(int(y * lattice.per_side[1]), lattice.shape[1] - 1)
    return row * lattice.shape[2] + min(int(z * lattice.per_side[2]), lattice.shape[2] - 1)


@inline
def queue_arrival(state: State, species: int, at: Point, time: float) -> None:
    arrivals, lattice = state.arrivals, state.lattice
    cell = (
        tile_of(state.tiles, at)
        if state.tiles.mosaic
        else lattice.cells - lattice.face + face_cell(lattice, at[1], at[2])
    )
    times, targets, i = arrivals.time, arrivals.target, arrivals.count
    if i == len(times):
        raise BufferFull
    arrivals.count += 1
    while i > 0 and times[uint64((i - 1) >> 1)] > time:
        parent = (i - 1) >> 1
        times[uint64(i)], targets[uint64(i)] = times[uint64(parent)], targets[uint64(parent)]
        i = parent
    times[uint64(i)] = time
    targets[uint64(i)] = (species << 32) + cell


@inline
def absorb(state: State, species: int, at: Point, fate: int, time: float) -> None:
    if fate == INTERFACE:
        queue_arrival(state, species, at, time)
    elif fate == SINK:
        state.chemistry.absorbed[species] += 1


@kernel
def joins_mosaic(state: State, species: int, at: Point) -> bool:
    """A molecule that took its step in parts could not cross on the way, as no lattice molecule could cross back.

    At the end it gets the chance of a whole step to join the lattice, and otherwise stays where it is.
    """
    tiles, sigma = state.tiles, math.sqrt(2 * state.chemistry.diffusion[species] * state.dt)
    for axis in range(state.space.dimensions):
        step = direction_along(axis, sigma * normal(state.random))
        end = within_walls(state.space, along(at, step, 1.0))
        lands = kind_at(tiles, species, end) & COUNTED != 0
        if lands and uniform(state.random) < tiles.joining[species, axis] and is_in_sight(state, at, step):
            queue_arrival(state, species, end, state.dt)
            return True
    return False


@inline
def next_arrival(arrivals: Arrivals) -> int:
    """Take the earliest arrival from the heap, and return its target."""
    times, targets = arrivals.time, arrivals.target
    first = targets[0]
    arrivals.count -= 1
    last = arrivals.count
    time, i = times[uint64(last)], 0
    while 2 * i + 1 < last:
        child = 2 * i + 1
        child += times[uint64(child + 1)] < times[uint64(child)]
        if times[uint64(child)] >= time:
            break
        times[uint64(i)], targets[uint64(i)] = times[uint64(child)], targets[uint64(child)]
        i = child
    times[uint64(i)], targets[uint64(i)] = time, targets[uint64(last)]
    return first
