"""Radii and reaction probabilities for a model whose molecules are particles."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from atrm._errors import InputError
from atrm.core.calibration import reaction_probability
from atrm.core.model import Model, Reaction

# A radius that is left out keeps P near or below this, and is at least this many Smoluchowski radii. Pairs are
# then little depleted, and the search for them is cheap.
_CHOSEN_PROBABILITY, _SMOLUCHOWSKI_RADII = 0.05, 5
_CHOSEN_UNBINDING = 0.6  # of the reverse reaction's binding radius


@dataclass(frozen=True)
class Binding:
    """All the reactions of one pair of species. They share a radius and P, and divide the events by rate."""

    species: tuple[str, ...]
    rate: float
    radius: float
    probability: float


def _groups(model: Model) -> dict[tuple[str, ...], list[Reaction]]:
    groups: dict[tuple[str, ...], list[Reaction]] = {}
    for reaction in model.reactions:
        if len(reaction._reactants) == 2 and reaction.rate > 0:
            groups.setdefault(tuple(sorted(reaction._reactants)), []).append(reaction)
    return groups


def _reverses(model: Model, reaction: Reaction) -> list[Reaction]:
    sides = sorted(reaction._products), sorted(reaction._reactants)
    return [r for r in model.reactions if r.rate > 0 and (sorted(r._reactants), sorted(r._products)) == sides]


def _pair_rate(group: list[Reaction]) -> float:
    """The rate for one pair: n identical molecules make only n²/2 of them."""
    first, second = group[0]._reactants
    return sum(reaction.rate for reaction in group) * (2 if first == second else 1)


def _mobility(model: Model, group: list[Reaction]) -> float:
    return sum(model.diffusion[species] for species in group[0]._reactants)


def _radius(model: Model, group: list[Reaction], dt: float) -> float:
    given = {reaction.radius for reaction in group if reaction.radius is not None}
    if len(given) > 1:
        names = " and ".join(repr(reaction.equation) for reaction in group)
        raise InputError(f"{names} have the same reactants but radii {sorted(given)}. Give them one radius.")
    if given:
        return given.pop()
    rate, mobility = _pair_rate(group), _mobility(model, group)
    radius = (3 * rate * dt / (4 * math.pi * _CHOSEN_PROBABILITY)) ** (1 / 3)
    if mobility > 0:
        radius = max(radius, _SMOLUCHOWSKI_RADII * rate / (4 * math.pi * mobility))
    return min(float(f"{radius:.3g}"), model._greatest_radius, min(model.size) / 2)


def _with_radii(model: Model, dt: float) -> Model:
    radii = {species: _radius(model, group, dt) for species, group in _groups(model).items()}
    reactions = []
    for reaction in model.reactions:
        unbinding = reaction.unbinding_radius
        if unbinding is None and len(reaction._reactants) < 2 <= len(reaction._products):
            binding = radii.get(tuple(sorted(reaction._products)), 0.0) if _reverses(model, reaction) else 0.0
            unbinding = float(f"{_CHOSEN_UNBINDING * binding:.6g}")
        radius = radii.get(tuple(sorted(reaction._reactants)), reaction.radius)
        reactions.append(replace(reaction, radius=radius, unbinding_radius=unbinding))
    return replace(model, reactions=reactions)


def _comebacks(model: Model, group: list[Reaction]) -> Iterator[tuple[float, float | None]]:
    """Shares of the events after which the pair returns, and how far apart: None if where it was."""
    total = sum(reaction.rate for reaction in group)
    for reaction in group:
        survives = not Counter(reaction._reactants) - Counter(reaction._products)
        makers = [reaction] if survives else _reverses(model, reaction)
        rivals = makers
        if len(reaction._products) == 1:  # a complex may have other fates than falling apart again
            rivals = [other for other in model.reactions if other._reactants == reaction._products]
        for maker in makers:
            in_place = len(maker._reactants) == 2 and not maker.unbinding_radius
            share = reaction.rate / total * maker.rate / sum(other.rate for other in rivals)
            yield share, None if in_place else maker.unbinding_radius


def _probability(model: Model, group: list[Reaction], radius: float, dt: float) -> float | None:
    comebacks = list(_comebacks(model, group))
    return reaction_probability(
        _pair_rate(group) * dt / radius**3,
        math.sqrt(2 * _mobility(model, group) * dt) / radius,
        sum(share for share, apart in comebacks if apart is None),
        tuple((share, apart / radius) for share, apart in comebacks if apart is not None),
    )


def _unreachable(model: Model, group: list[Reaction], radius: float, dt: float) -> InputError:
    radii = (float(f"{radius * 1.1**k:.2g}") for k in range(1, 400))
    wider = next((r for r in radii if _probability(model, group, r, dt)), None)
    shorter = next(
        (t for k in range(1, 20) if _probability(model, group, radius, t := float(f"{dt / 2**k:.1g}"))), None
    )
    remedies = [f"dt={shorter:g}"] if shorter else []
    if wider:
        remedies.append(f"radius={wider:g}" + (" in a wider box" if wider > model._greatest_radius else ""))
    names = " and ".join(repr(reaction.equation) for reaction in group)
    return InputError(
        f"No reaction probability gives {names} the rate {sum(r.rate for r in group):g} with radius {radius:g} "
        f"and dt {dt:g}. Use {' or '.join(remedies) or 'a lower rate'}."
    )


def bind(model: Model, dt: float) -> tuple[Model, list[Binding]]:
    """The model with every radius filled in, and its second-order reactions calibrated for `dt`."""
    model = _with_radii(model, dt)
    bindings = []
    for species, group in _groups(model).items():
        radius = _radius(model, group, dt)
        if (probability := _probability(model, group, radius, dt)) is None:
            raise _unreachable(model, group, radius, dt)
        bindings.append(Binding(species, sum(reaction.rate for reaction in group), radius, probability))
    return model, bindings
