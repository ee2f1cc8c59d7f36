"""Models of many species: the cost of an event, and the memory."""

import statistics
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from typing import Any

import atrm
from benchmarks._answers import print_answers, sample_gap
from benchmarks._measure import CHANNEL, Case, footprint, median_seconds, print_table

SIDE, H, DIFFUSION, FIRST_ORDER = 10, 1.0, 1.0, 1.0
MOLECULES, DURATION = 30_000, 5.0
RINGS = ((3, 0.1), (30, 0.1), (300, 0.1), (30, 1.0), (300, 10.0))  # species, and the second-order constant
ADDRESS_LIMIT = 4 * 10**9


def _ring(species: int, each: int, second_order: float, tally: bool = False) -> atrm.Model:
    """Xᵢ → Xᵢ₊₁ and Xᵢ + Xᵢ₊₁ → Xᵢ₊₁ + Xᵢ₊₂. With `tally`, each reaction also leaves a still First or Second."""
    names = [f"X{i}" for i in range(species)]
    first, second = (" + First", " + Second") if tally else ("", "")
    reactions = []
    for a, b, c in zip(names, names[1:] + names[:1], names[2:] + names[:2], strict=True):
        reactions.append(atrm.Reaction(f"{a} -> {b}{first}", FIRST_ORDER))
        reactions.append(atrm.Reaction(f"{a} + {b} -> {b} + {c}{second}", second_order))
    return atrm.Model(
        size=(SIDE, SIDE, SIDE),
        boundaries=CHANNEL,
        diffusion=dict.fromkeys(names, DIFFUSION) | ({"First": 0, "Second": 0} if tally else {}),
        reactions=reactions,
        initial=[atrm.Fill(name, each) for name in names],
    )


def _event_rates(species: int, second_order: float) -> dict[str, float]:
    """The molecules stay independent and uniformly spread, so mass action gives the true mean rates."""
    return {
        "Hops": MOLECULES * DIFFUSION / H**2 * (6 - 2 * H / SIDE),  # none through the two reflecting walls
        "First": MOLECULES * FIRST_ORDER,
        "Second": second_order * MOLECULES**2 / (species * SIDE**3),
    }


def _case(species: int, second_order: float, tally: bool = False) -> Case:
    return Case(_ring(species, MOLECULES // species, second_order, tally), atrm.Lattice(H), DURATION)


def _tallies(species: int, second_order: float) -> Iterator[tuple[Any, ...]]:
    spans, expected = 10, _event_rates(species, second_order)
    rates = _case(species, second_order, tally=True).run(samples=spans).total.diff("time") * spans / DURATION
    for order in ("First", "Second"):
        counted = rates.sel(species=order).values.tolist()
        gap = sample_gap(counted, expected[order])
        yield species, f"{second_order:g}", order, expected[order], statistics.fmean(counted), gap


def ring() -> None:
    """A ring of species: 30,000 molecules in 1,000 compartments"""
    header = ["Species", "Second-order constant"]
    answers = [row for sizes in RINGS for row in _tallies(*sizes)]
    print_answers([*header, "Order", "Reactions in unit time, from the rates", "Counted"], answers)

    rows, costs = [], []
    for (species, constant), time in zip(RINGS, median_seconds([_case(*sizes) for sizes in RINGS], 5), strict=True):
        rates = _event_rates(species, constant)
        events = sum(rates.values())
        costs.append(1e9 * time / (DURATION * events))
        rows.append((species, f"{constant:g}", 100 * rates["Second"] / events, costs[-1], costs[-1] / costs[0]))
    print_table([*header, "Second-order events (%)", "ns an event", "Over the cost with 3 species"], rows)


def _added_megabytes(case: Case) -> float | str:
    try:
        return footprint(case, ADDRESS_LIMIT)[1]
    except (MemoryError, atrm.InputError, BrokenProcessPool) as error:
        return f"fails: {error}"


def memory() -> None:
    """1,000 species of 5 molecules, under an address limit of 4 GB: memory beyond the interpreter's"""
    reacting, dt = _ring(1000, 5, 0.1), 1e-3
    models = (replace(reacting, reactions=()), reacting)
    methods = {
        "Lattice": atrm.Lattice(H),
        "Particles": atrm.Particles(dt),
        "TRM": atrm.TRM(H, dt, SIDE / 2),
        "ATRM": atrm.ATRM(H, dt, SIDE / 2, c_max=5, delta_c=2),
        "Mosaic": atrm.Mosaic(H, dt, c_max=5, delta_c=2),
    }
    rows = (
        (name, *(_added_megabytes(Case(model, method, 0.1)) for model in models)) for name, method in methods.items()
    )
    print_table(["Method", "Diffusion alone (MB)", "With the ring's reactions (MB)"], rows)
