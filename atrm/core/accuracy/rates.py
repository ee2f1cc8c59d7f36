"""How far a second-order reaction has run from its rate, judged from what has happened in a stretch of a run.

A rate is set for a dilute steady state in open space. Diffusion limits it otherwise in a thin box or on a fine
lattice, where molecules are short-lived, and where pairs are born together. See `atrm.core.encounters`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atrm.core.accuracy.settings import TOLERATED, Finding, wall_loss
from atrm.core.assembly.regions import evenness
from atrm.core.encounters import Pair, among_particles, lattice_loss, on_lattice, spares_pair
from atrm.core.model import Reaction
from atrm.core.plan import Plan, compartments

LEFT_BY_CALIBRATION = 0.08  # short lifetimes commonly leave a few per cent, which no setting removes cheaply
_WORST = 3.5  # the most that `errors` makes of a loss: 1 by depletion, and 1.25 for each of two births an event


class Stretch(NamedTuple):
    """What happened in one regime."""

    fired: np.ndarray  # by process
    molecules: np.ndarray  # the mean number of each species
    duration: float
    age: float  # of the run, at its end
    own: np.ndarray | None = None  # where the above are of both regimes: the firings in this one


def _by_species(plan: Plan) -> dict[str, list[tuple[int, Reaction]]]:
    """The reactions in which each takes part or is made, with their numbers among the processes."""
    found: dict[str, list[tuple[int, Reaction]]] = {species: [] for species in plan.model.diffusion}
    for number, process in enumerate(plan.processes):
        if isinstance(process, Reaction):
            for species in {*process._reactants, *process._products}:
                found[species].append((number, process))
    return found


def _involving(plan: Plan, pair: Pair) -> list[tuple[int, Reaction]]:
    """All reactions that have both species, among others."""
    return min((plan.once(_by_species)[species] for species in pair.species), key=len)


def numbers_of(plan: Plan, pair: Pair) -> list[int]:
    """Those of its reactions among the processes."""
    return [number for number, reaction in _involving(plan, pair) if reaction in pair.reactions]


def _as_given(plan: Plan) -> dict[Reaction, Reaction]:
    return dict(zip(plan.model.reactions, plan.given.reactions, strict=True))


def loss_rate(plan: Plan, stretch: Stretch, species: str) -> float:
    """The rate at which a molecule has reacted away."""
    reactions = ((r, stretch.fired[number]) for number, r in plan.once(_by_species)[species])
    lost = sum(n * max(r._reactants.count(species) - r._products.count(species), 0) for r, n in reactions)
    return lost / (stretch.molecules[plan.model._index(species)] * stretch.duration)


def _tolerated(calibrated: bool) -> float:
    return LEFT_BY_CALIBRATION if calibrated else TOLERATED


def _pairs_made(reaction: Reaction, pair: Pair) -> int:
    first, second = (reaction._products.count(species) for species in pair.species)
    return math.comb(first, 2) if len(set(pair.species)) == 1 else first * second


def _losses(
    plan: Plan, pair: Pair, radius: float | None, sides: tuple[float, ...], calibrated: bool, turnover: float
) -> tuple[float, float]:
    """The share of the rate that diffusion holds back, and the share that the calibration allows for."""
    rate = pair.rate_for_one
    if radius is not None:
        allowed = rate * among_particles(pair, radius, plan.dt, boxed=False)(pair.mobility)
        now = rate * among_particles(pair, radius, plan.dt)(pair.mobility, turnover)
        return now, allowed * (len(plan.model.size) == 3)
    # A compartment that a region cuts has only its share of the rate.
    share = sum(r.rate * (1 if r.where is None else evenness(plan, r.where)) for r in pair.reactions) / pair.rate
    now = rate * on_lattice(plan.model, sides)(pair.mobility, turnover)
    return share * now, share * lattice_loss(pair, sides) if calibrated else 0.0


def _radii(plan: Plan) -> list[tuple[Pair, float | None]]:
    """Each pair among particles, and with None on the lattice."""
    counted = plan.pairs.values() if hasattr(plan.method, "h") else ()
    return [(binding.pair, binding.radius) for binding in plan.bindings] + [(pair, None) for pair in counted]


def doubtful_pairs(plan: Plan) -> list[tuple[Pair, float | None]]:
    """The others are so slow that no course of a run can make them miss their rates."""
    doubtful = []
    for pair, radius in _radii(plan):
        if pair.mobility:
            now, allowed = _losses(plan, pair, radius, plan.mesh.side, bool(plan.boosts), 0.0)
            if _WORST * now + allowed >= _tolerated(bool(radius or plan.boosts)):
                doubtful.append((pair, radius))
    return doubtful


@dataclass
class _Estimate:
    plan: Plan
    pair: Pair
    stretch: Stretch
    radius: float | None  # None on the lattice

    def __post_init__(self) -> None:
        plan, pair, stretch = self.plan, self.pair, self.stretch
        fired = {r: int(stretch.fired[number]) for number, r in _involving(plan, pair)}
        self.events = sum(fired[reaction] for reaction in pair.reactions)
        self.turnover = sum(loss_rate(plan, stretch, species) for species in pair.species) + 1 / stretch.age
        comebacks = list(pair.comebacks())
        self.returning = min(sum(share for share, _ in comebacks), 1.0)
        # With a stated unbinding radius, a reverse reaction's products are meant to find each other again.
        given = plan.once(_as_given)
        meant = {maker for _, maker in comebacks if given[maker].unbinding_radius is not None or spares_pair(maker)}
        parted = meant | (plan.siblings if self.radius else set())
        self.births = {r: n * made for r, n in fired.items() if r not in parted and (made := _pairs_made(r, pair))}
        born = sum(self.births.values())
        surplus = born - self.events * sum(share for share, maker in comebacks if maker not in meant)
        self.surplus = math.copysign(max(abs(surplus) - 3 * math.sqrt(born + self.events), 0), surplus)  # less noise
        self.scale = max(self.events, born * max(self.returning, 0.5), 1)  # far from balance, births set the pace

    def _nearness(self, radius: float | None) -> float:
        """How likely two that are born together are to meet, beside two that have just met."""
        if radius is None or not self.births or len(self.plan.model.size) < 3:
            return 1.0
        apart = (max(self.births, key=self.births.__getitem__).unbinding_radius or 0) / radius
        return max((3 - apart**2) / 2.4 if apart < 1 else 1 / (1.2 * apart), 0)

    def errors(self, radius: float | None, sides: tuple[float, ...], calibrated: bool) -> tuple[float, float]:
        """The events that the rate asks for less those that happen, as shares: through depletion, and births."""
        now, allowed = _losses(self.plan, self.pair, radius, sides, calibrated, self.turnover)
        allowed *= 1 if radius is None else 1 - self.returning
        depleted = (now * (1 - self.returning) - allowed) * max(self.events, 1) / self.scale
        return depleted, -now * self._nearness(radius) * self.surplus / self.scale

    def _particle_remedy(self, radius: float) -> str | None:
        for wider in (float(f"{radius * 1.3**k:.2g}") for k in range(1, 30)):
            hidden = 0 if self.plan.has_images(self.pair) else wall_loss(self.plan, wider)
            if wider > min(self.plan.model._room[0]) / 2 or hidden > TOLERATED:
                break
            if abs(sum(self.errors(wider, (), True))) < TOLERATED:
                return f"Give it radius={wider:g}, if concentrations change little over that distance."
        return None

    def _lattice_remedy(self) -> str | None:
        size, h, was = (
            tuple(self.plan.model.size),
            min(self.plan.mesh.side[: len(self.plan.model.size)]),
            bool(self.plan.boosts),
        )
        for k in range(100):
            sides = compartments(size, coarser := float(f"{h * 1.3**k:.2g}"))[1] if k else self.plan.mesh.side
            for calibrated in (was, not was) if len(size) == 3 else (False,):
                error = abs(sum(self.errors(None, sides, calibrated)))
                if lattice_loss(self.pair, sides) < 1 and error < (0.6 if k else 0.9) * _tolerated(calibrated):
                    settings = [f"h={coarser:g}"] if k else []
                    settings += [f"calibrated={calibrated}"] * (calibrated != was)
                    proviso = ", if concentrations change little over that distance." if k else "."
                    return f"Use {' with '.join(settings)}{proviso}"
        return None

    def finding(self, last_look: bool) -> Iterator[Finding]:
        plan, pair = self.plan, self.pair
        depleted, reborn = self.errors(self.radius, plan.mesh.side, bool(plan.boosts))
        error, scarce = depleted + reborn, min(self.stretch.molecules[[*map(plan.model._index, pair.species)]])
        # Every run starts well mixed, and so too fast. That matters once it has used up some of the molecules.
        fleeting = error < 0 and self.surplus <= 0 and self.events < TOLERATED * scarce and not last_look
        if abs(error) < _tolerated(bool(self.radius or plan.boosts)) or fleeting:
            return
        regime = "as particles" if self.radius else "on the lattice"
        remedy = self._particle_remedy(self.radius) if self.radius else self._lattice_remedy()
        if -reborn > max(depleted, 0) and reborn < depleted:
            maker = max(self.births, key=self.births.__getitem__)
            share = min(-reborn * self.scale / self.surplus / (1 + max(-reborn, 0)), 0.99)
            what = f"About {share:.0%} of the pairs {pair} that {maker.equation!r} makes {regime} react again at once."
            if self.radius and maker.unbinding_radius is not None and not self.returning:
                remedy = "Leave out its unbinding_radius, and they will not."
        else:
            change = 1 / max(1 + error, 0.1) - 1
            what = (
                f"{pair} runs about {abs(change):.0%} {'faster' if change > 0 else 'slower'} than its rate {regime}, "
                "as diffusion does not keep it mixed."
            )
        remedy = remedy or (
            "No radius that fits this box cures that. Check the units of the rate and of the diffusion constants, "
            "or for well-mixed kinetics use a Lattice with a large h."
        )
        yield Finding(f"{pair} {regime}", f"{what} {remedy}")


def missed_rates(plan: Plan, pair: Pair, radius: float | None, stretch: Stretch, last_look: bool) -> Iterator[Finding]:
    if stretch.own is not None:
        chosen = numbers_of(plan, pair)
        if 4 * stretch.own[chosen].sum() <= stretch.fired[chosen].sum():
            return
    if all(stretch.molecules[plan.model._index(species)] for species in pair.species):
        yield from _Estimate(plan, pair, stretch, radius).finding(last_look)


def unmixed_reactions(plan: Plan) -> list[tuple[int, Reaction]]:
    """What `missed_rates` cannot judge on a lattice: order 3, and molecules that stay in their compartments."""
    return [
        (number, r)
        for number, r in enumerate(plan.processes if hasattr(plan.method, "h") else ())
        if isinstance(r, Reaction)
        and (len(r._reactants) > 2 or (len(r._reactants) == 2 and not any(map(plan.model.diffusion.get, r._reactants))))
    ]


def sparse_compartments(plan: Plan, stretch: Stretch) -> Iterator[Finding]:
    model, cells = plan.model, max(plan.mesh.layers, 1) * plan.mesh.face
    for number, reaction in plan.once(unmixed_reactions):
        if cells == 1 or not (events := stretch.fired[number]):
            continue
        (scarce, a), (other, b), *_ = sorted((stretch.molecules[model._index(s)], s) for s in reaction._reactants)
        mobility, rate = model.diffusion[a] + model.diffusion[b], events / (max(scarce, 1) * stretch.duration)
        # The rate of one pair times its resistance, which without diffusion is a lifetime per volume.
        together = (
            on_lattice(model, plan.mesh.side)(mobility, 2 * rate) * plan.mesh.volume
            if mobility
            else 0.5 / (rate + 1 / stretch.duration)
        )
        if (loss := 2 * rate * together * cells / max(other, 1)) > TOLERATED:
            yield Finding(
                f"sparse {reaction.equation}",
                f"{reaction.equation!r} has about {other / cells:.2g} of {b!r} in a compartment, too few for diffusion "
                f"to keep them mixed, so it can run roughly {loss / (1 + loss):.0%} too slowly. Use a larger h.",
            )
