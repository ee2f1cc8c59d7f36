"""Check a model against a method, and work out all that follows from the two before anything is allocated."""

import math
from dataclasses import dataclass

from atrm._errors import InputError
from atrm.core import limits
from atrm.core.binding import Binding, bind
from atrm.core.methods import ATRM, Lattice, Method, Particles
from atrm.core.model import Model

ENDLESS = 2**40  # the layers of an open axis


@dataclass(frozen=True)
class Mesh:
    shape: tuple[int, ...]
    side: tuple[float, ...]
    layers: int  # those that are lattice at the start

    @property
    def face(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def volume(self) -> float:
        return math.prod(self.side)


@dataclass(frozen=True)
class Plan:
    model: Model  # with its radii
    method: Method
    grid: Mesh
    bindings: list[Binding]
    dt: float  # 0 under Lattice

    @property
    def hybrid(self) -> bool:
        return not isinstance(self.method, Lattice | Particles)

    @property
    def initial_molecules(self) -> int:
        return sum(fill.count for fill in self.model.initial)

    def face_position(self, layers: int) -> float:
        return self.model.size[0] if layers == self.grid.shape[0] else layers * self.grid.side[0]

    def lattice_share(self, low: float, high: float) -> float:
        """The share of a range of x that starts on the lattice."""
        interface = self.face_position(self.grid.layers)
        if high == low:
            return float(low < interface or interface == self.model.size[0])
        return min(max((interface - low) / (high - low), 0.0), 1.0)

    def steps(self, time: float) -> int:
        """The step nearest to a time."""
        if self.dt and time / self.dt > limits.STEPS:
            raise InputError(f"t = {time:g} is over {limits.STEPS:.0e} steps of {self.dt:g}. Use a larger dt.")
        return round(time / self.dt) if self.dt else 0


def _grid(model: Model, method: Method) -> Mesh:
    if isinstance(method, Particles):
        return Mesh((ENDLESS, 1, 1), (1.0, 1.0, 1.0), 0)
    length, h = model.size[0], method.h
    shape = tuple(max(1, round(min(size / h, ENDLESS))) for size in model.size)
    side = tuple(h if n == ENDLESS else size / n for size, n in zip(model.size, shape, strict=True))
    if isinstance(method, Lattice):
        if length == math.inf:
            raise InputError("A Lattice cannot cover an x axis of size inf. Give x a finite size, or use TRM or ATRM.")
        return Mesh(shape, side, shape[0])
    if model.boundaries[0] == "periodic":
        raise InputError(f"{type(method).__name__} needs walls along x, but x is 'periodic'. Make it 'reflect'.")
    if method.interface > length:
        raise InputError(f"interface is {method.interface:g}, outside the box. Keep it within (0, {length:g}).")
    return Mesh(shape, side, round(min(method.interface / side[0], ENDLESS)))


def check_compartments(plan: Plan, layers: int) -> None:
    if (needed := max(layers, 1) * plan.grid.face * len(plan.model.diffusion)) > limits.COMPARTMENTS:
        raise InputError(
            f"h = {getattr(plan.method, 'h', 0):g} needs {needed:,} compartments, counting each species, and the "
            f"limit is {limits.COMPARTMENTS:,}. Use a larger h or a smaller lattice."
        )


def _check_molecules(plan: Plan) -> None:
    model = plan.model
    if plan.initial_molecules > limits.INITIAL_MOLECULES:
        raise InputError(
            f"The model starts with {plan.initial_molecules:.3g} molecules, and the limit is "
            f"{limits.INITIAL_MOLECULES:.0e}. Use fewer."
        )
    particles = sum(fill.count * (1 - plan.lattice_share(*fill._ranges(model.size)[0])) for fill in model.initial)
    if plan.grid.layers == 0:
        particles += sum(source.flux for source in model.sources) * model.size[1] * model.size[2] * plan.dt
    if particles > limits.PARTICLES:
        raise InputError(
            f"The first step has {particles:,.0f} particles, and the limit is {limits.PARTICLES:,}. "
            "Use fewer, or put them on a lattice."
        )


def make_plan(model: Model, method: Method) -> Plan:
    if not isinstance(model, Model):
        raise InputError(f"The model is {model!r}. Give an atrm.Model.")
    if not isinstance(method, Method):
        raise InputError(
            f"The method is {method!r}. Give an atrm.Lattice, Particles, TRM or ATRM, such as Lattice(0.1)."
        )
    if isinstance(method, ATRM):
        for species in method.watch or ():
            model._index(species)
    grid = _grid(model, method)
    dt = 0.0 if isinstance(method, Lattice) else method.dt
    model, bindings = bind(model, dt) if dt else (model, [])
    plan = Plan(model, method, grid, bindings, dt)
    check_compartments(plan, grid.layers)
    _check_molecules(plan)
    return plan


Grid = Mesh  # the name that unversioned pickles use
