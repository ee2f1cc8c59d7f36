"""One simulation, advanced by hand."""

import secrets

import numpy as np
from numpy.typing import NDArray

from atrm._checks import non_negative, whole
from atrm._errors import InputError
from atrm.core.bias import warn_of_bias
from atrm.core.corrections import announce_corrections
from atrm.core.engine import Engine
from atrm.core.methods import Method
from atrm.core.model import Model
from atrm.core.plan import ENDLESS, make_plan


class Simulation:
    """A model under a method, from time 0 on. A pickled one goes on identically.

    The seed decides the whole path; looking at it on the way changes nothing. With no seed, one is drawn.
    """

    def __init__(self, model: Model, method: Method, seed: int | None = None) -> None:
        seed = secrets.randbits(53) if seed is None else whole("seed", seed)
        warn_of_bias(plan := make_plan(model, method))
        announce_corrections(plan)
        self._engine = Engine(plan, seed)
        self._time = 0.0

    @property
    def model(self) -> Model:
        """The model, with the radii that were chosen for it."""
        return self._engine.plan.model

    @property
    def seed(self) -> int:
        return self._engine.seed

    @property
    def time(self) -> float:
        """The time last asked for. Particles stand at the step nearest to it."""
        return self._time

    @property
    def interface(self) -> float:
        """Where the lattice ends: 0 under Particles, and the length of the box under Lattice."""
        return float(self._engine.state.space.low[0])

    def advance(self, time: float) -> None:
        """Run on to `time`."""
        time = non_negative("The time", time)
        if time < self._time:
            raise InputError(f"The time {time:g} has passed. Give one from {self._time:g} on, not a duration.")
        try:
            self._engine.advance(time)
        except BaseException:  # after Ctrl-C the simulation can go on from where it stands
            self._time = self._engine.state.lattice.time
            raise
        self._time = time

    def positions(self, species: str) -> NDArray[np.float64]:
        """The particles of a species, with shape (n, 3)."""
        return self._engine.positions(self.model._index(species)).T.copy()

    def counts(self, species: str) -> NDArray[np.int64]:
        """The molecules of a species in each compartment, with shape (nx, ny, nz).

        Layers beyond the interface hold zeros. On an open axis, and so under Particles, they are left out.
        """
        layers, *across = self._engine.plan.grid.shape
        filled = self._engine.counts()[self.model._index(species)].reshape(-1, *across)
        return filled if layers == ENDLESS else np.pad(filled, [(0, layers - len(filled)), (0, 0), (0, 0)])

    def __repr__(self) -> str:
        return f"<Simulation of {', '.join(self.model.diffusion)} by {self._engine.plan.method} at t={self.time:g}>"
