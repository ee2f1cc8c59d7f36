"""Second-order reactions, by the pair of species that has to meet, and how far diffusion holds them back.

Pairs that react at the rate k₀ where they meet react overall at k, where 1/k = 1/k₀ + R (the closure of Wilemski
and Fixman). The resistance R is the time that two molecules, having met, go on to spend together beyond what
chance would give, per volume. It holds in any box and dimension, and falls as the molecules' lifetimes do.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atrm.core.model import Model, Reaction

Species = tuple[str, ...]

_LOG_STEP = 0.5  # of the times in an integral
_BALL = 0.221  # the D t, in squared radii, of a Gaussian that has a ball's resistance in three dimensions


class Pair(NamedTuple):
    """All the reactions of two species."""

    model: Model
    reactions: list[Reaction]

    def __str__(self) -> str:
        return " + ".join(self.species)

    @property
    def species(self) -> Species:
        return tuple(sorted(self.reactions[0]._reactants))

    @property
    def rate(self) -> float:
        return sum(reaction.rate for reaction in self.reactions)

    @property
    def rate_for_one(self) -> float:
        """The rate for one pair: n identical molecules make only n²/2 of them."""
        return self.rate * (2 if len(set(self.species)) == 1 else 1)

    @property
    def mobility(self) -> float:
        return sum(self.model.diffusion[species] for species in self.species)

    @property
    def is_confined(self) -> bool:
        return any(reaction.where is not None for reaction in self.reactions)

    def comebacks(self) -> Iterator[tuple[float, Reaction]]:
        """The reactions that bring the pair back, each with the share of its events that it undoes."""
        for reaction in self.reactions:
            makers = rivals = [reaction] if spares_pair(reaction) else reverses(self.model, reaction)
            if len(reaction._products) == 1:  # a complex may have other fates than falling apart again
                rivals = self.model._reactions_of(reaction._products)
            for maker in makers:
                yield reaction.rate / self.rate * maker.rate / sum(other.rate for other in rivals), maker


def pairs_of(model: Model) -> dict[Species, Pair]:
    pairs: dict[Species, Pair] = {}
    for reaction in model.reactions:
        if len(reaction._reactants) == 2 and reaction.rate > 0:
            pairs.setdefault(tuple(sorted(reaction._reactants)), Pair(model, [])).reactions.append(reaction)
    return pairs


def spares_pair(reaction: Reaction) -> bool:
    return len(reaction._reactants) == 2 and not Counter(reaction._reactants) - Counter(reaction._products)


def reverses(model: Model, reaction: Reaction) -> list[Reaction]:
    candidates = (r for r in model._reactions_of(reaction._products) if r.rate > 0 and r.where == reaction.where)
    return [r for r in candidates if sorted(r._products) == sorted(reaction._reactants)]


class Resistance(NamedTuple):
    spreads: np.ndarray  # D t
    terms: np.ndarray  # of the integral over them

    def __call__(self, mobility: float, turnover: float = 0.0) -> float:
        """R for the sum of two diffusion constants, if one of the two molecules goes at the rate `turnover`."""
        return float(self.terms @ np.exp(-turnover / mobility * self.spreads)) / mobility


def _on_ring(spread: np.ndarray, length: float, side: float | None) -> np.ndarray:
    """The density of the return to a point, or to a compartment of this side, on a periodic axis."""
    free, scaled = 1 / np.sqrt(4 * math.pi * spread), np.maximum(spread / length**2, 1e-9)
    images, modes = free * (1 + 2 * np.exp(-1 / (4 * scaled))), (1 + 2 * np.exp(-4 * math.pi**2 * scaled)) / length
    density = np.where(scaled < 0.08, images, modes)
    if side is None:
        return density
    waves = np.linspace(0, math.pi, round(min(length / side, 256)), endpoint=False)
    exact = np.exp(-np.outer(spread / side**2, 4 * np.sin(waves) ** 2)).mean(axis=1) / side
    return np.where((spread < 400 * side**2) | (length < 256 * side), exact, density)


def _returns(spread: np.ndarray, length: float, periodic: bool, side: float | None) -> np.ndarray:
    """Between two walls it is the mean over all starting places."""
    if periodic:
        return _on_ring(spread, length, side)
    return _on_ring(spread, 2 * length, side) + (1 if side is None else -np.expm1(-4 * spread / side**2)) / (2 * length)


@lru_cache(maxsize=256)
def _resistance(
    size: Sequence[float], periodic: Sequence[bool], sides: Sequence[float | None], start: float
) -> Resistance:
    finest = min([math.sqrt(start) or math.inf, *(side for side in sides if side)])
    longest = max([length for length in size if length < math.inf] + [side or 0 for side in sides] + [finest])
    spreads = np.exp(np.arange(2 * math.log(finest) - 12, 2 * math.log(longest) + 22, _LOG_STEP))
    axes = (_returns(spreads + start, *axis) for axis in zip(size, periodic, sides, strict=True))
    excess = math.prod(axes) - 1 / math.prod(size)
    return Resistance(spreads, np.where(excess > 1e-9 / math.prod(size), excess * spreads * _LOG_STEP, 0))


def _geometry(model: Model, boxed: bool) -> tuple[tuple[float, ...], tuple[bool, ...]]:
    size, periodic = model._room
    return tuple(length if boxed else math.inf for length in size), periodic


def among_particles(pair: Pair, radius: float, dt: float, boxed: bool = True) -> Resistance:
    """In the model's box, or else in open space. A pair has half a step, on average, before it can meet again."""
    size, periodic = _geometry(pair.model, boxed)
    return _resistance(size, periodic, (None,) * len(size), _BALL * radius**2 + pair.mobility * dt / 2)


def on_lattice(model: Model, sides: Sequence[float], boxed: bool = True) -> Resistance:
    size, periodic = _geometry(model, boxed)
    size = tuple(float(max(np.rint(length / side), 1) * side) for length, side in zip(size, sides, strict=False))
    return _resistance(size, periodic, tuple(sides[: len(size)]), 0.0)


def lattice_loss(pair: Pair, sides: Sequence[float]) -> float:
    """The share of a pair's rate that calibration makes up for: k R, for the pairs that do not come back.

    On a cubic lattice R = 0.2527 / (D h), and less in a small box. Below three dimensions it has no limit.
    """
    if len(pair.model.size) < 3 or not pair.mobility:
        return 0.0
    resistance = min(on_lattice(pair.model, sides, boxed)(pair.mobility) for boxed in (True, False))
    return pair.rate_for_one * resistance * max(1 - sum(share for share, _ in pair.comebacks()), 0)
