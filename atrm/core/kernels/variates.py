"""Counts of many events at once, for leaps.

Small ones are exact. Large ones come from a normal variate, with the right mean, variance and skewness.
"""

import math

from atrm.core.compiler.jit import inline, kernel
from atrm.core.kernels.random import exponential, normal, wait
from atrm.core.kernels.state import Random

LEAST_VARIANCE = 8.0  # of a count that is not drawn exactly


@inline
def rounded_normal(random: Random, mean: float, variance: float, skew: float) -> int:
    """`skew` is the third cumulant over the variance. Rounding and the skew each add to the variance."""
    z = normal(random)
    return max(int(mean + math.sqrt(variance - 1 / 12 - skew * skew / 18) * z + skew * (z * z - 1) / 6 + 0.5), 0)


@inline
def _first_wait(random: Random, mean: float) -> float:
    return exponential(random) if mean > 1e-2 else wait(random, 1.0)  # rare events need double precision


@kernel
def poisson(random: Random, mean: float) -> int:
    if mean >= 2 * LEAST_VARIANCE:
        return rounded_normal(random, mean, mean, 1.0)
    count, left = 0, mean - _first_wait(random, mean)
    while left > 0:
        count, left = count + 1, left - exponential(random)
    return count


@kernel
def binomial(random: Random, trials: int, chance: float) -> int:
    if trials * chance * (1 - chance) >= LEAST_VARIANCE:
        return min(rounded_normal(random, trials * chance, trials * chance * (1 - chance), 1 - 2 * chance), trials)
    if trials == 0 or not 0 < chance < 1:
        return trials * (chance >= 1)
    # The trials are laid end to end, so one wait skips all those that end the likelier way.
    hazard, rare, left = -math.log1p(-min(chance, 1 - chance)), 0, trials
    ahead = _first_wait(random, trials * hazard)
    while ahead < left * hazard:
        rare, left, ahead = rare + 1, left - int(ahead / hazard) - 1, exponential(random)
    return rare if chance <= 0.5 else trials - rare
