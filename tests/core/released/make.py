"""The program that made the pickles beside it, under atrm 1.0.0 (commit eaf661d). They must never be made again."""

import gzip
import math
import pickle
from pathlib import Path

import atrm

MODEL = atrm.Model(
    size=(8, 3, 2),
    boundaries=("reflect", "periodic", "reflect"),
    diffusion={"M": 1.0, "D": 0.4},
    reactions=[atrm.Reaction("2 M -> D", 0.01, 0.1), atrm.Reaction("D -> M + M", 0.5)],
    initial=[atrm.Fill("M", 900, x=(0, 3))],
)
LINEAR = atrm.Model(
    size=(math.inf, 1, 1),
    diffusion={"M": 1.0, "D": 1.0},
    reactions=[atrm.Reaction("M -> 0", 2)],
    sources=[atrm.Source("M", 800)],
)
CASES = {
    "lattice": (MODEL, atrm.Lattice(1)),
    "nsm": (MODEL, atrm.Lattice(1, "nsm")),
    "particles": (MODEL, atrm.Particles(0.002)),
    "trm": (MODEL, atrm.TRM(1, 0.002, 2)),
    "atrm": (MODEL, atrm.ATRM(1, 0.002, 0, 12, 6, coupling="matched")),
    "open": (LINEAR, atrm.ATRM(0.25, 0.002, 0, 150, 60, coupling="matched")),
}

if __name__ == "__main__":
    for name, (model, method) in CASES.items():
        simulation = atrm.Simulation(model, method, seed=11)
        simulation.advance(0.75)
        held = {s: (simulation.counts(s), simulation.positions(s)) for s in model.diffusion}
        content = pickle.dumps((simulation, simulation.interface, held))
        Path(__file__).with_name(f"{name}.pickle.gz").write_bytes(gzip.compress(content, mtime=0))
