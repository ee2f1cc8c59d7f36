"""A user's sweeps. Version 1.0 made the stores beside this file, with ``python program.py 2``; never remake them.

Under every later version, ``python program.py 3`` in a copy of this folder must reuse their runs and add to them.
"""

import dataclasses
import sys

import numpy as np

import atrm

CELL = atrm.Model(
    size=(3, 1, 1),
    boundaries=("reflect", "reflect", "periodic"),
    diffusion={"L": 1.0, "M": 0.8},
    reactions=[atrm.Reaction("L -> M", 2), atrm.Reaction("M + M -> 0", 0.01, radius=0.2)],
    sources=[atrm.Source("L", 25)],
    initial=[atrm.Fill("M", 60, x=(1, 2))],
)
METHODS = [
    atrm.Lattice(0.5),
    atrm.Lattice(0.5, solver="nsm"),
    atrm.Particles(0.002),
    atrm.TRM(0.25, 0.002, 1, coupling="matched"),
    atrm.ATRM(0.25, 0.002, 1, c_max=30, delta_c=10, coupling="matched", watch="L"),
]


@dataclasses.dataclass(frozen=True)
class Dose(atrm.Fill):
    label: str = "bolus"


def from_globals(seed, choice):
    return atrm.simulate(CELL, METHODS[choice], times=0.2, seed=seed).total.sum().item()


def from_parameters(seed, time, model, method, dose):
    run = atrm.simulate(dataclasses.replace(model, initial=[dose]), method, times=time, seed=seed)
    return {"left": run.total.sum().item()}


def coin_tosses(seed, tosses, bias=0.5):
    return np.random.default_rng(seed).binomial(tosses, bias)


SWEEPS = {
    "globals": (from_globals, {"choice": range(5)}, {}),
    "parameters": (from_parameters, {"time": [0.1, 0.2]}, {"model": CELL, "method": METHODS[4], "dose": Dose("L", 9)}),
    "built-in": ("morphogen", {"method": ["lattice", "trm"]}, {"flux": 100, "t_start": 0.05, "samples": 1}),
    "plain": (coin_tosses, {"tosses": [10, 100]}, {}),
}


def arguments(name, replicates):
    experiment, vary, fixed = SWEEPS[name]
    return {"experiment": experiment, "vary": vary, "fixed": fixed, "replicates": replicates, "store": f"{name}.zarr"}


if __name__ == "__main__":
    for name in SWEEPS:
        atrm.sweep(**arguments(name, int(sys.argv[1])), workers=1)
