"""The kernels' state for a plan, with no molecules and no room for particles yet."""

import math

import numpy as np

from atrm.core.assembly.arrays import empty, floats, ints, padded
from atrm.core.assembly.capacity import with_room
from atrm.core.assembly.chemistry import chemistry, pairs
from atrm.core.assembly.lattice import lattice
from atrm.core.assembly.leaps import leaps
from atrm.core.assembly.regions import programs
from atrm.core.assembly.tiles import tiles
from atrm.core.kernels import state as k
from atrm.core.methods import ATRM, Mosaic
from atrm.core.model.supply import WALLS
from atrm.core.plan import Plan, absorbing_walls


def _random() -> k.Random:
    a, b, c = (np.zeros(k.GENERATORS, np.uint64) for _ in range(3))
    return k.Random(
        a, b, c,
        counter=1,
        words=np.zeros(k.LANES, np.uint64),
        block=np.zeros(k.BLOCK, np.float32),
        uniforms=np.zeros(k.LANES),
        normals=np.zeros(k.BLOCK, np.float32),
        exponentials=np.zeros(k.LANES, np.float32),
        ahead=np.zeros(k.BATCH),
    )  # fmt: skip


def _space(plan: Plan) -> k.Space:
    model = plan.model
    walls = np.full((len(model.diffusion), len(WALLS)), k.FREE, np.int64)
    for row, species in zip(walls, model.diffusion, strict=True):
        for wall, bath in absorbing_walls(model, species).items():
            row[WALLS.index(wall)] = k.BATH if bath else k.SINK
    return k.Space(
        dimensions=len(model.size),
        low=np.zeros(3),
        high=floats(padded(model.size, 3, 1)),
        periodic=ints(padded([wall == "periodic" for wall in model.boundaries], 3, False)),
        period=np.zeros(3),
        frequency=np.zeros(3),
        walls=walls,
        fates=walls.copy(),
    )


def _interface(plan: Plan) -> k.Interface:
    method, model = plan.method, plan.model
    matched = int(getattr(method, "coupling", None) == "matched")
    period = min(method.n_c * round(method.dt / plan.dt), 2**62) if isinstance(method, ATRM | Mosaic) else 0
    if not isinstance(method, ATRM):
        return k.Interface(matched, period, watched=empty(np.int64), upper=0.0, lower=0.0)
    layer = math.prod([plan.mesh.side[0], *model.size[1:]])
    return k.Interface(
        matched,
        period,
        watched=ints(sorted({model._index(species) for species in method.watch or model.diffusion})),
        upper=method.c_max * layer,
        lower=(method.c_max - method.delta_c) * layer,
        slow=k.SLOW * max(model.diffusion.values()),
    )


def assemble(plan: Plan, layers: int) -> k.State:
    kinds = len(plan.model.diffusion)
    reactions, compartments = chemistry(plan), with_room(plan, lattice(plan, layers))
    return k.State(
        random=_random(),
        chemistry=reactions,
        regions=programs(plan),
        space=_space(plan),
        particles=k.ParticleState(
            count=np.zeros(kinds, np.int64),
            start=np.zeros(kinds + 1, np.int64),
            position=np.empty((len(plan.model.size) + bool(plan.siblings), 0)),
            before=np.zeros(k.BLOCK),
            near=np.zeros(k.BLOCK, np.uint8),
        ),
        partial_steps=k.PartialSteps(empty(np.float64, 2)),
        arrivals=k.Arrivals(empty(np.float64), empty(np.int64)),
        pairs=pairs(plan),
        lattice=compartments,
        leaps=leaps(plan, compartments, reactions),
        stops=k.Stops(empty(np.float64), empty(np.int64, 2), empty(np.int64, 2), empty(np.int64)),
        interface=_interface(plan),
        tiles=tiles(plan),
        dt=plan.dt,
    )


def seed(random: k.Random, sequence: np.random.SeedSequence) -> None:
    random.a[:], random.b[:], random.c[:] = np.random.PCG64DXSM(sequence).random_raw((3, k.GENERATORS))
