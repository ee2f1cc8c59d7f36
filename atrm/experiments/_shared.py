"""What the two experiments share: the choice of method, and the check that a sweep makes before it starts."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar, get_args

import xarray as xr

from atrm._checks import choice
from atrm._errors import InputError
from atrm._units import Dimension
from atrm.core.accuracy.monitor import Monitor
from atrm.core.methods import ATRM, TRM, Lattice, Method, Mosaic, Particles
from atrm.core.model import Model
from atrm.core.timeline import Timeline

F = TypeVar("F", bound=Callable[..., Any])

MethodName = Literal["lattice", "particles", "trm", "atrm", "mosaic"]
Coupling = Literal["classic", "matched"]
Solver = Literal["auto", "nsm", "leap"]
SetUp = tuple[Model, Method, list[float]]


def named_method(name: str, adaptive: ATRM, solver: str) -> Method:
    """The method of this name, with those of the settings that it has a use for."""
    methods: dict[str, Method] = {
        "lattice": Lattice(adaptive.h, solver),
        "particles": Particles(adaptive.dt),
        "trm": TRM(adaptive.h, adaptive.dt, adaptive.interface, adaptive.coupling),
        "atrm": adaptive,
        "mosaic": Mosaic(adaptive.h, adaptive.dt, adaptive.c_max, adaptive.delta_c, adaptive.n_c, solver=solver),
    }
    method = methods[choice("method", name, get_args(MethodName))]
    if choice("solver", solver, get_args(Solver)) != "auto" and not isinstance(method, Lattice | Mosaic):
        raise InputError(
            f"solver is {solver!r}, but the method {name!r} has no choice of solver. "
            'Leave it out, or give the method "lattice" or "mosaic".'
        )
    return method


def labelled(run: xr.Dataset, name: str, dimension: Dimension) -> dict[str, str]:
    """The attributes of an output, with a unit if the run has them."""
    return {"long_name": name} | ({"units": str(dimension)} if "units" in run.time.attrs else {})


@contextmanager
def ignoring(expected: str | None) -> Iterator[None]:
    """Leave out the warnings that begin like this."""
    with warnings.catch_warnings():
        if expected:
            warnings.filterwarnings("ignore", expected)
        yield


def checked_by(set_up: Callable[..., SetUp], expected: str | None = None) -> Callable[[F], F]:
    """Give an experiment a `_check` that refuses what a run would refuse, without simulating."""

    def attach(experiment: F) -> F:
        signature = inspect.signature(experiment)

        def check(**parameters: Any) -> None:
            arguments = signature.bind(seed=0, **parameters)
            arguments.apply_defaults()
            model, method, times = set_up(*(arguments.arguments[name] for name in inspect.signature(set_up).parameters))
            timeline = Timeline(model, method)
            timeline.plans[0].steps(times[-1])
            with ignoring(expected):
                Monitor(timeline)

        experiment._check = check  # type: ignore[attr-defined]
        return experiment

    return attach
