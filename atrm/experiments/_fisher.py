"""A Fisher wave, A ⇌ A + A, whose speed depends on the few molecules at its front."""

import math
from functools import lru_cache

import numpy as np
import xarray as xr

from atrm._checks import non_negative, positive
from atrm._errors import InputError
from atrm._units import LENGTH, TIME, Dimension, concentration
from atrm.core.methods import ATRM
from atrm.core.model import Fill, Model, Reaction
from atrm.core.sampling import simulate
from atrm.experiments._shared import Coupling, MethodName, SetUp, Solver, checked_by, labelled, named_method

_MOLECULES_PER_LENGTH = 800  # behind the front, at the default width
_BIN = 2.5
_SPEED = Dimension(1, -1)
_LATEST = 100_000
_PDE_CELL, _PDE_STEP = 0.1, 0.02


@lru_cache(maxsize=32)
def _mean_field(filled: float, length: float, times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Solve u_t = u_xx + u(1 - u) from u = 1 on x < `filled`. Returns faces, and ∫u up to each at each time.

    Exact logistic growth alternates with convolution by the heat kernel. A spectral method would not do: the
    unstable state ahead of the front amplifies its rounding errors.
    """
    faces = np.linspace(0, length, max(round(length / _PDE_CELL), 1) + 1)
    dx = faces[1]
    u, now, integrals = np.diff(np.minimum(faces, filled)) / dx, 0.0, []
    for time in times:
        steps = round((time - now) / _PDE_STEP)
        step = (time - now) / max(steps, 1)
        reach = math.ceil(10 * math.sqrt(2 * _PDE_STEP) / dx)
        kernel = np.exp(-((np.arange(-reach, reach + 1) * dx) ** 2) / (4 * step or 1))
        mirrored, growth = np.pad(np.arange(len(u)), reach, "symmetric"), math.exp(step / 2)
        for _ in range(steps):
            u = u * growth / (1 + u * (growth - 1))
            u = np.convolve(u[mirrored], kernel / kernel.sum(), "valid")
            u = u * growth / (1 + u * (growth - 1))
        now = time if steps else now
        integrals.append(np.concatenate([[0], np.cumsum(u) * dx]))
    return faces, np.array(integrals)


def _window(t1: float, t2: float) -> tuple[float, float]:
    return non_negative("t1", t1, unit=TIME), positive("t2", t2, unit=TIME)


def _times(t1: float, t2: float, t_end: float | None) -> list[float]:
    end = t2 if t_end is None else positive("t_end", t_end, unit=TIME)
    if not t1 < t2 <= end <= _LATEST:
        raise InputError(f"t1, t2 and t_end are {t1:g}, {t2:g} and {end:g}. Give t1 < t2 ≤ t_end ≤ {_LATEST:,}.")
    return sorted({t1, t2, end, *map(float, range(int(end) + 1))})


def _set_up(
    method: str, coupling: str, ratio: float, h: float, dt: float, rho: float, alpha: float, c_max: float,
    delta_c: float, n_c: int, t1: float, t2: float, t_end: float | None, width: float | None, length: float,
    solver: str,
) -> SetUp:  # fmt: skip
    ratio, rho = positive("ratio", ratio, unit=concentration(3)), positive("rho", rho, unit=LENGTH)
    h, length = positive("h", h, unit=LENGTH), positive("length", length, unit=LENGTH)
    width = math.sqrt(_MOLECULES_PER_LENGTH / ratio) if width is None else positive("width", width, unit=LENGTH)
    thresholds = non_negative("c_max", c_max) * ratio, non_negative("delta_c", delta_c) * ratio
    chosen = named_method(method, ATRM(h, dt, h, *thresholds, n_c, coupling), solver)
    t1, t2 = _window(t1, t2)
    times = _times(t1, t2, t_end)
    if length < h + 2 * t2:
        raise InputError(
            f"By t2 = {t2:g} the front may reach the wall at length = {length:g}, which spoils the speed. "
            f"Give a length of at least {h + 2 * t2 + 20:g}, or an earlier t2."
        )
    model = Model(
        size=(length, width, width),
        boundaries=("reflect", "periodic", "periodic"),
        diffusion={"A": 1},
        reactions=[
            Reaction("A -> A + A", 1, unbinding_radius=non_negative("alpha", alpha) * rho),
            Reaction("A + A -> A", 1 / ratio, radius=rho),
        ],
        initial=[Fill("A", round(h * width**2 * ratio), x=(0, h))],
    )
    return model, chosen, times


@checked_by(_set_up)
def fisher(
    *,
    seed: int,
    method: MethodName = "atrm",
    coupling: Coupling = "classic",
    ratio: float = 1,
    h: float = 2.5,
    dt: float = 1e-3,
    rho: float = 0.5,
    alpha: float = 0.6,
    c_max: float = 0.95,
    delta_c: float = 0.55,
    n_c: int = 10,
    t1: float = 10,
    t2: float = 30,
    t_end: float | None = None,
    width: float | None = None,
    length: float = 100,
    solver: Solver = "auto",
) -> xr.Dataset:
    """The speed of a Fisher wave with D = k1 = 1 and k2 = 1 / `ratio`, from its gain in molecules over (t1, t2).

    The wave starts on x < h. `c_max` and `delta_c` are in units of `ratio`, the concentration behind the front.
    The default `width` keeps 800 molecules per unit length there. `mean_field` and `mean_field_speed` come from
    the Fisher equation, with the same start and the same estimator.
    """
    model, chosen, times = _set_up(
        method, coupling, ratio, h, dt, rho, alpha, c_max, delta_c, n_c, t1, t2, t_end, width, length, solver
    )
    (t1, t2), h, length = _window(t1, t2), positive("h", h, unit=LENGTH), model.size[0]
    ratio = positive("ratio", ratio, unit=concentration(3))
    run = simulate(model, chosen, times, seed, bin_width=_BIN).sel(species="A", drop=True)
    faces, integrals = _mean_field(h, length, tuple(times))
    edges = np.minimum(np.arange(run.sizes["x"] + 1) * _BIN, length)
    mean_field = [ratio * np.diff(np.interp(edges, faces, integral)) / np.diff(edges) for integral in integrals]

    def speed(extent: np.ndarray) -> float:
        return float(extent[times.index(t2)] - extent[times.index(t1)]) / (t2 - t1)

    return run.assign(
        speed=((), speed(run.total.values / (ratio * model.size[1] ** 2)), labelled(run, "wave speed", _SPEED)),
        mean_field=(("time", "x"), np.array(mean_field), labelled(run, "mean-field concentration", concentration(3))),
        mean_field_speed=((), speed(integrals[:, -1]), labelled(run, "mean-field wave speed", _SPEED)),
    )
