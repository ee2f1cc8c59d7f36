"""Settings that can be simulated, but are known beforehand to bias the result."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from atrm._checks import exceeds
from atrm.core import limits
from atrm.core.accuracy.staircase import closes_a_passage
from atrm.core.assembly.regions import evenness
from atrm.core.assembly.tiles import holds_middles
from atrm.core.binding import Binding, probability
from atrm.core.methods import Mosaic
from atrm.core.model import Fill, Model, Region
from atrm.core.model.regions import Ranges, overlap
from atrm.core.plan import Plan


class Finding(NamedTuple):
    topic: str  # each is raised only once in a simulation
    message: str


COARSE = 0.1  # a molecule's rate of reaction, times dt
TOLERATED = 0.05  # of a rate or a concentration

_GAP_IN_NOISES = 3
_WALL_LOSS = {1: 1 / 2, 2: 4 / (3 * math.pi), 3: 3 / 8}  # the mean share of a ball that two walls cut off, over ρ / L


def too_coarse(plan: Plan, species: str, rate: float) -> Finding:
    return Finding(
        "dt",
        f"dt = {plan.dt:g} is too coarse for {species!r}, which reacts at the rate {rate:.3g}: its reactions can be "
        f"off by {min(rate * plan.dt / 2, 1):.0%}. Use a dt below {COARSE / 2 / rate:.2g}.",
    )


def _densest(model: Model, partners: list[Fill], own: list[Fill], radius: float) -> float:
    """Of the partners' fills that meet one of `own`: the highest concentration at the middle of any."""
    places, met = [fill._ranges(model.size) for fill in own], []
    for fill in partners:
        ranges = fill._ranges(model.size)
        if any(all(low <= high for low, high in overlap(ranges, place)) for place in places):
            volume = math.prod(max(high - low, 2 * radius) for low, high in ranges)
            met.append((ranges, model._confined(fill)._mean_count(model.size) / volume))

    def at_middle(of: Ranges) -> float:
        return sum(c for box, c in met if all(a <= sum(ends) / 2 <= b for (a, b), ends in zip(box, of, strict=True)))

    return max((at_middle(ranges) for ranges, _ in met), default=0.0)


def _coarse_step(plan: Plan) -> Iterator[Finding]:
    """First-order reactions are exact, but pairs react, and the classic interface is crossed, only as a step ends."""
    model = plan.model
    rates = dict.fromkeys(model.diffusion, 0.0)
    inexact = {s for b in plan.bindings for r in b.pair.reactions for s in r._reactants + r._products}
    for reaction in model.reactions:
        if len(reaction._reactants) == 1 and (reaction._reactants[0] in inexact or _is_classic(plan)):
            rates[reaction._reactants[0]] += reaction.rate
    fills: dict[str, list[Fill]] = {species: [] for species in model.diffusion}
    for fill in model.initial:
        fills[fill.species].append(fill)
    for binding in plan.bindings:
        for own, other in (binding.pair.species, binding.pair.species[::-1]):
            using = sum(
                r.rate
                for r in binding.pair.reactions
                if r.where is None and r._products.count(own) < r._reactants.count(own)
            )
            rates[own] += using * _densest(model, fills[other], fills[own], binding.radius)
    species = max(rates, key=rates.__getitem__)
    if rates[species] * plan.dt > COARSE:
        yield too_coarse(plan, species, rates[species])


def wall_loss(plan: Plan, radius: float) -> float:
    sides = zip(*plan.model._room, strict=True)
    return _WALL_LOSS[len(plan.model.size)] * sum(radius / length for length, periodic in sides if not periodic)


def _hindered(plan: Plan, binding: Binding) -> Iterator[Finding]:
    pair = binding.pair
    if not pair.mobility:
        yield Finding(
            f"immobile {pair}",
            f"Neither of {pair} diffuses, so as particles only those in reach ever react. Let one of them move.",
        )
    if not plan.has_images(pair) and (loss := wall_loss(plan, binding.radius)) > TOLERATED:
        radius = float(f"{0.95 * binding.radius * TOLERATED / loss:.2g}")
        steps = (plan.dt, *(float(f"{plan.dt / 2**k:.1g}") for k in range(1, 20)))
        remedy = "No smaller radius reaches this rate: widen the box, drop a thin axis from size, or use a Lattice."
        if dt := next((dt for dt in steps if (probability(pair, radius, dt) or 1) < 0.5), None):
            remedy = f"Give it radius={radius:g}" + ("." if dt == plan.dt else f", with dt={dt:g}.")
        yield Finding(
            f"walls {pair}",
            f"With a radius of {binding.radius:g}, the walls slow {pair} by about {-math.expm1(-loss):.0%}. {remedy}",
        )


def _is_classic(plan: Plan) -> bool:
    can_cross = plan.adaptive or 0 < plan.mesh.layers < plan.mesh.shape[0]
    return can_cross and getattr(plan.method, "coupling", None) == "classic"


def _interface(plan: Plan) -> Iterator[Finding]:
    mesh, (species, diffusion) = plan.mesh, max(plan.model.diffusion.items(), key=lambda item: item[1])
    # Crossings are exact as long as a path does not reach the interface by way of the far wall.
    if 0 < (gap := mesh.length - mesh.position(mesh.layers)) < math.sqrt(2 * diffusion * plan.dt):
        yield Finding(
            "gap",
            f"dt = {plan.dt:g} is too coarse for the gap of {gap:g} between the interface and the far wall. "
            f"Use a dt below {gap**2 / (2 * diffusion):.2g}.",
        )
    # Molecules leave the last layer all through a step, and return together just before they are counted.
    leaving = 2 * math.sqrt(diffusion * plan.dt / math.pi) / mesh.side[0]
    if _is_classic(plan) and (excess := leaving / -math.expm1(-leaving) - 1 if leaving else 0) > TOLERATED:
        yield Finding(
            "classic",
            (
                f"The classic coupling makes the last layer of compartments read about {excess:.0%} too high in "
                f'{species!r}. Use coupling="matched".'
            ),
        )


def _domain(plan: Plan, inside: Region) -> Iterator[Finding]:
    model, mesh, room = plan.model, plan.mesh, plan.model._room[0]
    what = f"inside, which is as narrow as a slab of {min(room):.2g}"
    # The share √(2/π) σ / L of the steps would pass the edge, and a particle that is turned back does not move.
    if (blocked := math.sqrt(4 * max(model.diffusion.values()) * plan.dt / math.pi) / min(room)) > TOLERATED:
        yield Finding(
            "edge",
            f"dt = {plan.dt:g} is too coarse for {what}: its edge slows diffusion by up to {min(blocked, 1):.0%}. "
            f"Use a dt below {0.9 * plan.dt * (TOLERATED / blocked) ** 2:.2g}.",
        )
    if not plan.dt:
        ratio = holds_middles(inside, model.size, mesh.shape).sum() * mesh.volume / math.prod(room)
        is_narrow = min(room) < 2 * min(mesh.side[: len(room)]) <= min(model.size) / 2
        if ratio and (abs(ratio - 1) > TOLERATED or is_narrow):
            yield Finding(
                "staircase",
                f"Compartments of {mesh.side[0]:g} are coarse for {what}: they have {ratio:.0%} of its volume, and "
                "may cut its narrow parts off. Use a smaller h, or Mosaic.",
            )
        if closes_a_passage(inside, model.size, mesh.shape[: len(room)]):
            yield Finding(
                "passage",
                f"Compartments of {mesh.side[0]:g} close a passage of inside, and part molecules that should meet. "
                "Use an h well below its width, or Mosaic.",
            )


def _restless(plan: Plan, method: Mosaic) -> Iterator[Finding]:
    """The rule needs a few molecules to judge by, and a gap between its thresholds that noise does not span."""
    around = math.prod(min(n, 3) for n in plan.mesh.shape)
    for species in plan.model.diffusion:
        upper, lower = (plan.mesh.volume * c for c in method._thresholds(species))
        noise = math.sqrt(upper / around)
        if 0 < upper < math.inf and upper - lower < _GAP_IN_NOISES * noise:
            remedy = f"Make delta_c {1.1 * _GAP_IN_NOISES * noise / upper:.2g} of c_max, or more."
            if _GAP_IN_NOISES * noise > 0.6 * upper:
                factor = 4.4 * _GAP_IN_NOISES**2 / around / upper
                remedy = f"Use a larger h, or a c_max {factor:.2g} times as large with a delta_c of half that."
            yield Finding(
                "restless",
                f"For {species!r}, c_max is {upper:.2g} molecules in a compartment and delta_c is "
                f"{upper - lower:.2g}. Noise would make the mosaic flicker and ragged, which can speed diffusion by "
                f"a tenth or more. {remedy}",
            )


def _smeared_regions(plan: Plan) -> Iterator[Finding]:
    """A compartment that a region cuts reacts at its share of the rate, as if diffusion kept it mixed."""
    for reaction in plan.model.reactions:
        if (
            reaction.where is not None
            and len(reaction._reactants) == 1
            and reaction._reactants[0] not in reaction._products
        ):
            mixing = (
                12 * plan.model.diffusion[reaction._reactants[0]] / min(plan.mesh.side[: len(plan.model.size)]) ** 2
            )
            if (
                excess := (1 / evenness(plan, reaction.where) - 1) * reaction.rate / (reaction.rate + mixing or 1)
            ) > TOLERATED:
                yield Finding(
                    f"cut {reaction.equation}",
                    f"The region of {reaction.equation!r} cuts compartments that diffusion does not keep mixed, so it "
                    f"can reach about {excess:.0%} too many molecules. Use a smaller h, or one that fits the region.",
                )


def biased_settings(plan: Plan) -> Iterator[Finding]:
    if plan.model.inside is not None:
        yield from _domain(plan, plan.model.inside)
    if isinstance(plan.method, Mosaic):
        yield from _restless(plan, plan.method)
    if plan.mesh.layers or plan.adaptive:
        yield from _smeared_regions(plan)
    if plan.planar:
        yield from _interface(plan)
    if plan.dt:
        yield from _coarse_step(plan)
    for binding in plan.bindings:
        yield from _hindered(plan, binding)


def mistimed(plan: Plan, times: Iterable[float]) -> Iterator[Finding]:
    """A change falls on the nearest step, which stretches or shrinks the time since the one before."""
    for start, end in itertools.pairwise(times if plan.dt else ()):
        held = (plan.steps(end) - plan.steps(start)) * plan.dt if end < plan.dt * limits.STEPS else end - start
        if exceeds(end, start) and abs(held - (end - start)) > TOLERATED * (end - start):
            yield Finding(
                "pulse",
                f"Changes fall on the nearest step, so what holds from t = {start:g} to {end:g} holds for {held:g}. "
                "Use a dt that divides both times.",
            )


def missampled(plan: Plan, times: Iterable[float]) -> Iterator[Finding]:
    for time in times if plan.dt else ():
        if abs((taken := plan.steps(time) * plan.dt) - time) > TOLERATED * time:
            yield Finding(
                "sample",
                f"Samples fall on the nearest step, so the one labelled t = {time:g} is that of t = {taken:g}. "
                "Use times that are multiples of dt, or a smaller dt.",
            )
