"""Run a simulation and record it at given times."""

import math
import pickle
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from time import thread_time
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atrm._checks import exceeds, listed, non_negative, positive
from atrm._errors import InputError, plain_memory_errors
from atrm._progress import Bar
from atrm._units import LENGTH, TIME, any_measured
from atrm.core.bins import Bins, bin_edges
from atrm.core.methods import Method
from atrm.core.model import Model
from atrm.core.recording import Recording, blank_dataset
from atrm.core.simulation import Simulation
from atrm.core.timeline import Timeline

_QUIET_SECONDS = 3.0
_LARGEST_REMEMBERED = 2**18  # bytes of pickled arguments


class _SetUp(NamedTuple):
    """All that does not depend on the seed."""

    timeline: Timeline
    times: list[float]
    bins: Bins
    blank: xr.Dataset


def _checked_times(times: Any) -> list[float]:
    checked = [non_negative("A sampling time", time, unit=TIME) for time in listed(times)]
    if not checked:
        raise InputError("times is empty. Give at least one, such as [10].")
    for earlier, later in pairwise(checked):
        if later == earlier or exceeds(earlier, later):
            raise InputError(f"times has {later:g} after {earlier:g}. Give them in increasing order, each once.")
    return checked


def _set_up(model: Model, method: Method, times: Any, bin_width: Any, x_max: Any, field: bool) -> _SetUp:
    times = _checked_times(times)
    bin_width = None if bin_width is None else positive("bin_width", bin_width, unit=LENGTH)
    x_max = math.inf if x_max is None else positive("x_max", x_max, unit=LENGTH)
    if field not in (True, False):
        raise InputError(f"field is {field!r}. Give True or False.")
    timeline = Timeline(model, method)
    (plan := timeline.plans[0]).steps(times[-1])
    bins = Bins(plan, bin_edges(timeline, times, bin_width, x_max, field))
    has_units = any_measured([model, method, times, bin_width, x_max])
    return _SetUp(timeline, times, bins, blank_dataset(plan, times, bins, bool(field), has_units))


@lru_cache(maxsize=8)
def _remembered(pickled: bytes) -> _SetUp:
    return _set_up(*pickle.loads(pickled))


def _set_up_once(*arguments: Any) -> _SetUp:
    """The replicates of a small model would otherwise spend most of their time here."""
    try:
        pickled = pickle.dumps(arguments)
    except Exception:  # such as for a subclass that was defined in a function
        return _set_up(*arguments)
    return _remembered(pickled) if len(pickled) < _LARGEST_REMEMBERED else _set_up(*arguments)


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
    times = times if isinstance(times, np.ndarray) else listed(times)
    timeline, times, bins, blank = _set_up_once(model, method, times, bin_width, x_max, field)
    simulation = Simulation._along(timeline, seed, times)
    recording = Recording(blank, bins, (len(times), len(model.diffusion)))
    with Bar(end := times[-1], delay=_QUIET_SECONDS) as bar:
        simulation._report = report = lambda time: bar.update(time, f"t = {time:.3g} of {end:g}")
        while recording.taken < len(times):
            started = thread_time()
            count = simulation._advance_along(times, recording.taken)
            recording.take(simulation._engine, count, simulation.interface, thread_time() - started)
            report(simulation.time)
    simulation._engine.end()
    return recording.dataset(timeline.plans[0], simulation.seed)
