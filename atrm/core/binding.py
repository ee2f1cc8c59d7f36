"""Radii and reaction probabilities for a model whose molecules are particles."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from atrm._checks import exceeds
from atrm._errors import InputError
from atrm.core.calibration import reaction_probability
from atrm.core.encounters import Pair, Species, pairs_of, reverses, spares_pair
from atrm.core.model import Model, Reaction

# A radius that is left out keeps P near or below this, and is at least this many Smoluchowski radii. Pairs are
# then little depleted, and the search for them is cheap.
_CHOSEN_PROBABILITY, _SMOLUCHOWSKI_RADII = 0.05, 5
_UNCALIBRATED_PROBABILITY = 0.01  # below three dimensions, if the box has room
_CHOSEN_UNBINDING = 0.6  # of the reverse reaction's binding radius
_NEGLIGIBLE = 0.01  # of siblings that would react, and of the time that two molecules need to find each other
_LEAST_RADIUS = 1e-30  # for a rate that is next to nothing

UNIT_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}


@dataclass(frozen=True)
class Binding:
    """The reactions of one pair of species share a radius and P, and divide the events by rate."""

    pair: Pair
    radius: float
    probability: float

    @property
    def sibling_time(self) -> float:
        """For which siblings do not react: long enough to part, and short beside the time to meet by chance."""
        size = self.pair.model._room[0]
        mixing = max(size) ** 2 / self.pair.mobility if self.pair.mobility else math.inf
        return min(mixing, _NEGLIGIBLE * math.prod(size) / self.pair.rate_for_one)


def _well_mixed(pair: Pair, radius: float, dt: float) -> float:
    dimensions = len(pair.model.size)
    return pair.rate_for_one * dt / (UNIT_BALL[dimensions] * radius**dimensions)


def depletion(binding: Binding, dt: float) -> float:
    """The share of P that makes up for the pairs that have already reacted."""
    return 1 - _well_mixed(binding.pair, binding.radius, dt) / binding.probability


def _smoluchowski(pair: Pair) -> float:
    return pair.rate_for_one / (4 * math.pi * pair.mobility)


def _radius(pair: Pair, dt: float) -> float:
    if given := sorted({reaction.radius for reaction in pair.reactions if reaction.radius is not None}):
        if exceeds(given[-1], given[0]):
            names = " and ".join(repr(reaction.equation) for reaction in pair.reactions)
            raise InputError(f"{names} have the same reactants but radii {given}. Give them one radius.")
        return given[0]
    size = pair.model._room[0]
    radius, wider = (
        (_well_mixed(pair, 1, dt) / p) ** (1 / len(size)) for p in (_CHOSEN_PROBABILITY, _UNCALIBRATED_PROBABILITY)
    )
    if len(size) < 3:
        radius = max(radius, min(wider, min(size) / 100))
    elif pair.mobility > 0:
        radius = max(radius, _SMOLUCHOWSKI_RADII * _smoluchowski(pair))
    return min(float(f"{max(radius, _LEAST_RADIUS):.3g}"), min(size) / 2, pair.model._greatest_radius)


def _soon_becomes(model: Model, species: str, rate: float) -> set[str]:
    """A species, and all that it gives rise to by first-order reactions faster than `rate`."""
    found, new = {species}, {species}
    while new := {p for s in new for r in model._reactions_of([s]) if r.rate > rate for p in r._products} - found:
        found |= new
    return found


class _PronePairs:
    """The pairs that, born together, would react more often than is negligible."""

    def __init__(self, model: Model, pairs: dict[Species, Pair], radii: dict[Species, float]) -> None:
        self._becomes = lru_cache(maxsize=64)(partial(_soon_becomes, model))
        self._partners: dict[str, list[tuple[str, float]]] = {}  # each with the rate at which the two part
        for (a, b), pair in pairs.items():
            radius = radii[a, b]
            if not pair.mobility or len(model.size) < 3 or _smoluchowski(pair) >= _NEGLIGIBLE * radius / 2:
                self._partners.setdefault(a, []).append((b, _NEGLIGIBLE * pair.mobility / radius**2))
        self._slowest = min((rate for partners in self._partners.values() for _, rate in partners), default=math.inf)

    def arise_from(self, products: Species) -> bool:
        twos = itertools.product(set(products), repeat=2)
        return any(self._arise(first, second) for first, second in twos if first != second or products.count(first) > 1)

    def _arise(self, first: str, second: str) -> bool:
        firsts, seconds = (self._becomes(species, self._slowest) for species in (first, second))
        candidates = ((a, b, rate) for a in firsts for b, rate in self._partners.get(a, ()) if b in seconds)
        return any(a in self._becomes(first, rate) and b in self._becomes(second, rate) for a, b, rate in candidates)


def _has_siblings(model: Model, reaction: Reaction, prone: _PronePairs) -> bool:
    """Whether its products must be kept from reacting at birth. P allows for those of a reverse reaction."""
    if len(reaction._products) < 2 or reaction.unbinding_radius is not None or not reaction.rate:
        return False
    if spares_pair(reaction) or (len(reaction._products) == 2 and reverses(model, reaction)):
        return False
    return prone.arise_from(reaction._products)


def _with_radii(model: Model, dt: float) -> tuple[Model, frozenset[Reaction]]:
    pairs = pairs_of(model)
    radii = {species: _radius(pair, dt) for species, pair in pairs.items()}
    reactions, siblings, prone = [], set(), _PronePairs(model, pairs, radii)
    for reaction in model.reactions:
        unbinding, has_siblings = reaction.unbinding_radius, _has_siblings(model, reaction, prone)
        if unbinding is None and len(reaction._reactants) < 2 <= len(reaction._products) and not has_siblings:
            binding = radii.get(tuple(sorted(reaction._products)), 0.0) if reverses(model, reaction) else 0.0
            # Below three dimensions it stays None: the products spread over the ball, as detailed balance asks.
            unbinding = None if binding and len(model.size) < 3 else float(f"{_CHOSEN_UNBINDING * binding:.6g}")
        radius = radii.get(tuple(sorted(reaction._reactants)), reaction.radius)
        reactions.append(replace(reaction, radius=radius, unbinding_radius=unbinding))
        siblings |= {reactions[-1]} if has_siblings else set()
    return replace(model, reactions=reactions), frozenset(siblings)


def probability(pair: Pair, radius: float, dt: float) -> float | None:
    """None if no P ≤ 1 gives the rate."""
    if len(pair.model.size) < 3:
        return p if (p := _well_mixed(pair, radius, dt)) <= 1 else None
    in_place, apart = 0.0, []
    for share, maker in pair.comebacks():
        if len(maker._reactants) == 2 and not maker.unbinding_radius:
            in_place += share
        else:
            apart.append((share, (maker.unbinding_radius or 0.0) / radius))
    gamma = math.sqrt(2 * pair.mobility * dt) / radius
    return reaction_probability(pair.rate_for_one * dt / radius**3, gamma, in_place, tuple(apart))


def _unreachable(pair: Pair, radius: float, dt: float) -> InputError:
    radii = (float(f"{radius * 1.1**k:.2g}") for k in range(1, 400))
    wider = next((r for r in radii if r <= min(pair.model.size) / 2 and probability(pair, r, dt)), None)
    shorter = next((t for k in range(1, 20) if probability(pair, radius, t := float(f"{dt / 2**k:.1g}"))), None)
    remedies = [f"{name}={value:g}" for name, value in (("dt", shorter), ("radius", wider)) if value]
    remedy = f"Use {' or '.join(remedies)}."
    if not remedies:
        remedy = (
            "Diffusion cannot bring pairs together that fast with any radius that fits the box. "
            f"Check the units of the rate, which are length^{len(pair.model.size)} per molecule and time."
        )
    names = " and ".join(repr(reaction.equation) for reaction in pair.reactions)
    return InputError(
        f"No reaction probability gives {names} the rate {pair.rate:g} with radius {radius:g} and dt {dt:g}. {remedy}"
    )


def bind(model: Model, dt: float) -> tuple[Model, list[Binding], frozenset[Reaction]]:
    """The model with its radii, its pairs calibrated for `dt`, and the reactions whose products are siblings."""
    model, siblings = _with_radii(model, dt)
    bindings = []
    for pair in pairs_of(model).values():
        radius = _radius(pair, dt)
        if (chance := probability(pair, radius, dt)) is None:
            raise _unreachable(pair, radius, dt)
        bindings.append(Binding(pair, radius, chance))
    return model, bindings, siblings
