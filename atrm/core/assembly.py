"""Translate a plan into the kernels' state, with no molecules and no room for any yet."""

import math
from typing import Any, NamedTuple

import numpy as np

from atrm.core.capacity import cell_list
from atrm.core.kernels import state as k
from atrm.core.methods import ATRM
from atrm.core.places import places
from atrm.core.plan import Plan

_MOST_SEARCH_CELLS = 2**30  # along one axis


class _Row(NamedTuple):
    """A reaction or a wall source, by species number."""

    reactants: list[int]
    products: list[int]
    rate: float
    separation: float = 0.0
    on_wall: bool = False
    anchors: tuple[int, int] = (0, 0)
    share: float = 0.0


def _ints(values: Any, *shape: int) -> Any:
    return np.array(values, np.int64).reshape(shape or -1)


def _floats(values: Any) -> Any:
    return np.array(values, np.float64)


def _none(dtype: type, ndim: int = 1) -> Any:
    return np.empty((0,) * ndim, dtype)


def _rows(plan: Plan) -> list[_Row]:
    model = plan.model
    rows = [_Row([], [model._index(source.species)], source.flux, on_wall=True) for source in model.sources]
    for reaction in model.reactions:
        *sides, anchors, share = places(model, reaction)
        reactants, products = ([model._index(species) for species in side] for side in sides)
        rows.append(_Row(reactants, products, reaction.rate, reaction.unbinding_radius or 0.0, False, anchors, share))
    return [row for row in rows if row.rate > 0]


def _random(seed: np.random.SeedSequence) -> k.Random:
    a, b, c = seed.generate_state(3 * k.GENERATORS, np.uint64).astype(np.uint64).reshape(3, -1)
    return k.Random(
        a, b, c,
        counter=1,
        words=np.zeros(k.LANES, np.uint64),
        block=np.zeros(k.BLOCK, np.float32),
        uniforms=np.zeros(k.LANES),
        normals=np.zeros(k.BLOCK, np.float32),
        exponentials=np.zeros(k.LANES, np.float32),
    )  # fmt: skip


def _chemistry(plan: Plan, rows: list[_Row]) -> k.Chemistry:
    diffusion = list(plan.model.diffusion.values())
    width = max((len(row.products) for row in rows), default=0) + 1
    return k.Chemistry(
        diffusion=_floats(diffusion),
        lifetime_rate=_floats([sum(r.rate for r in rows if r.reactants == [s]) for s in range(len(diffusion))]),
        rate=_floats([row.rate for row in rows]),
        on_wall=_ints([row.on_wall for row in rows]),
        reactants=_ints([[*row.reactants, -1, -1][:2] for row in rows], len(rows), 2),
        products=_ints([(row.products + [-1] * width)[:width] for row in rows], len(rows), width),
        separation=_floats([row.separation for row in rows]),
        anchors=_ints([row.anchors for row in rows], len(rows), 2),
        share=_floats([row.share for row in rows]),
    )


def _search_cells(length: float, radius: float) -> tuple[int, float]:
    """How many cells wider than two radii an axis has, and how many per unit length."""
    density = 1 / (2.000001 * radius)
    if length == math.inf:
        return _MOST_SEARCH_CELLS, density
    cells = int(min(max(length * density, 1), _MOST_SEARCH_CELLS))
    return cells, cells / length


def _pairs(plan: Plan) -> k.Pairs:
    model, bindings = plan.model, plan.bindings
    search = _floats([[_search_cells(length, b.radius) for length in model.size] for b in bindings]).reshape(-1, 3, 2)
    return k.Pairs(
        species=_ints([sorted(map(model._index, b.species)) for b in bindings], len(bindings), 2),
        radius=_floats([b.radius for b in bindings]),
        hazard=_floats([-math.log1p(-b.probability) if b.probability < 1 else math.inf for b in bindings]),
        rate=_floats([b.rate for b in bindings]),
        cells=search[..., 0].astype(np.int64),
        density=search[..., 1].copy(),
        first=cell_list(0),
        second=cell_list(0),
        slots=_none(np.uint32),
        candidates=np.zeros((k.LANES + 8, 4), np.int64),
        hits=_none(np.int64, 2),
    )


def _exit_rate(plan: Plan, diffusion: float) -> float:
    """The rate at which a molecule in the last layer crosses the interface."""
    h = plan.grid.side[0]
    if getattr(plan.method, "coupling", None) == "matched":
        return 2 * diffusion / h**2
    return 2 / h * math.sqrt(diffusion / (math.pi * plan.dt))


def _channels(plan: Plan, rows: list[_Row], hop_rate: float) -> tuple[k.Channels, list[int]]:
    """The channels, and for each the entry of `Tickets.sizes` that it draws from."""
    diffusion, grid = list(plan.model.diffusion.values()), plan.grid
    kinds = len(diffusion)
    listed = [(k.HOP, s, -1, d * hop_rate, s) for s, d in enumerate(diffusion)]
    if plan.hybrid:
        listed += [(k.EXIT, s, -1, _exit_rate(plan, d), kinds + s) for s, d in enumerate(diffusion)]
    for number, row in enumerate(rows):
        if len(row.reactants) == 2:
            listed.append((k.SECOND_ORDER, row.reactants[0], number, row.rate / grid.volume, row.reactants[0]))
        elif row.reactants:
            listed.append((k.FIRST_ORDER, row.reactants[0], number, row.rate, row.reactants[0]))
        else:
            extent = grid.side[1] * grid.side[2] if row.on_wall else grid.volume
            listed.append((k.ZEROTH_ORDER, -1, number, row.rate * extent, 2 * kinds + row.on_wall))
    kind, species, reaction, rate, pool = zip(*listed, strict=True)
    return k.Channels(_ints(kind), _ints(species), _ints(reaction), _floats(rate)), list(pool)


def _tickets(kinds: int, pool: list[int]) -> k.Tickets:
    return k.Tickets(
        cell=np.empty((kinds, 0), np.uint32),
        held=np.empty((kinds, 0), np.uint32),
        sizes=np.zeros(2 * kinds + 2, np.int64),
        peak=np.zeros(kinds, np.int64),
        pool=_ints(pool),
        bound=np.zeros(len(pool)),
        per_bound=np.zeros(len(pool)),
        cumulative=np.zeros(len(pool) + 1),
        scratch=np.zeros(k.LANES, np.float32),
        waits=np.zeros(k.LANES),
        picks=np.zeros(k.LANES),
        directions=np.zeros(k.LANES, np.uint8),
    )


def _lattice(plan: Plan, rows: list[_Row]) -> k.LatticeState:
    grid, kinds = plan.grid, len(plan.model.diffusion)
    by_axis = np.cumsum([2 / side**2 if n > 1 else 0.0 for n, side in zip(grid.shape, grid.side, strict=True)])
    channels, pool = _channels(plan, rows, by_axis[2])
    return k.LatticeState(
        shape=_ints(grid.shape),
        side=_floats(grid.side),
        per_side=1 / _floats(grid.side),
        direction_share=by_axis[:2] / (by_axis[2] or 1),
        counts=np.empty((kinds, 0), np.int64),
        place=_none(np.uint8),
        moves=np.zeros(8 * k.PLACES, np.int64),
        channels=channels,
        tickets=_tickets(kinds, pool),
        queue=k.EventQueue(_none(np.float64), _none(np.uint32), _none(np.uint32), _none(np.float64)),
        solver={"auto": k.AUTO, "nsm": k.NSM, "bundles": k.BUNDLES}[getattr(plan.method, "solver", "auto")],
        layers=grid.layers,
        face=grid.face,
        coupled=int(plan.hybrid),
    )


def _interface(plan: Plan) -> k.Interface:
    method, model = plan.method, plan.model
    matched = int(getattr(method, "coupling", None) == "matched")
    if not isinstance(method, ATRM):
        return k.Interface(matched, period=0, watched=_none(np.int64), upper=0.0, lower=0.0)
    layer = plan.grid.side[0] * model.size[1] * model.size[2]
    return k.Interface(
        matched,
        period=min(method.n_c, 2**62),
        watched=_ints(sorted({model._index(species) for species in method.watch or model.diffusion})),
        upper=method.c_max * layer,
        lower=(method.c_max - method.delta_c) * layer,
        slow=k.SLOW * max(model.diffusion.values()),
    )


def assemble(plan: Plan, seed: np.random.SeedSequence) -> k.State:
    model, rows, kinds = plan.model, _rows(plan), len(plan.model.diffusion)
    return k.State(
        random=_random(seed),
        chemistry=_chemistry(plan, rows),
        space=k.Space(
            low=np.zeros(3),
            high=_floats(model.size),
            periodic=_ints([wall == "periodic" for wall in model.boundaries]),
            period=np.zeros(3),
            frequency=np.zeros(3),
        ),
        particles=k.ParticleState(
            count=np.zeros(kinds, np.int64),
            position=np.empty((kinds, 3, 0)),
            before=np.zeros(k.BLOCK),
            near=np.zeros(k.BLOCK, np.uint8),
        ),
        partial_steps=k.PartialSteps(_none(np.float64, 2)),
        arrivals=k.Arrivals(_none(np.float64), _none(np.int64)),
        pairs=_pairs(plan),
        lattice=_lattice(plan, rows),
        interface=_interface(plan),
        dt=plan.dt,
    )
