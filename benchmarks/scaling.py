"""How time and memory grow with the box and with the number of molecules."""

from collections.abc import Callable, Iterator
from typing import Any

import atrm
from benchmarks._measure import CHANNEL, Case, footprint, median_seconds, print_table
from benchmarks._problems import fisher, fisher_atrm, morphogen
from benchmarks.peers.problems import FISHER, MORPHOGEN


def length_cases() -> dict[str, dict[str, Case]]:
    methods = {
        "Fisher front, ATRM": (fisher_atrm(20.0), 2.0),
        "Fisher front, particles": (atrm.Particles(FISHER.dt), 0.5),
        "Fisher front, lattice": (atrm.Lattice(2.5), 20.0),
    }
    models = {f"length {side:,.0f}": fisher(FISHER._replace(length=side)) for side in (100.0, 1000.0)}
    return {name: {box: Case(model, *how) for box, model in models.items()} for name, how in methods.items()}


def length() -> None:
    """Cost against the length of the box"""
    times = ((name, median_seconds(pair.values(), 5)) for name, pair in length_cases().items())
    rows = ((name, short, long, long / short) for name, (short, long) in times)
    print_table(["Case", "Length 100 (s)", "Length 1,000 (s)", "Ratio"], rows)


def molecule_cases() -> dict[str, dict[str, Case]]:
    m = MORPHOGEN

    def gradient(method: Any, duration: float) -> Callable[[int], Case]:
        return lambda n: Case(morphogen(m._replace(flux=2e6 * n)), method, duration)

    def front(method: Any, duration: float) -> Callable[[int], Case]:
        return lambda n: Case(
            fisher(FISHER._replace(count=100_000 * n, width=FISHER.width * (5 * n) ** 0.5)), method, duration
        )

    cases = {
        "Morphogen, particles": gradient(atrm.Particles(m.dt), 0.05),
        "Morphogen, lattice": gradient(atrm.Lattice(m.h), 0.04),
        "Morphogen, TRM": gradient(atrm.TRM(m.h, m.dt, 0.2), 0.04),
        "Fisher, particles": front(atrm.Particles(FISHER.dt), 0.03),
        "Fisher, ATRM": front(fisher_atrm(15.0), 0.05),
    }
    return {name: {f"{n}×": case(n) for n in (1, 10)} for name, case in cases.items()}


def molecules() -> None:
    """Ten times the molecules"""

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, pair in molecule_cases().items():
            few, many = median_seconds(pair.values(), 5)
            small, large = (footprint(case)[0] for case in pair.values())
            yield name, few, many, many / few, small, large, large / small

    header = ["Case", "1× (s)", "10× (s)", "Time ratio", "1× (MB)", "10× (MB)", "Memory ratio"]
    print_table(header, rows())


def large_cases() -> dict[str, tuple[Case, float]]:
    """Each with its number of particle-steps or jumps."""

    def decaying(count: int) -> atrm.Model:
        return atrm.Model(
            size=(1, 1, 1),
            boundaries=CHANNEL,
            diffusion={"A": 1.0},
            reactions=[atrm.Reaction("A -> 0", rate=10.0)],
            initial=[atrm.Fill("A", count=count)],
        )

    wide = fisher(FISHER._replace(count=10**7, width=FISHER.width * 500**0.5))
    return {
        "10⁷ particles, decaying": (Case(decaying(10**7), atrm.Particles(1e-4), 1e-3), 1e8),
        "10⁷ particles, Fisher": (Case(wide, atrm.Particles(FISHER.dt), 3e-3), 3e7),
        "1,000 compartments of 10⁶": (Case(decaying(10**9), atrm.Lattice(0.1), 2e-5), 1e9 * 2e-5 * 590),
    }


def large() -> None:
    """Very many molecules"""
    rows = (
        (name, 1e9 * median_seconds([case], repeats=1)[0] / events, *footprint(case))
        for name, (case, events) in large_cases().items()
    )
    print_table(["Case", "ns a particle-step or event", "Peak of the process (MB)", "Of it, the run (MB)"], rows)
