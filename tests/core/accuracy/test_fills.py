"""How dense the partners are at the start, by which dt is judged."""

import pytest

import atrm
from atrm.core.accuracy.settings import biased_settings
from atrm.core.plan import make_plan


@pytest.mark.parametrize("stacked", [False, True])
def test_fills_add_up_only_where_they_overlap(stacked):
    fills = [atrm.Fill("A", concentration=1, x=(0, 1) if stacked else (k, k + 1)) for k in range(40)]
    reactions = [atrm.Reaction("2 A -> A", 1, radius=0.1)]
    model = atrm.Model(size=(40,), diffusion={"A": 1}, reactions=reactions, initial=fills)
    topics = [finding.topic for finding in biased_settings(make_plan(model, atrm.Particles(0.003)))]
    assert ("dt" in topics) == stacked
