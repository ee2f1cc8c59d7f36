"""The reactions of each compartment over a leap.

Where a reaction's reactants and events are many, they are drawn in two halves by Anderson and Mattingly's trapezoidal
rule, whose errors in means and variances are of second order. All others happen one by one, at their exact times.
"""

from atrm.core.compiler.jit import inline, kernel
from atrm.core.compiler.memory import BufferFull
from atrm.core.kernels.lattice.compartments import products_leave, propensity, use_up_reactants
from atrm.core.kernels.random import exponential, uniform, wait
from atrm.core.kernels.state import ON_LATTICE, State
from atrm.core.kernels.variates import LEAST_VARIANCE, poisson

MANY_MOLECULES = 100
_MANY_EVENTS = LEAST_VARIANCE


@inline
def _fire(state: State, reaction: int, cell: int, count: int) -> None:
    """This many times, or as often as the reactants allow."""
    chemistry, counts = state.chemistry, state.lattice.counts
    first, last = chemistry.first_effect[reaction], chemistry.first_effect[reaction + 1]
    for k in range(first, last):
        if counts[chemistry.effects[k, 0], cell] + count * chemistry.effects[k, 1] < 0:
            count = counts[chemistry.effects[k, 0], cell] // -chemistry.effects[k, 1]
    for k in range(first, last):
        counts[chemistry.effects[k, 0], cell] += count * chemistry.effects[k, 1]
    chemistry.fired[ON_LATTICE, reaction] += count


@kernel
def _set_aside(state: State, reaction: int, cell: int, age: float) -> None:
    """An event whose products are not all lattice is finished after the leap."""
    leaps = state.leaps
    if leaps.leaver_count == len(leaps.leavers):
        raise BufferFull
    use_up_reactants(state, reaction, cell)
    leaver = leaps.leavers[leaps.leaver_count]
    leaver[0], leaver[1], leaver[2] = reaction, cell, age
    leaps.leaver_count += 1


@inline
def _update_rates(state: State, cell: int) -> float:
    """Those of the reactions that are not drawn in bulk. Returns their sum."""
    leaps, total = state.leaps, 0.0
    for k in range(len(leaps.reactions)):
        leaps.rate[k] = rate = 0.0 if leaps.bulk_rate[k] else propensity(state, leaps.reactions[k], cell)
        total += rate
    return total


@kernel
def _react_one_by_one(state: State, cell: int, left: float, stop: float, total: float) -> None:
    """By the direct method, while the time `left` of the leap falls to `stop`."""
    leaps = state.leaps
    while leaps.ahead < total * (left - stop):
        left -= leaps.ahead / total
        pick, chosen = uniform(state.random) * total, 0
        for k in range(len(leaps.reactions)):
            chosen, pick = k if leaps.rate[k] > 0 and pick >= 0 else chosen, pick - leaps.rate[k]
        reaction = state.lattice.channels.reaction[leaps.reactions[chosen]]
        if state.tiles.mosaic and products_leave(state, reaction, cell):
            _set_aside(state, reaction, cell, left)
        else:
            _fire(state, reaction, cell, 1)
        leaps.ahead, total = exponential(state.random), _update_rates(state, cell)
        state.lattice.events += 1
    leaps.ahead -= total * (left - stop)


@kernel
def _is_plentiful(state: State, reaction: int, cell: int) -> bool:
    for species in state.chemistry.reactants[reaction]:
        if species >= 0 and state.lattice.counts[species, cell] < MANY_MOLECULES:
            return False
    return not (state.tiles.mosaic and products_leave(state, reaction, cell))


@kernel
def _react_in_bulk(state: State, cell: int, duration: float) -> None:
    """The second half makes up for the change of the rates in the first."""
    leaps = state.leaps
    for half in range(2):
        for k in range(len(leaps.reactions)):
            leaps.rate[k] = leaps.bulk_rate[k]
            if half and leaps.bulk_rate[k]:
                leaps.rate[k] = 2 * propensity(state, leaps.reactions[k], cell) - leaps.bulk_rate[k]
        for k in range(len(leaps.reactions)):
            if leaps.rate[k] > 0:
                count = poisson(state.random, leaps.rate[k] * duration / 2)
                _fire(state, state.lattice.channels.reaction[leaps.reactions[k]], cell, count)


@kernel
def react(state: State, duration: float) -> None:
    leaps, lattice = state.leaps, state.lattice
    leaps.ahead = wait(state.random, 1.0)
    for cell in range(lattice.cells if len(leaps.reactions) else 0):
        total, in_bulk = 0.0, False
        for k in range(len(leaps.reactions)):
            channel = leaps.reactions[k]
            rate = propensity(state, channel, cell)
            many = rate * duration >= _MANY_EVENTS and _is_plentiful(state, lattice.channels.reaction[channel], cell)
            leaps.bulk_rate[k], leaps.rate[k] = rate * many, rate * (not many)
            total, in_bulk = total + leaps.rate[k], in_bulk | many
        _react_one_by_one(state, cell, duration, duration / 2 * in_bulk, total)
        if in_bulk:
            _react_in_bulk(state, cell, duration)
            _react_one_by_one(state, cell, duration / 2, 0.0, _update_rates(state, cell))
    lattice.events += lattice.cells * len(leaps.reactions)
