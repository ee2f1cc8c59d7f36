"""Two models that are not the paper's, each varied in the ways that could make its cost jump."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import atrm
from benchmarks._measure import CHANNEL, Case, median_seconds, print_table

DT, H = 1e-3, 1.0


def _binding(
    diffusion: tuple[float, float, float], counts: tuple[int, int] = (10_000, 10_000), radius: float = 0.2
) -> atrm.Model:
    return atrm.Model(
        size=(20, 20, 20),
        boundaries=CHANNEL,
        diffusion=dict(zip("ABC", diffusion, strict=True)),
        reactions=[
            atrm.Reaction("A + B -> C", rate=0.5, radius=radius),
            atrm.Reaction("C -> A + B", rate=1.0, unbinding_radius=0.6 * radius),
        ],
        initial=[atrm.Fill(name, count=count) for name, count in zip("AB", counts, strict=True)],
    )


def _cluster(side: float, background: int, box: float = 40.0) -> atrm.Model:
    """A cube of 10,000 slow molecules that turn each other into B and back, so that it stays dense."""
    cube = dict.fromkeys("xyz", (10.0, 10.0 + side))
    return atrm.Model(
        size=(box, box, box),
        boundaries=CHANNEL,
        diffusion={"A": 0.05, "B": 0.05},
        reactions=[
            atrm.Reaction("A + A -> A + B", rate=0.002, radius=0.3),
            atrm.Reaction("B -> A", rate=20.0),
        ],
        initial=[atrm.Fill("A", count=10_000, **cube), atrm.Fill("A", count=background)],
    )


def _lattice_events(case: Case, run: Any) -> float:
    """Jumps and reactions, near enough, where each reaction is balanced by a first-order one."""
    rates = {name: 6 * d / H**2 for name, d in case.model.diffusion.items()}
    for reaction in case.model.reactions:
        reactant = reaction.equation.split("->")[0].strip()
        if reactant in rates:
            rates[reactant] += 2 * reaction.rate
    return case.duration * sum(rate * float(run.total.sel(species=name).mean()) for name, rate in rates.items())


def _rows(models: dict[str, atrm.Model], steps: int, lattice_time: float) -> Iterator[tuple[Any, ...]]:
    for name, model in models.items():
        particles = Case(model, atrm.Particles(DT), steps * DT)
        lattice = Case(model, atrm.Lattice(H), lattice_time)
        hybrid = Case(model, atrm.TRM(H, DT, 11.0), steps * DT)
        molecule_steps = steps * float(particles.run(samples=4).total.sum("species").mean())
        work = [molecule_steps, _lattice_events(lattice, lattice.run(samples=20)), molecule_steps]
        yield name, *(1e9 * np.array(median_seconds([particles, lattice, hybrid])) / work)


def models() -> None:
    """Other models"""
    costs = ["Particles (ns a molecule-step)", "Lattice (ns an event)", "TRM (ns a molecule-step)"]
    binding = {
        "D = 1, 1, 1": _binding((1, 1, 1)),
        "D = 10, 1, 0.1": _binding((10, 1, 0.1)),
        "D = 10, 0.1, 0.1; A is 1 in 100": _binding((10, 0.1, 0.1), counts=(200, 20_000)),
        "D = 10, 0, 0": _binding((10, 0, 0)),
        "D = 10, 1, 0.1; radius 0.06 (large P)": _binding((10, 1, 0.1), radius=0.06),
        "D = 10, 1, 0.1; radius 2": _binding((10, 1, 0.1), radius=2.0),
    }
    print_table(["A + B ⇌ C", *costs], _rows(binding, steps=150, lattice_time=3.0))
    clusters = {
        "side 20: 0.1 neighbours each": _cluster(20, 0),
        "side 4: 18 neighbours": _cluster(4, 0),
        "side 1: 800 neighbours": _cluster(1, 0),
        "side 1, among 10,000 more": _cluster(1, 10_000),
        "side 1, among 10,000 more in a box of side 200": _cluster(1, 10_000, box=200),
    }
    print_table(["A cluster of 10,000", *costs], _rows(clusters, steps=100, lattice_time=20.0))
