"""Settings that can be simulated, but are known beforehand to bias the result."""

import itertools
import math
from collections.abc import Iterator

from atrm.core.binding import Binding, probability
from atrm.core.model import Change
from atrm.core.model.regions import overlap
from atrm.core.plan import Plan

Finding = tuple[str, str]  # a topic, which is raised only once in a simulation, and the message

COARSE = 0.1  # a molecule's rate of reaction, times dt
TOLERATED = 0.05  # of a rate or a concentration

_WALL_LOSS = {1: 1 / 2, 2: 4 / (3 * math.pi), 3: 3 / 8}  # the mean share of a ball that two walls cut off, over ρ / L


def too_coarse(plan: Plan, species: str, rate: float) -> Finding:
    return "dt", (
        f"dt = {plan.dt:g} is too coarse for {species!r}, which reacts at the rate {rate:.3g}: its reactions can be "
        f"off by {min(rate * plan.dt / 2, 1):.0%}. Use a dt below {COARSE / 2 / rate:.2g}."
    )


def _coarse_step(plan: Plan) -> Iterator[Finding]:
    """First-order reactions are exact, but pairs react, and the classic interface is crossed, only as a step ends."""
    model = plan.model
    rates = dict.fromkeys(model.diffusion, 0.0)
    inexact = {s for b in plan.bindings for r in b.pair.reactions for s in r._reactants + r._products}
    for reaction in model.reactions:
        if len(reaction._reactants) == 1 and (reaction._reactants[0] in inexact or _is_classic(plan)):
            rates[reaction._reactants[0]] += reaction.rate
    # Partners count at the concentration of each Fill that overlaps one of the species, spread over a radius at least.
    for binding in plan.bindings:
        for own, other in (binding.pair.species, binding.pair.species[::-1]):
            places = [fill._ranges(model.size) for fill in model.initial if fill.species == own]
            for fill in model.initial:
                ranges = fill._ranges(model.size)
                meets = any(all(low <= high for low, high in overlap(ranges, place)) for place in places)
                if fill.species == other and meets and not any(r.where is not None for r in binding.pair.reactions):
                    volume = math.prod(max(high - low, 2 * binding.radius) for low, high in ranges)
                    rates[own] += binding.pair.rate * fill._mean_count(model.size) / volume
    species = max(rates, key=rates.__getitem__)
    if rates[species] * plan.dt > COARSE:
        yield too_coarse(plan, species, rates[species])


def wall_loss(plan: Plan, radius: float) -> float:
    sides = zip(plan.model.size, plan.model.boundaries, strict=True)
    return _WALL_LOSS[len(plan.model.size)] * sum(radius / length for length, wall in sides if wall != "periodic")


def _hindered(plan: Plan, binding: Binding) -> Iterator[Finding]:
    pair = binding.pair
    if not pair.mobility:
        yield (
            f"immobile {pair}",
            f"Neither of {pair} diffuses, so as particles only those in reach ever react. Let one of them move.",
        )
    if (loss := wall_loss(plan, binding.radius)) > TOLERATED:
        radius = float(f"{0.95 * binding.radius * TOLERATED / loss:.2g}")
        steps = (plan.dt, *(float(f"{plan.dt / 2**k:.1g}") for k in range(1, 20)))
        remedy = "No smaller radius reaches this rate: widen the box, drop a thin axis from size, or use a Lattice."
        if dt := next((dt for dt in steps if (probability(pair, radius, dt) or 1) < 0.5), None):
            remedy = f"Give it radius={radius:g}" + ("." if dt == plan.dt else f", with dt={dt:g}.")
        yield (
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
        yield (
            "gap",
            (
                f"dt = {plan.dt:g} is too coarse for the gap of {gap:g} between the interface and the far wall. "
                f"Use a dt below {gap**2 / (2 * diffusion):.2g}."
            ),
        )
    # Molecules leave the last layer all through a step, and return together just before they are counted.
    leaving = 2 * math.sqrt(diffusion * plan.dt / math.pi) / mesh.side[0]
    if _is_classic(plan) and (excess := leaving / -math.expm1(-leaving) - 1 if leaving else 0) > TOLERATED:
        yield (
            "classic",
            (
                f"The classic coupling makes the last layer of compartments read about {excess:.0%} too high in "
                f'{species!r}. Use coupling="matched".'
            ),
        )


def biased_settings(plan: Plan) -> Iterator[Finding]:
    if plan.hybrid:
        yield from _interface(plan)
    if plan.dt:
        yield from _coarse_step(plan)
    for binding in plan.bindings:
        yield from _hindered(plan, binding)


def short_pulses(plan: Plan, changes: list[Change]) -> Iterator[Finding]:
    """A change falls on the nearest step, which stretches or shrinks the time for which a rate holds."""
    for name in plan.model._names if plan.dt else ():
        for start, end in itertools.pairwise(change.time for change in changes if name in (change.rates or ())):
            held = (round(end / plan.dt) - round(start / plan.dt)) * plan.dt
            if abs(held - (end - start)) > TOLERATED * (end - start) > 1e-9 * plan.dt:
                yield (
                    "pulse",
                    (
                        f"Changes fall on the nearest step, so the value of {name!r} from t = {start:g} to {end:g} "
                        f"holds for {held:g}. Use a dt that divides both times."
                    ),
                )
