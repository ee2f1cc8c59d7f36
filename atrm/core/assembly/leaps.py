"""What the leaping solver needs beyond the channels."""

import math

import numpy as np

from atrm.core.assembly.arrays import empty, floats, ints
from atrm.core.compiler.memory import layout
from atrm.core.kernels import state as k
from atrm.core.kernels.state import Chemistry, LatticeState
from atrm.core.plan import Plan

_MOST_TURNS = 12  # of a molecule in a leap, on average; longer leaps would cost as much
_TURNS_TO_SPREAD = 0.25
_SLOWER = 0.25  # a reactant that diffuses at less than this share of what it changes can leave a sharp pattern


def _wall_rates(lattice: LatticeState, kinds: int) -> tuple[np.ndarray, np.ndarray]:
    """By species and wall; and by species, the most that they add up to in one compartment."""
    channels, rates = lattice.channels, np.zeros((kinds, 6))
    own = channels.kind == k.ABSORPTION
    rates[channels.species[own], channels.reaction[own]] = channels.rate[own]
    by_axis = rates.reshape(kinds, 3, 2)
    return rates, np.where(lattice.shape > 1, by_axis.max(axis=2), by_axis.sum(axis=2)).sum(axis=1)


def _effects(chemistry: Chemistry, reaction: int) -> dict[int, int]:
    start, end = chemistry.first_effect[reaction : reaction + 2]
    return {species: change for species, change in chemistry.effects[start:end].tolist() if change}


def _no_leaps() -> k.Leaps:
    slots = layout(k.Leaps)[0].items()
    return k.Leaps(**{name: empty(slot.element, slot.ndim) if slot.ndim else 0 for name, slot in slots})  # type: ignore[arg-type]


def leaps(plan: Plan, lattice: LatticeState, chemistry: Chemistry) -> k.Leaps:
    if lattice.solver < k.LEAP:
        return _no_leaps()
    channels, kinds, cells = lattice.channels, len(plan.model.diffusion), math.prod(plan.mesh.shape)
    hop_rate, (wall_rate, absorption) = channels.rate[:kinds], _wall_rates(lattice, kinds)
    turn_rate, effects = hop_rate + absorption, [_effects(chemistry, r) for r in range(len(chemistry.rate))]
    inflows, reactions, spreading, steep, inflow_rate = [], [], [], [], np.zeros(kinds)
    longest = min(_MOST_TURNS / turn_rate.max() if turn_rate.any() else math.inf, plan.dt or math.inf)
    for channel in np.flatnonzero(channels.kind >= k.ZEROTH_ORDER):
        reaction = channels.reaction[channel]
        reactants = [species for species in chemistry.reactants[reaction] if species >= 0]
        if not reactants and chemistry.products[reaction, 1] < 0:
            inflows.append(channel)
            inflow_rate[chemistry.products[reaction, 0]] += channels.rate[channel]
            continue
        fastest = max((turn_rate[species] for species in effects[reaction]), default=0)
        reactions.append(channel)
        steep.append(any(reactants.count(s) > 1 and effects[reaction].get(s, 0) >= 0 for s in reactants))
        spreading.append(_TURNS_TO_SPREAD / fastest if fastest else math.inf)
        if channels.zone[channel] >= 0 or any(turn_rate[species] < _SLOWER * fastest for species in reactants):
            longest = min(longest, spreading[-1])
    made = {species for changes in effects for species, change in changes.items() if change > 0}
    shares = np.diff([0, *lattice.direction_share, 1]).repeat(2) / 2  # by direction
    return k.Leaps(
        inflows=ints(inflows),
        reactions=ints(reactions),
        spreading_time=floats(spreading),
        is_steep=ints(steep),
        turn_rate=turn_rate,
        wall_rate=wall_rate,
        inflow_rate=inflow_rate,
        begets=ints(np.isin(np.arange(kinds), chemistry.reactants[chemistry.products[:, 0] >= 0])),
        may_appear=ints([plan.hybrid or species in made for species in range(kinds)]),
        split=shares / np.maximum(np.cumsum(shares[::-1])[::-1], 1e-300),
        middle=np.cumsum(shares)[::2].copy(),
        chance=np.zeros(64),
        pace=np.zeros(kinds),
        rate=np.zeros(len(reactions)),
        bulk_rate=np.zeros(len(reactions)),
        moving=np.zeros(cells, np.int64),
        arrived=np.zeros(cells, np.int64),
        leavers=empty(np.float64, 2),
        longest=longest,
        starts_gently=any(
            chemistry.reactants[r, 1] >= 0 or chemistry.products[r, 0] >= 0 for r in channels.reaction[reactions]
        ),
        many_hops=round(7 / shares[shares > 0].min()),
    )
