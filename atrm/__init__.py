"""Parallel sweeps of stochastic reaction-diffusion simulations with the Adaptive Two-Regime Method.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the command line
and the workers pay only for what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.1.0"

if TYPE_CHECKING:
    from atrm import experiments, plot
    from atrm._errors import InputError
    from atrm.analysis.sensitivity import sensitivity
    from atrm.analysis.statistics import summarize
    from atrm.analysis.vtk import write_vtk
    from atrm.core.methods import ATRM, TRM, Lattice, Mosaic, Particles
    from atrm.core.model import Ball, Bath, Box, Change, Fill, Mask, Model, Reaction, Source
    from atrm.core.sampling import simulate
    from atrm.core.simulation import Simulation
    from atrm.ensemble.cluster import connect
    from atrm.ensemble.request.sample import Sample
    from atrm.ensemble.store.results import open_results
    from atrm.ensemble.sweep import sweep
    from atrm.formats.models import read_model

__all__ = [
    "ATRM",
    "TRM",
    "Ball",
    "Bath",
    "Box",
    "Change",
    "Fill",
    "InputError",
    "Lattice",
    "Mask",
    "Model",
    "Mosaic",
    "Particles",
    "Reaction",
    "Sample",
    "Simulation",
    "Source",
    "connect",
    "experiments",
    "open_results",
    "plot",
    "read_model",
    "sensitivity",
    "simulate",
    "summarize",
    "sweep",
    "write_vtk",
]

_HOMES = {
    "ATRM": "core.methods",
    "TRM": "core.methods",
    "Ball": "core.model",
    "Bath": "core.model",
    "Box": "core.model",
    "Change": "core.model",
    "Fill": "core.model",
    "InputError": "_errors",
    "Lattice": "core.methods",
    "Mask": "core.model",
    "Model": "core.model",
    "Mosaic": "core.methods",
    "Particles": "core.methods",
    "Reaction": "core.model",
    "Sample": "ensemble.request.sample",
    "Simulation": "core.simulation",
    "Source": "core.model",
    "connect": "ensemble.cluster",
    "open_results": "ensemble.store.results",
    "read_model": "formats.models",
    "sensitivity": "analysis.sensitivity",
    "simulate": "core.sampling",
    "summarize": "analysis.statistics",
    "sweep": "ensemble.sweep",
    "write_vtk": "analysis.vtk",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"atrm.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"atrm.{name}")
    raise AttributeError(f"module 'atrm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
