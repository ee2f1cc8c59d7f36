"""Watch a simulation, and warn once of each thing that biases it or would keep it from ending."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from atrm._errors import warn
from atrm.core.accuracy.corrections import announce_corrections
from atrm.core.accuracy.rates import (
    LEFT_BY_CALIBRATION,
    Stretch,
    doubtful_pairs,
    missed_rates,
    numbers_of,
    sparse_compartments,
    unmixed_reactions,
)
from atrm.core.accuracy.settings import COARSE, Finding, biased_settings, missampled, mistimed, too_coarse
from atrm.core.binding import Binding
from atrm.core.engine import Engine
from atrm.core.kernels.state import AS_PARTICLES, ON_LATTICE, WORK_PER_CALL
from atrm.core.model import Reaction
from atrm.core.plan import Plan
from atrm.core.timeline import Timeline

_ENDLESS = 1e12  # events and particle-steps, which take hours
_NOISE = 9  # fewer hits than this are within three standard errors of none
_CALLS_TO_JUDGE = 8
_CHECKS_TO_JUDGE = 50  # of the moving rule


def _biases(plan: Plan) -> list[Finding]:
    return list(biased_settings(plan))


def _fastest_cycle(plan: Plan) -> Reaction | None:
    """A first-order reaction that a molecule goes through over and over, a thousand times a step or more."""
    reactions = [r for r in plan.model.reactions if len(r._reactants) == 1 and r.rate * plan.dt > 1e3]
    while ends := {
        r._reactants for r in reactions if not any((p,) == s._reactants for p in r._products for s in reactions)
    }:
        reactions = [r for r in reactions if r._reactants not in ends]
    return min(reactions, key=lambda reaction: reaction.rate, default=None)


class _Tally(NamedTuple):
    time: float
    fired: np.ndarray
    lost: np.ndarray  # (lost or hidden, pair)
    molecules: np.ndarray | None  # (regime, species), if any rate is in doubt


class Monitor:
    def __init__(self, timeline: Timeline, resumed: bool = False) -> None:
        self.horizon = 0.0  # the time to which the simulation is known to be going
        self._said: set[str] = set()
        self._plans = {id(plan): plan for plan in timeline.plans}
        for plan in self._plans.values():
            self._say(() if resumed else plan.once(_biases))
        self._say(() if resumed else mistimed(timeline.plans[0], [0, *(change.time for change in timeline.changes)]))
        announce_corrections(self._plans.values())
        self._started: float | None = None
        self._inside = 0  # checks of the moving rule that have found the interface between the walls

    def expect(self, times: list[float]) -> None:
        """Those at which the simulation will be sampled."""
        self.horizon = times[-1]
        self._say(missampled(self._engine.plan, times))

    def start(self, engine: Engine, time: float) -> None:
        """Watch this engine from now on."""
        if id(plan := engine.plan) not in self._plans:
            self._plans[id(plan)] = plan
            self._say(plan.once(_biases))
        self._say(mistimed(plan, (self._started, time)) if self._started is not None else ())
        self._started = time
        self._engine = engine
        self._cycle, self._calls, self._paced = plan.once(_fastest_cycle), 0, time
        inlets = engine.state.chemistry.inlets
        self._inflow = float(inlets[:, 1] @ np.where(inlets[:, 5] > inlets[:, 2], inlets[:, 5] - inlets[:, 2], 1))
        self._last = self._tally(time) if any(len(r._reactants) > 1 for r in plan.model.reactions) else None
        self._inside_before = self._inside

    def before(self, time: float) -> None:
        """Python hears nothing until a step ends, so what could make one step endless is judged beforehand."""
        state, plan = self._engine.state, self._engine.plan
        left = max(time, self.horizon) - state.lattice.time
        if self._cycle and (work := self._cycle.rate * max(int(state.particles.count.sum()), 1) * left) > _ENDLESS:
            self._say(self._endless(work, time, f"in {self._cycle.equation!r}. Check the units of its rate"))
        if not (state.space.interfaced or plan.may_leap) and (work := self._inflow * left) > _ENDLESS:
            busiest = plan.processes[int(state.chemistry.inlets[state.chemistry.inlets[:, 1].argmax(), 0])]
            self._say(self._endless(work, time, f"in {busiest}. Check its units"))

    def during(self, time: float) -> None:
        self._calls += 1
        if self._calls % _CALLS_TO_JUDGE:
            return
        state, plan = self._engine.state, self._engine.plan
        done, self._paced = state.lattice.time - self._paced, state.lattice.time
        work = _CALLS_TO_JUDGE * WORK_PER_CALL * (max(time, self.horizon) - self._paced) / max(done, 1e-100)
        if done >= 0 and work > _ENDLESS:
            fired = state.chemistry.fired.sum(axis=0)
            cause = "in diffusion. Check the units of the diffusion constants and the time, or use a larger h or dt"
            if fired.sum() > self._calls * WORK_PER_CALL / 20:
                busiest = plan.processes[int(fired.argmax())]
                cause = f"in {getattr(busiest, 'equation', busiest)!r}. Check the units of its rate"
            self._say(self._endless(work, time, cause))

    def _endless(self, work: float, time: float, cause: str) -> Iterator[Finding]:
        length = "hours" if work < 1e13 else "days" if work < 1e16 else "years"
        yield Finding(
            "endless",
            f"At this pace, reaching t = {max(time, self.horizon):g} takes {work:.0e} events, or {length}, "
            f"most of them {cause}.",
        )

    def next_look(self, time: float) -> float:
        """The latest time after this one at which it wants to see the simulation."""
        return 2 * time if self._last else math.inf

    def after(self, time: float) -> None:
        """Look again only once the time or the events have doubled, so that frequent samples cost little."""
        last, last_look = self._last, time == self.horizon
        if last and (
            last_look or time > 2 * last.time or self._engine.state.chemistry.fired.sum() > 2 * last.fired.sum()
        ):
            self.review(time, last_look)
        if self._engine.plan.planar and time >= self.horizon:
            self._say(self._one_regime(last_look))

    def review(self, time: float, last_look: bool = False) -> None:
        last, plan = self._last, self._engine.plan
        self._inside = self._inside_before + self._engine.state.interface.inside
        if last is None or (plan.steps(time) <= plan.steps(last.time) if plan.dt else time <= last.time):
            return
        self._last = now = self._tally(time)
        fired = now.fired - last.fired
        for binding, (lost, hidden) in zip(plan.bindings, (now.lost - last.lost).T.tolist(), strict=True):
            if lost + hidden > _NOISE:
                own = fired[:, numbers_of(plan, binding.pair)]
                self._say(self._conflicts(binding.pair.species, own[AS_PARTICLES if plan.planar else ...].sum(), lost))
                self._say(self._hidden(binding, own.sum(), hidden))
        if last.molecules is None or now.molecules is None:
            return
        molecules = (now.molecules + last.molecules) / 2
        particles, lattice = (
            Stretch(fired[r], molecules[r], time - last.time, time) for r in (AS_PARTICLES, ON_LATTICE)
        )
        if plan.hybrid and not plan.planar:  # a mosaic's pairs are made in one regime and react in another
            whole = Stretch(fired.sum(axis=0), molecules.sum(axis=0), time - last.time, time)
            particles, lattice = (whole._replace(own=fired[regime]) for regime in (AS_PARTICLES, ON_LATTICE))
        for pair, radius in plan.once(doubtful_pairs):
            self._say(missed_rates(plan, pair, radius, particles if radius else lattice, last_look))
        self._say(sparse_compartments(plan, lattice))

    def _conflicts(self, species: tuple[str, ...], events: int, lost: float) -> Iterator[Finding]:
        """A molecule with x chances to react in a step misses the share 1 - (1 - exp(-x)) / x, or about x / 2."""
        plan = self._engine.plan
        if lost - 3 * math.sqrt(lost) > COARSE / 2 * (events + lost):
            scarce = min(species, key=lambda name: self._engine.state.particles.count[plan.model._index(name)])
            yield too_coarse(plan, scarce, lost / max(events, 1) * (1 + events / (events + lost)) / plan.dt)

    def _hidden(self, binding: Binding, events: int, hidden: float) -> Iterator[Finding]:
        if hidden - 3 * math.sqrt(hidden) > LEFT_BY_CALIBRATION * (events + hidden):
            is_classic = getattr(self._engine.plan.method, "coupling", None) == "classic"
            yield Finding(
                f"walls {binding.pair}",
                f"{binding.pair} reacts so near to walls that they hide {hidden / (events + hidden):.0%} of the "
                f"partners within its radius of {binding.radius:g}, and slow it by as much. Give it a smaller radius, "
                "keep its molecules a radius away from edges and corners, or use a Lattice."
                + ' The classic interface counts as a wall, and coupling="matched" does not.'
                * is_classic,
            )

    def _one_regime(self, last_look: bool) -> Iterator[Finding]:
        """An interface that has gone straight to a wall and stayed there counts as well."""
        state, plan = self._engine.state, self._engine.plan
        layers, most = state.lattice.layers, plan.mesh.shape[0]
        inside, checks = self._inside_before + state.interface.inside, state.step // max(state.interface.period, 1)
        judged = not plan.adaptive or (checks > 4 * inside and (last_look or checks >= _CHECKS_TO_JUDGE))
        if layers in (0, most) and judged and inside <= abs(layers - plan.mesh.layers):
            regime, method = ("lattice", "Lattice") if layers else ("particles", "Particles")
            remedy = "Put the interface inside the box"
            if plan.adaptive:
                remedy = (
                    "Its lattice lies toward x = 0, so the dense part must be there, and above c_max. "
                    f"{'Raise' if layers else 'Lower'} c_max, use Mosaic"
                )
            yield Finding(
                "one regime",
                f"{type(plan.method).__name__} has been all {regime} throughout. {remedy}, or use {method}.",
            )

    def _tally(self, time: float) -> _Tally:
        state, plan, molecules = self._engine.state, self._engine.plan, None
        if len(plan.once(doubtful_pairs)) + len(plan.once(unmixed_reactions)):
            molecules = np.array([state.particles.count, self._engine.lattice_totals()])
        return _Tally(time, state.chemistry.fired.copy(), np.array([state.pairs.lost, state.pairs.hidden]), molecules)

    def _say(self, findings: Iterable[Finding]) -> None:
        for topic, message in findings:
            if topic not in self._said:
                self._said.add(topic)
                warn(message)
