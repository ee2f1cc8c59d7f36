import math
import pickle
import subprocess
import sys

import numpy as np
import pint
import pytest
import xarray as xr

import atrm
from atrm import ATRM, Ball, Bath, Box, Change, Fill, InputError, Lattice, Model, Mosaic, Particles, Reaction, Source
from atrm._units import Dimension, convert, has_unit, measure, split

PER_MOLAR = 1e15 / 6.02214076e23  # µm³ a molecule


@pytest.fixture(scope="module")
def u():
    return pint.UnitRegistry()


@pytest.mark.parametrize(
    "text",
    [
        "1e6 /M/s", "1e6/M/s", "1e6 1/(M*s)", "1e6 M⁻¹ s⁻¹", "1e6 M⁻¹·s⁻¹", "1e6 M^-1 s^-1", "1e6 M-1 s-1", "1 /µM/s",
        "1 /μM/s", "1 uM**-1 * s**-1", "60 /uM/min", "1e6 L/mol/s", "1e6 per M per second", "10⁶ M⁻¹s⁻¹",
        "1 × 10^6 M^(−1) s^(−1)", " 1E+06\u00a0/M/s ", "1e6 (M s)^-1", "0.1x10^7 /M/s",
    ],
)  # fmt: skip
def test_one_rate_however_it_is_written(text):
    rate = measure("k", text)
    assert rate == pytest.approx(1e6 * PER_MOLAR, rel=1e-12)
    assert rate.dimension == Dimension(3, -1)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("50 nm", 0.05, "µm"), ("2um", 2, "µm"), ("1e-3s", 0.001, "s"), ("1.5 h", 5400, "s"), ("3 um2/s", 3, "µm²/s"),
        ("1e-8 cm^2/s", 1, "µm²/s"), ("10 nM", 6.02214076, "molecules/µm³"), ("-.5 µm", -0.5, "µm"),
        ("5 molecules/um^2/s", 5, "molecules/µm²/s"), ("6 /min", 0.1, "1/s"), ("10 um", 10, "µm"),
    ],
)  # fmt: skip
def test_values_become_micrometres_seconds_and_molecules(text, value, unit):
    assert (measure("v", text), str(measure("v", text).dimension)) == (value, unit)
    magnitude, symbol = split("v", text)
    assert measure("v", f"{magnitude} {symbol}") == value == measure("v", f"{value} {unit}")


@pytest.mark.parametrize("text", ["1", "1e6", "2.5", "atrm", "um", "", "1e-3", "10^6", "nan s"])
def test_other_text_has_no_unit(text):
    assert not has_unit(text)


@pytest.mark.parametrize(
    "text",
    [
        "1,5 um",
        "1 000 um",
        "2 furlongs_",
        "9**9**9**9 um",
        "1 um^9^9^9",
        "1 um + 1 um",
        "1 (um",
        "3 kg",
        "1 " + "um*" * 99,
    ],
)
def test_text_that_is_no_quantity_is_refused(text):
    with pytest.raises(InputError, match=r"^h is "):
        Lattice(h=text)


def test_conversion_between_units():
    assert convert("c", "0.03 uM", "nM") == 30
    with pytest.raises(InputError, match="a concentration"):
        convert("c", "3 nm", "nM")


def cell(um, s, per_s, per_molar_s, molar, area_per_s, flux):
    spot = Ball((um(1), um(1), um(1)), um(0.8)) | Box(x=(um(0), um(0.5)))
    return Model(
        size=(um(2), um(2), um(2)),
        diffusion={"L": area_per_s(3), "R": area_per_s(1), "C": area_per_s(1)},
        reactions=[
            Reaction("L + R -> C", per_molar_s(1e7), radius=um(0.05), name="on"),
            Reaction("C -> L + R", per_s(2), unbinding_radius=um(0.1), where=spot),
        ],
        sources=[Source("L", flux(5000)), Bath("R", molar(5e-8), "x+")],
        initial=[Fill("R", concentration=molar(1e-7), x=(um(0), um(1)))],
        changes=[Change(s(0.01), rates={"on": per_molar_s(2e7)})],
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("style", ["text", "pint"])
def test_a_model_in_units_is_the_model_in_plain_numbers(style, u):
    def writer(unit, scale=1):
        return lambda x: f"{x * scale} {unit}" if style == "text" else x * scale * u(f"1 {unit}".replace("1 /", "1/"))

    def plain(scale=1):
        return lambda x: float(f"{x * scale:.15g}")

    um, s, molar = writer("nm", 1000), writer("ms", 1000), writer("M")
    model = cell(um, s, writer("/min", 60), writer("/M/s"), molar, writer("um^2/s"), writer("molecules/um^2/s"))
    method = Mosaic(um(0.5), s(1e-3), c_max={"R": molar(5e-8)})
    run = atrm.simulate(model, method, [s(0.01), s(0.02)], 1, bin_width=um(1), x_max=um(2), field=True)

    same = cell(plain(), plain(), plain(), plain(PER_MOLAR), plain(1 / PER_MOLAR), plain(), plain())
    expected = atrm.simulate(same, Mosaic(0.5, 1e-3, c_max={"R": 5e-8 / PER_MOLAR}), [0.01, 0.02], 1, 1, field=True)
    xr.testing.assert_equal(run.drop_vars("cpu_time"), expected.drop_vars("cpu_time"))
    assert run.total.sel(species="C").sum() > 0
    labels = {name: run[name].attrs.get("units") for name in ("time", "x", "z", "field", "profile")}
    assert labels == {"time": "s", "x": "µm", "z": "µm", "field": "molecules/µm³", "profile": "molecules/µm³"}
    assert "units" not in expected.time.attrs


def test_arrays_of_quantities_and_an_open_axis(u):
    model = Model(size=[math.inf, 2000] * u.nm, diffusion={"A": 1}, initial=[Fill("A", 5, x=[0, 1] * u.um)])
    assert model.size == (math.inf, 2)
    assert atrm.simulate(model, Particles(0.01), np.array([10, 20]) * u.ms).time.values.tolist() == [0.01, 0.02]


def flat(**fields):
    return Model(size=(1, 1), diffusion={"A": 1}, **fields)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: Particles(dt="1 um"), "a time"),
        (lambda: Model(size=("1 uM",), diffusion={"A": 1}), "a length"),
        (lambda: Model(size=(1,), diffusion={"A": "1 um/s"}), "µm²/s"),
        (lambda: flat(reactions=[Reaction("A -> 0", "1 /M/s")]), "'0.1 /s'"),
        (lambda: flat(reactions=[Reaction("A -> 0", "1 /mol/s")]), "'0.1 /s'"),
        (lambda: flat(reactions=[Reaction("A + A -> 0", "1e6 /M/s")]), "µm²/s.*three dimensions"),
        (lambda: flat(initial=[Fill("A", concentration="1 nM")]), "molecules/µm².*three dimensions"),
        (lambda: flat(initial=[Fill("A", "1 nM")]), "no unit"),
        (lambda: flat(sources=[Source("A", "1 /s")]), "molecules/µm/s"),
        (lambda: flat(sources=[Bath("A", 1, name="b")], changes=[Change(1, rates={"b": "1 /s"})]), "molecules/µm²"),
        (lambda: atrm.Simulation(flat(), ATRM(0.5, 0.01, 0, "1 s", 0)), "c_max.*molecules/µm²"),
        (lambda: atrm.Simulation(flat(), Mosaic(0.5, 0.01, {"A": "1 nM"})), "c_max.*molecules/µm²"),
        (lambda: atrm.Simulation(flat(), Lattice(1)).advance("1 m"), "a time"),
        (lambda: atrm.experiments.morphogen(seed=0, k="1 s"), "'0.1 /s'"),
    ],
)
def test_a_wrong_dimension_is_refused_with_the_one_expected(make, expected):
    with pytest.raises(InputError, match=expected):
        make()


def test_a_pickled_simulation_keeps_its_units():
    simulation = atrm.Simulation(flat(reactions=[Reaction("A -> 0", "6 /min", name="k")]), Lattice("500 nm"))
    simulation = pickle.loads(pickle.dumps(simulation))
    simulation.advance("1 min")
    simulation.change(rates={"k": "12 /min"})
    assert (simulation.time, simulation.model.reactions[0].rate) == (60, 0.2)
    assert atrm.simulate(simulation.model, Lattice(1), 1).time.units == "s"


def test_the_built_in_experiments_take_units():
    settings = {"seed": 1, "method": "lattice", "flux": 100, "samples": 1}
    run = atrm.experiments.morphogen(h="100 nm", k="600 /min", dt="0.1 ms", t_start="500 ms", **settings)
    assert run.mean_error == atrm.experiments.morphogen(h=0.1, t_start=0.5, **settings).mean_error
    run = atrm.experiments.fisher(seed=1, method="lattice", h="2500 nm", t1="1 s", t2="2000 ms", width="5 um")
    assert run.speed == atrm.experiments.fisher(seed=1, method="lattice", t1=1, t2=2, width=5).speed
    assert run.speed.units == "µm/s"


def test_pint_is_imported_only_for_a_unit():
    script = "import atrm, sys; atrm.simulate(atrm.Model(size=(1,), diffusion={'A': 1}), atrm.Lattice(1), 1); "
    subprocess.run([sys.executable, "-c", script + "assert 'pint' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("text", "same"), [("3 um^2.s^-1", "3 um^2/s"), ("2 M-1.s-1", "2 /M/s"), ("5 cells/mm2", "5 /mm^2")]
)
def test_dots_multiply_and_cells_are_counted(text, same):
    assert measure("k", text) == pytest.approx(measure("k", same), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("1e6 /Ms", "is '1e6 /Ms'.*its own slash"), ("10 nm", "is '10 nm'"), ("1 ug/ml", "molar mass")],
)
def test_a_refusal_quotes_what_was_written(rate, message):
    with pytest.raises(InputError, match=message):
        Model(size=(1, 1, 1), diffusion={"A": 1}, reactions=[Reaction("2 A -> 0", rate)])
