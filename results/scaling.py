"""The deficit of the wave speed below 2, against 1/ln² N."""

import json

import numpy as np
import xarray as xr
from estimates import Line

import atrm

_PAPER_WINDOW = (10, 30)
_SETTLED_WINDOW = (100, 160)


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
            "abscissa": np.log(molecules) ** -2,
            "bias": ("ratio", measured - settled),
            "deficit": 2 - summary["mean"] + measured - settled,
            "error": summary["sem"],
            "early_deficit": 2 - speed(*_PAPER_WINDOW).mean("replicate"),
            "gain": speed(t1, t2) - speed(*_PAPER_WINDOW),
            "drift": speed((t1 + t2) // 2, t2) - speed(t1, (t1 + t2) // 2),
        }
    )


def fit(table: xr.Dataset) -> Line:
    return Line.fit(table["abscissa"], table["deficit"], table["error"])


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
