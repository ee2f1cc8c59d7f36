"""A Fisher front in one dimension, with D = k1 = 1, followed for a long time at any density."""

import math
import warnings

import numpy as np
import xarray as xr

import atrm

C_MAX = 40  # particles per unit length, above which the mosaic is lattice
STAGE, BEHIND = 10, 10  # the time between moves of the box, and the length of bulk that a move keeps
SETTLED, END = 150, 650


def long_front(seed: int, molecules: float, method: str = "mosaic", h: float = 0.375) -> xr.Dataset:
    """The front's position and speed, with this many `molecules` in a unit length behind it.

    The bulk would cost far more than the front, so the box follows the front: each stage starts from the counts
    that the last one left in each compartment, less those far behind.
    """
    dt = STAGE / math.ceil(20 * STAGE / h**2)
    methods = {
        "lattice": atrm.Lattice(h, solver="leap"),
        "mosaic": atrm.Mosaic(h, dt, c_max=C_MAX, delta_c=0.7 * C_MAX, calibrated=False, solver="leap"),
    }
    reactions = [atrm.Reaction("A -> 2 A", 1), atrm.Reaction("2 A -> A", 1 / molecules, radius=0.1)]
    length = h * math.ceil((BEHIND + 3 * STAGE + 2 * math.log(molecules) + 20) / h)
    # A smooth edge, since a step would pour molecules into the particles' side.
    counts = np.rint(molecules * h / (1 + np.exp(np.arange(0, length, h) - BEHIND)))
    left_behind, positions = 0.0, []
    for stage_seed in np.random.default_rng(seed).integers(2**63, size=END // STAGE):
        fills = [atrm.Fill("A", int(n), x=(i * h, (i + 1) * h)) for i, n in enumerate(counts) if n]
        model = atrm.Model(size=(length,), diffusion={"A": 1}, reactions=reactions, initial=fills)
        with warnings.catch_warnings():
            # That check adds up the concentrations of the fills, though these do not overlap.
            warnings.filterwarnings("ignore", "dt = .* is too coarse for 'A'")
            run = atrm.simulate(model, methods[method], [STAGE], int(stage_seed), bin_width=h)
        counts = np.rint(run.profile.values.ravel() * h)
        if counts[-1]:
            raise RuntimeError("The front's tip has reached the end of the box.")
        filled = counts.sum() / molecules
        positions.append(left_behind + filled)
        dropped = max(int((filled - BEHIND) / h), 0)
        counts, left_behind = counts[dropped:], left_behind + dropped * h
    position = xr.DataArray(positions, {"time": np.arange(STAGE, END + 1, STAGE)})
    speed = (position.sel(time=END) - position.sel(time=SETTLED)).item() / (END - SETTLED)
    return xr.Dataset({"position": position, "speed": speed})
