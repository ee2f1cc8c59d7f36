"""Leaps beside the exact solver, where compartments are full."""

import statistics

import numpy as np
from scipy.linalg import expm

import atrm
from benchmarks._answers import LIMIT
from benchmarks._measure import Case, in_turns, print_table, seconds, split_at_first_bin, spread
from benchmarks._problems import morphogen
from benchmarks.peers.problems import MORPHOGEN

FLUX = 1e8
LEAP_ERROR = 0.005  # by which a leap's mean may be off, beyond its noise


def _exact_means(flux: float) -> np.ndarray:
    """All the molecules, and those past x = 0.5, from the linear equations of the layers' means."""
    p = MORPHOGEN
    layers = round(p.length / p.h)
    hops = p.diffusion / p.h**2 * (np.eye(layers, k=1) + np.eye(layers, k=-1))
    rates = hops - np.diag(hops.sum(axis=0) + p.decay)
    steady = np.linalg.solve(rates, -flux * np.eye(layers)[0])
    means = steady - expm(rates * p.duration) @ steady
    return np.array([means.sum(), means[round(p.interface / p.h) :].sum()])


def leap() -> None:
    """Leaps beside the exact solver: the morphogen lattice with full compartments"""
    p, settings = MORPHOGEN, (("auto", FLUX), ("leap", FLUX), ("leap", 100 * FLUX))
    cases = [
        Case(morphogen(p._replace(flux=f)), atrm.Lattice(p.h, solver=solver), p.duration) for solver, f in settings
    ]
    rows, medians, agree = [], [], True
    for (solver, flux), runs in zip(settings, in_turns(cases, bin_width=p.interface), strict=True):
        exact, counts = _exact_means(flux), np.mean([split_at_first_bin(run) for run in runs], axis=0)
        errors, noise = counts / exact - 1, 1 / np.sqrt(exact * len(runs))  # the counts are Poisson
        agree &= all(abs(errors) <= LIMIT * noise + (LEAP_ERROR if solver == "leap" else 0))
        cells = [f"{n:,.0f} ({100 * e:+.3f} ± {100 * s:.3f} %)" for n, e, s in zip(counts, errors, noise, strict=True)]
        times = [seconds(run) for run in runs]
        medians.append(statistics.median(times))
        rows.append(("Leaps" if solver == "leap" else "Exact", f"{flux:.0e}", *cells, spread(times)))

    print("In brackets are a count's distance from the exact mean, with its standard error, and the times' range.\n")
    print_table(["Solver", "Flux", "Molecules", "Past x = 0.5", "Time (s)"], rows)
    if not agree:
        raise SystemExit("A count is too far from the exact mean, so the times do not count.")
    exact, few, many = medians
    header = ["The exact solver's time over the leaps'", "Leaps: the time for 100× the molecules over that for 1×"]
    print_table(header, [(exact / few, many / few)])
