"""What a pickled Simulation holds, and how it is checked before any of it reaches the kernels.

Its molecules, and the arguments of its model and method, serve in every later release. Its solver serves only
with the very same kernels. With any others the molecules go on under a new one, which samples the same process.
"""

import dataclasses
import hashlib
import io
import pickle
import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import atrm
from atrm._checks import exceeds
from atrm._errors import InputError
from atrm.core.assembly.tiles import fixed_kinds
from atrm.core.engine import Solver
from atrm.core.kernels import call
from atrm.core.kernels.state import COUNTED, PINNED
from atrm.core.methods import Method
from atrm.core.model import Change, Model
from atrm.core.model.regions import Combination
from atrm.core.molecules import Molecules
from atrm.core.plan import Plan, check_compartments

VERSION = 1

_PRIVATE_CLASSES = {cls.__name__: cls for cls in (Combination, Molecules)}


class Saved(NamedTuple):
    model: Model
    method: Method
    seed: int
    changes: list[Change]  # declared, and applied by hand
    applied: int
    molecules: Molecules
    solver: Solver | None


def damaged(cause: object) -> InputError:
    return InputError(f"This pickled Simulation is damaged: {cause}. Use another copy, or simulate it again.")


@cache
def _kernels() -> str:
    return f"{atrm.__version__} {call.source_digest()}"


def construct(name: str, arguments: dict[str, Any]) -> Any:
    """Pickles name this function, so that no class is bound to its module, and each checks its arguments anew."""
    return (_PRIVATE_CLASSES.get(name) or getattr(atrm, name))(**arguments)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        ours = [
            cls for cls in type(value).__mro__ if cls.__module__.startswith("atrm.") and dataclasses.is_dataclass(cls)
        ]
        if not ours:
            return NotImplemented
        arguments = {field.name: getattr(value, field.name) for field in dataclasses.fields(ours[0]) if field.init}
        return construct, (ours[0].__name__, arguments), vars(value).get("_probe") and {"_probe": value._probe}


def pack(saved: Saved) -> tuple[int, str, bytes, bytes]:
    """The version of this format, the release, a checksum and the content."""
    with io.BytesIO() as file:
        _Pickler(file, 5).dump(saved._asdict() | {"solver": {_kernels(): pickle.dumps(saved.solver)}})
        content = file.getvalue()
    return VERSION, atrm.__version__, hashlib.sha256(content).digest(), content


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)[:3]]


def unpack(version: int, release: str, *rest: Any) -> Saved:
    if version > VERSION or _numbers(release) > _numbers(atrm.__version__):
        raise InputError(
            f"This Simulation was pickled by atrm {release} (pickle version {version}), and this is the earlier "
            f"atrm {atrm.__version__} (version {VERSION}). Upgrade atrm to load it."
        )
    if len(rest) != 2 or hashlib.sha256(rest[1]).digest() != rest[0]:
        raise damaged("its checksum is wrong")
    content = pickle.loads(rest[1])
    solver = content.pop("solver").get(_kernels())
    return Saved(**content, solver=solver and pickle.loads(solver))


def from_unversioned(attributes: dict[str, Any]) -> Saved:
    """atrm 1.0 pickled its objects as they stood, under the names of their classes."""
    try:
        engine = attributes["_engine"]
        state, plan = engine.state, engine.plan
        lattice, tickets, particles = state.lattice, state.lattice.tickets, state.particles
        counts = lattice.counts[:, : lattice.cells]
        if not tickets.counted:
            lists = (cells[:size] for cells, size in zip(tickets.cell, tickets.sizes, strict=False))
            counts = np.array([np.bincount(np.minimum(c, lattice.cells), minlength=lattice.cells) for c in lists])
        if not all(0 <= count <= particles.position.shape[2] for count in particles.count):
            raise ValueError("its particles are not all there")
        positions = [rows[:, :count] for rows, count in zip(particles.position, particles.count, strict=True)]
        molecules = Molecules(attributes["_time"], lattice.layers, counts, positions, np.zeros(len(counts), np.int64))
        saved = Saved(plan.model, plan.method, engine.seed, [], 0, molecules, None)
        return unpack(*pack(saved))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(error) from error


def check_molecules(molecules: Molecules, plan: Plan) -> None:
    mesh, size, kinds, layers = plan.mesh, plan.model.size, len(plan.model.diffusion), molecules.layers
    if (
        not 0 <= layers <= mesh.shape[0]
        or (layers != mesh.layers and not plan.adaptive)
        or not 0 <= molecules.time < np.inf
    ):
        raise damaged("its time or its interface is out of range")
    check_compartments(plan, layers)
    counts = molecules.counts
    if counts.shape != (kinds, layers * mesh.face) or counts.dtype.kind != "i" or (counts < 0).any():
        raise damaged("its counts do not fit its lattice")
    if plan.tiled:
        fixed, chosen = fixed_kinds(plan), molecules.on_lattice
        if plan.hybrid and (chosen is None or chosen.shape != counts.shape or chosen.dtype != bool):
            raise damaged("its mosaic does not fit its lattice")
        if counts[(fixed & COUNTED == 0) & (True if chosen is None else ~chosen | (fixed & PINNED > 0))].any():
            raise damaged("it has counts where there is no lattice")
    if len(molecules.positions) != kinds or molecules.absorbed.shape != (kinds,):
        raise damaged("its species are not those of its model")
    lowest = 0 if plan.tiled else mesh.position(layers)
    for rows in molecules.positions:
        if rows.ndim != 2 or len(rows) - len(size) not in (0, 1) or (rows.size and (lowest == size[0] or not plan.dt)):
            raise damaged("its particles do not fit its model")
        for x, low, high in zip(rows if rows.size else (), (lowest, 0, 0), size, strict=False):
            if not np.isfinite(x).all() or exceeds(low, x.min()) or exceeds(x.max(), high):
                raise damaged("some of its particles are outside their region")
