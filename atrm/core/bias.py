"""Warn of settings that can be simulated, but would bias the result."""

import inspect
import math
import warnings
from pathlib import Path

from atrm.core.binding import Binding
from atrm.core.plan import Plan

_COARSE = 0.1  # reactions of one molecule in one step
_WALL_LOSS = 0.05  # of a second-order rate


def _warn(message: str) -> None:
    """Warn at the first line outside this package."""
    package, level, frame = f"{Path(__file__).parents[1]}/", 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def _warn_if_coarse(plan: Plan) -> None:
    """Second-order rates are judged at the mean concentration of each Fill that spans a binding radius or more."""
    model = plan.model
    rates = dict.fromkeys(model.diffusion, 0.0)
    for reaction in model.reactions:
        if len(reaction._reactants) == 1:
            rates[reaction._reactants[0]] += reaction.rate
    for binding in plan.bindings:
        for fill in model.initial:
            volume = math.prod(max(high - low, 2 * binding.radius) for low, high in fill._ranges(model.size))
            for own, other in (binding.species, binding.species[::-1]):
                if fill.species == other:
                    rates[own] += binding.rate * fill.count / volume
    species = max(rates, key=rates.__getitem__)
    if rates[species] * plan.dt > _COARSE:
        _warn(
            f"dt = {plan.dt:g} is too coarse for {species!r}, which reacts at the rate {rates[species]:.3g}. "
            f"Use a dt below {_COARSE / rates[species]:.2g}."
        )


def _warn_if_hindered(plan: Plan, binding: Binding) -> None:
    model, pair = plan.model, " + ".join(binding.species)
    if not any(model.diffusion[species] for species in binding.species):
        _warn(f"Neither of {pair} diffuses, so as particles only those in reach ever react. Let one of them move.")
    # Two walls a distance L apart cut off the share 3ρ / 8L of the ball around a particle, on average.
    sides = zip(model.size, model.boundaries, strict=True)
    loss = sum(3 * binding.radius / (8 * length) for length, wall in sides if wall == "reflect")
    if loss > _WALL_LOSS:
        _warn(
            f"With a radius of {binding.radius:g}, reflecting walls slow {pair} by about {-math.expm1(-loss):.0%}. "
            f"Give a radius below {binding.radius * _WALL_LOSS / loss:.2g}, or make the walls periodic."
        )


def _warn_if_narrow(plan: Plan) -> None:
    """Crossings are exact as long as a path does not reach the interface by way of the far wall."""
    gap, diffusion = plan.model.size[0] - plan.face_position(plan.grid.layers), max(plan.model.diffusion.values())
    if plan.hybrid and 0 < gap < math.sqrt(2 * diffusion * plan.dt):
        _warn(
            f"dt = {plan.dt:g} is too coarse for the gap of {gap:g} between the interface and the far wall. "
            f"Use a dt below {gap**2 / (2 * diffusion):.2g}."
        )


def warn_of_bias(plan: Plan) -> None:
    _warn_if_coarse(plan)
    _warn_if_narrow(plan)
    for binding in plan.bindings:
        _warn_if_hindered(plan, binding)
