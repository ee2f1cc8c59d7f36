"""A small model's state serves one run after another, as assembling it takes longer than the run."""

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from atrm.core.assembly.state import assemble
from atrm.core.kernels.state import State
from atrm.core.plan import Plan

_SMALL = 2**16  # values in all its arrays, and tickets


def _parts(part: Any) -> Iterator[Any]:
    yield part
    for value in vars(part).values():
        if is_dataclass(value):
            yield from _parts(value)


def _returned(plan: Plan) -> dict[int, "Loan"]:
    return {}


class Loan:
    """A blank state with room for this many layers, and what it takes to blank it again."""

    def __init__(self, plan: Plan, layers: int) -> None:
        self._shelf, self._layers = plan.once(_returned), layers
        self.state: State = assemble(plan, layers)
        fields = [(part, dict(vars(part))) for part in _parts(self.state)]
        arrays = [value for _, values in fields for value in values.values() if isinstance(value, np.ndarray)]
        arrays = [array for array in arrays if array.size and array is not self.state.lattice.tickets.cell]
        is_small = sum(array.size for array in arrays) < _SMALL
        self._blank = (fields, [(array, array.copy()) for array in arrays]) if is_small else None

    @classmethod
    def of(cls, plan: Plan, layers: int) -> "Loan":
        return plan.once(_returned).pop(layers, None) or cls(plan, layers)

    def give_back(self) -> None:
        tickets, slots = self.state.lattice.tickets.most.sum(), self.state.particles.start[-1]
        if self._blank and tickets < _SMALL and slots < 8 * _SMALL:
            fields, contents = self._blank
            for part, values in fields:
                vars(part).update(values)
            for array, content in contents:
                array[...] = content
            self._shelf[self._layers] = self
