"""The pair correlation g of two reactants that diffuse and then react with probability P within a radius.

Lengths are in binding radii and times in steps. A step of the separation has deviation γ along each axis.
In three dimensions the deficit u = r (1 - g) then diffuses like an odd function on a line. Rates are
volumes swept per step by one pair: k Δt / ρ³ for A + B, and twice that for A + A.
"""

import numpy as np
from scipy import optimize, signal, stats


def _grid(gamma, reach):
    spacing = 1 / np.ceil(16 / min(gamma, 0.5))
    r = np.arange(spacing / 2, reach, spacing)
    return r, spacing


def _swept(r, spacing, deficit, probability):
    shells = 4 * np.pi * (r**2 + spacing**2 / 12) * spacing
    return probability * np.sum((shells * (1 - deficit / r))[r < 1])


def steady_rate(probability, gamma, alpha=None):
    """The rate once g has settled. With `alpha`, every pair that reacts comes back at that distance."""
    r, spacing = _grid(gamma, max(1, alpha or 0) + 10 * gamma)
    step = stats.norm(scale=gamma)
    kernel = spacing * (step.pdf(r[:, None] - r) - step.pdf(r[:, None] + r))
    kernel[:, -1] += step.sf(r[-1] + spacing / 2 - r)  # beyond the grid, u is constant
    # Reactions add `loss @ (r - u)` to the deficit, as seen after the next move.
    loss = kernel * probability * (r < 1)
    if alpha:
        returned = (step.pdf(r - alpha) - step.pdf(r + alpha)) / alpha
        loss -= np.outer(returned, probability * (r < 1) * r * spacing)
    deficit = np.linalg.solve(np.eye(r.size) - kernel + loss, loss @ r)
    return _swept(r, spacing, deficit, probability)


def probability_for(rate, gamma, alpha=None):
    return optimize.brentq(lambda p: steady_rate(p, gamma, alpha) - rate, 0, 1, xtol=1e-9)


def swept_volume(probability, gamma, steps):
    """The rate summed over the first steps from g = 1, while it is still above the steady rate."""
    r, spacing = _grid(gamma, 1 + gamma * (8 + 5 * np.sqrt(steps)))
    half = int(8 * gamma / spacing)
    kernel = spacing * stats.norm.pdf(spacing * np.arange(-half, half + 1), scale=gamma)
    deficit, volume = np.zeros(r.size), 0.0
    for _ in range(steps):
        volume += _swept(r, spacing, deficit, probability)
        deficit += probability * (r < 1) * (r - deficit)
        deficit = signal.fftconvolve(np.r_[-deficit[::-1], deficit], kernel, "same")[r.size :]
    return volume
