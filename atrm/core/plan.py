"""Check a model against a method, and work out all that follows from the two before anything is allocated."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from atrm._checks import exceeds
from atrm._errors import InputError
from atrm._units import concentration, expect
from atrm.core import limits
from atrm.core.binding import Binding, bind
from atrm.core.encounters import Pair, Species, lattice_loss, pairs_of
from atrm.core.kernels.state import MOST_LEAPT, SLOW
from atrm.core.methods import ATRM, TRM, Lattice, Method, Mosaic, Particles
from atrm.core.model import Bath, Fill, Model, Reaction, Source
from atrm.core.model.geometry import check_fits

T = TypeVar("T")

ENDLESS = 2**40  # the layers of an open axis
LONGEST_STEP = 1 / 3  # of a mosaic's compartment
_STEPS_ACROSS = 5  # standard deviations of a step, between an absorbing wall and the one opposite


@dataclass(frozen=True)
class Mesh:
    """The compartments. An axis that the box lacks has one, of side 1."""

    shape: tuple[int, ...]
    side: tuple[float, ...]
    length: float  # of the box along x
    layers: int  # those that are lattice at the start

    @property
    def face(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def volume(self) -> float:
        return math.prod(self.side)

    def position(self, layers: int) -> float:
        """The x of the face after this many layers."""
        return self.length if layers == self.shape[0] else layers * self.side[0]


@dataclass(frozen=True)
class Plan:
    """For one set of rates: a change of rates takes another plan."""

    given: Model
    model: Model  # with its radii
    method: Method
    mesh: Mesh
    dt: float  # the method's, or an equal part of it; 0 under Lattice
    bindings: list[Binding]
    siblings: frozenset[Reaction]  # the reactions whose products do not react with each other at birth
    boosts: dict[Species, float]  # the factor on each pair's rates in a compartment

    def once(self, work_out: Callable[["Plan"], T]) -> T:
        """Something that follows from the plan alone, kept for the other runs that share it."""
        known: dict[Any, Any] = vars(self).setdefault("_known", {})
        if work_out not in known:
            known[work_out] = work_out(self)
        return known[work_out]

    @property
    def hybrid(self) -> bool:
        return not isinstance(self.method, Lattice | Particles)

    @property
    def planar(self) -> bool:
        return isinstance(self.method, TRM | ATRM)

    @property
    def tiled(self) -> bool:
        """Whether it has a lattice of some other shape than a block."""
        return isinstance(self.method, Mosaic) or (isinstance(self.method, Lattice) and self.model.inside is not None)

    @property
    def adaptive(self) -> bool:
        return isinstance(self.method, ATRM)

    @property
    def may_leap(self) -> bool:
        return getattr(self.method, "solver", None) == "leap"

    @cached_property
    def pairs(self) -> dict[Species, Pair]:
        return pairs_of(self.model)

    @cached_property
    def processes(self) -> list[Reaction | Source | Bath]:
        """All that can happen, in the order in which the kernels number it."""
        sources = [s for s in self.model.sources if (s.flux if isinstance(s, Source) else s.concentration) > 0]
        return [*sources, *(reaction for reaction in self.model.reactions if reaction.rate > 0)]

    def has_images(self, pair: Pair) -> bool:
        """Whether mirror images make up for the partners that walls hide from these particles.

        Two species that move, anywhere in a box of three dimensions, go without, as in the paper.
        """
        model, (slower, faster) = self.model, sorted(self.model.diffusion[species] for species in pair.species)
        if isinstance(self.method, Mosaic) or model.inside is not None:
            return True
        return "reflect" in model._walls.values() and (
            len(model.size) < 3 or slower <= SLOW * faster or pair.is_confined
        )

    def steps(self, time: float) -> int:
        """The step nearest to a time."""
        if self.dt and time / self.dt > limits.STEPS:
            raise InputError(f"t = {time:g} is over {limits.STEPS:.0e} steps of {self.dt:g}. Use a larger dt.")
        return round(time / self.dt) if self.dt else 0


Grid = Mesh  # the name that unversioned pickles use


def nearest(number: float) -> int:
    """A tie goes to the even number, also when rounding has tipped it."""
    return round(round(min(number, ENDLESS), 9))


def compartments(size: tuple[float, ...], h: float) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """How many lie along each of three axes, and their sides."""
    shape, missing = [max(1, nearest(length / h)) for length in size], 3 - len(size)
    side = [h if n == ENDLESS else length / n for length, n in zip(size, shape, strict=True)]
    return (*shape, *[1] * missing), (*side, *[1.0] * missing)


def _mesh(model: Model, method: Method) -> Mesh:
    length = model.size[0]
    if isinstance(method, Particles):
        return Mesh((ENDLESS, 1, 1), (1.0, 1.0, 1.0), length, 0)
    shape, side = compartments(tuple(model.size), method.h)
    if isinstance(method, Lattice | Mosaic):
        if length == math.inf:
            raise InputError(
                f"A {type(method).__name__} cannot cover an x axis of size inf. "
                "Give x a finite size, or use TRM or ATRM."
            )
        if isinstance(method, Mosaic) and method.particles is not None:
            check_fits("particles", method.particles, model.size)
        return Mesh(shape, side, length, shape[0])
    if model.inside is not None:
        raise InputError(f"{type(method).__name__} needs a plain box, but the model has inside. Use Mosaic.")
    if model.boundaries[0] == "periodic":
        raise InputError(f"{type(method).__name__} needs walls along x, but x is 'periodic'. Make it 'reflect'.")
    if exceeds(method.interface, length):
        raise InputError(f"interface is {method.interface:g}, outside the box. Keep it within (0, {length:g}).")
    return Mesh(shape, side, length, nearest(method.interface / side[0]))


def absorbing_walls(model: Model, species: str) -> dict[str, Bath | None]:
    """The walls that take a species' molecules, each with its bath if it is one."""
    baths = {s.wall: s for s in model.sources if isinstance(s, Bath) and s.species == species}
    return {wall: baths.get(wall) for wall, kind in model._walls.items() if kind == "absorb" or wall in baths}


def _parts_for_mosaic(model: Model, method: Mosaic, mesh: Mesh) -> float:
    """No step may skip a compartment. `dt` must suit the slowest species that crosses; a faster one takes parts."""
    moving = {species: diffusion for species, diffusion in model.diffusion.items() if diffusion}
    bounded = method.particles is not None or model.inside is not None
    upper = {species: method._thresholds(species)[0] for species in moving}
    crossing = [d for species, d in moving.items() if upper[species] < math.inf and (upper[species] or bounded)]
    h = min((side for side, n in zip(mesh.side, mesh.shape, strict=True) if n > 1), default=math.inf)
    longest = (h * LONGEST_STEP) ** 2 / 2  # as D dt
    if exceeds((slowest := min(crossing or moving.values(), default=0)) * method.dt, longest):
        raise InputError(
            f"dt = {method.dt:g} is too long for h = {method.h:g}: a step, √(2 D dt), must not exceed a third of a "
            f"compartment. Use a dt of {0.95 * longest / slowest:.2g} or less, or a larger h."
        )
    return max(crossing, default=0) * method.dt / longest - 1e-9


def _time_step(model: Model, method: Method, mesh: Mesh) -> float:
    """Absorption is exact if no step meets two opposite walls, so a longer one is taken in parts."""
    if isinstance(method, Lattice):
        return 0.0
    gaps, parts = dict(zip("xyz", model.size, strict=False)), 1.0
    if isinstance(method, Mosaic):
        parts = max(parts, _parts_for_mosaic(model, method, mesh))
    if isinstance(method, TRM | ATRM):
        gaps["x"] = mesh.side[0] if isinstance(method, ATRM) else gaps["x"] - mesh.position(mesh.layers) or math.inf
    for species, diffusion in model.diffusion.items():
        for wall in absorbing_walls(model, species):
            gap = model.size[0] if wall == "x-" else gaps[wall[0]]
            parts = max(parts, 2 * diffusion * method.dt * (_STEPS_ACROSS / gap) ** 2)
    return method.dt / math.ceil(parts)


def _boosts(model: Model, method: Method, mesh: Mesh) -> dict[Species, float]:
    boosts = {}
    for species, pair in (
        pairs_of(model).items() if getattr(method, "calibrated", False) and len(model.size) == 3 else ()
    ):
        if (loss := lattice_loss(pair, mesh.side)) >= 1:
            sizes = (float(f"{min(mesh.side) * 1.1**k:.2g}") for k in range(1, 2500))
            h = next(h for h in sizes if lattice_loss(pair, compartments(tuple(model.size), h)[1]) < 0.9)
            raise InputError(
                f"Compartments of {min(mesh.side):g} are too small for {pair} to reach the rate {pair.rate:g}, "
                f"however it is calibrated. Use an h of {h:g} or more, or check the units of the rate."
            )
        boosts[species] = 1 / (1 - loss)
    return boosts


def check_compartments(plan: Plan, layers: int) -> None:
    if (needed := max(layers, 1) * plan.mesh.face * len(plan.model.diffusion)) > limits.COMPARTMENTS:
        raise InputError(
            f"h = {getattr(plan.method, 'h', 0):g} needs {needed:,} compartments, counting each species, and the "
            f"limit is {limits.COMPARTMENTS:,}. Use a larger h or a smaller lattice."
        )


def particle_share(fill: Fill, model: Model, interface: float) -> float:
    """The share of a fill that lies beyond the interface."""
    low, high = fill._ranges(model.size)[0]
    if not exceeds(high, low):
        return float(not exceeds(interface, low) and interface < model.size[0])
    if fill.where is not None and low < interface < high:
        return min(fill._volume(model.size, interface) / fill._volume(model.size), 1.0)
    return 1 - min(max((interface - low) / (high - low), 0.0), 1.0)


def check_fills(plan: Plan, fills: list[Fill], when: str, interface: float) -> None:
    model, fills = plan.model, [plan.model._confined(fill) for fill in fills]
    counts = [fill._mean_count(model.size) for fill in fills]
    if sum(counts) > (limit := MOST_LEAPT if plan.may_leap else limits.INITIAL_MOLECULES):
        raise InputError(
            f"The model gets {sum(counts):.3g} molecules in all {when}, which is over the limit of {limit:.0e}. "
            f"Use fewer{'' if plan.may_leap else ' or the solver that leaps'}, or check the units."
        )
    particles = sum(n * particle_share(fill, model, interface) for n, fill in zip(counts, fills, strict=True))
    for source in model.sources if interface == 0 else ():
        area = math.prod(length for axis, length in zip("xyz", model.size, strict=False) if axis != source.wall[0])
        depth = 2 * math.sqrt(model.diffusion[source.species] * plan.dt / math.pi)
        particles += area * (source.flux * plan.dt if isinstance(source, Source) else source.concentration * depth)
    check_particles(particles, when)


def check_particles(particles: float, when: str) -> None:
    if particles > limits.PARTICLES:
        raise InputError(
            f"The step {when} has {particles:,.0f} particles, and the limit is {limits.PARTICLES:,}. "
            "Use fewer, or put them on a lattice."
        )


def check_pairing(model: Model, method: Method) -> None:
    if not isinstance(model, Model):
        raise InputError(f"The model is {model!r}. Give an atrm.Model.")
    if not isinstance(method, Method):
        raise InputError(
            f"The method is {method!r}. Give an atrm.Lattice, Particles, TRM, ATRM or Mosaic, such as Lattice(0.1)."
        )
    for names in (getattr(method, name, None) for name in ("watch", "c_max", "delta_c")):
        for species in names if isinstance(names, Collection) else ():
            model._check_species(species)
    for name, given in ((name, getattr(method, name, None)) for name in ("c_max", "delta_c")):
        for threshold in given.values() if isinstance(given, dict) else [given]:
            expect(name, threshold, concentration(len(model.size)))
    for reaction in () if isinstance(method, Lattice) else model.reactions:
        if len(reaction._reactants) == 3:
            a, b, c = reaction._reactants
            raise InputError(
                f"{reaction.equation!r} has three reactants, which only Lattice can simulate. For "
                f"{type(method).__name__}, write it as two steps through a short-lived complex: '{a} + {b} -> Z' with "
                f"its reverse, and then 'Z + {c} -> {' + '.join(reaction._products) or 0}'. The manual works out the "
                'rates, under "Order 3 in two steps" in docs/models.md.'
            )


def make_plan(given: Model, method: Method) -> Plan:
    mesh = _mesh(given, method)
    dt = _time_step(given, method, mesh)
    bound, bindings, siblings = bind(given, dt) if dt else (given, [], frozenset[Reaction]())
    plan = Plan(given, bound, method, mesh, dt, bindings, siblings, _boosts(given, method, mesh))
    check_compartments(plan, mesh.layers)
    return plan
