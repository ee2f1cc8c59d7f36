"""Functions with known Sobol indices, and their noisy sweeps, built without workers."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atrm.ensemble.request.sample import Sample, describe_blocks, sampled


class Known(NamedTuple):
    function: Any
    ranges: dict
    variance: float
    first: np.ndarray
    total: np.ndarray


def _ishigami():
    alone_x, alone_y, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    variance = alone_x + alone_y + joint
    return Known(
        lambda x, y, z: np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2,
        dict.fromkeys("xyz", (-np.pi, np.pi)),
        variance,
        np.array([alone_x, alone_y, 0]) / variance,
        np.array([alone_x + joint, alone_y, joint]) / variance,
    )


def _g(a=(0, 1, 9)):
    parts = 1 / (3 * (1 + np.array(a)) ** 2)
    variance = np.prod(1 + parts) - 1
    return Known(
        lambda *xs: np.prod([(abs(4 * x - 2) + c) / (1 + c) for x, c in zip(xs, a, strict=True)], axis=0),
        dict.fromkeys("xyz", (0, 1)),
        variance,
        parts / variance,
        parts * np.prod(1 + parts) / (1 + parts) / variance,
    )


ISHIGAMI, G = _ishigami(), _g()
_SHARES = np.array([9, 4, 1]) / 14
LINEAR = Known(lambda x, y, z: 3 * x + 2 * y + z, dict.fromkeys("xyz", (0, 1)), 14 / 12, _SHARES, _SHARES)


def swept(known, n, replicates=2, noise=0.0, paired="", seed=0):
    """`noise` is the share of a run's variance. Half of it scales with x, so that pairing does not cancel it."""
    columns = sampled(Sample(known.ranges, n, "sensitivity", seed=seed))[0]
    points = np.array(list(columns.values())).T
    _, groups = np.unique(points * [name not in paired for name in columns], axis=0, return_inverse=True)
    draws = np.random.default_rng(seed).normal(size=(2, groups.max() + 1, replicates))[:, groups]
    low, high = known.ranges["x"]
    slope = (points[:, :1] - (low + high) / 2) / (high - low) * np.sqrt(12)
    errors = np.sqrt(known.variance * noise / (1 - noise) / 2) * (draws[0] + slope * draws[1])
    dims, seeds = ("point", "replicate"), groups[:, np.newaxis] * replicates + np.arange(replicates)
    coords = {name: ("point", values) for name, values in columns.items()}
    coords["point"] = ("point", np.arange(len(points)), {"sensitivity_design": describe_blocks(columns)})
    values = known.function(*points.T)[:, np.newaxis] + errors
    return xr.Dataset({"value": (dims, values), "status": (dims, np.ones_like(seeds)), "seed": (dims, seeds)}, coords)
