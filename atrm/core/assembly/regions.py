"""Regions as the kernels see them: as programs for particles, and as shares of compartments for the lattice."""

import math
from functools import lru_cache

import numpy as np

from atrm._errors import InputError
from atrm.core.assembly.arrays import floats, ints, padded
from atrm.core.kernels import state as k
from atrm.core.model import Ball, Bath, Mask, Reaction, Region, Source
from atrm.core.model.geometry import last_edge, shares
from atrm.core.model.regions import Combination, Size
from atrm.core.model.supply import WALLS
from atrm.core.plan import Mesh, Plan, check_compartments

# What a rate on the lattice varies with: a region, the name of a wall, or a reaction that is calibrated by its share.
Zone = Region | str | Reaction

_DEEPEST_STACK = 62


def regions_of(plan: Plan) -> list[Region]:
    return list(dict.fromkeys(p.where for p in plan.processes if isinstance(p, Reaction) and p.where is not None))


def zone_of(plan: Plan, process: Reaction | Source | Bath) -> Zone | None:
    if not isinstance(process, Reaction):
        return process.wall
    species = tuple(sorted(process._reactants))
    return process if species in plan.boosts and plan.pairs[species].is_confined else process.where


def zones_of(plan: Plan) -> list[Zone]:
    zones = (zone_of(plan, process) for process in plan.processes if hasattr(plan.method, "h"))
    return list(dict.fromkeys(zone for zone in zones if zone is not None))


class _Programs:
    def __init__(self, size: Size) -> None:
        self.size = size
        self.operations: list[list[int]] = []
        self.numbers: list[list[float]] = []
        self.pixels = bytearray()

    def add(self, region: Region, depth: int = 0) -> None:
        if depth > _DEEPEST_STACK:
            raise InputError(f"A region is nested more than {_DEEPEST_STACK} deep. Simplify it, or make it a Mask.")
        if isinstance(region, Combination):
            for number, part in enumerate(region.parts):
                self.add(part, depth + (number > 0))
                if number or region.operator == "~":
                    self._append([{"&": k.AND, "|": k.OR, "~": k.NOT}[region.operator]], [])
        elif isinstance(region, Ball):
            self._append([k.BALL], [*padded(region.centre, 3, 0), region.radius])
        elif isinstance(region, Mask):
            shape = region.values.shape
            self._append([k.MASK, len(self.pixels), *shape], list(np.divide(shape, self.size)))
            self.pixels += region.values.tobytes()
        else:
            low, high = zip(*region._bounds(self.size), strict=True)
            self._append([k.BOX], [*padded(low, 3, 0), *high])

    def _append(self, operation: list[int], numbers: list[float]) -> None:
        self.operations.append(padded(operation, 5, 1))
        self.numbers.append(padded(numbers, 6, 0))


def programs(plan: Plan) -> k.Regions:
    """The domain is the last zone."""
    code, start = _Programs(plan.model.size), [0]
    for region in [*regions_of(plan), plan.model.inside]:
        if region is not None:
            code.add(region)
        start.append(len(code.operations))
    pixels = np.array(code.pixels, np.uint8)
    return k.Regions(ints(start), ints(code.operations, -1, 5), floats(code.numbers, -1, 6), pixels)


@lru_cache(maxsize=8)
def _shares(region: Region, size: Size, mesh: Mesh, layers: int) -> np.ndarray:
    edges = [np.arange(n + 1) * side for n, side, _ in zip((layers, *mesh.shape[1:]), mesh.side, size, strict=False)]
    return shares(region, size, edges).reshape(layers, *mesh.shape[1:])


def _varying_shares(plan: Plan, zone: Region | Reaction) -> np.ndarray:
    """Those of the layers up to where the zone stops changing along x."""
    mesh, size = plan.mesh, plan.model.size
    if isinstance(zone, Region):
        layers = min(math.ceil(last_edge(zone, size) / mesh.side[0]) + 1, mesh.shape[0])
        check_compartments(plan, layers)
        return _shares(zone, size, mesh, layers)
    # Depletion goes with the sum of the pair's rates in a compartment.
    pair = plan.pairs[species := tuple(sorted(zone._reactants))]
    layers = max(len(_varying_shares(plan, r.where)) for r in pair.reactions if r.where is not None)
    parts = {r: 1.0 if r.where is None else compartment_shares(plan, r.where, layers) for r in pair.reactions}
    loss = (1 - 1 / plan.boosts[species]) * sum(r.rate * parts[r] for r in pair.reactions) / pair.rate
    return np.reshape(parts[zone] / (1 - loss), (layers, *mesh.shape[1:]))


def largest_share(plan: Plan, zone: Zone | None) -> float:
    return float(_varying_shares(plan, zone).max()) if isinstance(zone, Region | Reaction) else 1.0


def evenness(plan: Plan, region: Region) -> float:
    """The mean share of the compartment that holds a point of the region: 1 if it cuts none."""
    found = _varying_shares(plan, region)
    return float(np.sum(found**2) / found.sum()) if found.any() else 1.0


def compartment_shares(plan: Plan, zone: Zone, layers: int) -> np.ndarray:
    """The share of each compartment in the first `layers` that a region fills; for a wall, whether it is there."""
    if not isinstance(zone, str):
        return _varying_shares(plan, zone).take(np.arange(layers), axis=0, mode="clip").ravel()
    (axis, high), shape = divmod(WALLS.index(zone), 2), (layers, *plan.mesh.shape[1:])
    return np.broadcast_to(np.indices(shape, sparse=True)[axis] == high * (plan.mesh.shape[axis] - 1), shape).ravel()


def lattice_zones(plan: Plan, layers: int) -> k.Zones:
    zones = zones_of(plan)
    weight = np.zeros((len(zones), layers * plan.mesh.face), np.float32)
    for row, zone in zip(weight, zones, strict=True):
        row[:] = compartment_shares(plan, zone, layers) / (largest_share(plan, zone) or 1)
    size = ints(np.count_nonzero(weight, axis=1))
    members = np.zeros((len(zones), size.max(initial=0)), np.uint32)
    for row, listed, n in zip(weight, members, size, strict=True):
        listed[:n] = np.flatnonzero(row)
    return k.Zones(weight, members, size)
