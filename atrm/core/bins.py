"""The bins of a profile or a field, and the molecules of both regimes in them."""

import math
from functools import reduce

import numpy as np

from atrm._errors import InputError
from atrm.core import limits
from atrm.core.assembly.tiles import fixed_kinds
from atrm.core.engine import Engine
from atrm.core.kernels.state import COUNTED
from atrm.core.methods import Lattice
from atrm.core.model.geometry import extent, shares
from atrm.core.plan import Plan
from atrm.core.timeline import Timeline

_DEFAULT_BINS = 50  # along each axis, under Particles
_PARTICLES_AT_ONCE = 2**20  # to keep temporary arrays small


def _reach(timeline: Timeline, time: float) -> float:
    """How far along an open axis molecules get: by diffusion, and by a front that growth pulls along."""
    model, mesh, diffusion = timeline.model, timeline.plans[0].mesh, max(timeline.model.diffusion.values())
    fills = [*model.initial, *(fill for change in timeline.changes for fill in change._fills)]
    inlets = [r.where for r in model.reactions if not r._reactants and r.where is not None]
    ranges = [fill._ranges(model.size) for fill in fills] + [extent(where, model.size, model._box) for where in inlets]
    growth = max(
        sum(r.rate * (len(r._products) - 1) for r in plan.model.reactions if len(r._reactants) == 1 < len(r._products))
        for plan in timeline.plans
    )
    travel = 7 * math.sqrt(2 * diffusion * time) + 2 * math.sqrt(diffusion * growth) * time
    return max([mesh.position(mesh.layers), *(along[0][1] for along in ranges)]) + travel or 1.0


def bin_edges(
    timeline: Timeline, times: list[float], bin_width: float | None, x_max: float, field: bool
) -> list[np.ndarray]:
    """Along x, or for a field along every axis."""
    model, sides = timeline.model, timeline.plans[0].mesh.side
    ends = [min(model.size[0], x_max), *(model.size[1:] if field else ())]
    lengths = [_reach(timeline, times[-1]) if end == math.inf else end for end in ends]
    widths = [
        bin_width or (side if hasattr(timeline.method, "h") else length / _DEFAULT_BINS)
        for length, side in zip(lengths, sides, strict=False)
    ]
    bins = [max(math.ceil(min(length / width, 1e18) - 1e-9), 1) for length, width in zip(lengths, widths, strict=True)]
    if (values := math.prod(bins) * len(times) * len(model.diffusion)) > limits.PROFILE_VALUES:
        raise InputError(
            f"Bins of {widths[0]:g} at {len(times):,} times make a {'field' if field else 'profile'} of {values:,} "
            f"values, and the limit is {limits.PROFILE_VALUES:,}. Use a larger bin_width, a smaller x_max "
            "or fewer times."
        )
    return [np.minimum(np.arange(n + 1) * width, end) for n, width, end in zip(bins, widths, ends, strict=True)]


class Bins:
    def __init__(self, plan: Plan, edges: list[np.ndarray]) -> None:
        self.edges, self._mesh, self.widths = edges, plan.mesh, np.diff(edges[0])
        self.shape = tuple(len(along) - 1 for along in edges)
        faces = (along / side for along, side in zip(edges, plan.mesh.side, strict=False))
        self._faces = [np.where(abs(x - x.round()) < 1e-9, x.round(), x) for x in faces]  # in compartments
        self._are_compartments = [np.array_equal(x, np.arange(len(x))) for x in self._faces]

    @property
    def volumes(self) -> np.ndarray:
        return reduce(np.multiply.outer, [along[1:] - along[:-1] for along in self.edges])

    def _shared_out(self, values: np.ndarray, layers: int) -> np.ndarray:
        """From (row, compartment) to (row, bins…), by overlap."""
        values = values.reshape(len(values), layers, *self._mesh.shape[1:])
        values = values.sum(axis=tuple(range(1 + len(self.shape), 4)), dtype=float)
        for axis, (faces, same) in enumerate(zip(self._faces, self._are_compartments, strict=True), 1):
            if not same or len(faces) - 1 != values.shape[axis]:
                values, faces = values.swapaxes(axis, -1), np.minimum(faces, values.shape[axis])
                cells = np.minimum(faces.astype(np.intp), values.shape[-1] - 1)
                below = values.cumsum(axis=-1)[..., cells] - (cells + 1 - faces) * values[..., cells]
                values = np.maximum(np.diff(below), 0).swapaxes(axis, -1)
        return values

    def molecules(self, engine: Engine, counts: np.ndarray) -> np.ndarray:
        """From counts by time, species and compartment. If there are particles, there is only one time."""
        layers, shape = engine.state.lattice.layers, counts.shape[:2] + self.shape
        binned = (
            self._shared_out(counts.reshape(-1, counts.shape[2]), layers).reshape(shape) if layers else np.zeros(shape)
        )
        for species in engine.state.particles.count.nonzero()[0].tolist():
            positions = engine.positions(species)[: len(self.shape)]
            for start in range(0, positions.shape[1], _PARTICLES_AT_ONCE):
                part = positions[:, start : start + _PARTICLES_AT_ONCE]
                part = part[:, part[0] <= self.edges[0][-1]]
                index = [(x / edges[1]).astype(np.intp) for x, edges in zip(part, self.edges, strict=True)]
                flat = np.ravel_multi_index(index, self.shape, mode="clip")
                binned[0, species] += np.bincount(flat, minlength=math.prod(self.shape)).reshape(self.shape)
        return binned

    def lattice_share(self, engine: Engine) -> np.ndarray:
        layers = engine.state.lattice.layers
        return self._share(engine.on_lattice(), layers) if layers else np.zeros(self.shape)

    def inside_share(self, plan: Plan) -> np.ndarray:
        """A Lattice makes a staircase of the domain."""
        assert plan.model.inside is not None
        if isinstance(plan.method, Lattice):
            return self._share(fixed_kinds(plan)[:1] & COUNTED, self._mesh.layers)[0]
        return shares(plan.model.inside, plan.model.size, self.edges)

    def _share(self, chosen: np.ndarray, layers: int) -> np.ndarray:
        return (self._shared_out(chosen, layers) * self._mesh.volume / self.volumes).round(9)
