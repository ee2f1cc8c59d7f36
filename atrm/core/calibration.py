"""The probability P with which a pair within the binding radius reacts in a step, for a given rate.

Lengths are in binding radii. The pair correlation g(ξ) just before the reactions is stationary under one step:
a share P of the pairs within 1 react, products of the reverse reaction come back, and all diffuse by a relative
step γ. For u = ξg the step is a one-dimensional Gaussian, odd about 0. Far out u = ξ + constant, and that tail
is integrated exactly. The rate is then κ = 4πP ∫ ξ u dξ over (0, 1).
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_REACH = 8.0  # of the Gaussian, in steps γ
_NODES = 8  # in a panel of at most 2γ
_SMALLEST_STEP = 2e-3  # below it only P / γ² matters, as in the limit of continuous time


def _gaussian(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _tail(z: Array) -> Array:
    return np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])


def _quadrature(gamma: float, breaks: list[float]) -> tuple[Array, Array]:
    """Gauss–Legendre panels that end wherever the integrand has a jump or a kink."""
    spans = [np.linspace(a, b, math.ceil((b - a) / (2 * gamma)), endpoint=False) for a, b in pairwise(breaks)]
    edges = np.concatenate([*spans, breaks[-1:]])
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _returning(xi: Array, alpha: float, gamma: float) -> Array:
    """u for one pair that appears α apart at a uniform time in the step, and diffuses for the rest of it."""
    direct, image = (2 / gamma * (_gaussian(z) - z * _tail(z)) for z in (abs(xi - alpha) / gamma, (xi + alpha) / gamma))
    return (direct - image) / (4 * math.pi * alpha)


class _Equation:
    """The stationary equation for φ = u - ξ, as a band of the matrix that takes φ through one step."""

    def __init__(self, gamma: float, returns: list[tuple[float, float]]) -> None:
        near = [(kappa, max(alpha, 1e-3 * gamma)) for kappa, alpha in returns if alpha < 1 + _REACH * gamma]
        breaks = sorted({0.0, 1.0, *(alpha for _, alpha in near)})
        breaks.append(breaks[-1] + _REACH * gamma)
        self.xi, self.weights = xi, weights = _quadrature(gamma, breaks)
        n = len(xi)
        self.width = width = int(np.max(np.searchsorted(xi, xi + _REACH * gamma) - np.arange(n)))
        rows = np.arange(n) + np.arange(-width, width + 1)[:, None]
        self.rows = np.clip(rows, 0, n - 1)
        kernel = _gaussian((xi[self.rows] - xi) / gamma) - _gaussian((xi[self.rows] + xi) / gamma)
        self.band = np.where(rows == self.rows, kernel * weights / gamma, 0.0)
        beyond = _tail((breaks[-1] - xi[self.rows[:, -1]]) / gamma)
        self.band[:, -1] += np.where(rows[:, -1] < n, beyond, 0.0)
        self.source = sum((kappa * _returning(xi, alpha, gamma) for kappa, alpha in near), np.zeros(n))
        # Pairs that come back far outside only raise the level that the reacting ones see.
        far = (kappa / alpha for kappa, alpha in returns if alpha >= 1 + _REACH * gamma)
        self.level = 1 + sum(far) / (2 * math.pi * gamma**2)

    def volume(self, loss: float) -> float:
        """4π ∫ ξ² g dξ over (0, 1), when the share `loss` of the pairs there is removed in each step."""
        from scipy.linalg import solve_banded

        xi, inside = self.xi, self.xi < 1
        removed = np.bincount(self.rows.ravel(), (self.band * (loss * inside * xi * self.level)).ravel())
        matrix = -self.band * (1 - loss * inside)
        matrix[self.width] += 1
        phi = solve_banded((self.width, self.width), matrix, self.source - removed)
        return float(4 * math.pi * np.sum(self.weights * inside * xi * (self.level * xi + phi)))


@lru_cache(maxsize=4096)
def reaction_probability(
    kappa: float, gamma: float, kept: float = 0.0, returns: tuple[tuple[float, float], ...] = ()
) -> float | None:
    """P for the rate κ = kΔt/ρ³ (twice that for identical reactants) and step γ; None if no P ≤ 1 gives it.

    The share `kept` of the reactions leave a pair in place, and `returns` lists shares that come back α apart.
    """
    well_mixed = kappa / (4 * math.pi / 3)
    if gamma == 0 or kept >= 1:
        return well_mixed if well_mixed <= 1 else None
    if gamma < _SMALLEST_STEP:
        scale = (gamma / _SMALLEST_STEP) ** 2
        coarse = reaction_probability(kappa / scale, _SMALLEST_STEP, kept, returns)
        return None if coarse is None else coarse * scale
    equation = _Equation(gamma, [(share * kappa, alpha) for share, alpha in returns])

    def excess(inverse: float) -> float:
        return inverse / equation.volume((1 - kept) / inverse) * kappa - 1

    # 1/κ is nearly linear in 1/P, so secant steps from the two ends need only a few solutions.
    old, new = 1.0, max(1 / well_mixed, 2.0)
    old_excess = excess(old)
    if old_excess > 0:
        return None
    while abs(new_excess := excess(new)) > 1e-9 and new_excess != old_excess:
        old, new = new, max(new - new_excess * (new - old) / (new_excess - old_excess), 1.0)
        old_excess = new_excess
    return 1 / new
