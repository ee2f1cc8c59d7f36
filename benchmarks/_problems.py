"""The paper's two problems as atrm models, from the parameters that the peers are given."""

import atrm
from benchmarks._measure import CHANNEL
from benchmarks.peers.problems import FISHER, MORPHOGEN, Fisher, Morphogen


def morphogen(p: Morphogen = MORPHOGEN) -> atrm.Model:
    return atrm.Model(
        size=(p.length, 1, 1),
        boundaries=CHANNEL,
        diffusion={"A": p.diffusion},
        reactions=[atrm.Reaction("A -> 0", rate=p.decay)],
        sources=[atrm.Source("A", flux=p.flux)],
    )


def fisher(p: Fisher = FISHER) -> atrm.Model:
    return atrm.Model(
        size=(p.length, p.width, p.width),
        boundaries=CHANNEL,
        diffusion={"A": p.diffusion},
        reactions=[
            atrm.Reaction("A -> A + A", rate=p.rate, unbinding_radius=p.unbinding_radius),
            atrm.Reaction("A + A -> A", rate=p.rate, radius=p.radius),
        ],
        initial=[atrm.Fill("A", count=p.count, x=(0, p.front))],
    )


def fisher_atrm(interface: float, coupling: str = "classic") -> atrm.ATRM:
    return atrm.ATRM(2.5, FISHER.dt, interface, c_max=0.95, delta_c=0.55, coupling=coupling)
