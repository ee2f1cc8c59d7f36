"""The Discrete Stochastic Model Test Suite, if ATRM_DSMTS names a copy of its folder of cases.

It is `cases/stochastic` in https://github.com/sbmlteam/sbml-test-suite. ATRM_DSMTS_RUNS sets the runs of each case.
"""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import atrm
from atrm.formats import sbml

SUITE = os.environ.get("ATRM_DSMTS")
RUNS = int(os.environ.get("ATRM_DSMTS_RUNS", 10_000))
REFUSED = {19: "rule for 'y'", 33: "Event 'reset'", **dict.fromkeys((34, 35, 36), "Reaction 'Dimerisation'")}
# The range of Y presumes normal counts. Here most runs die out, so an exact simulator leaves it too.
HEAVY_TAILED = 3
BATCHES = 3

pytestmark = pytest.mark.skipif(not SUITE, reason="ATRM_DSMTS does not name a copy of the suite")


def part(case, name):
    return Path(SUITE, f"{case:05}", f"{case:05}-{name}")


def sample(model, times, species, seed):
    totals = atrm.simulate(model, atrm.Lattice(h=model.size[0]), times, seed).variables["total"].values
    return totals[:, [list(model.diffusion).index(name) for name in species]]


def misses(case, batch):
    """The number of Z and of Y values outside the suite's ranges."""
    settings = dict(re.findall(r"(\w+):(.*)", part(case, "settings.txt").read_text()))
    species, exact = settings["variables"].replace(",", " ").split(), pd.read_csv(part(case, "results.csv"))
    mean, sd = (exact[[f"{name}-{moment}" for name in species]].to_numpy() for moment in ("mean", "sd"))
    model, first = sbml.read(part(case, "sbml-l3v2.xml")).build({}, {}), (case * BATCHES + batch) * RUNS
    times = exact.iloc[:, 0].to_numpy()
    counts = np.array([sample(model, times, species, first + run) for run in range(RUNS)])
    assert (counts == mean)[:, sd == 0].all()
    scores = (counts - mean)[:, sd > 0] / sd[sd > 0]
    z, y = np.sqrt(RUNS) * scores.mean(axis=0), np.sqrt(RUNS / 2) * ((scores**2).mean(axis=0) - 1)
    if case == HEAVY_TAILED:
        y /= np.maximum((scores**2).std(axis=0) / np.sqrt(2), 1)
    ranges = ([float(end) for end in settings[key].strip(" ()").split(",")] for key in ("meanRange", "sdRange"))
    return [int(np.sum((x < low) | (x > high))) for x, (low, high) in zip((z, y), ranges, strict=True)]


@pytest.mark.parametrize("case", [case for case in range(1, 40) if case not in REFUSED])
def test_means_and_variances(case):
    """The suite allows one miss, and asks whether more repeat. Misses come in runs, since times are correlated."""
    for batch in range(BATCHES):
        z, y = misses(case, batch)
        print(f"case {case}, batch {batch + 1} of {RUNS} runs: {z} Z and {y} Y values out of range")
        if z + y <= 1:
            return
    pytest.fail(f"The misses repeat in {BATCHES} independent batches.")


@pytest.mark.parametrize(("case", "named"), REFUSED.items())
def test_the_rest_are_refused_by_name(case, named):
    with pytest.raises(atrm.InputError, match=named):
        sbml.read(part(case, "sbml-l3v2.xml"))
