"""Toss a coin of probability P for each of many slots, at a cost for the winners alone.

The items that have slots take turns in BATCH lanes. A lane holds a unit exponential, of which each slot uses up the
hazard -log(1 - P), and the slot in which it runs out has won. That is one subtraction for each item, in vectors.
"""

from numpy import int32, uint64

from atrm.core.compiler.jit import inline, kernel, signed
from atrm.core.kernels.marks import GROUP, marked, take_first
from atrm.core.kernels.particles.candidates import BUCKET, CORNER, PARTICLE, RANK, look_up, measure
from atrm.core.kernels.particles.cells import CACHED, fetch
from atrm.core.kernels.random import GREATEST_EXPONENTIAL, exponential
from atrm.core.kernels.state import BATCH, CellList, State

OWNER_SHIFT = 8  # of the particle, in an entry of the list of corners


@inline
def _hazard(state: State, channel: int) -> float:
    return min(state.pairs.hazard[channel], GREATEST_EXPONENTIAL + 1)


@kernel
def _pass_on(state: State, channel: int, own: int, other: CellList, count: int, by_rank: bool) -> int:
    """Measure each winner's slot, and toss for its lower ones. Those that win again stay: returns how many."""
    pairs, winners, overshoot, hazard = state.pairs, state.pairs.winners, state.pairs.overshoot, _hazard(state, channel)
    slot, wins_again, gap, kept = winners[RANK], pairs.marks[2 * BATCH :], 1 / hazard, uint64(0)
    for k in range(count):
        slot[k] = int32(min(overshoot[k] * gap, float(int32(slot[k]) - 1)))
    for k in range(count):
        overshoot[k] = exponential(state.random)
    for k in range(count):
        overshoot[k] = hazard * int32(slot[k]) - overshoot[k]
        wins_again[k] = overshoot[k] > 0
    for row in range(len(winners)):
        for k in range(count):
            pairs.candidates[row, k] = winners[row, k]
    for group in range(0, count, GROUP):
        bits = marked(wins_again, group, count)
        while bits:
            j, bits = take_first(bits, group)
            for row in range(4):
                winners[row, kept] = winners[row, j]
            overshoot[kept], kept = overshoot[j], kept + uint64(1)
    if by_rank:
        look_up(state, channel, own, other, count)
    else:
        measure(state, channel, own, other, count, False)
    return signed(kept)


@inline
def toss(
    state: State, channel: int, own: int, other: CellList, start: int, first: int, size: int, count: int, by_rank: bool
) -> int:
    """For the `slots` of `size` particles from `start` on, or else for those of their listed corners from `first` on.

    `count` winners are waiting to be measured. Returns how many are then.
    """
    pairs, ahead, slots, marks = state.pairs, state.random.ahead, state.pairs.slots, state.pairs.marks
    winners, corners, doublings = pairs.winners, pairs.corners, state.space.dimensions if by_rank else 0
    weight, is_far = _hazard(state, channel) * (1 << doublings), other.buckets > CACHED
    for k in range(size):
        ahead[k] -= weight * int32(slots[k])
        marks[k] = ahead[k] < 0
    for group in range(0, size, GROUP):
        while count > BATCH - GROUP:
            count = _pass_on(state, channel, own, other, count, by_rank)
        bits = marked(marks, group, size)
        while bits:
            (lane, bits), at = take_first(bits, group), uint64(count)
            winners[RANK, at], pairs.overshoot[at], count = slots[lane] << doublings, -ahead[lane], count + 1
            ahead[lane] = exponential(state.random)
            if by_rank:
                winners[PARTICLE, at] = start + signed(lane)
                if is_far:
                    fetch(state, own, start + signed(lane))
            else:
                entry, winners[BUCKET, at] = (
                    corners[CORNER, uint64(first) + lane],
                    corners[BUCKET, uint64(first) + lane],
                )
                winners[PARTICLE, at], winners[CORNER, at] = start + (entry >> OWNER_SHIFT), entry & 15
    return count


@inline
def finish_tosses(state: State, channel: int, own: int, other: CellList, count: int, by_rank: bool) -> None:
    while count:
        count = _pass_on(state, channel, own, other, count, by_rank)
