"""The reactions, sources and baths as tables, and the pairs that particles search for."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from atrm.core.assembly.arrays import empty, floats, ints, padded
from atrm.core.assembly.capacity import cell_list
from atrm.core.assembly.lattice import compartment_rate
from atrm.core.assembly.places import Places, places
from atrm.core.assembly.regions import regions_of
from atrm.core.binding import depletion
from atrm.core.encounters import Pair
from atrm.core.kernels import state as k
from atrm.core.model import Bath, Reaction, Source
from atrm.core.model.geometry import cover, extent
from atrm.core.model.supply import WALLS
from atrm.core.plan import Plan

_PADDED_EFFECTS = 3  # a loop over as many for each reaction is not mispredicted
_MOST_SEARCH_CELLS = 2**30  # along one axis
_MOST_INLETS = 128  # boxes, at one depth, around a region in which particles appear


def _separation(plan: Plan, process: Reaction | Source | Bath) -> float:
    if not isinstance(process, Reaction):
        return 0.0
    if process.unbinding_radius is None and len(process._reactants) < 2 and process not in plan.siblings:
        pair = plan.pairs.get(tuple(sorted(process._products)))
        return -((pair and plan.dt and pair.reactions[0].radius) or 0.0)
    return process.unbinding_radius or 0.0


def _inlets(plan: Plan, process: Reaction | Source | Bath, lifetime_rates: np.ndarray) -> Iterator[list[float]]:
    """For each box: the rate per length of x, or in all on a wall across x, and two corners."""
    model, boxes = plan.model, [plan.model._box]
    if isinstance(process, Reaction):
        rate = process.rate
        if process._reactants:
            return
        if process.where is not None:
            found = cover(process.where, model.size, tuple(extent(process.where, model.size, model._box)), _MOST_INLETS)
            boxes = np.stack([found.low, found.high]).T.tolist()
    else:
        axis, side = divmod(WALLS.index(process.wall), 2)
        boxes[0][axis] = (boxes[0][axis][side],) * 2
        if isinstance(process, Source):
            rate = process.flux
        else:  # see `inflow`
            rate = 2 * process.concentration * math.sqrt(model.diffusion[process.species] / (math.pi * plan.dt))
            rate *= 1 + lifetime_rates[model._index(process.species)] * plan.dt
    for box in boxes:
        low, high = zip(*box, strict=True)
        yield [math.prod([rate, *(b - a for a, b in box[1:] if b > a)]), *padded(low, 3, 0), *padded(high, 3, 0)]


def _effects(reactants: list[int], products: list[int]) -> list[tuple[int, int]]:
    changes, first = Counter(products), min(reactants, default=0)
    changes.subtract(reactants)
    loss = min(changes[first], 0)
    changes[first] -= loss
    return [(first, loss), *((species, change) for species, change in changes.items() if change)]


def chemistry(plan: Plan) -> k.Chemistry:
    model, processes, zones, kinds = plan.model, plan.processes, regions_of(plan), len(plan.model.diffusion)
    rows = [places(model, p) if isinstance(p, Reaction) else Places([], [p.species], (0, 0), 0.0) for p in processes]
    rates = floats([p.rate if isinstance(p, Reaction) else 0.0 for p in processes])
    width = max((len(row.products) for row in rows), default=0) + 1
    reactants = ints([padded([*map(model._index, row.reactants)], 3, -1) for row in rows], -1, 3)
    alone = (reactants[:, 0] >= 0) & (reactants[:, 1] < 0)
    lifetime_rates = floats(np.bincount(reactants[alone, 0], rates[alone], kinds))
    inlets = [[n, *box] for n, p in enumerate(processes if plan.dt else ()) for box in _inlets(plan, p, lifetime_rates)]
    effects = [_effects([*map(model._index, row.reactants)], [*map(model._index, row.products)]) for row in rows]
    least = min(max(map(len, effects), default=0), _PADDED_EFFECTS)
    effects = [padded(own, least, (own[0][0], 0)) for own in effects]
    return k.Chemistry(
        diffusion=floats(list(model.diffusion.values())),
        lifetime_rate=lifetime_rates,
        rate=rates,
        zone=ints([zones.index(p.where) if isinstance(p, Reaction) and p.where is not None else -1 for p in processes]),
        bath=ints([WALLS.index(p.wall) if isinstance(p, Bath) else -1 for p in processes]),
        reactants=reactants,
        products=ints([padded([*map(model._index, row.products)], width, -1) for row in rows], -1, width),
        effects=ints([effect for own in effects for effect in own], -1, 2),
        first_effect=ints(np.cumsum([0, *map(len, effects)])),
        separation=floats([_separation(plan, process) for process in processes]),
        share=floats([row.share for row in rows]),
        anchors=ints([row.anchors for row in rows], -1, 2),
        siblings=ints([process in plan.siblings for process in processes]),
        inlets=floats(inlets, -1, 8),
        fired=np.zeros((2, len(rows)), np.int64),
        absorbed=np.zeros(kinds, np.int64),
    )


def _search_cells(length: float, radius: float) -> tuple[int, float]:
    """How many cells wider than two radii an axis has, and how many per unit length."""
    density = 1 / (2.000001 * radius)
    if length == math.inf:
        return _MOST_SEARCH_CELLS, density
    cells = int(min(max(length * density, 1), _MOST_SEARCH_CELLS))
    return cells, cells / length


def _mixed_rate(plan: Plan, pair: Pair) -> float:
    """A bound on that of a particle with one molecule of a mosaic's compartment."""
    return pair.rate * max(compartment_rate(plan, r) / r.rate for r in pair.reactions) if plan.tiled else 0.0


def pairs(plan: Plan) -> k.Pairs:
    model, bindings, is_used = plan.model, plan.bindings, bool(plan.bindings)
    search = floats([padded([_search_cells(n, b.radius) for n in model.size], 3, (1, 0)) for b in bindings], -1, 3, 2)
    searched = [min(b.probability * (2 if plan.has_images(b.pair) else 1), 1) for b in bindings]
    return k.Pairs(
        species=ints([sorted(map(model._index, b.pair.species)) for b in bindings], -1, 2),
        radius=floats([b.radius for b in bindings]),
        hazard=floats([-math.log1p(-chance) if chance < 1 else math.inf for chance in searched]),
        rate=floats([b.pair.rate for b in bindings]),
        depletion=floats([depletion(b, plan.dt) * b.pair.is_confined for b in bindings]),
        sibling_time=floats([b.sibling_time for b in bindings]),
        oversampling=floats([chance / b.probability for chance, b in zip(searched, bindings, strict=True)]),
        lattice_rate=floats([_mixed_rate(plan, b.pair) for b in bindings]),
        cells=search[..., 0].astype(np.int64),
        density=search[..., 1].copy(),
        first=cell_list(0),
        second=cell_list(0),
        slots=np.zeros(k.BATCH * is_used, np.uint32),
        winners=np.zeros((4, (k.BATCH + 16) * is_used), np.uint32),
        overshoot=np.zeros(k.BATCH * is_used),
        marks=np.zeros(8 * k.BATCH * is_used, np.uint8),
        corners=np.zeros((4, (16 * k.BATCH + 16) * is_used), np.uint32),
        candidates=np.zeros((5, (k.BATCH + 16) * is_used), np.uint32),
        squares=np.zeros(k.BATCH * is_used),
        hits=empty(np.int64, 2),
        lost=np.zeros(len(bindings)),
        hidden=np.zeros(len(bindings)),
    )
