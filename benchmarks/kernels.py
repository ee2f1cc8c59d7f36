"""The cost of the diffusion loop and of the two couplings."""

import re
import time

import atrm
from atrm.core import probes
from benchmarks._measure import CHANNEL, Case, median_of, median_seconds, print_table
from benchmarks._problems import fisher, fisher_atrm, morphogen
from benchmarks.peers.problems import FISHER, MORPHOGEN

COUNT, STEPS = 20_000, 2000


def diffusion_case() -> Case:
    model = atrm.Model(size=(1, 1, 1), boundaries=CHANNEL, diffusion={"A": 1.0}, initial=[atrm.Fill("A", count=COUNT)])
    return Case(model, atrm.Particles(1e-4), STEPS * 1e-4)


def diffusion() -> None:
    """The diffusion loop beside its floor"""

    def normals_alone() -> float:
        start = time.process_time()
        probes.discard_normals(3 * COUNT * STEPS)
        return time.process_time() - start

    (loop,) = median_seconds([diffusion_case()], repeats=5)
    floor = median_of(normals_alone, repeats=5)
    print_table(
        ["Loop (ns a particle-step)", "Three normals alone (ns)", "Ratio", "Floating-point arithmetic"],
        [(1e9 * loop / (COUNT * STEPS), 1e9 * floor / (COUNT * STEPS), loop / floor, _vector_instructions())],
    )


def _vector_instructions() -> str:
    """What the compiled loop does on whole vector registers, in x86 assembly."""
    arithmetic = r"\bv?(?:add|sub|mul|sqrt|fn?m(?:add|sub)\d+)p[sd]\b.*%([xyz]mm)"
    registers = re.findall(arithmetic, probes.diffusion_assembly())
    if not registers:
        return "no x86 vector instructions"
    widest = max(registers)
    bits = {"xmm": 128, "ymm": 256, "zmm": 512}[widest]
    return f"{registers.count(widest)} instructions on {bits}-bit vectors"


def coupling_cases() -> dict[str, dict[str, Case]]:
    m, peak = MORPHOGEN, MORPHOGEN.flux / MORPHOGEN.decay**0.5
    cases = {
        "Morphogen, TRM": lambda c: Case(morphogen(), atrm.TRM(m.h, m.dt, m.interface, coupling=c), 1.0),
        "Morphogen, TRM, Δt = 1.6e-3": lambda c: Case(morphogen(), atrm.TRM(m.h, 1.6e-3, m.interface, coupling=c), 1.0),
        "Morphogen, ATRM": lambda c: Case(
            morphogen(), atrm.ATRM(m.h, m.dt, m.interface, 0.206 * peak, 0.02 * peak, coupling=c), 1.0
        ),
        "Fisher, TRM": lambda c: Case(fisher(), atrm.TRM(2.5, FISHER.dt, 20.0, coupling=c), 2.0),
        "Fisher, ATRM": lambda c: Case(fisher(), fisher_atrm(20.0, c), 3.0),
    }
    return {name: {c: case(c) for c in ("classic", "matched")} for name, case in cases.items()}


def coupling() -> None:
    """The matched coupling beside the classic one"""
    times = ((name, median_seconds(pair.values(), 5)) for name, pair in coupling_cases().items())
    rows = ((name, classic, matched, matched / classic) for name, (classic, matched) in times)
    print_table(["Case", "Classic (s)", "Matched (s)", "Ratio"], rows)
