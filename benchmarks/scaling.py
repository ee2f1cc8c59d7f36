"""How time and memory grow with the box and with the number of molecules."""

from collections.abc import Callable, Iterator
from typing import Any

import atrm
from benchmarks._measure import CHANNEL, Case, footprint, median_seconds, print_table
from benchmarks._problems import fisher, fisher_atrm, morphogen
from benchmarks.peers.problems import FISHER, MORPHOGEN


def length() -> None:
    """Cost against the length of the box"""
    methods = {
        "ATRM": fisher_atrm(20.0),
        "particles": atrm.Particles(FISHER.dt),
        "lattice": atrm.Lattice(2.5),
    }
    rows = []
    for name, method in methods.items():
        duration = {"ATRM": 2.0, "particles": 0.5, "lattice": 20.0}[name]
        cases = [Case(fisher(FISHER._replace(length=side)), method, duration) for side in (100.0, 1000.0)]
        short, long = median_seconds(cases, repeats=5)
        rows.append((f"Fisher front, {name}", short, long, long / short))
    print_table(["Case", "Length 100 (s)", "Length 1,000 (s)", "Ratio"], rows)


def molecules() -> None:
    """Ten times the molecules"""
    m = MORPHOGEN

    def gradient(method: Any, duration: float) -> Callable[[int], Case]:
        return lambda n: Case(morphogen(m._replace(flux=2e6 * n)), method, duration)

    def front(method: Any, duration: float) -> Callable[[int], Case]:
        return lambda n: Case(
            fisher(FISHER._replace(count=100_000 * n, width=FISHER.width * (5 * n) ** 0.5)), method, duration
        )

    def rows(cases: dict[str, Callable[[int], Case]]) -> Iterator[tuple[Any, ...]]:
        for name, case in cases.items():
            few, many = median_seconds([case(1), case(10)])
            small, large = (footprint(case(n))[0] for n in (1, 10))
            yield name, few, many, many / few, small, large, large / small

    cases = {
        "Morphogen, particles": gradient(atrm.Particles(m.dt), 0.05),
        "Morphogen, lattice": gradient(atrm.Lattice(m.h), 0.04),
        "Morphogen, TRM": gradient(atrm.TRM(m.h, m.dt, 0.2), 0.04),
        "Fisher, particles": front(atrm.Particles(FISHER.dt), 0.03),
        "Fisher, ATRM": front(fisher_atrm(15.0), 0.05),
    }
    header = ["Case", "1× (s)", "10× (s)", "Time ratio", "1× (MB)", "10× (MB)", "Memory ratio"]
    print_table(header, rows(cases))


def large() -> None:
    """Very many molecules"""

    def decaying(count: int) -> atrm.Model:
        return atrm.Model(
            size=(1, 1, 1),
            boundaries=CHANNEL,
            diffusion={"A": 1.0},
            reactions=[atrm.Reaction("A -> 0", rate=10.0)],
            initial=[atrm.Fill("A", count=count)],
        )

    wide = fisher(FISHER._replace(count=10**7, width=FISHER.width * 500**0.5))
    cases = {  # with the number of particle-steps or jumps
        "10⁷ particles, decaying": (Case(decaying(10**7), atrm.Particles(1e-4), 1e-3), 1e8),
        "10⁷ particles, Fisher": (Case(wide, atrm.Particles(FISHER.dt), 3e-3), 3e7),
        "1,000 compartments of 10⁶": (Case(decaying(10**9), atrm.Lattice(0.1), 2e-5), 1e9 * 2e-5 * 590),
    }
    rows = (
        (name, 1e9 * median_seconds([case], repeats=1)[0] / events, *footprint(case))
        for name, (case, events) in cases.items()
    )
    print_table(["Case", "ns a particle-step or event", "Peak of the process (MB)", "Of it, the run (MB)"], rows)
