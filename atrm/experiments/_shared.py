"""What the two experiments share: the choice of method, and the check that a sweep makes before it starts."""

import inspect
from collections.abc import Callable
from typing import Any, Literal, TypeVar, get_args

from atrm._checks import choice
from atrm.core.bias import warn_of_bias
from atrm.core.corrections import announce_corrections
from atrm.core.methods import ATRM, TRM, Lattice, Method, Particles
from atrm.core.model import Model
from atrm.core.plan import make_plan

F = TypeVar("F", bound=Callable[..., Any])

MethodName = Literal["lattice", "particles", "trm", "atrm"]
Coupling = Literal["classic", "matched"]
SetUp = tuple[Model, Method, list[float]]


def named_method(name: str, adaptive: ATRM) -> Method:
    """The method of this name, with those of the settings that it has a use for."""
    methods: dict[str, Method] = {
        "lattice": Lattice(adaptive.h),
        "particles": Particles(adaptive.dt),
        "trm": TRM(adaptive.h, adaptive.dt, adaptive.interface, adaptive.coupling),
        "atrm": adaptive,
    }
    return methods[choice("method", name, get_args(MethodName))]


def checked_by(set_up: Callable[..., SetUp]) -> Callable[[F], F]:
    """Give an experiment a `_check` that refuses what a run would refuse, without simulating."""

    def attach(experiment: F) -> F:
        signature = inspect.signature(experiment)

        def check(**parameters: Any) -> None:
            arguments = signature.bind(seed=0, **parameters)
            arguments.apply_defaults()
            model, method, times = set_up(*(arguments.arguments[name] for name in inspect.signature(set_up).parameters))
            warn_of_bias(plan := make_plan(model, method))
            announce_corrections(plan)
            plan.steps(times[-1])

        experiment._check = check  # type: ignore[attr-defined]
        return experiment

    return attach
