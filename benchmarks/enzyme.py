"""Michaelis–Menten kinetics with particles, beside Smoldyn and the rate equations."""

import math
import statistics
from itertools import product

import xarray as xr
from scipy.integrate import solve_ivp

import atrm
from benchmarks._answers import known_gap, print_answers
from benchmarks._environment import Peer
from benchmarks._measure import OWN_RUNS, PEER_TURNS, Case, print_table, seconds, spread
from benchmarks.peers.problems import MICHAELIS_MENTEN

STRETCH = 0.1  # the time to which both simulators run, unless the whole is asked for
SPECIES = ("E", "S", "ES", "P")
RIVALS = {"Smoldyn, every pair": "michaelis_menten", "Smoldyn, accuracy 8": "michaelis_menten_by_faces"}
FREE = ("ES", "P")  # conservation gives the other two


def _case(duration: float) -> Case:
    p = MICHAELIS_MENTEN
    model = atrm.Model(
        size=(p.side, p.side, p.side),
        boundaries="periodic",
        diffusion=dict.fromkeys(SPECIES, p.diffusion),
        reactions=[
            atrm.Reaction("E + S -> ES", p.binding),
            atrm.Reaction("ES -> E + S", p.unbinding),
            atrm.Reaction("ES -> E + P", p.catalysis),
        ],
        initial=[atrm.Fill("E", p.enzymes), atrm.Fill("S", p.substrates)],
    )
    return Case(model, atrm.Particles(p.dt), duration)


def _rate_equations(duration: float) -> dict[str, float]:
    p = MICHAELIS_MENTEN

    def slopes(_: float, counts: list[float]) -> list[float]:
        bound, made = counts
        binding = p.binding * (p.enzymes - bound) * (p.substrates - bound - made) / p.side**3
        return [binding - (p.unbinding + p.catalysis) * bound, p.catalysis * bound]

    return dict(zip(FREE, solve_ivp(slopes, (0, duration), [0, 0], rtol=1e-8).y[:, -1], strict=True))


def _final(runs: list[xr.Dataset], species: str) -> list[int]:
    return [int(run.total.sel(species=species)[-1]) for run in runs]


def _particle_steps(run: xr.Dataset) -> float:
    return float(run.total.sum("species").integrate("time")) / MICHAELIS_MENTEN.dt


def enzyme(whole: bool) -> None:
    """Michaelis–Menten beside Smoldyn"""
    end = MICHAELIS_MENTEN.duration
    stretch, repeats = (end, 1) if whole else (STRETCH, PEER_TURNS)
    rivals, own = [Peer(name, "on_smoldyn", case, stretch / end) for name, case in RIVALS.items()], []
    for seed in range(1, repeats + 1):
        for rival in rivals:
            rival.run(seed)
        for _ in range(1 if whole else OWN_RUNS):
            own.append(_case(stretch).run(len(own) + 1, samples=math.ceil(stretch)))
    full = own[0] if whole else _case(end).run(samples=10)

    answers = []  # no count varies by more than a Poisson one
    for rival, name in product(rivals, FREE):
        theirs, ours = [run.counts[SPECIES.index(name)] for run in rival.runs], _final(own, name)
        peer, mean = statistics.fmean(theirs), statistics.fmean(ours)
        answers.append((f"{name} at t = {stretch:g}", rival.name, peer, mean, known_gap(ours, theirs, mean)))
    for name, mean in _rate_equations(end).items():
        ours = _final([full], name)
        answers.append((f"{name} at t = {end:g}", "Rate equations", mean, float(*ours), known_gap(ours, mean, mean)))
    print_answers(["Molecules", "Beside", "Its mean", "atrm's mean"], answers)

    times = {str(rival): [run.seconds for run in rival.runs] for rival in rivals} | {"atrm": list(map(seconds, own))}
    work, fast, rows = _particle_steps(own[0]), statistics.median(times["atrm"]), []
    for name, values in times.items():
        median = statistics.median(values)
        rows.append((name, f"0–{stretch:g}", spread(values), 1e9 * median / work, median / fast))
    if not whole:
        rows.append(("atrm", f"0–{end:g}", seconds(full), 1e9 * seconds(full) / _particle_steps(full), ""))
    print_table(["Simulator", "t", "Time (s)", "ns a particle-step", "Over atrm's time"], rows)
