"""The references themselves, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.verification.references import interface, pairs
from tests.verification.references.master_equation import MasterEquation
from tests.verification.verdicts import Check


def test_master_equation():
    """The master equation gives the Poisson law of immigration and death, and the lifetime of one pair."""
    immigration = MasterEquation("A", {"0 -> A": 3.0, "A -> 0": 1.0}, 2.0, [[0]], cap=60)
    poisson = stats.poisson.pmf(range(61), 6 * -math.expm1(-0.7))
    assert immigration.laws("A", [[0]], 0.7)[0] == pytest.approx(poisson, abs=1e-12)
    assert immigration.stationary_moments("A") == pytest.approx((6, 6))
    pair = MasterEquation("A", {"A + A -> 0": 3.0}, 2.0, [[2]])
    assert pair.laws("A", [[2]], 0.7)[0, 2] == pytest.approx(math.exp(-2 * 3.0 / 2.0 * 0.7))


def test_pair_correlation():
    """The pair correlation gives the well-mixed rate, Doi's rate for short steps, and the paper's P."""
    assert pairs.steady_rate(0.5, 4.0) == pytest.approx(0.5 * 4 * math.pi / 3, rel=0.02)
    diffusion = 0.05**2 / 2
    depth = math.sqrt(diffusion / 0.002)
    doi = 4 * math.pi * diffusion * (1 - depth * math.tanh(1 / depth))
    assert pairs.steady_rate(0.002, 0.05) == pytest.approx(doi, rel=3e-3)
    fisher = pairs.probability_for(2 * 1e-3 / 0.5**3, math.sqrt(4e-3) / 0.5, alpha=0.6)
    assert fisher == pytest.approx(3.7e-3, abs=0.05e-3)


def test_recurrences_converge():
    """The recurrences conserve molecules, and converge with order 1 (classic) and 2 (matched, lattice)."""
    for steady, order in [
        (lambda h: interface.classic(h, h**2 / 25), 1),
        (interface.matched, 2),
        (interface.lattice_alone, 2),
    ]:
        coarse, fine = steady(0.025), steady(0.0125)
        assert fine.total == pytest.approx(1, abs=1e-6)
        assert math.log2(coarse.error / fine.error) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    "wrong",
    [
        stats.poisson(10.5),
        stats.binom(40, 0.25),
        stats.rv_discrete(values=([10 - 4, 10, 10 + 4], [5 / 16, 6 / 16, 5 / 16])),
    ],
    ids=["mean", "variance", "shape"],
)
def test_verdicts(seeds, wrong):
    """The verdicts pass a true sample, and fail one whose mean, variance or shape alone is wrong."""
    law, seed = stats.poisson.pmf(np.arange(60), 10), next(seeds)
    Check().draws("a count", stats.poisson(10).rvs(10_000, random_state=seed), law)
    with pytest.raises(AssertionError):
        Check().draws("a count", wrong.rvs(size=10_000, random_state=seed), law)
