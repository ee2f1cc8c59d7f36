"""One species' hops, absorption and inflow over a stretch of any length.

Every molecule gets a Poisson number of turns, and in each it hops, is absorbed or stays. So it moves just as it would
one event at a time. The turns are counted down, and a molecule with n of them starts to move when n are left.
"""

import math

from numpy import uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.lattice.compartments import (
    CROSSING,
    adjacent,
    at_wall,
    hop_chance,
    is_counted,
    neighbour,
    on_border,
)
from atrm.core.kernels.random import exponential, uniform, wait
from atrm.core.kernels.state import ON_LATTICE, SINK, Leaps, State
from atrm.core.kernels.variates import LEAST_VARIANCE, binomial, poisson, rounded_normal

_NEGLECTED = 1e-6  # the chance that any molecule at all would have more turns than are counted


@kernel
def _count_turns(leaps: Leaps, mean: float, molecules: float) -> int:
    """Fill `chance[n]` with the chance of n turns, and return the most that need counting."""
    most, leaps.chance[0] = 0, math.exp(-mean)
    while (most < 2 * mean or leaps.chance[most] * molecules > _NEGLECTED) and most + 1 < len(leaps.chance):
        most += 1
        leaps.chance[most] = leaps.chance[most - 1] * mean / most
    return most


@inline
def _send(state: State, species: int, cell: int, direction: int, count: int) -> None:
    arrived = state.leaps.arrived
    to = neighbour(state.lattice, uint64(species), uint64(cell), uint64(2 * direction))
    if to < 0 and state.tiles.active:
        to = adjacent(state, cell, direction)
        passing = binomial(state.random, count, hop_chance(state, species, cell, to, direction))
        arrived[uint64(cell)], count = arrived[uint64(cell)] + count - passing, passing
    arrived[uint64(to & (CROSSING - 1))] += count


@inline
def _hop(state: State, species: int, cell: int, count: int) -> None:
    """Share the molecules among the directions: one by one if they are few, and else each direction in turn."""
    leaps, random, share = state.leaps, state.random, state.lattice.direction_share
    if count < leaps.many_hops:
        for _ in range(count):
            draw = uniform(random)
            axis = int(draw >= share[0]) + int(draw >= share[1])
            _send(state, species, cell, 2 * axis + int(draw >= leaps.middle[uint64(axis)]), 1)
        return
    for direction in range(6):
        chance, going = leaps.split[direction], count
        if chance < 1:
            variance = count * chance * (1 - chance)
            if variance < LEAST_VARIANCE:
                going = binomial(random, count, chance) if chance > 0 else 0
            else:
                going = min(rounded_normal(random, count * chance, variance, 1 - 2 * chance), count)
        _send(state, species, cell, direction, going)
        count -= going


@kernel
def _absorb(state: State, species: int, cell: int, count: int) -> int:
    """Return how many hop. The others are absorbed, or stay."""
    leaps, left = state.leaps, state.leaps.turn_rate[species]
    for wall in range(6 if on_border(state.lattice, species, cell) else 0):
        if leaps.wall_rate[species, wall] > 0 and at_wall(state.lattice, species, cell, wall):
            gone = binomial(state.random, count, leaps.wall_rate[species, wall] / left)
            state.chemistry.absorbed[species] += gone * (state.space.walls[species, wall] == SINK)
            count, left = count - gone, left - leaps.wall_rate[species, wall]
    hop_rate = state.lattice.channels.rate[species]
    hopping = binomial(state.random, count, hop_rate / left) if hop_rate > 0 else 0
    leaps.arrived[cell] += count - hopping
    return hopping


@kernel
def _take_turn(state: State, species: int) -> None:
    moving, arrived = state.leaps.moving, state.leaps.arrived
    absorbing = state.leaps.turn_rate[species] > state.lattice.channels.rate[species]
    for cell in range(state.lattice.cells):
        if moving[cell]:
            _hop(state, species, cell, _absorb(state, species, cell, moving[cell]) if absorbing else moving[cell])
    for cell in range(state.lattice.cells):
        moving[cell], arrived[cell] = arrived[cell], 0


@kernel
def _start_moving(state: State, species: int, chance: float) -> None:
    """If few start, the molecules of all compartments are laid end to end, and one wait skips those that do not."""
    counts, moving, random = state.lattice.counts[species], state.leaps.moving, state.random
    gap = -1 / math.log1p(-chance) if chance < 1 else 0.0
    ahead = wait(random, 1.0) * gap
    for cell in range(state.lattice.cells):
        left, starting = counts[cell], 0
        if ahead >= left:
            ahead -= left
            continue
        while ahead < left and left * chance < 2 * LEAST_VARIANCE:
            left, starting, ahead = left - int(ahead) - 1, starting + 1, exponential(random) * gap
        if ahead < left:
            starting = 1 + binomial(random, left - int(ahead) - 1, chance)
            left, ahead = 0, exponential(random) * gap
        ahead -= left
        counts[cell], moving[cell] = counts[cell] - starting, moving[cell] + starting


@kernel
def _let_in(state: State, species: int, duration: float) -> None:
    lattice, channels, zones = state.lattice, state.lattice.channels, state.lattice.zones
    for channel in state.leaps.inflows:
        reaction, zone, mean = channels.reaction[channel], channels.zone[channel], channels.rate[channel] * duration
        if state.chemistry.products[reaction, 0] == species:
            for k in range(lattice.cells if zone < 0 else zones.size[zone]):
                cell = k if zone < 0 else signed(zones.members[zone, k])
                if is_counted(state, species, cell):
                    count = poisson(state.random, mean if zone < 0 else mean * zones.weight[zone, cell])
                    state.leaps.moving[cell] += count
                    state.chemistry.fired[ON_LATTICE, reaction] += count


@kernel
def transport(state: State, species: int, duration: float) -> None:
    lattice, leaps = state.lattice, state.leaps
    mean, counts = leaps.turn_rate[species] * duration, lattice.counts[species]
    molecules = (lattice.tickets.peak[species] + leaps.inflow_rate[species] * duration + 1) * lattice.cells
    most, more = _count_turns(leaps, mean, molecules) if mean > 0 else 0, 0.0
    for turns in range(most, -1, -1):
        # A molecule that enters at a uniform moment has this many turns with the chance `more` / `mean`.
        if leaps.inflow_rate[species] > 0 and (more > 0 or most == 0):
            _let_in(state, species, duration * more / mean if most else duration)
        if turns:
            more += leaps.chance[turns]
            _start_moving(state, species, leaps.chance[turns] / leaps.chance[: turns + 1].sum())
            _take_turn(state, species)
    for cell in range(lattice.cells):
        counts[cell], leaps.moving[cell] = counts[cell] + leaps.moving[cell], 0
    lattice.events += lattice.cells * (most + 1)
