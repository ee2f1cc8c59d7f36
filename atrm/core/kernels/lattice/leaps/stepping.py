"""How long a leap may be, whether leaping pays, and the leap itself: half the transport, the reactions, the other half.

Transport is right over any time. A leap is kept short for the reactions, and for their interplay with transport.
"""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.lattice.compartments import EXITED, PAUSED, REACHED, REVIEW, propensity, total_propensity
from atrm.core.kernels.lattice.leaps.reactions import MANY_MOLECULES, react
from atrm.core.kernels.lattice.leaps.transport import transport
from atrm.core.kernels.state import MOST_LEAPT, WORK_PER_CALL, LatticeState, State

_TURNOVER = 0.03  # the greatest share of a species' molecules that react in a leap
_GAIN = 0.1  # and the greatest by which other species' reactions add to one that begets nothing; inflow may double it
_STEEP = 4  # how many times shorter it is where growth may go as a square, which makes an explosion of a small delay
# After a start or a change, inflow and diffusion make rates go as powers of the time since. A leap is at most this
# share of that time, and the first ones are this share of what they could otherwise be.
_AGEING, _FIRST_LEAP = 0.05, 0.005
# What a leap costs in one compartment, in exact events: for a reaction, a species that moves, and each of its turns.
_REACTION_COST, _SPECIES_COST, _TURN_COST = 4, 12, 20
_ROUNDING = 1e-12


@kernel
def _find_peaks(lattice: LatticeState) -> None:
    for species in range(len(lattice.counts)):
        peak = 0
        for count in lattice.counts[species, : lattice.cells]:
            peak = max(peak, count)
        lattice.tickets.peak[species] = peak
        lattice.events += WORK_PER_CALL * (peak > MOST_LEAPT)  # so that Python ends the run before a count overflows


@kernel
def _gains_of_parted(state: State, channel: int, room: float, bound: float) -> float:
    """How often in unit time a reaction of several reactants can fire `room` times in a compartment.

    `bound` is its rate if they all met. Transport raises the present rate by at most `bound` for each turn.
    """
    turn_rate, present = 0.0, 0.0
    for species in state.chemistry.reactants[state.lattice.channels.reaction[channel]]:
        turn_rate += state.leaps.turn_rate[species] if species >= 0 else 0.0
    if not 0 < turn_rate < bound / room:
        return bound / room
    for cell in range(state.lattice.cells):
        present = max(present, propensity(state, channel, cell))
    return min(bound / room, present / room + math.sqrt(turn_rate * bound / room))


@kernel
def _longest_leap(state: State) -> float:
    """Rates are taken as if the fullest compartments of all species were one, since transport may bring that about."""
    leaps, peak, pace = state.leaps, state.lattice.tickets.peak, state.leaps.pace
    chemistry, longest = state.chemistry, leaps.longest
    for species in range(len(pace)):
        pace[species] = _TURNOVER * leaps.inflow_rate[species] / max(peak[species], MANY_MOLECULES)
    for number, channel in enumerate(leaps.reactions):
        reaction, rate = state.lattice.channels.reaction[channel], state.lattice.channels.rate[channel]
        reactants, fewest, made = chemistry.reactants[reaction], math.inf, 0
        for species in reactants:
            if species >= 0:
                most = max(peak[species], leaps.may_appear[species])
                rate, fewest = rate * most, min(fewest, most)
        if not fewest:
            continue
        for k in range(chemistry.first_effect[reaction], chemistry.first_effect[reaction + 1]):
            species, change = chemistry.effects[k, 0], chemistry.effects[k, 1]
            if not change:
                continue
            feeds_on = change > 0 and leaps.begets[species] != 0
            caution = _STEEP if feeds_on and leaps.is_steep[number] else 1
            if species == reactants[0] or species == reactants[1] or species == reactants[2]:
                pace[species] += caution * abs(change) * rate / max(peak[species], 1)
            else:
                room = (_TURNOVER / caution if feeds_on else _GAIN) * max(peak[species], MANY_MOLECULES) / change
                may_be_parted = reactants[1] >= 0 and room < _TURNOVER * fewest
                gains = _gains_of_parted(state, channel, room, rate) if may_be_parted else rate / room
                pace[species] += _TURNOVER * gains
            made += max(change, 0)
        # A molecule that makes many others in a leap would leave them in one heap, unless that is too short to spread.
        longest = min(longest, max(leaps.spreading_time[number], _TURNOVER * fewest / (rate * max(made, 1))))
    for species in range(len(pace)):
        longest = min(longest, _TURNOVER / pace[species])
    if leaps.starts_gently:
        longest = min(longest, max(_FIRST_LEAP * longest, _AGEING * (state.lattice.time - state.lattice.began)))
    return longest


@kernel
def leaping_pays(state: State) -> bool:
    """It finds the peaks, with which leaps start."""
    lattice, rate = state.lattice, 0.0
    _find_peaks(lattice)
    for cell in range(lattice.cells):
        rate += total_propensity(state, cell)
    longest, cost = _longest_leap(state), float(_REACTION_COST * (len(state.leaps.reactions) + 1))
    for turn_rate in state.leaps.turn_rate:
        cost += _SPECIES_COST + _TURN_COST * turn_rate * longest if turn_rate else 0.0
    return rate * longest > cost * (lattice.cells + 2) / (1 + lattice.leaping)  # less, so that it does not come and go


@inline
def _end_of_leap(time: float, longest: float) -> float:
    """Leaps end on every multiple of the next power of ten, so that stopping at a round time changes nothing."""
    unit = 10.0 ** math.ceil(math.log10(longest))
    left = (math.floor(time / unit * (1 + _ROUNDING)) + 1) * unit - time
    return time + left / math.ceil(left / longest - 1e-6)


@kernel
def _leap(state: State, duration: float) -> None:
    for half in range(2):
        for species in range(len(state.lattice.counts)):
            transport(state, species, duration / 2)
        if half == 0:
            react(state, duration)
    _find_peaks(state.lattice)


@kernel
def run_leaps(state: State, until: float) -> int:
    lattice, leaps = state.lattice, state.leaps
    if leaps.leaver_count:
        leaps.leaver_count -= 1
        leaver = leaps.leavers[leaps.leaver_count]
        lattice.leaver, lattice.leaver_cell, lattice.leaver_age = ~int(leaver[0]), int(leaver[1]), leaver[2]
        return EXITED
    if lattice.events >= lattice.review_at:
        return REVIEW
    if lattice.time >= until * (1 - _ROUNDING):
        return REACHED
    longest, left = _longest_leap(state), until - lattice.time
    if state.dt > 0:
        end = lattice.time + left / max(math.ceil(left / longest - 1e-6), 1)
    else:
        end = _end_of_leap(lattice.time, longest) if longest < 1e100 else until
    if not lattice.time < end < until * (1 + _ROUNDING):
        end = min(until, max(end, lattice.time * (1 + 1e-15)))
    _leap(state, end - lattice.time)
    lattice.time = end
    return PAUSED
