"""A Fisher ring that spreads from a seed in a thin slab, with the paper's rates and radii."""

import numpy as np
import xarray as xr

import atrm

SIDE, DEPTH, DT = 120, 5, 0.01
START, END = 10, 25


def ring(seed: int, method: str = "mosaic", h: float = 2.5) -> xr.Dataset:
    model = atrm.Model(
        size=(SIDE, SIDE, DEPTH),
        boundaries=("reflect", "reflect", "periodic"),
        diffusion={"A": 1},
        reactions=[atrm.Reaction("A -> 2 A", 1, unbinding_radius=0.3), atrm.Reaction("2 A -> A", 1, radius=0.5)],
        initial=[atrm.Fill("A", concentration=1, where=atrm.Ball((SIDE / 2, SIDE / 2, DEPTH / 2), 6))],
    )
    methods = {
        "lattice": atrm.Lattice(h),
        "particles": atrm.Particles(DT),
        "mosaic": atrm.Mosaic(h, DT, c_max=0.7, delta_c=0.4),
    }
    run = atrm.simulate(model, methods[method], [START, END], seed, bin_width=2.5, field=True).squeeze(
        "species", drop=True
    )
    radius = np.sqrt(run.total / (np.pi * DEPTH))  # of the disc that the molecules would fill
    last = run[["field", "lattice_share"]].isel(time=-1, drop=True).mean("z").astype("float32")
    return last.assign(speed=(radius[1] - radius[0]).item() / (END - START)).drop_attrs()
