"""Replicates to a precision: how many runs a point needs, judged from its first ones alone."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from atrm._errors import InputError, unknown
from atrm.ensemble.request.outputs import Outputs

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Precision:
    """The widest confidence interval allowed for each output, and the bounds on the replicates."""

    widths: dict[str, float]
    least: int
    most: int

    def check(self, outputs: Outputs) -> None:
        numbers = [name for name, variable in outputs.variables.items() if not variable.dims]
        for name in self.widths:
            if name not in outputs.variables:
                raise unknown("output in precision:", name, numbers)
            if name not in numbers:
                raise InputError(
                    f"precision needs an output that is one number a run, but {name!r} runs along "
                    f"{', '.join(outputs.variables[name].dims)}. Return the number that you mean as well."
                )

    def wanted(self, values: np.ndarray, finished: np.ndarray, count: int = 0) -> int:
        """How many replicates a point is now known to need.

        `values` has a row for each replicate and a column for each width, and `finished` marks the rows that
        are in. Replicates are added in stages, each sized from all the earlier ones, so the order in which
        runs finish cannot matter. `count` may give a stage that was reached before.
        """
        count = max(count, self.least)
        while count < self.most and finished[:count].all():
            excess = self.excess(values[:count])
            if excess >= 1:
                # The width falls as 1/sqrt(n). Never more than double, since early estimates are rough.
                count = max(math.ceil(count * min(excess**2, 2)), count + math.ceil(count / 10))
            elif (later := np.flatnonzero(np.isfinite(values[count : self.most]).any(axis=1))).size:
                count += int(later[-1]) + 1  # an earlier sweep stored more, and summaries will count them
            else:
                break
        return min(count, self.most)

    def excess(self, values: np.ndarray) -> float:
        """The largest ratio of an interval's width to the width allowed. NaN if there is nothing to go on."""
        ratios = []
        for column, width in zip(values.T, self.widths.values(), strict=True):
            sample = column[np.isfinite(column)]
            if len(sample) == 1:
                ratios.append(math.inf)
            elif len(sample):
                ratios.append(2 * _student(len(sample) - 1) * sample.std(ddof=1) / math.sqrt(len(sample)) / width)
        return min(max(ratios), 1e100) if ratios else math.nan


@cache
def _student(degrees_of_freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))
