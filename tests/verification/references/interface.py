"""Expected numbers of molecules under each coupling, for D = 1. With linear reactions they obey linear laws.

The morphogen problem has decay at rate 10 and its interface at 0.5. Its influx here equals the decay rate, so
that numbers are fractions of the exact steady total.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special, stats
from scipy.sparse.linalg import spsolve

from tests.verification.references.diffusion import laplacian

DECAY, INTERFACE = 10.0, 0.5
BETA = np.sqrt(DECAY)
EXACT_BELOW = 1 - np.exp(-BETA * INTERFACE)
NODES = 6  # of Gauss-Legendre quadrature, in each panel of the particle region


class Steady(NamedTuple):
    below: float  # x < INTERFACE
    total: float

    @property
    def error(self):
        """Ê."""
        return self.below - EXACT_BELOW


def _lattice_rates(layers, h, decay, leak):
    rates = laplacian(layers, h) - decay * np.eye(layers)
    rates[-1, -1] -= leak
    return rates


def _steady_lattice(layers, h, leak):
    numbers = np.linalg.solve(_lattice_rates(layers, h, DECAY, leak), -DECAY * np.eye(layers)[0])
    return Steady(numbers[: round(INTERFACE / h)].sum(), 1.0)


def lattice_alone(h, length=5.0):
    return _steady_lattice(round(length / h), h, leak=0)


def matched(h):
    """The half cell's resistance, h/2, is in series with 1/β, that of the decaying profile beyond it."""
    return _steady_lattice(round(INTERFACE / h), h, leak=1 / (h / 2 + 1 / BETA) / h)


def classic(h, dt):
    step = ClassicStep(h, dt, round(INTERFACE / h), depth=4.0, decay=DECAY)
    numbers = spsolve(sparse.eye_array(step.influx.size, format="csc") - step.matrix, DECAY * step.influx)
    return Steady(numbers[: step.layers].sum(), numbers.sum())


def classic_flux(h, dt, interface):
    """From a bath of concentration 1 at x = 0 to a sink at x = 1. Its error is about h/2 even at the best Δt."""
    step = ClassicStep(h, dt, round(interface / h), depth=1 - interface, drained=True)
    numbers = spsolve(sparse.eye_array(step.influx.size, format="csc") - step.matrix, 2 / h * step.influx)
    return numbers[step.layers :] @ special.erfc((1 - interface - step.x) / np.sqrt(4 * dt)) / dt


class ClassicStep:
    """One step of the classic coupling: numbers -> matrix @ numbers + flux * influx.

    The numbers are those in each layer of the lattice, then those at the quadrature nodes of the particle
    region, which is `depth` deep and ends in a wall. Both walls reflect, unless they are `drained`.
    """

    def __init__(self, h, dt, layers, depth, decay=0.0, drained=False):
        self.layers, self.panels = layers, int(np.ceil(depth / np.sqrt(2 * dt)))
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        width = depth / self.panels
        self.x = x = width * (np.arange(self.panels)[:, None] + (nodes + 1) / 2).ravel()
        weights = np.tile(weights * width / 2, self.panels)
        self.volumes = np.r_[np.full(layers, h), weights]

        # The lattice runs for dt between two more states: a unit source, and the emitted, which still decay.
        leak = 2 / (h * np.sqrt(np.pi * dt))
        rates = linalg.block_diag(0, _lattice_rates(layers, h, decay, leak), 0)
        rates[1, 0], rates[-1, -2], rates[-1, -1] = 1, leak, -decay
        rates[1, 1] -= drained * 2 / h**2
        flow = linalg.expm(rates * dt)
        placed = weights * np.sqrt(np.pi / (4 * dt)) * special.erfc(x / np.sqrt(4 * dt))
        from_lattice = np.vstack([flow[1:-1, :-1], np.outer(placed, flow[-1, :-1])])

        # A particle whose path touches the interface joins the last layer at the end of the step.
        absorbed = np.outer(np.eye(layers)[-1], special.erfc(x / np.sqrt(4 * dt)))
        from_particles = np.exp(-decay * dt) * sparse.vstack([absorbed, _survivors(x, weights, dt, depth, drained)])
        self.matrix = sparse.hstack([from_lattice[:, 1:], from_particles], format="csc")
        self.influx = from_lattice[:, 0]

    def by_bin(self, numbers):
        """Sums over each layer, then over each panel."""
        return np.r_[numbers[: self.layers], numbers[self.layers :].reshape(-1, NODES).sum(1)]


def _survivors(x, weights, dt, depth, drained):
    """The Green's function between an absorbing wall at 0 and another wall at `depth`, by images."""
    near = np.arange(x.size)[:, None] + np.arange(-12 * NODES, 12 * NODES + 1)
    start, column = np.nonzero((near >= 0) & (near < x.size))
    end = near[start, column]
    free = stats.norm(scale=np.sqrt(2 * dt)).pdf
    far = (-1 if drained else 1) * free(2 * depth - x[end] - x[start])
    density = free(x[end] - x[start]) - free(x[end] + x[start]) + far
    return sparse.csc_array((weights[end] * density, (end, start)))
