"""The events of a compartment, and the two solvers' state."""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from atrm.core.assembly.arrays import empty, floats, ints, padded
from atrm.core.assembly.regions import largest_share, zone_of, zones_of
from atrm.core.kernels import state as k
from atrm.core.model import Bath, Reaction, Source
from atrm.core.model.supply import WALLS
from atrm.core.plan import Plan, absorbing_walls

_SOLVERS = {"auto": k.AUTO, "nsm": k.NSM, "bundles": k.BUNDLES, "leap": k.LEAP, "only leaps": k.ONLY_LEAPS}


class _Channel(NamedTuple):
    kind: int
    species: int
    reaction: int
    zone: int
    rate: float
    pool: int  # the entry of `Tickets.sizes` that it draws from
    partner: int = -1


def _wall_rate(plan: Plan, species: str, wall: str) -> float:
    """The rate at which a molecule beside a wall reaches it, half a compartment away."""
    return 2 * plan.model.diffusion[species] / plan.mesh.side[WALLS.index(wall) // 2] ** 2


def _exit_rate(plan: Plan, species: str) -> float:
    """The rate at which a molecule in the last layer crosses the interface."""
    if getattr(plan.method, "coupling", None) == "matched":
        return _wall_rate(plan, species, "x+")
    return 2 / plan.mesh.side[0] * math.sqrt(plan.model.diffusion[species] / (math.pi * plan.dt))


def compartment_rate(plan: Plan, process: Reaction | Source | Bath) -> float:
    volume = plan.mesh.volume
    if isinstance(process, Source):
        return process.flux * math.prod(np.delete(plan.mesh.side, WALLS.index(process.wall) // 2))
    if isinstance(process, Bath):
        return process.concentration * volume * _wall_rate(plan, process.species, process.wall)
    zone = zone_of(plan, process)
    boost = plan.boosts.get(tuple(sorted(process._reactants)), 1.0) if zone is None else 1.0
    return process.rate * boost * largest_share(plan, zone) / volume ** (len(process._reactants) - 1)


def _channels(plan: Plan, hop_rate: float) -> Iterator[_Channel]:
    model, zones, kinds = plan.model, zones_of(plan), len(plan.model.diffusion)
    for s, diffusion in enumerate(model.diffusion.values()):
        yield _Channel(k.HOP, s, -1, -1, diffusion * hop_rate, s)
    if not hasattr(plan.method, "h"):
        return
    for s, species in enumerate(model.diffusion):
        if plan.planar:
            yield _Channel(k.EXIT, s, WALLS.index("x+"), -1, _exit_rate(plan, species), kinds + s)
        for wall in absorbing_walls(model, species):
            yield _Channel(k.ABSORPTION, s, WALLS.index(wall), -1, _wall_rate(plan, species, wall), kinds + s)
    for number, process in enumerate(plan.processes):
        zone = -1 if (where := zone_of(plan, process)) is None else zones.index(where)
        if reactants := [*map(model._index, getattr(process, "_reactants", ()))]:
            kind = k.FIRST_ORDER if len(reactants) == 1 else k.HIGHER_ORDER
            first, *partners = sorted(reactants)
            yield _Channel(kind, first, number, zone, compartment_rate(plan, process), first, *partners[:1])
        else:
            yield _Channel(k.ZEROTH_ORDER, -1, number, zone, compartment_rate(plan, process), 2 * kinds + 1 + zone)


def _is_plain(plan: Plan, channel: _Channel) -> bool:
    """In a mosaic, a product may be a particle where the reactants are not."""
    reaction = plan.processes[channel.reaction] if channel.kind >= k.FIRST_ORDER else None
    if not isinstance(reaction, Reaction) or channel.zone >= 0 or len(reaction._reactants) > 2:
        return False
    return not (plan.tiled and plan.hybrid) or {*reaction._products} <= {*reaction._reactants}


def _bounds(plan: Plan, channels: list[_Channel], pools: int) -> k.Bounds:
    kinds, inner, leaves = len(plan.model.diffusion), 0, 1
    affected: list[list[int]] = [[] for _ in range(kinds + 1)]
    for number, channel in enumerate(channels):
        reactants = plan.processes[channel.reaction]._reactants if channel.kind == k.HIGHER_ORDER else ()  # type: ignore[union-attr]
        for species in {channel.species, *map(plan.model._index, reactants)}:
            affected[species].append(number)
    while leaves * k.FANOUT < len(channels):
        inner, leaves = inner + leaves, leaves * k.FANOUT
    slots = leaves * k.FANOUT if inner else len(channels)
    sums = np.zeros((inner + leaves, k.FANOUT + 1))
    sums[0, slots + 1 : k.FANOUT] = np.inf  # where the root has no more children
    return k.Bounds(
        pool=ints(padded([channel.pool for channel in channels], slots, 0)),
        reserved=np.zeros(pools, np.int64),
        slack=np.zeros(pools, np.int64),
        rate=np.zeros(slots),
        per_rate=np.full(slots, np.inf),
        affected=ints([number for numbers in affected for number in numbers]),
        first_affected=ints([0, *accumulate(map(len, affected))]),
        sums=sums,
        stale=np.zeros(inner + leaves + 1, np.int64),
        is_stale=np.zeros(inner + leaves, np.int64),
        inner=inner,
    )


def _tickets(kinds: int, bounds: k.Bounds) -> k.Tickets:
    return k.Tickets(
        cell=empty(np.uint32),
        first=np.zeros(kinds, np.int64),
        most=np.zeros(kinds, np.int64),
        held=np.empty((kinds, 0), np.uint32),
        sizes=np.zeros_like(bounds.reserved),
        peak=np.zeros(kinds, np.int64),
        bounds=bounds,
        scratch=np.zeros(k.LANES, np.float32),
        waits=np.zeros(k.LANES),
        picks=np.zeros(k.LANES + 1),
        directions=np.zeros(k.LANES, np.uint8),
    )


def lattice(plan: Plan, layers: int) -> k.LatticeState:
    mesh, kinds = plan.mesh, len(plan.model.diffusion)
    by_axis = np.cumsum([2 / side**2 if n > 1 else 0.0 for n, side in zip(mesh.shape, mesh.side, strict=True)])
    channels = list(_channels(plan, by_axis[2]))
    *numbers, rate, _, partner = zip(*channels, strict=True)
    kind, species, reaction, zone = map(ints, numbers)
    is_plain = np.array([_is_plain(plan, channel) for channel in channels], np.uint8)
    return k.LatticeState(
        shape=ints(mesh.shape),
        side=floats(mesh.side),
        per_side=1 / floats(mesh.side),
        direction_share=by_axis[:2] / (by_axis[2] or 1),
        counts=np.empty((kinds, 0), np.int64),
        place=np.empty((kinds, 0), np.uint16),
        moves=np.zeros(4 * len(WALLS), np.int64),
        channels=k.Channels(kind, species, reaction, zone, ints(partner), is_plain, floats(rate)),
        zones=k.Zones(empty(np.float32, 2), empty(np.uint32, 2), empty(np.int64)),
        tickets=_tickets(kinds, _bounds(plan, channels, 2 * kinds + 1 + len(zones_of(plan)))),
        queue=k.EventQueue(empty(np.float64), empty(np.uint32), empty(np.uint32), empty(np.float64)),
        solver=_SOLVERS[getattr(plan.method, "_probe", None) or getattr(plan.method, "solver", "auto")],
        layers=layers,
        face=mesh.face,
        place_step=int(plan.tiled or any(isinstance(source, Bath) for source in plan.model.sources)),
        coupled=int(plan.planar),
    )
