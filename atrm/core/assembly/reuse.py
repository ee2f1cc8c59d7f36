"""A small model's state serves one run after another, as assembling it takes longer than the run."""

from itertools import accumulate
from typing import Any

import numpy as np

from atrm.core.assembly.arrays import LINE, aligned
from atrm.core.assembly.state import assemble
from atrm.core.compiler.memory import parts
from atrm.core.kernels.state import State
from atrm.core.plan import Plan

_SMALL = 2**16  # tickets; a quarter of it, values in an array


def _returned(plan: Plan) -> dict[int, "Loan"]:
    return {}


class Loan:
    """A blank state with room for this many layers, and what it takes to blank it again."""

    def __init__(self, plan: Plan, layers: int) -> None:
        self._shelf, self._layers = plan.once(_returned), layers
        self.state: State = assemble(plan, layers)
        self._fields: list[tuple[dict[str, Any], dict[str, Any]]] = [(vars(part), {}) for part, _ in parts(self.state)]
        arrays = {id(v): v for owner, _ in self._fields for v in owner.values() if isinstance(v, np.ndarray) and v.size}
        arrays.pop(id(self.state.lattice.tickets.cell), None)
        small = {key: array for key, array in arrays.items() if array.size < _SMALL // 4}
        self._memory = self._gather(small)
        self._blank = self._memory.copy() if len(small) == len(arrays) else None
        if self._blank is None:  # large arrays must not outlive those that replace them
            self._fields = []

    def _gather(self, arrays: dict[int, np.ndarray]) -> np.ndarray:
        """Move the arrays onto lines of one stretch of memory, which one copy then restores."""
        starts = [0, *accumulate(array.nbytes + -array.nbytes % LINE for array in arrays.values())]
        memory, moved = aligned(np.uint8, starts[-1]), {}
        for (key, array), start in zip(arrays.items(), starts, strict=False):
            moved[key] = np.ndarray(array.shape, array.dtype, memory, start)
            moved[key][...] = array
        for owner, blank in self._fields:
            blank |= {name: moved.get(id(value), value) for name, value in owner.items()}
            owner |= blank
        return memory

    @classmethod
    def of(cls, plan: Plan, layers: int) -> "Loan":
        return plan.once(_returned).pop(layers, None) or cls(plan, layers)

    def give_back(self) -> None:
        tickets, slots = self.state.lattice.tickets.most.sum(), self.state.particles.start[-1]
        if self._blank is not None and tickets < _SMALL and slots < 8 * _SMALL:
            for owner, blank in self._fields:
                owner |= blank
            self._memory[:] = self._blank
            self._shelf[self._layers] = self
