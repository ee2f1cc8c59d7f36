"""Run a simulation and record it at given times."""

import json
import math
from collections.abc import Iterable
from itertools import pairwise
from time import thread_time
from typing import Any

import numpy as np
import xarray as xr

from atrm._checks import non_negative, positive
from atrm._errors import InputError
from atrm.core import limits
from atrm.core.engine import Engine
from atrm.core.methods import Method
from atrm.core.model import Model
from atrm.core.plan import Plan
from atrm.core.simulation import Simulation

_DEFAULT_BINS = 50  # under Particles
_PARTICLES_AT_ONCE = 2**20  # when binning, to keep temporary arrays small


def _checked_times(times: Any) -> list[float]:
    several = isinstance(times, Iterable) and not isinstance(times, str) and getattr(times, "ndim", 1) > 0
    checked = [non_negative("A sampling time", time) for time in (times if several else [times])]
    if not checked:
        raise InputError("times is empty. Give at least one, such as [10].")
    for earlier, later in pairwise(checked):
        if later <= earlier:
            raise InputError(f"times has {later:g} after {earlier:g}. Give them in increasing order, each once.")
    return checked


def _reach(plan: Plan, time: float) -> float:
    """How far along an open axis molecules get: by diffusion, and by a front that growth pulls along."""
    model, diffusion = plan.model, max(plan.model.diffusion.values())
    start = max([fill._ranges(model.size)[0][1] for fill in model.initial], default=0.0)
    growth = sum(r.rate * (len(r._products) - 1) for r in model.reactions if len(r._reactants) == 1 < len(r._products))
    travel = 7 * math.sqrt(2 * diffusion * time) + 2 * math.sqrt(diffusion * growth) * time
    return max(start, plan.face_position(plan.grid.layers)) + travel or 1.0


def _bin_edges(plan: Plan, times: list[float], bin_width: float | None, x_max: float) -> np.ndarray:
    extent = min(plan.model.size[0], x_max)
    if is_open := extent == math.inf:
        extent = _reach(plan, times[-1])
    if bin_width is None:
        bin_width = plan.grid.side[0] if hasattr(plan.method, "h") else extent / _DEFAULT_BINS
    bins = max(math.ceil(min(extent / bin_width, 1e18) - 1e-9), 1)
    if (values := bins * len(times) * len(plan.model.diffusion)) > limits.PROFILE_VALUES:
        raise InputError(
            f"Bins of {bin_width:g} at {len(times):,} times make a profile of {values:,} values, and the limit is "
            f"{limits.PROFILE_VALUES:,}. Use a larger bin_width, a smaller x_max or fewer times."
        )
    edges = np.arange(bins + 1) * bin_width
    return edges if is_open else np.minimum(edges, extent)


def _in_layers(engine: Engine) -> np.ndarray:
    """Molecules by species and layer."""
    lattice = engine.state.lattice
    return engine.counts().reshape(len(lattice.counts), lattice.layers, lattice.face).sum(axis=2)


def _binned(engine: Engine, species: int, layers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Molecules in each bin. A layer is shared out by overlap."""
    faces = np.arange(len(layers) + 1) * engine.plan.grid.side[0]
    binned = np.diff(np.interp(edges, faces, np.concatenate([[0], np.cumsum(layers)])))
    x, bins = engine.positions(species)[0], len(edges) - 1
    for start in range(0, len(x), _PARTICLES_AT_ONCE):
        part = x[start : start + _PARTICLES_AT_ONCE]
        index = (part[part <= edges[-1]] / edges[1]).astype(np.intp)
        binned += np.bincount(np.minimum(index, bins - 1), minlength=bins)
    return binned


def _provenance(plan: Plan, seed: int) -> dict[str, Any]:
    shared = {binding.species: binding for binding in plan.bindings}
    reactions = []
    for reaction in plan.model.reactions:
        reactions.append({name: getattr(reaction, name) for name in ("equation", "rate", "radius", "unbinding_radius")})
        if binding := shared.get(tuple(sorted(reaction._reactants))):
            reactions[-1]["probability"] = binding.probability * reaction.rate / binding.rate
    return {"seed": seed, "method": repr(plan.method), "reactions": json.dumps(reactions)}


def simulate(
    model: Model,
    method: Method,
    times: Iterable[float] | float,
    seed: int | None = None,
    bin_width: float | None = None,
    x_max: float | None = None,
) -> xr.Dataset:
    """Run `model` under `method`, and record it at each of `times`.

    Returns ``total(time, species)``, ``particles(time, species)``, the concentration
    ``profile(time, species, x)`` in bins of `bin_width` up to `x_max`, ``interface(time)`` and the cumulative
    ``cpu_time(time)``. The attributes hold the seed, the method, and the reactions with their radii and P.
    """
    times = _checked_times(times)
    bin_width = None if bin_width is None else positive("bin_width", bin_width)
    x_max = math.inf if x_max is None else positive("x_max", x_max)
    simulation = Simulation(model, method, seed)
    engine, species = simulation._engine, list(model.diffusion)
    engine.plan.steps(times[-1])
    edges = _bin_edges(engine.plan, times, bin_width, x_max)
    total, particles = (np.empty((len(times), len(species)), np.int64) for _ in range(2))
    binned = np.empty((len(times), len(species), len(edges) - 1))
    interface, cpu_time = np.empty(len(times)), np.empty(len(times))
    for i, time in enumerate(times):
        started = thread_time()
        simulation.advance(time)
        cpu_time[i], interface[i], layers = thread_time() - started, simulation.interface, _in_layers(engine)
        particles[i] = engine.state.particles.count
        total[i] = particles[i] + layers.sum(axis=1)
        binned[i] = [_binned(engine, s, layers[s], edges) for s in range(len(species))]
    volumes = np.diff(edges) * model.size[1] * model.size[2]
    return xr.Dataset(
        {
            "total": (("time", "species"), total, {"long_name": "molecules"}),
            "particles": (("time", "species"), particles, {"long_name": "particles"}),
            "profile": (("time", "species", "x"), binned / volumes, {"long_name": "concentration"}),
            "interface": ("time", interface, {"long_name": "position of the interface"}),
            "cpu_time": ("time", np.cumsum(cpu_time), {"long_name": "CPU time", "units": "s"}),
        },
        coords={
            "time": ("time", times, {"long_name": "time"}),
            "species": np.array(species, object),
            "x": ("x", (edges[:-1] + edges[1:]) / 2, {"long_name": "x"}),
        },
        attrs=_provenance(engine.plan, simulation.seed),
    )
