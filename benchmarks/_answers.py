"""Whether two answers agree. A gap is their difference in standard errors."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from benchmarks._measure import print_table

LIMIT = 4.5


def known_gap(first: Sequence[float], second: Sequence[float] | float, variance: float) -> float:
    """Between a sample's mean and another's, or an exact value, when the variance of one run is known."""
    weight = 1 / len(first) + (1 / len(second) if isinstance(second, Sequence) else 0)
    return float(abs(statistics.fmean(first) - np.mean(second)) / math.sqrt(variance * weight))


def sample_gap(first: Sequence[float], second: Sequence[float] | float) -> float:
    """The same from the samples' own variance: the normal deviate that is as unlikely as Student's t."""
    if np.ptp(first) == 0 == np.ptp(second):
        return 0.0 if np.mean(first) == np.mean(second) else math.inf
    test = stats.ttest_ind(first, second) if isinstance(second, Sequence) else stats.ttest_1samp(first, second)
    return float(abs(stats.norm.isf(test.pvalue / 2)))


def require_agreement(gaps: Iterable[float]) -> None:
    if not all(gap <= LIMIT for gap in gaps):
        raise SystemExit(f"The answers differ by more than {LIMIT} standard errors, so the times do not count.")


def print_answers(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """A table whose rows end in a gap. Stops if one is too wide."""
    print_table([*header, "Gap (standard errors)"], [(*row, f"{gap:.1f}") for *row, gap in rows])
    require_agreement(row[-1] for row in rows)
