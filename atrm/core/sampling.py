"""Run a simulation and record it at given times."""

import json
import math
from collections.abc import Iterable
from itertools import pairwise
from time import thread_time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from atrm._checks import exceeds, listed, non_negative, positive
from atrm._errors import InputError, plain_memory_errors
from atrm._progress import Bar
from atrm._units import LENGTH, TIME, any_measured, concentration
from atrm.core.bins import Bins, bin_edges
from atrm.core.methods import Method
from atrm.core.model import Model
from atrm.core.model.regions import AXES
from atrm.core.plan import Plan
from atrm.core.simulation import Simulation

_QUIET_SECONDS = 3.0
_FOLLOWS_H = (
    "The bins follow h and the box unless they are set. To sweep those, give simulate a bin_width and an x_max."
)


def _checked_times(times: Any) -> list[float]:
    checked = [non_negative("A sampling time", time, unit=TIME) for time in listed(times)]
    if not checked:
        raise InputError("times is empty. Give at least one, such as [10].")
    for earlier, later in pairwise(checked):
        if later == earlier or exceeds(earlier, later):
            raise InputError(f"times has {later:g} after {earlier:g}. Give them in increasing order, each once.")
    return checked


def _provenance(plan: Plan, seed: int) -> dict[str, Any]:
    shared = {binding.pair.species: binding for binding in plan.bindings}
    reactions = []
    for reaction in plan.model.reactions:
        reactions.append({name: getattr(reaction, name) for name in ("equation", "rate", "radius", "unbinding_radius")})
        if binding := shared.get(tuple(sorted(reaction._reactants))):
            reactions[-1]["probability"] = binding.probability * reaction.rate / binding.pair.rate
    return {"seed": seed, "method": repr(plan.method), "reactions": json.dumps(reactions)}


@plain_memory_errors()
def simulate(
    model: Model,
    method: Method,
    times: Iterable[float] | float,
    seed: int | None = None,
    bin_width: float | None = None,
    x_max: float | None = None,
    field: bool = False,
) -> xr.Dataset:
    """Run `model` under `method`, and record it at each of `times`.

    Returns ``total(time, species)``, ``particles(time, species)``, the concentration
    ``profile(time, species, x)`` in bins of `bin_width` up to `x_max`, ``interface(time)`` and the cumulative
    ``cpu_time(time)``; and, if a wall absorbs, the cumulative ``absorbed(time, species)``. With `field`, also the
    concentration ``field(time, species, x, y, z)`` along each axis that the box has, and
    ``lattice_share``, the part of each bin that is lattice, and for a model with `inside`, ``inside_share``. The
    attributes hold the seed, the method, and the reactions with their radii and P. A long run shows its progress.
    """
    times = _checked_times(times)
    bin_width = None if bin_width is None else positive("bin_width", bin_width, unit=LENGTH)
    x_max = math.inf if x_max is None else positive("x_max", x_max, unit=LENGTH)
    if field not in (True, False):
        raise InputError(f"field is {field!r}. Give True or False.")
    simulation = Simulation(model, method, seed)
    plan = simulation._timeline.plans[0]
    plan.steps(times[-1])
    edges = bin_edges(simulation._timeline, times, bin_width, x_max, field)
    simulation._monitor.horizon = times[-1]
    axes, species = tuple(AXES[: len(edges)]), list(model.diffusion)
    bins, shape = Bins(plan, edges), (len(times), len(species))
    total, particles, absorbed = (np.empty(shape, np.int64) for _ in range(3))
    binned = np.empty(shape + bins.shape)
    lattice_share = np.empty_like(binned) if field else None
    interface, cpu_time = np.empty(len(times)), np.empty(len(times))
    with Bar(times[-1], delay=_QUIET_SECONDS) as bar:
        simulation._report = report = lambda time: bar.update(time, f"t = {time:.3g} of {times[-1]:g}")
        for i, time in enumerate(times):
            started = thread_time()
            simulation.advance(time)
            cpu_time[i], interface[i], engine = thread_time() - started, simulation.interface, simulation._engine
            counts, state = engine.counts(), engine.state
            particles[i], absorbed[i] = state.particles.count, state.chemistry.absorbed
            total[i], binned[i] = particles[i] + counts.sum(axis=1), bins.molecules(engine, counts)
            if lattice_share is not None:
                lattice_share[i] = bins.lattice_share(engine)
            report(time)

    profile = binned.sum(axis=tuple(range(3, binned.ndim))) / (np.diff(edges[0]) * math.prod(model.size[1:]))
    variables: dict[str, Any] = {
        "total": (("time", "species"), total, {"long_name": "molecules"}),
        "particles": (("time", "species"), particles, {"long_name": "particles"}),
        "profile": (("time", "species", "x"), profile, {"long_name": "concentration"}),
        "interface": ("time", interface, {"long_name": "position of the interface"}),
        "cpu_time": ("time", np.cumsum(cpu_time), {"long_name": "CPU time", "units": "s"}),
    }
    if "absorb" in plan.model._walls.values():
        variables["absorbed"] = (("time", "species"), absorbed, {"long_name": "molecules absorbed"})
    if field:
        variables["field"] = (
            ("time", "species", *axes),
            np.divide(binned, bins.volumes, out=binned),
            {"long_name": "concentration"},
        )
    if lattice_share is not None:
        variables["lattice_share"] = (("time", "species", *axes), lattice_share, {"long_name": "share that is lattice"})
    if field and model.inside is not None:
        variables["inside_share"] = (axes, bins.inside_share(plan), {"long_name": "share that is inside the domain"})
    # Given anything but an Index, xarray imports dask.array and pint to see whether it is one of theirs.
    coords: dict[str, Any] = {
        "time": ("time", pd.Index(times, float), {"long_name": "time"}),
        "species": ("species", pd.Index(species, object), {}),
    }
    for axis, along in zip(axes, edges, strict=True):
        coords[axis] = (axis, pd.Index((along[:-1] + along[1:]) / 2), {"long_name": axis, "comment": _FOLLOWS_H})
    if any_measured([model, method, times, bin_width, x_max]):
        per_volume = concentration(len(model.size))
        units = {"time": TIME, "profile": per_volume, "field": per_volume} | dict.fromkeys([*axes, "interface"], LENGTH)
        for name, (_, _, attrs) in ((name, entry) for name, entry in (variables | coords).items() if name in units):
            attrs["units"] = str(units[name])
    return xr.Dataset(variables, coords, _provenance(plan, simulation.seed))
