"""Diffusion along one axis, on a lattice and in the continuum."""

import numpy as np
from scipy import stats


def laplacian(compartments, side, boundary="reflect"):
    """The matrix L of dn/dt = D L n."""
    matrix = np.zeros((compartments, compartments))
    for source in range(compartments):
        for target in (source - 1, source + 1):
            if boundary == "periodic" or 0 <= target < compartments:
                matrix[target % compartments, source] += 1
                matrix[source, source] -= 1
    return matrix / side**2


def bin_probabilities(edges, start, spread, boundary):
    """Where a particle from `start` is after free steps of total deviation `spread`, by images."""
    length = edges[-1]
    shifts = length * np.arange(-200, 201)
    images = start + shifts if boundary == "periodic" else np.r_[2 * shifts + start, 2 * shifts - start]
    return np.diff(stats.norm.cdf(edges[:, None], images, spread).sum(1))


def heat_kernel(compartments, length, spread, absorbing=(False, False)):
    """The matrix that takes expected counts through D t = `spread`. An absorbing wall is half a compartment away."""
    side = length / compartments
    matrix = laplacian(compartments, side)
    matrix[0, 0] -= 2 * absorbing[0] / side**2
    matrix[-1, -1] -= 2 * absorbing[1] / side**2
    rates, modes = np.linalg.eigh(matrix)
    return modes * np.exp(rates * spread) @ modes.T


def survival(spread, uniform=False):
    """On (0, 1), reflected at 0 and absorbed at 1, from a start at 0 or a uniform one."""
    waves = np.pi * (np.arange(2000) + 0.5)[:, None]
    weights = 2 / waves**2 if uniform else 2 * np.sin(waves) / waves
    return (weights * np.exp(-(waves**2) * np.atleast_1d(spread))).sum(0)
