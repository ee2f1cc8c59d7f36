import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def results():
    """A sweep over method, h and dt whose three replicates lie at the mean and 0.001 either side of it."""
    grid = xr.Dataset(
        coords={"method": ["trm", "atrm"], "h": [0.1, 0.2, 0.3], "dt": [1e-4, 1e-3, 1e-2, 1e-1]}
    ).assign_coords(replicate=[0, 1, 2])
    shift = xr.DataArray([0, 0.01], dims="method")
    error = shift - 0.1 * grid.h + 0.1 * grid.dt + 0.001 * (grid.replicate - 1)
    ones = xr.ones_like(error)
    return grid.assign(
        mean_error=error.assign_attrs(long_name="mean error", units="fraction"),
        step=ones * np.sqrt(2 * grid.dt),
        gap=ones * (grid.h - grid.dt),
        status=ones.astype("int8"),
        seed=ones.astype("int64"),
    )


@pytest.fixture
def run():
    return xr.Dataset(
        {
            "profile": (("time", "x"), [[4.0, 3, 0, 0], [4, 3, 2, 1]]),
            "mean_field": (("time", "x"), [[4.0, 2, 1, 0], [4, 3.5, 2, 0.5]]),
            "interface": ("time", [0, 1.25]),
        },
        coords={"time": [0.1, 0.1 + 0.2], "x": [0.5, 1.5, 2.5, 3.5]},
    )


@pytest.fixture
def listed(results):
    """Four of those (method, h) as a list of points."""
    points = results.stack(point=["method", "h"]).reset_index("point").isel(point=[2, 0, 1, 4])
    plain = {name: ("point", points[name].values) for name in ("method", "h")}
    return points.assign_coords(point=range(4), **plain).transpose("dt", "point", "replicate")
