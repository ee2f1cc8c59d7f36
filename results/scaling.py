"""The deficit of the wave speed below 2, against N, the molecules in a diffusion length."""

import json

import numpy as np
import xarray as xr
from estimates import Line
from numpy.typing import ArrayLike

import atrm

_PAPER_WINDOW = (10, 30)
_SETTLED_WINDOW = (100, 160)
_DENSE_WINDOW, _C_MAX = (150, 650), 40  # as in sweeps/long_front.py


def deficits(results: xr.Dataset) -> xr.Dataset:
    """Over `ratio`: N, the deficit corrected for the finite time, and what the runs say about that time.

    N is the number of molecules behind the front in one diffusion length, √(D/k1) = 1, of the box.
    """
    fixed = json.loads(results.attrs["fixed"])
    molecules = results["ratio"] * fixed["width"] ** 2
    t1, t2 = fixed["t1"], fixed["t2"]

    def speed(start: float, stop: float) -> xr.DataArray:
        return (results["total"].sel(time=stop) - results["total"].sel(time=start)) / (stop - start) / molecules

    summary = atrm.summarize(results, "speed")
    measured, settled = cutoff_speeds(molecules.values, [(t1, t2), _SETTLED_WINDOW])
    return xr.Dataset(
        {
            "molecules": molecules,
            "abscissa": np.log(molecules) ** -2,
            "bias": ("ratio", measured - settled),
            "deficit": 2 - summary["mean"] + measured - settled,
            "error": summary["sem"],
            "gain": speed(t1, t2) - speed(*_PAPER_WINDOW),
            "drift": speed((t1 + t2) // 2, t2) - speed(t1, (t1 + t2) // 2),
        }
    )


def fit(table: xr.Dataset) -> Line:
    return Line.fit(table["abscissa"], table["deficit"], table["error"])


def law(molecules: ArrayLike, corrected: bool = False) -> np.ndarray:
    """Brunet and Derrida's deficit. The correction lengthens the front's edge from ln N by 3 ln ln N."""
    edge = np.log(molecules)
    return (np.pi / (edge + 3 * np.log(edge) if corrected else edge)) ** 2


def lattice_speed(h: float) -> float:
    """The speed of a front of infinitely many molecules on a lattice."""
    slopes = np.linspace(0.1, 2, 20_000)
    return float(((1 + 2 * (np.cosh(slopes * h) - 1) / h**2) / slopes).min())


def dense_deficits(results: xr.Dataset) -> xr.Dataset:
    """Over `method` and `molecules`: each run's deficit, the part of it that allows for the lattice, and its drift.

    To first order, a stretch of the leading edge acts on the speed with the weight sin²(πs), where s runs from 0 at
    the bulk to 1 at the tip, evenly in the logarithm of the density.
    """
    reach = (1 - np.log(_C_MAX) / np.log(results["molecules"])).where(results["method"] == "mosaic", 1)
    weight = reach - np.sin(2 * np.pi * reach) / (2 * np.pi)
    allowance = weight * (lattice_speed(json.loads(results.attrs["fixed"])["h"]) - 2)
    start, stop = _DENSE_WINDOW
    first, middle, last = (results["position"].sel(time=time) for time in (start, (start + stop) // 2, stop))
    drift = ((last - middle) - (middle - first)) / ((stop - start) / 2)
    return xr.Dataset({"deficit": 2 + allowance - results["speed"], "allowance": allowance, "drift": drift})


def dense_bias(molecules: float) -> float:
    """The speed that a front with a cutoff lacks in the dense study's window. It has settled 100 later."""
    start, stop = _DENSE_WINDOW
    early, settled = cutoff_speeds(np.array([molecules]), [(start, start + 100), (start + 100, start + 150)])
    return (settled - early).item() * 100 / (stop - start)


def cutoff_speeds(molecules: np.ndarray, windows: list[tuple[float, float]]) -> list[np.ndarray]:
    """The speed estimator, in each window, on the Fisher equation with no growth where u < 1/N.

    A front of finitely many molecules settles exponentially, as this one does, and the plain equation's
    only like 3/(2t). So this one tells how far from settled the runs are; the plain one would overstate it.
    """
    dx, dt, filled = 0.25, 0.01, 2.5
    end = max(stop for _, stop in windows)
    u = np.zeros((len(molecules), round((2 * end + 30) / dx)))
    u[:, : round(filled / dx)] = 1
    totals = [u.sum(axis=1) * dx]
    for _ in range(round(end / dt)):
        flux = np.diff(u, prepend=u[:, :1], append=u[:, -1:]) / dx
        u += dt * (np.diff(flux) / dx + u * (1 - u) * (u > 1 / molecules[:, None]))
        totals.append(u.sum(axis=1) * dx)
    return [(totals[round(stop / dt)] - totals[round(start / dt)]) / (stop - start) for start, stop in windows]
