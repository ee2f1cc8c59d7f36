"""A morphogen gradient: influx through a wall, diffusion and decay. Its exact solution measures a method's error."""

import math

import numpy as np
import xarray as xr

from atrm import _units as units
from atrm._checks import non_negative, positive, whole
from atrm._errors import InputError
from atrm.core.methods import ATRM, Lattice, Mosaic
from atrm.core.model import Model, Reaction, Source
from atrm.core.sampling import simulate
from atrm.experiments._shared import Coupling, MethodName, SetUp, Solver, checked_by, ignoring, labelled, named_method

_COUNTED = 0.5  # the error counts the molecules below this x, where the interface also starts
_LENGTH = 2.0  # of the profile, and the paper's box under Lattice
_BIN = 0.05
_MOST_SAMPLES = 1_000_000
_MEASURED = "The classic coupling"  # needs no warning here, as its error is what the experiment reports

_erfc = np.vectorize(math.erfc, otypes=[float])


def _beyond(x: np.ndarray, t: np.ndarray, D: float, k: float, flux: float) -> np.ndarray:
    """The exact mean number of molecules beyond x at time t > 0: the integral of a(x, t) to infinity."""
    z, root, beta = x / np.sqrt(4 * D * t), np.sqrt(k * t), math.sqrt(k / D)
    # erfc underflows to zero well before the cap on the exponent matters.
    fronts = np.exp(-beta * x) * _erfc(z - root) + np.exp(np.minimum(beta * x, 700)) * _erfc(z + root)
    return flux / k * (fronts / 2 - np.exp(-k * t) * _erfc(z))


def _set_up(
    method: str, coupling: str, h: float, dt: float, D: float, k: float, flux: float,
    c_max: float, delta_c: float, n_c: int, t_start: float, tau: float, samples: int, solver: str,
) -> SetUp:  # fmt: skip
    D, k = positive("D", D, unit=units.DIFFUSIVITY), positive("k", k, unit=units.rate(1, 3))
    flux = positive("flux", flux, unit=units.flux(3))
    peak = flux / math.sqrt(k * D)
    thresholds = non_negative("c_max", c_max) * peak, non_negative("delta_c", delta_c) * peak
    chosen = named_method(method, ATRM(h, dt, _COUNTED, *thresholds, n_c, coupling), solver)
    # A lattice or a mosaic needs a far wall. Six decay lengths out, it has no effect that could be measured.
    length = _LENGTH * math.ceil(6 * math.sqrt(D / k) / _LENGTH)
    model = Model(
        size=(length if isinstance(chosen, Lattice | Mosaic) else math.inf, 1, 1),
        boundaries=("reflect", "periodic", "periodic"),
        diffusion={"A": D},
        reactions=[Reaction("A -> 0", k)],
        sources=[Source("A", flux)],
    )
    if whole("samples", samples, least=1) > _MOST_SAMPLES:
        raise InputError(f"samples is {samples}. Keep it to {_MOST_SAMPLES:,}.")
    start, spacing = non_negative("t_start", t_start, unit=units.TIME), positive("tau", tau, unit=units.TIME)
    times = [float(f"{start + i * spacing:.14g}") for i in range(int(samples))]
    if units.any_measured([start, spacing]):
        times = [units.Measured(time, units.TIME) for time in times]
    return model, chosen, times


@checked_by(_set_up, _MEASURED)
def morphogen(
    *,
    seed: int,
    method: MethodName = "atrm",
    coupling: Coupling = "classic",
    h: float = 0.05,
    dt: float = 1e-4,
    D: float = 1,
    k: float = 10,
    flux: float = 1e6,
    c_max: float = 0.206,
    delta_c: float = 0.02,
    n_c: int = 10,
    t_start: float = 5,
    tau: float = 0.1,
    samples: int = 40,
    solver: Solver = "auto",
) -> xr.Dataset:
    """The error of a method on a morphogen gradient, at the times ``t_start + i * tau``.

    `error` is the excess of molecules in x < 0.5 over the exact mean, as a fraction of the exact total, and
    `mean_error` is its mean Ê. `c_max` and `delta_c` are in units of the steady concentration at the wall.
    """
    model, chosen, times = _set_up(
        method, coupling, h, dt, D, k, flux, c_max, delta_c, n_c, t_start, tau, samples, solver
    )
    D, k, flux = model.diffusion["A"], model.reactions[0].rate, positive("flux", flux, unit=units.flux(3))
    h, dt = positive("h", h, unit=units.LENGTH), positive("dt", dt, unit=units.TIME)
    with ignoring(_MEASURED):
        run = simulate(model, chosen, times, seed, bin_width=_BIN, x_max=_LENGTH).sel(species="A", drop=True)
    # Compare with the solution at the step that was really sampled.
    sampled = np.array(times) if isinstance(chosen, Lattice) else np.round(np.array(times) / dt) * dt
    edges = np.arange(run.sizes["x"] + 1) * _BIN
    beyond = _beyond(edges, np.where(sampled > 0, sampled, np.nan)[:, None], D, k, flux)
    exact = run.profile.copy(data=np.nan_to_num(-np.diff(beyond) / _BIN))
    excess = (run.profile - exact).sel(x=slice(0, _COUNTED)).sum("x") * _BIN
    error = excess.copy(data=np.nan_to_num(excess.values / beyond[:, 0]))
    return run[["total", "profile", "interface"]].assign(
        error=error.assign_attrs(long_name="error E(t)", units="fraction"),
        mean_error=((), error.values.mean(), {"long_name": "mean error Ê", "units": "fraction"}),
        mean_field=exact.assign_attrs(long_name="exact concentration"),
        step_size=((), math.sqrt(2 * D * dt), labelled(run, "step size s = √(2DΔt)", units.LENGTH)),
        mismatch=((), h - math.sqrt(math.pi * D * dt), labelled(run, "h − √(πDΔt)", units.LENGTH)),
    )
