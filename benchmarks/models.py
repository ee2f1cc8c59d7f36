"""Two models that are not the paper's, each varied in the ways that could make its cost jump."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import atrm
from benchmarks._measure import CHANNEL, Case, figure, median_seconds, print_table

DT, H = 1e-3, 1.0
METHODS = ("particles", "lattice", "TRM")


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


def _cases(models: dict[str, atrm.Model], steps: int, lattice_time: float) -> dict[str, dict[str, Case]]:
    ways = ((atrm.Particles(DT), steps * DT), (atrm.Lattice(H), lattice_time), (atrm.TRM(H, DT, 11.0), steps * DT))
    return {
        name: {method: Case(model, *way) for method, way in zip(METHODS, ways, strict=True)}
        for name, model in models.items()
    }


def binding_cases() -> dict[str, dict[str, Case]]:
    binding = {
        "D = 1, 1, 1": _binding((1, 1, 1)),
        "D = 10, 1, 0.1": _binding((10, 1, 0.1)),
        "D = 10, 0.1, 0.1; A is 1 in 100": _binding((10, 0.1, 0.1), counts=(200, 20_000)),
        "D = 10, 0, 0": _binding((10, 0, 0)),
        "D = 10, 1, 0.1; radius 0.06 (large P)": _binding((10, 1, 0.1), radius=0.06),
        "D = 10, 1, 0.1; radius 2": _binding((10, 1, 0.1), radius=2.0),
    }
    return _cases(binding, steps=150, lattice_time=3.0)


def cluster_cases() -> dict[str, dict[str, Case]]:
    clusters = {
        "side 20: 0.1 neighbours each": _cluster(20, 0),
        "side 4: 18 neighbours": _cluster(4, 0),
        "side 1: 800 neighbours": _cluster(1, 0),
        "side 1, among 10,000 more": _cluster(1, 10_000),
        "side 1, among 10,000 more in a box of side 200": _cluster(1, 10_000, box=200),
        "no cluster, in a box of side 200": _cluster(190, 10_000, box=200),
    }
    return _cases(clusters, steps=100, lattice_time=20.0)


def _work(particles: Case, lattice: Case, _: Case) -> list[float]:
    molecule_steps = particles.duration / DT * float(particles.run(samples=4).total.sum("species").mean())
    return [molecule_steps, _lattice_events(lattice, lattice.run(samples=20)), molecule_steps]


def _rows(cases: dict[str, dict[str, Case]], ordinary: str) -> Iterator[tuple[Any, ...]]:
    work = np.array([_work(*row.values()) for row in cases.values()])
    times = median_seconds([case for row in cases.values() for case in row.values()], repeats=5)
    costs = dict(zip(cases, 1e9 * np.reshape(times, work.shape) / work, strict=True))
    for name, row in costs.items():
        yield name, *(f"{figure(cost)} ({cost / base:.2f}×)" for cost, base in zip(row, costs[ordinary], strict=True))


def models() -> None:
    """Other models"""
    costs = ["Particles (ns a molecule-step)", "Lattice (ns an event)", "TRM (ns a molecule-step)"]
    for title, cases, ordinary in (
        ("A + B ⇌ C", binding_cases(), "D = 10, 1, 0.1"),
        ("A cluster of 10,000", cluster_cases(), "side 20: 0.1 neighbours each"),
    ):
        print(f'In brackets is the cost over that of the ordinary case, "{ordinary}".\n')
        print_table([title, *costs], _rows(cases, ordinary))
