"""Either a rate is realised, or a warning says by how much it is missed, and its advice helps."""

import dataclasses
import math
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

import atrm
from atrm import ATRM, TRM, Ball, Box, Change, Fill, Lattice, Particles, Reaction
from atrm.core.encounters import on_lattice

CHANNEL = ("reflect", "periodic", "periodic")


def model(size, rates, counts, diffusion=1, boundaries="periodic", **more):
    reactions = [r if isinstance(r, Reaction) else Reaction(*r) for r in rates]
    species = sorted({*counts, *(name for r in reactions for name in r._reactants + r._products)})
    fills = [Fill(name, count) for name, count in counts.items()]
    return atrm.Model(
        size=size, boundaries=boundaries, diffusion=dict.fromkeys(species, diffusion), reactions=reactions,
        initial=fills, **more,
    )  # fmt: skip


def run(model, method, times, species="A"):
    """The totals of a species, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        totals = atrm.simulate(model, method, times, seed=1).total.sel(species=species).values
    assert all(warning.filename == __file__ for warning in caught)
    return totals, "\n".join(str(warning.message) for warning in caught)


def stated_factor(said):
    percent, way = re.search(r"about (\d+)% (faster|slower)", said).groups()
    return 1 + int(percent) / (100 if way == "faster" else -100)


def advised(said, name):
    return float(re.search(rf"\b{name}(?:=| below )([\d.e-]*\d)", said)[1])


def trapping(size, rate=1, **options):
    """A dies on meeting B, a tenth of a molecule per volume, so that the rate shows in the decay."""
    return model(size, [("A + B -> B", rate)], {"A": 20_000, "B": round(0.1 * math.prod(size))}, **options)


@pytest.mark.parametrize(
    ("size", "method", "rate"),
    [
        ((150, 150, 0.25), Particles(0.002), 1),
        ((4000, 1, 1), Particles(0.01), 0.5),
        ((20, 20, 20), Lattice(0.4), 1),
        ((100, 100), Lattice(0.5), 2),
        ((100, 100), Particles(0.01), 2),
        ((20_000,), Lattice(1), 0.2),
    ],
    ids=["slab", "rod", "fine lattice", "plane lattice", "plane", "line"],
)
def test_a_rate_that_diffusion_limits_is_reported_with_its_size(size, method, rate):
    (left,), said = run(trapping(size, rate), method, 5 / rate)
    realised = -math.log(left / 20_000) / 0.5
    assert realised < 0.9
    assert stated_factor(said) == pytest.approx(realised, abs=0.06)
    assert "periodic" not in said


def test_the_lattices_resistance_is_watsons_integral():
    cube = model((1, 1, 1), [], {"A": 0})
    assert on_lattice(cube, (0.5, 0.5, 0.5), boxed=False)(2.0) == pytest.approx(1.516386 / 6, rel=1e-3)
    assert on_lattice(cube, (1, 1, 1))(2.0) == 0


@pytest.mark.parametrize("method", [Lattice(0.4), TRM(0.4, 0.01, 10, "matched")], ids=repr)
def test_calibration_restores_a_fine_lattices_rate(method):
    slow = model((20, 20, 20), [("A + B -> B", 1)], {"A": 40_000, "B": 160}, boundaries=CHANNEL)
    assert "calibrated=True" in run(slow, method, 1)[1]
    (early, late), said = run(slow, dataclasses.replace(method, calibrated=True), [10, 25])
    assert math.log(early / late) / 0.3 == pytest.approx(1, abs=0.08)  # 0.76 without, and the error is 0.02
    assert said == ""


def test_a_reversible_reaction_keeps_its_equilibrium_when_calibrated():
    binding = model((12, 12, 12), [("A + B -> C", 1), ("C -> A + B", 1)], dict.fromkeys("ABC", 1728))
    totals, said = run(binding, Lattice(0.5, calibrated=True), np.arange(2, 30))
    assert totals.mean() == pytest.approx(1728, rel=0.015)
    assert said == ""


def test_no_calibration_exists_below_a_critical_size():
    with pytest.raises(atrm.InputError, match=r"too small for A \+ B") as refusal:
        atrm.Simulation(trapping((6, 6, 6)), Lattice(0.1, calibrated=True))
    h = float(re.search(r"h of ([\d.]+) or more", str(refusal.value))[1])
    assert 0.2527 / 2 < h < 0.16
    atrm.Simulation(trapping((6, 6, 6)), Lattice(h, calibrated=True))


def test_short_lived_reactants_outrun_their_rate_until_the_advice_is_taken():
    def factor(radius):
        crowd = model((300,) * 3, [("A + B -> 0", 100, radius)], dict.fromkeys("AB", 20_000))
        (left,), said = run(crowd, Particles(0.01), 2)
        return 300**3 * (1 / left - 1 / 20_000) / 200, said

    realised, said = factor(None)
    assert realised > 1.2
    assert stated_factor(said) == pytest.approx(realised, abs=0.08)
    realised, said = factor(advised(said, "radius"))
    assert (realised, said) == (pytest.approx(1, abs=0.1), "")


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ([("A -> 2 A", 0.1), ("2 A -> 0", 0.5)], 800),
        ([("A -> 3 A", 0.05), ("2 A -> 0", 0.5)], 800),
        ([("0 -> A + Z", 0.01), ("Z -> B", 500), ("A + B -> 0", 1)], 800),
    ],
    ids=["twins", "triplets", "by way of another"],
)
def test_siblings_do_not_react_at_birth(rates, expected):
    counts = {"A": 800, "B": 800} if len(rates) == 3 else {"A": 800}
    totals, said = run(model((20, 20, 20), rates, counts), Particles(0.002), np.arange(20, 80))
    assert totals.mean() == pytest.approx(expected, rel=0.1)
    assert said == ""


def test_siblings_do_meet_again_by_chance():
    lone = model((2, 2, 2), [("Z -> A + B", 1e3), ("A + B -> C", 1)], {"Z": 1})
    with warnings.catch_warnings(action="ignore"):
        made = [atrm.simulate(lone, Particles(0.004), 8, seed).total.sel(species="C").item() for seed in range(300)]
    assert np.mean(made) == pytest.approx(1 - math.exp(-1), abs=4 * math.sqrt(0.23 / 300))


@pytest.mark.parametrize(
    ("unbinding", "method", "advice"),
    [(0, Particles(0.002), "Leave out its unbinding_radius"), (None, Lattice(1), "h=")],
)
def test_siblings_that_do_react_at_birth_are_reported(unbinding, method, advice):
    twins = model((20, 20, 20), [("A -> 2 A", 0.1, None, unbinding), ("2 A -> 0", 0.5)], {"A": 800})
    said = run(twins, method, 60)[1]
    assert "'A -> 2 A' makes" in said
    assert advice in said


def test_a_step_is_judged_by_the_concentrations_that_come_about():
    filling = model((4, 4, 4), [("0 -> A", 100), ("0 -> B", 100), ("A + B -> B", 1), ("B -> 0", 2)], {})
    times = np.arange(3, 5, 0.04)
    totals, said = run(filling, Particles(0.04), times)
    assert totals.mean() < 64
    totals, said = run(filling, Particles(advised(said, "dt")), times)
    assert totals.mean() == pytest.approx(128, rel=0.2)
    assert "dt" not in said


@pytest.mark.parametrize(
    ("rates", "method", "warned"),
    [
        ([("A -> B", 50)], Particles(0.01), False),
        ([("A -> B", 50)], TRM(2, 0.01, 2, "matched"), False),
        ([("A -> B", 50)], TRM(2, 0.01, 2), True),
        ([("A -> 2 B", 50), ("2 B -> A", 1e-3)], Particles(0.01), True),
        ([("2 A -> A", 2, 0.9)], Particles(0.01), True),
    ],
    ids=str,
)
def test_only_an_inexact_step_is_called_coarse(rates, method, warned):
    said = run(model((4, 4, 4), rates, {"A": 1000}, boundaries=CHANNEL), method, 0.01)[1]
    assert ("dt = 0.01 is too coarse for 'A'" in said) == warned


def test_the_classic_couplings_excess_is_reported_with_its_size():
    uniform = model((4, 1, 1), [], {"A": 80_000}, diffusion=10, boundaries=CHANNEL)
    with pytest.warns(RuntimeWarning, match=r'about (\d+)% too high.*"matched"') as caught:
        profile = atrm.simulate(uniform, TRM(0.5, 0.005, 2), [1, 2, 3], seed=1).profile.mean("time")
    excess = (profile.sel(x=1.75) / profile.sel(x=0.25)).item() - 1
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) / 100 == pytest.approx(excess, abs=0.05)
    assert run(uniform, TRM(0.5, 0.005, 2, "matched"), 0.1)[1] == ""


@pytest.mark.parametrize(
    ("method", "regime"),
    [
        (TRM(1, 0.01, 0), "particles"),
        (TRM(1, 0.01, 8), "lattice"),
        (ATRM(1, 0.01, 0, 1e4, 1, coupling="matched"), "particles"),
        (ATRM(1, 0.01, 4, 1, 0.5, coupling="matched"), "lattice"),
        (TRM(1, 0.01, 4, "matched"), None),
    ],
    ids=str,
)
def test_a_hybrid_with_one_regime_says_so(method, regime):
    said = run(model((8, 2, 2), [], {"A": 1000}, boundaries=CHANNEL), method, [0.1, 5])[1]
    assert (f"all {regime} throughout" in said) if regime else said == ""


def test_an_interface_that_starts_at_the_wall_is_given_time():
    filling = model((8, 2, 2), [("A -> 0", 1)], {}, boundaries=CHANNEL, sources=[atrm.Source("A", 100)])
    assert run(filling, ATRM(1, 1e-3, 0, 40, 20, coupling="matched"), [0.6, 0.7, 3])[1] == ""


def test_walls_that_hide_partners_get_advice_that_works():
    def said(radius):
        return run(model((4, 2, 2), [("2A -> A", 0.05, radius)], {}, boundaries="reflect"), Particles(1e-3), 0)[1]

    assert "walls slow A + A by about 21%" in said(0.5)
    assert said(advised(said(0.5), "radius")) == ""


def test_a_rate_in_the_wrong_units_gets_no_radius_wider_than_the_box():
    with pytest.raises(atrm.InputError, match="units") as refusal:
        atrm.Simulation(model((2, 2, 2), [("A + B -> 0", 1e6)], {}, boundaries="reflect"), Particles(1e-3))
    assert "radius=" not in str(refusal.value)


def test_a_step_longer_than_the_particles_region_is_reported():
    said = run(model((4, 2, 2), [], {"A": 1}, boundaries=CHANNEL), TRM(1, 2, 3, "matched"), 0)[1]
    assert re.search(r"gap of 1 .* below 0\.5", said)


def test_a_pulse_that_falls_between_steps_is_reported():
    changes = [Change(1.001, rates={"make": 50}), Change(1.004, rates={"make": 0})]
    pulsed = model((1,), [Reaction("0 -> A", 0, name="make")], {}, changes=changes)
    assert "holds for 0." in run(pulsed, Particles(0.01), 0)[1]
    assert run(pulsed, Particles(0.001), 0)[1] == ""
    assert (
        "from t = 0 to 0.04 holds for 0."
        in run(dataclasses.replace(pulsed, changes=Change(0.04, remove="A")), Particles(0.1), 0)[1]
    )
    by_hand = atrm.Simulation(dataclasses.replace(pulsed, changes=()), Particles(0.1))
    by_hand.advance(1.02)
    by_hand.change(add=Fill("A", 5))
    by_hand.advance(1.16)
    with pytest.warns(RuntimeWarning, match="holds for 0.2"):
        by_hand.change(remove="A")


def receptors(size, place, diffusion=0, **more):
    fills = [Fill("L", concentration=20), Fill("A", 3000, **place)]
    rates = [Reaction("L + A -> L", 0.005, radius=0.1)]
    return atrm.Model(size=size, diffusion={"L": 1, "A": diffusion}, reactions=rates, initial=fills, **more)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (receptors((5, 5, 5), {"x": (0, 0)}), Particles(0.01)),
        (receptors((5, 5, 5), {"x": (5, 5)}), TRM(1, 0.01, 2, "matched")),
        (receptors((20, 20), {"y": (20, 20)}), Particles(0.01)),
        (receptors((12, 12), {"where": ~Ball((6, 6), 5.999)}, inside=Ball((6, 6), 6)), Particles(0.01)),
    ],
    ids=["wall", "hybrid", "plane", "membrane"],
)
def test_receptors_on_a_wall_keep_their_rate(model, method):
    (left,), said = run(model, method, 10)
    assert (-math.log(left / 3000), said) == (pytest.approx(1, abs=0.12), "")  # 0.5 with no images


def test_partners_that_walls_do_hide_are_counted():
    (left,), said = run(receptors((5, 5, 5), {"x": (0, 0), "y": (0, 0)}), Particles(0.01), 10)
    hidden = int(re.search(r"hide (\d+)% of the partners", said)[1]) / 100
    assert -math.log(left / 3000) == pytest.approx(1 - hidden, abs=0.08)


@pytest.mark.parametrize("method", [Lattice(0.25, calibrated=True), Particles(0.001)], ids=repr)
def test_a_finely_divided_region_has_its_share_of_a_rate(method):
    speckles = atrm.Mask(np.random.default_rng(0).random((64,) * 3) > 0.9)
    speckled = model((8, 8, 8), [Reaction("A + B -> B", 1.5, where=speckles)], {"A": 10_240, "B": 1024})
    assert -math.log(run(speckled, method, 1)[0].item() / 10_240) == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize(
    ("rates", "diffusion", "topic"),
    [
        ([("2 A -> 0", 0.02)], 0, "too few"),
        ([("0 -> A", 3), ("3 A -> 0", 1)], 1, "too few"),
        ([Reaction("A -> 0", 1, where=Box(x=(2.25, 3.25)))], 0, "cuts compartments"),
    ],
    ids=["immobile", "order 3", "region"],
)
def test_compartments_that_are_not_mixed_are_reported(rates, diffusion, topic):
    unmixed = model((20, 20), rates, {"A": 1000}, diffusion)
    assert topic in run(unmixed, Lattice(0.5), 10)[1]
    assert run(unmixed, Lattice(0.25 if topic.startswith("cuts") else 10), 10)[1] == ""


@pytest.mark.parametrize(
    ("rates", "diffusion", "method", "cause"),
    [
        ([("A -> B", 1e12), ("B -> A", 1e12)], 1, Particles(0.01), "'A -> B'"),
        ([("A -> B", 1e12), ("B -> A", 1e12)], 1, Lattice(1), "' *[AB] -> [AB]'"),
        ([("0 -> B", 1e15), ("B -> 0", 1e15)], 1, Particles(0.01), "0 -> B"),
        ([], 1e12, Lattice(0.1), "diffusion"),
    ],
    ids=str,
)
def test_an_endless_run_is_pointed_out_at_once(rates, diffusion, method, cause):
    with pytest.raises(RuntimeWarning, match=f"At this pace.*{cause}"), warnings.catch_warnings(action="error"):
        atrm.simulate(model((1, 1, 1), rates, {"A": 100}, diffusion), method, 10, seed=1)


@pytest.mark.parametrize(("pore", "h", "closed"), [(1.35, 0.5, True), (1.35, 0.2, False), (None, 0.5, False)])
def test_a_lattice_that_closes_a_pore_says_so(pore, h, closed):
    inside = ~Box(x=(3.98, 4.02)) | Box(y=(pore, pore + 0.3)) if pore else ~Box(x=(3.98, 4.02))
    chambers = model((8, 4), [], {"A": 10}, boundaries="reflect", inside=inside)
    assert ("close a passage" in run(chambers, Lattice(h), 1)[1]) == closed


@pytest.mark.parametrize(("c_max", "delta_c"), [(0.5, None), (100, 1)])
def test_advice_calms_a_mosaic_that_would_flicker(c_max, delta_c):
    plain = model((8, 8), [], {"A": 10})
    said = run(plain, atrm.Mosaic(1, 0.01, c_max, delta_c), 1)[1]
    factor = float(re.search(r"flicker.*(?:Make delta_c|a c_max) ([\d.]+)", said)[1])
    advised = atrm.Mosaic(1, 0.01, c_max, factor * c_max) if delta_c else atrm.Mosaic(1, 0.01, factor * c_max)
    assert run(plain, advised, 1)[1] == ""


def test_running_out_of_memory_is_said_plainly():
    program = """
import atrm, resource
model = atrm.Model(size=(1, 1, 1), diffusion={"A": 1})
atrm.Simulation(model, atrm.Particles(1))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 3 * 10**8,) * 2)
try:
    atrm.Simulation(model, atrm.Particles(1)).change(add=atrm.Fill("A", 4e7))
except MemoryError as error:
    print(isinstance(error, atrm.InputError), error)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.startswith("True There is not enough memory"), done.stderr


def test_a_sample_that_falls_far_from_a_step_is_reported():
    growing = model((1,), [("A -> 2 A", 0.01)], {"A": 10})
    assert "labelled t = 0.014 is that of t = 0.01." in run(growing, Particles(0.01), [0, 0.014, 1])[1]
    assert run(growing, Particles(0.01), [0, 0.01, 1 / 3])[1] == ""


@pytest.mark.parametrize("size", [(4,), (4, 4, 4)])
def test_a_rate_that_is_next_to_nothing_runs_in_silence(size):
    totals, said = run(model(size, [("A + B -> 0", 1e-300)], {"A": 10, "B": 10}), Particles(0.01), [0, 1])
    assert totals[0] == totals[1] > 0
    assert said == ""
