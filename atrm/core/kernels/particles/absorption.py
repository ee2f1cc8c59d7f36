"""A particle's way into the lattice: whether and when it is absorbed, and the queue that it then waits in."""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.random import exponential, normal, uniform
from atrm.core.kernels.state import Arrivals, LatticeState, Random, State

FREE = 2.0  # in place of the fraction of its path after which a particle is absorbed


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
def meet_interface(state: State, u: float, v: float, spread: float, draw: float) -> tuple[float, float]:
    """The fate of a path that `touches`: the fraction of it before absorption or FREE, and its last distance.

    The classic interface absorbs it at the end. The matched one is a Robin wall of reactivity 2D/h: it pushes
    the path back until, by Lévy's theorem, the push in all exceeds an exponential depth of mean h/2.
    """
    if not state.interface.matched:
        return 1.0, 0.0
    lowest = (u + v - math.sqrt((v - u) * (v - u) + 4 * spread * draw)) / 2
    depth = exponential(state.random) * state.lattice.side[0] / 2
    if lowest > -depth:
        return FREE, v - lowest
    return _passage_fraction(state.random, u + depth, abs(v + depth), spread), 0.0


@inline
def face_cell(lattice: LatticeState, y: float, z: float) -> int:
    """The number within a layer of the compartment at (y, z)."""
    row = min(int(y * lattice.per_side[1]), lattice.shape[1] - 1)
    return row * lattice.shape[2] + min(int(z * lattice.per_side[2]), lattice.shape[2] - 1)


@inline
def queue_arrival(state: State, species: int, y: float, z: float, time: float) -> None:
    arrivals = state.arrivals
    times, targets, i = arrivals.time, arrivals.target, arrivals.count
    if i == len(times):
        raise BufferFull
    arrivals.count += 1
    while i > 0 and times[uint64((i - 1) >> 1)] > time:
        parent = (i - 1) >> 1
        times[uint64(i)], targets[uint64(i)] = times[uint64(parent)], targets[uint64(parent)]
        i = parent
    times[uint64(i)] = time
    targets[uint64(i)] = (species << 32) + face_cell(state.lattice, y, z)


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
