"""P against the limits in which it is known in closed form. The verification suite measures realised rates."""

import json
import math
import re

import pytest

import atrm
from atrm.core.calibration import reaction_probability

BALL = 4 * math.pi / 3


def test_long_steps_mix_well():
    assert reaction_probability(0.3 * BALL, gamma=50) == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize("gamma", [5e-3, 1e-5])
@pytest.mark.parametrize("depths", [0.3, 3])
def test_short_steps_give_the_rate_of_continuous_time(gamma, depths):
    """With reaction rate λ inside the radius, k = 4πD(1 - tanh(b)/b) for b = √(λ/D)."""
    spread = gamma**2 / 2
    kappa = 4 * math.pi * spread * (1 - math.tanh(depths) / depths)
    assert reaction_probability(kappa, gamma) == pytest.approx(depths**2 * spread, rel=1e-3)


def test_no_probability_beats_the_diffusion_limit():
    gamma = 0.01
    smoluchowski = 2 * math.pi * gamma**2
    assert reaction_probability(0.98 * smoluchowski, gamma) < 1
    assert reaction_probability(smoluchowski, gamma) is None


def test_pairs_that_return_far_away_join_those_that_return_nearer():
    """The two are treated differently, on either side of α = 1 + 8γ."""
    near, far = (reaction_probability(0.1, 0.2, returns=((1.0, alpha),)) for alpha in (2.5999, 2.6001))
    assert far == pytest.approx(near, rel=1e-4)
    assert far < 0.9 * reaction_probability(0.1, 0.2)


def recorded(*reactions, dt=1e-3):
    model = atrm.Model(size=(9, 9, 9), boundaries="periodic", diffusion=dict.fromkeys("ABC", 1), reactions=reactions)
    return json.loads(atrm.simulate(model, atrm.Particles(dt), [0], seed=1).attrs["reactions"])


def test_the_papers_probability():
    fusion = atrm.Reaction("A + A -> A", 1, radius=0.5)
    assert f"{recorded(fusion, atrm.Reaction('A -> 2 A', 1, unbinding_radius=0.3))[0]['probability']:.1e}" == "3.7e-03"


def test_a_complex_that_seldom_falls_apart_returns_few_pairs():
    binding, catalysis = atrm.Reaction("A + B -> C", 1), atrm.Reaction("C -> A", 50)
    without, seldom = (
        recorded(binding, catalysis, atrm.Reaction("C -> A + B", k))[0]["probability"] for k in (0, 1e-9)
    )
    assert seldom == pytest.approx(without, rel=1e-6)


def test_radii_that_are_left_out_are_chosen_and_recorded():
    fusion, fission = recorded(atrm.Reaction("A + A -> B", 1), atrm.Reaction("B -> 2A", 1))
    assert 0 < fission["unbinding_radius"] < fusion["radius"]
    assert 0 < fusion["probability"] < 0.1


@pytest.mark.parametrize(("rate", "dt", "remedies"), [(100, 1e-3, {"radius"}), (1, 1.0, {"radius", "dt"})])
def test_the_remedies_for_an_unreachable_rate_work(rate, dt, remedies):
    with pytest.raises(atrm.InputError, match="No reaction probability") as refusal:
        recorded(atrm.Reaction("A + B -> 0", rate, radius=0.2), dt=dt)
    offered = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.e-]*\d)", str(refusal.value))}
    assert set(offered) == remedies
    for name, value in offered.items():
        settings = {"radius": 0.2, "dt": dt, name: value}
        assert recorded(atrm.Reaction("A + B -> 0", rate, settings["radius"]), dt=settings["dt"])[0]["probability"] <= 1
