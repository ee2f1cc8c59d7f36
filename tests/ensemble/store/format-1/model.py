"""The experiment that store.zarr came from."""

import numpy as np
import xarray as xr


def decay(seed, shape, cap, rate, count=4, steps=2):
    if rate < 0:
        raise ValueError("negative rate")
    time = np.arange(steps) / 2
    total = ("time", count - rate * time, {"long_name": "molecules"})
    return xr.Dataset({"total": total, "noise": seed % 1000}, {"time": time, "species": "A"})
