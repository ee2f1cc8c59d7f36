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


@pytest.fixture
def box():
    """A mosaic's run in a box of 5 × 4 × 3 µm, with bins of 2. A is lattice in the column at x = 3, y = 1."""
    dims, microns = ("time", "species", "x", "y", "z"), {"units": "µm", "comment": "bins"}
    field = np.random.default_rng(0).uniform(1, 2, (3, 2, 3, 2, 2)) * np.reshape([1, 10], (2, 1, 1, 1))
    share = np.zeros_like(field)
    share[:, 0, 1, 0] = 1
    concentration = {"long_name": "concentration", "units": "molecules/µm³"}
    profile = field.mean(axis=3) @ [2, 1] / 3
    return xr.Dataset(
        {
            "field": (dims, field, concentration),
            "lattice_share": (dims, share),
            "profile": (dims[:3], profile, concentration),
            "total": (dims[:2], 12 * profile @ [2, 2, 1], {"long_name": "molecules"}),
            "interface": ("time", [np.nan] * 3),
        },
        coords={
            "time": ("time", [0.0, 1, 4], {"units": "s"}),
            "species": np.array(["A", "B"], object),
            "x": ("x", [1, 3, 4.5], microns),
            "y": ("y", [1.0, 3], microns),
            "z": ("z", [1, 2.5], microns),
        },
    )


@pytest.fixture
def swept(box):
    """That run times k, and times 1, 100 and 3 in three replicates, of which the second failed. So did all at k = 3."""
    grid = xr.Dataset(coords={"k": ("k", [1, 2, 3], {"units": "1/s"}), "replicate": [0, 1, 2]})
    factor = grid.k * xr.DataArray([1, 100, 3], dims="replicate")
    scaled = {name: (factor * box[name]).assign_attrs(box[name].attrs) for name in ("field", "profile", "total")}
    results = box.expand_dims(k=3, replicate=3).assign(scaled).assign_coords(grid.coords)
    return results.assign(status=(("k", "replicate"), [[1, 2, 1], [1, 2, 1], [2, 2, 2]]))
