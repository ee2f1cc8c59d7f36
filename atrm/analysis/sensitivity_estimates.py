"""Sobol's indices from the blocks of Saltelli's design, free of the runs' noise.

An index is a ratio of mean products of the mean response. Each product takes its two factors from different
replicates. Those are independent even where the rows of one replicate share a seed, so the noise adds no bias.
"""

import numpy as np
from scipy.special import stdtrit


def estimate(runs: np.ndarray, shares_seeds: bool, confidence: float) -> dict[str, np.ndarray]:
    """`runs` has the axes (output, block, row, replicate). A block's rows are A, B, and A with each value of B."""
    whole = np.isfinite(runs).all(axis=(2, 3))
    blocks, replicates = whole.sum(axis=1), runs.shape[-1]
    used = whole[:, :, np.newaxis, np.newaxis]

    def mean(values: np.ndarray) -> np.ndarray:
        """Over the whole blocks; the others hold zeros."""
        return values.sum(axis=1) / np.where(blocks > 1, blocks, np.nan).reshape(-1, *[1] * (values.ndim - 2))

    # Measured from one of the runs, a constant is exactly zero; and scaled, no fourth power overflows.
    runs = np.where(used, runs, 0)
    runs = used * (runs - runs[np.arange(len(runs)), whole.argmax(axis=1)][:, np.newaxis, :1, :1])
    runs /= np.maximum(abs(runs).max(axis=(1, 2, 3), keepdims=True), np.finfo(float).tiny)
    chance = mean((runs - runs[..., :1]).var(axis=-1, ddof=1)).mean(axis=-1) if replicates > 1 else np.nan * blocks
    runs = used * (runs - np.nan_to_num(mean(runs[:, :, :2])).mean(axis=1)[:, np.newaxis, np.newaxis])

    a, b, change = runs[:, :, :1], runs[:, :, 1:2], runs[:, :, 2:] - runs[:, :, :1]
    # The variance; Saltelli's (2010) estimator for each first-order index, and Jansen's for each total one.
    left, right = [a, b, b + 0 * change, change / 2], [a / 2, b / 2, change, change]
    products = _crossed(np.concatenate(left, axis=2), np.concatenate(right, axis=2))
    products = np.concatenate([products[:, :, :1] + products[:, :, 1:2], products[:, :, 2:]], axis=2)
    terms = products.mean(axis=-1)
    means = mean(terms)

    # Deviations whose sums of products are the covariances of `means`, times the square of Student's quantile.
    level, count = (1 + confidence) / 2, np.where(blocks > 1, blocks, np.nan)[:, np.newaxis, np.newaxis]
    spread = used[..., 0] * (terms - means[:, np.newaxis]) * stdtrit(count - 1, level) / np.sqrt(count * (count - 1))
    if shares_seeds and replicates > 2:
        # What a replicate's seed does to every block alike shows only between replicates: add their jackknife.
        left_out = (mean(products) - means[..., np.newaxis]).swapaxes(1, 2) * 2 / (replicates - 2)
        spread = np.concatenate([spread, left_out * stdtrit(replicates - 1, level) * np.sqrt(1 - 1 / replicates)], 1)

    variance = np.maximum(means[:, 0], 0)
    found = {"blocks": blocks, "noise": chance / np.where(chance + variance > 0, chance + variance, np.nan)}
    for suffix, values in zip(("", "_low", "_high"), _ratios(means, spread), strict=True):
        found[f"first{suffix}"], found[f"total{suffix}"] = np.split(values, 2, axis=1)
    return found


def _crossed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each replicate, its mean product with the others; or with itself, if it is alone."""
    if (others := left.shape[-1] - 1) == 0:
        return left * right
    return (left * (right.sum(-1, keepdims=True) - right) + right * (left.sum(-1, keepdims=True) - left)) / (2 * others)


def _ratios(means: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each mean over the first, with Fieller's interval, which has no ends if the first could be zero."""
    variance, its_spread = np.where(means[:, :1] > 0, means[:, :1], np.nan), spread[:, :, :1]
    ratio = means[:, 1:] / variance
    residuals = spread[:, :, 1:] - ratio[:, np.newaxis] * its_spread
    # The interval is ratio + d, for those d at which (d variance)² ≤ Σ (residual − d its_spread)².
    square = variance**2 - (its_spread**2).sum(axis=1)
    linear, constant = (residuals * its_spread).sum(axis=1), (residuals**2).sum(axis=1)
    is_open = square <= 0
    square = np.where(is_open, np.nan, square)
    root = np.sqrt(linear**2 + square * constant)
    low, high = ratio - (linear + root) / square, ratio - (linear - root) / square
    return ratio, np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high)
