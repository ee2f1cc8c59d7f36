"""What the two experiments return. Their physics is checked in the verification suite."""

import math

import numpy as np
import pytest
from scipy import integrate

import atrm
from atrm.experiments import fisher, morphogen

METHODS = ["lattice", "particles", "trm", "atrm"]
SMALL_FISHER = {"t1": 1, "t2": 2.5, "t_end": 3, "dt": 0.01}


@pytest.mark.parametrize("method", METHODS)
def test_morphogen_measures_its_error_against_the_exact_solution(method):
    D, k, flux = 1.5, 4, 2e4
    run = morphogen(seed=1, method=method, h=0.1, dt=1e-3, D=D, k=k, flux=flux, t_start=0, tau=0.15, samples=3)
    assert run.time.values.tolist() == [0, 0.15, 0.3]
    assert run.profile.sizes == {"time": 3, "x": 40}

    def below(x):  # molecules born s ago have survived and spread
        return integrate.quad(lambda s: flux * math.exp(-k * s) * math.erf(x / math.sqrt(4 * D * s)), 0, 0.3)[0]

    assert run.mean_field[-1].cumsum().values[[0, 9, 39]] * 0.05 == pytest.approx([below(x) for x in (0.05, 0.5, 2)])
    assert run.error[-1] == pytest.approx((run.profile[-1, :10].sum() * 0.05 - below(0.5)) / below(math.inf))
    assert abs(run.error[-1]) < 5 / math.sqrt(below(math.inf))
    assert run.error[0] == 0
    assert run.mean_error == pytest.approx(run.error.mean())
    assert (run.step_size, run.mismatch) == pytest.approx((math.sqrt(3e-3), 0.1 - math.sqrt(math.pi * 1.5e-3)))


def test_the_lattice_is_long_enough_for_a_slow_decay():
    run = morphogen(seed=1, method="lattice", h=0.25, k=0.3, flux=1e4, t_start=8, samples=1)
    assert abs(run.error) < 4 / math.sqrt(run.total.item())  # a wall at x = 2 would add about twice that


@pytest.mark.parametrize("method", METHODS)
def test_fisher_estimates_the_speed_from_the_totals(method):
    run = fisher(seed=1, method=method, ratio=4, **SMALL_FISHER)
    assert run.time.values.tolist() == [0, 1, 2, 2.5, 3]
    assert run.total[0] == 2000
    assert run.profile[0, 0] == pytest.approx(4) == run.mean_field[0, 0]
    assert run.speed == pytest.approx((run.total.sel(time=2.5) - run.total.sel(time=1)) / 1.5 / 800)
    assert all("long_name" in variable.attrs for variable in run.data_vars.values())


def test_the_mean_field_speed_agrees_with_the_method_of_lines():
    dx = 0.1

    def change(_, u):
        return np.diff(np.pad(u, 1, "edge"), 2) / dx**2 + u * (1 - u)

    start = (np.arange(500) < 25).astype(float)
    u = integrate.solve_ivp(change, (0, 12), start, t_eval=[4, 12], rtol=1e-8, atol=1e-14).y
    run = fisher(seed=1, method="lattice", t1=4, t2=12, length=50)
    # The finite differences are themselves too fast by up to dx² / 12.
    assert run.mean_field_speed == pytest.approx(np.diff(u.sum(axis=0))[0] * dx / 8, abs=dx**2 / 6)


@pytest.mark.parametrize(
    ("experiment", "parameters", "message"),
    [
        (morphogen, {"method": "atmr"}, "Did you mean 'atrm'"),
        (morphogen, {"delta_c": -0.02}, r"delta_c is -0\.02"),
        (morphogen, {"k": math.nan}, "k is nan"),
        (morphogen, {"samples": 0}, "samples is 0"),
        (fisher, {"rho": 0.05}, "No reaction probability"),
        (fisher, {"ratio": 1000}, "half a periodic side"),
        (fisher, {"t1": 40}, "t1 < t2"),
        (fisher, {"t2": 60}, "Give a length"),
        (fisher, {"solver": "leap"}, "no choice of solver"),
        (morphogen, {"method": "lattice", "solver": "laep"}, "Did you mean .leap."),
    ],
)
def test_the_check_refuses_what_a_run_refuses(experiment, parameters, message):
    with pytest.raises(atrm.InputError, match=message):
        experiment._check(**parameters)
    with pytest.raises(atrm.InputError, match=message):
        experiment(seed=1, **parameters)


def test_leaps_take_both_experiments_to_many_molecules():
    gradient = morphogen(seed=1, method="lattice", solver="leap", flux=1e12, t_start=0.3, samples=1)
    assert gradient.total.item() == pytest.approx(1e11 * -math.expm1(-3), rel=0.005)
    wave = fisher(seed=1, method="lattice", solver="leap", ratio=1e9, width=2, h=2, t1=10, t2=15)
    assert wave.profile.values[-1, 0] == pytest.approx(1e9, rel=0.005)
