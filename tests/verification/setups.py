"""Ways to set up and read simulations, shared by the checks."""

import numpy as np

import atrm
from atrm.core.probes import with_solver

PERIODIC = ("periodic",) * 3
CHANNEL = ("reflect", "periodic", "periodic")

# "bundles" is the form that the default solver takes when compartments are very full.
SOLVERS = ("auto", "bundles", "nsm")
LEAPS = "only leaps"  # whether they pay or not
COUPLINGS = ("classic", "matched")
METHODS = (*SOLVERS, "particles", *COUPLINGS)
EVERY_METHOD = (*METHODS, "moving", "mosaic", "adaptive")


def lattice(h, solver):
    return with_solver(atrm.Lattice(h), solver)


def method_named(name, h, dt, interface):
    """One of METHODS: the lattice with that solver, particles, or TRM with that coupling."""
    if name == "particles":
        return atrm.Particles(dt)
    return atrm.TRM(h, dt, interface, coupling=name) if name in COUPLINGS else lattice(h, name)


def balanced(name, h, interface, c_max, dt=None):
    """One of EVERY_METHOD, for comparisons with the continuum at D = 1. "moving" is ATRM with the matched coupling.
    "mosaic" is one with particles beyond the interface, and "adaptive" one that follows c_max.

    The default time step is the one at which the classic coupling's first-order error vanishes.
    """
    dt = dt or h**2 / np.pi
    if name in ("mosaic", "adaptive"):
        dt /= np.ceil(18 * dt / h**2)
        if name == "mosaic":
            return atrm.Mosaic(h, dt, particles=atrm.Box(x=(interface, np.inf)))
        return atrm.Mosaic(h, dt, c_max, n_c=3)
    if name == "moving":
        return atrm.ATRM(h, dt, interface, c_max, c_max / 3, n_c=3, coupling="matched")
    return method_named(name, h, dt, interface)


def refined(name, h, interface, c_max, dt):
    """For checks of a profile, which would see the classic coupling's excess in the last layer. That is ∝ h."""
    parts = 3 if name == "classic" else 1
    return balanced(name, h / parts, interface, c_max, dt / parts**2)


def reactions_of(rates, **radii):
    return [atrm.Reaction(equation, rate=rate, **radii) for equation, rate in rates.items()]


def total(simulation, species):
    return int(simulation.counts(species).sum()) + len(simulation.positions(species))


def advanced(model, method, seed, time):
    simulation = atrm.Simulation(model, method, seed=seed)
    simulation.advance(time)
    return simulation


def watch(simulation, read, start, interval, samples):
    """`read(simulation)` at equally spaced times."""
    values = []
    for time in start + interval * np.arange(samples):
        simulation.advance(time)
        values.append(read(simulation))
    return np.array(values)
