"""One simulation, advanced by hand."""

import bisect
import copy
import copyreg
import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from atrm._checks import exceeds, non_negative, set_fields, whole
from atrm._errors import InputError, plain_memory_errors
from atrm._units import TIME
from atrm.core import saving
from atrm.core.accuracy.monitor import Monitor
from atrm.core.engine import Engine, stream
from atrm.core.methods import Method
from atrm.core.model import Change, Fill, Model, Region
from atrm.core.molecules import Molecules
from atrm.core.plan import ENDLESS
from atrm.core.timeline import Timeline

_AFTER_CHANGE, _AFTER_UPGRADE = 2, 3  # keys of random streams
_MOST_KEPT = 2**16  # counts that the kernels keep while they go on from one sampling time to the next


class _ReadOnly(dict[str, float]):
    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("A Simulation's model cannot be edited. Use its change(), or start one with a new Model.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Simulation:
    """A model under a method, from time 0 on. A pickled one goes on identically.

    The seed decides the whole path; looking at it on the way changes nothing. With no seed, one is drawn.
    """

    _report: Callable[[float], None] | None = None  # is told the time reached, every moment of a long run

    @plain_memory_errors()
    def __init__(self, model: Model, method: Method, seed: int | None = None) -> None:
        self._start(Timeline(model, method), seed)

    @classmethod
    def _along(cls, timeline: Timeline, seed: int | None, times: list[float]) -> Self:
        """One that shares its timeline, and so must not be changed by hand."""
        simulation = cls.__new__(cls)
        simulation._start(timeline, seed)
        simulation._monitor.expect(times)
        return simulation

    def _start(self, timeline: Timeline, seed: int | None) -> None:
        self._seed = secrets.randbits(53) if seed is None else whole("seed", seed)
        self._timeline, self._applied, self._time = timeline, 0, 0.0
        self._monitor = Monitor(self._timeline)
        plan = self._timeline.plans[0]
        self._use(Engine(plan, self._seed, (), Molecules.none(plan), plan.model.initial))
        self._apply_changes(0.0)

    @property
    def model(self) -> Model:
        """The model, with its present rates and the radii that were chosen for them."""
        model = copy.copy(self._engine.plan.model)
        set_fields(model, diffusion=_ReadOnly(model.diffusion), changes=self._timeline.model.changes)
        return model

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def time(self) -> float:
        """The time last asked for. Particles stand at the step nearest to it."""
        return self._time

    @property
    def interface(self) -> float:
        """Where the lattice ends: 0 under Particles, the length of the box under Lattice, and NaN under Mosaic."""
        state = self._engine.state
        return math.nan if state.tiles.mosaic else self._engine.plan.mesh.position(state.lattice.layers)

    def advance(self, time: float) -> None:
        """Run on to `time`, and apply the model's changes up to it."""
        time = non_negative("The time", time, unit=TIME)
        if exceeds(self._time, time):
            raise InputError(f"The time {time:g} has passed. Give one from {self._time:g} on, not a duration.")
        self._engine.plan.steps(time)
        self._apply_changes(time)
        self._run_to([time])

    def change(
        self,
        *,
        add: Fill | Sequence[Fill] = (),
        remove: str | Sequence[str] = (),
        where: Region | None = None,
        rates: Mapping[str, float] | None = None,
    ) -> None:
        """Apply a `Change` with these arguments now."""
        self._timeline.insert(
            self._applied, Change(self._time, add, remove, where, rates), self._engine.state.lattice.layers
        )
        self._apply_changes(self._time)

    def positions(self, species: str) -> NDArray[np.float64]:
        """The particles of a species, with shape (n, dimensions). A row is not the same molecule at another time."""
        return self._engine.positions(self._timeline.model._index(species)).T.copy()

    def counts(self, species: str) -> NDArray[np.int64]:
        """The molecules of a species in each compartment, with an axis for each of the box's.

        Layers beyond the interface hold zeros. On an open axis, and so under Particles, they are left out.
        """
        return self._by_compartment(self._engine.counts(), species)

    def on_lattice(self, species: str) -> NDArray[np.bool_]:
        """Whether a species is lattice in each compartment, with the shape of `counts`."""
        return self._by_compartment(self._engine.on_lattice(), species)

    def _by_compartment(self, values: np.ndarray, species: str) -> np.ndarray:
        layers, *across = self._engine.plan.mesh.shape[: len(self._timeline.model.size)]
        filled = values[self._timeline.model._index(species)].reshape(-1, *across)
        return filled if layers == ENDLESS else np.pad(filled, [(0, layers - len(filled))] + [(0, 0)] * len(across))

    def _use(self, engine: Engine) -> None:
        self._engine = engine
        self._monitor.start(engine, self._time)

    def _advance_along(self, times: list[float], first: int) -> int:
        """Advance to `times[first]`. A small lattice goes on to later ones. Returns how many are reached."""
        self._apply_changes(times[first])
        plan, changes = self._engine.plan, self._timeline.changes[self._applied : self._applied + 1]
        before = min([self._monitor.next_look(times[first]), *(change.time * (1 - 1e-11) for change in changes)])
        most = 0 if plan.dt else _MOST_KEPT // self._engine.state.lattice.counts.size
        return self._run_to(times[first : max(min(bisect.bisect(times, before), first + most), first + 1)])

    @plain_memory_errors()
    def _run_to(self, times: list[float]) -> int:
        if (time := times[-1]) <= self._time:
            return len(times[:1])
        try:
            self._monitor.before(time)
            self._engine.aim(times)
            while not self._engine.work():
                self._monitor.during(time)
                if self._report:
                    self._report(self._engine.state.lattice.time)
        except BaseException:  # after Ctrl-C the simulation can go on from where it stands
            self._time = self._engine.state.lattice.time
            raise
        reached = max(self._engine.state.stops.reached, 1)
        self._time = times[reached - 1]
        self._monitor.after(self._time)
        return reached

    @plain_memory_errors()
    def _apply_changes(self, until: float) -> None:
        changes = self._timeline.changes
        while self._applied < len(changes) and not exceeds(changes[self._applied].time, until):
            change, key = changes[self._applied], (_AFTER_CHANGE, self._applied)
            self._run_to([min(change.time, until)])
            self._monitor.review(self._time)
            plan, generator = self._timeline.plans[self._applied + 1], np.random.default_rng(stream(self._seed, key, 2))
            molecules = self._engine.molecules(self._time).without(change, plan, generator)
            engine = Engine(plan, self._seed, key, molecules, change._fills)
            self._applied, self._engine = self._applied + 1, engine  # Ctrl-C cannot come between them
            self._monitor.start(engine, self._time)

    def __reduce__(self) -> tuple[Any, ...]:
        timeline, engine = self._timeline, self._engine
        saved = saving.Saved(
            timeline.model, timeline.method, self._seed, timeline.changes, self._applied,
            engine.molecules(self._time), engine.solver(),
        )  # fmt: skip
        extras = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return copyreg.__newobj__, (type(self),), (saving.pack(saved), extras)  # type: ignore[attr-defined]

    @plain_memory_errors()
    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            saved, extras = saving.from_unversioned(state), {k: v for k, v in state.items() if not k.startswith("_")}
        else:
            saved, extras = saving.unpack(*state[0]), state[1]
        vars(self).update(extras)
        self._seed, self._applied, self._time = whole("seed", saved.seed), saved.applied, saved.molecules.time
        self._timeline = Timeline(saved.model, saved.method, saved.changes)
        self._monitor = Monitor(self._timeline, resumed=True)
        saving.check_molecules(saved.molecules, plan := self._timeline.plans[self._applied])
        key = (_AFTER_UPGRADE, self._applied, *self._time.as_integer_ratio())
        self._use(Engine(plan, self._seed, key, saved.molecules, solver=saved.solver))

    def __repr__(self) -> str:
        model, method = self._timeline.model, self._timeline.method
        return f"<Simulation of {', '.join(model.diffusion)} by {method} at t={self.time:g}>"
