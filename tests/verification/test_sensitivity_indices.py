"""Sensitivity indices"""

import numpy as np
import pytest

import atrm
from tests.verification.references.sobol_indices import ISHIGAMI, LINEAR, G, swept
from tests.verification.verdicts import LIMIT, Estimate

FUNCTIONS = {"Ishigami": ISHIGAMI, "Sobol's g": G, "linear": LINEAR}
NOISE = {  # replicates, the share of the variance, and the paired parameters
    "no noise": (2, 0, ""),
    "30 % noise": (2, 0.3, ""),
    "30 % noise, two of three paired": (2, 0.3, "xz"),
    "30 % noise, all paired": (8, 0.3, "xyz"),
}


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        pytest.param(name, noise, marks=[] if (name, noise) == ("Ishigami", "30 % noise") else pytest.mark.high_power)
        for name in FUNCTIONS
        for noise in NOISE
    ],
)
@pytest.mark.filterwarnings("ignore:The dependence")
def test_intervals(check, seeds, effort, name, noise):
    """95 % intervals cover the known indices at least that often, at n = 256."""
    known, trials = FUNCTIONS[name], 60 * effort
    found = [atrm.sensitivity(swept(known, 256, *NOISE[noise], seed=next(seeds)), "value") for _ in range(trials)]
    covered = np.array(
        [
            (each[f"{kind}_low"].values <= exact) & (exact <= each[f"{kind}_high"].values)
            for each in found
            for kind, exact in (("first", known.first), ("total", known.total))
        ]
    ).reshape(trials, -1)
    shares = covered.mean(axis=0)
    assert shares.min() > 0.95 - LIMIT * np.sqrt(0.95 * 0.05 / trials)
    widths = [each.total_high.values - each.total_low.values for each in found]
    assert np.median(widths) < (0.4 if NOISE[noise][2] != "xyz" else 1)  # endless intervals would cover too
    least = Estimate(shares.min(), np.sqrt(shares.min() * (1 - shares.min()) / trials))
    check.figure(f"Least coverage among six sensitivity indices: {name}, {noise}", least, "95 % or more")
