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
