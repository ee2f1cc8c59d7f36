"""Fronts under `Mosaic`, beside the same fronts under another method."""

import atrm
from benchmarks._measure import Case, median_seconds, print_table
from benchmarks._problems import fisher, fisher_atrm
from benchmarks.peers.problems import FISHER

H, END = 2.5, 60
SIDE = 130  # of a slab that holds a quarter of a ring until the end
_SEED = atrm.Ball((0, 0, 2.5), 6)
_SLAB = ("reflect", "reflect", "periodic")


def _fisher_ring(side: float = SIDE) -> atrm.Model:
    fills = [atrm.Fill("A", concentration=1, where=_SEED)]
    return atrm.Model(
        size=(side, side, 5), boundaries=_SLAB, diffusion={"A": 1}, reactions=fisher().reactions, initial=fills
    )


def _epidemic_ring() -> atrm.Model:
    return atrm.Model(
        size=(SIDE, SIDE, 5),
        boundaries=_SLAB,
        diffusion={"S": 1, "I": 1},
        reactions=[atrm.Reaction("S + I -> 2 I", 1, radius=0.5)],
        initial=[atrm.Fill("S", concentration=1, where=~_SEED), atrm.Fill("I", concentration=1, where=_SEED)],
    )


def mosaic() -> None:
    """Mosaics"""
    particles, adaptive = atrm.Particles(FISHER.dt), atrm.Mosaic(H, FISHER.dt, c_max=0.7, delta_c=0.4)
    by_species = atrm.Mosaic(H, FISHER.dt, c_max={"S": 0, "I": 0.7}, delta_c=0.4)
    ring, wide = Case(_fisher_ring(), adaptive, END), Case(_fisher_ring(H * round(SIDE * 10**0.5 / H)), adaptive, END)
    epidemic, plane = Case(_epidemic_ring(), by_species, END), Case(fisher(), adaptive, 40)
    pairs = {
        ("Fisher ring to t = 60", "Particles"): (ring, ring._replace(method=particles)),
        ("Epidemic ring to t = 60", "Particles"): (epidemic, epidemic._replace(method=particles)),
        ("The paper's Fisher wave to t = 40", "ATRM"): (plane, plane._replace(method=fisher_atrm(0))),
        ("Fisher ring in ten times the area", "The first row's mosaic"): (wide, ring),
    }
    timed = ((names, *median_seconds(cases)) for names, cases in pairs.items())
    print_table(
        ["Problem", "Beside", "Mosaic (s)", "The other (s)", "Times as fast"],
        ((*names, own, other, other / own) for names, own, other in timed),
    )
