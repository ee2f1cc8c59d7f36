"""Ways into the kernels for the tests and the benchmarks. Not part of the public interface."""

import copy
import re
from typing import TypeVar

import numpy as np

from atrm._checks import set_fields
from atrm.core.kernels import call
from atrm.core.kernels.state import BLOCK, DRAW_NORMALS, FIND_PAIRS, State
from atrm.core.methods import Particles
from atrm.core.model import Model
from atrm.core.simulation import Simulation

M = TypeVar("M")


def _empty_state(seed: int) -> State:
    return Simulation(Model(size=(1, 1, 1), diffusion={"A": 1}), Particles(1), seed)._engine.state


def normals(seed: int, n: int) -> np.ndarray:
    """The first n normals that the diffusion loop would draw."""
    state, blocks = _empty_state(seed), -(-n // BLOCK)
    state.random.block = np.empty(blocks * BLOCK, np.float32)
    call(state, DRAW_NORMALS, blocks)
    return state.random.block[:n].astype(float)


def discard_normals(n: int) -> None:
    """Make n normals and no more: the floor under the cost of diffusion."""
    call(_empty_state(0), DRAW_NORMALS, -(-n // BLOCK))


def with_solver(method: M, solver: str) -> M:
    """Any method with a lattice, held to "nsm", or to "bundles": the tickets of very full compartments."""
    set_fields(forced := copy.copy(method), _probe=solver)
    return forced


def reacting_pairs(simulation: Simulation, probability: float) -> np.ndarray:
    """Rows of (channel, particle, partner, mirrored) from one search with this P. Nothing reacts."""
    state = simulation._engine.state
    with np.errstate(divide="ignore"):
        state.pairs.hazard[:] = -np.log1p(-probability)
    call(state, FIND_PAIRS)
    return state.pairs.hits[: state.pairs.hit_count].copy()


def diffusion_assembly() -> str:
    """The machine code of the diffusion loop and of the normals. This compiles the kernels afresh."""
    functions = re.split(r"(?m)^\s*\.type\s+", call.build("--assembly").decode())
    wanted = re.compile("diffuse_between_walls|fill_normals|fill_exponentials|draw_words")
    return "\n".join(text for text in functions if wanted.search(text.partition(",")[0]))
