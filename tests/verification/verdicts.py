"""Comparisons of a measurement with its reference, each turned into a deviation in standard errors."""

from typing import NamedTuple

import numpy as np
from scipy import stats

# A correct simulator exceeds this once in 150,000 comparisons, and the suite makes about a thousand.
LIMIT = 4.5
BATCHES = 40


class Estimate(NamedTuple):
    value: float
    error: float  # standard error
    freedom: float = np.inf  # degrees of freedom of the error, where it is itself estimated

    @classmethod
    def of_samples(cls, samples):
        """The mean of independent samples."""
        samples = np.ravel(samples)
        return cls(samples.mean(), stats.sem(samples), samples.size - 1)

    @classmethod
    def of_series(cls, series):
        """The mean of a stationary series, by batches that must each outlast its correlation time."""
        return cls.of_samples([batch.mean() for batch in np.array_split(np.asarray(series), BATCHES)])

    def deviation(self, expected):
        """The distance from `expected`, as the normal deviate that is as improbable."""
        t = abs(self.value - expected) / self.error
        return _deviate(2 * stats.t.sf(t, self.freedom))

    @property
    def tolerance(self):
        return self.error * stats.t.isf(stats.norm.sf(LIMIT), self.freedom)


class Check:
    """The comparisons of one test. It fails at the first that is off, and keeps what the table needs."""

    def __init__(self):
        self.deviations = []
        self.tolerances = {"mean": [], "variance": [], "other": []}  # relative; the table shows the first two
        self.figures = []

    def close(self, what, estimate, expected, *, kind="mean", scale=None, catches=np.inf):
        """`catches` is the relative mistake that this is there for: too weak a comparison fails too."""
        tolerance = estimate.tolerance / abs(scale or expected)
        self.tolerances[kind].append(float(tolerance))
        detail = f"{estimate.value:.6g} ± {estimate.error:.2g}, expected {expected:.6g}"
        self._judge(what, estimate.deviation(expected), detail)
        assert tolerance < catches, f"{what}: a tolerance of {tolerance:.2g} cannot catch {catches:.2g}"

    def samples(self, what, samples, mean, variance, **options):
        """Mean and variance of independent samples."""
        samples = np.ravel(samples).astype(float)
        average = Estimate(samples.mean(), np.sqrt(variance / samples.size))
        self.close(f"mean of {what}", average, mean, **options)
        squares = Estimate.of_samples((samples - mean) ** 2)
        self.close(f"variance of {what}", squares, variance, kind="variance")

    def series(self, what, series, mean, variance, **options):
        """Mean and variance of a stationary series."""
        series = np.asarray(series, float)
        self.close(f"mean of {what}", Estimate.of_series(series), mean, **options)
        self.close(f"variance of {what}", Estimate.of_series((series - mean) ** 2), variance, kind="variance")

    def draws(self, what, counts, laws, **options):
        """Mean, variance and shape, where counts[i] should follow the probabilities laws[i, :].

        A single law serves for all. The standard errors come from the laws, not from the sample.
        """
        counts = np.ravel(counts).astype(int)
        laws = np.broadcast_to(laws, (counts.size, np.shape(laws)[-1]))
        means = laws @ np.arange(laws.shape[1])
        squares = (np.arange(laws.shape[1]) - means[:, None]) ** 2
        second, fourth = (laws * squares).sum(1), (laws * squares**2).sum(1)

        average = Estimate(counts.mean(), np.sqrt(second.mean() / counts.size))
        self.close(f"mean of {what}", average, means.mean(), **options)
        spread = Estimate(np.mean((counts - means) ** 2), np.sqrt(np.mean(fourth - second**2) / counts.size))
        self.close(f"variance of {what}", spread, second.mean(), kind="variance")

        # A count's rank in its law, spread at random over its own probability, is uniform.
        at = np.arange(counts.size), counts
        ranks = laws.cumsum(1)[at] - np.random.default_rng(0).random(counts.size) * laws[at]
        self.uniform(f"distribution of {what}", ranks.clip(0, 1), 0, 1, bins=min(50, counts.size // 40))

    def histogram(self, what, counts, expected, *, total_is_fixed=True):
        """Pearson's test, on both sides: too little scatter fails, as too much does."""
        counts, expected = np.ravel(counts), np.ravel(expected)
        if total_is_fixed:
            expected = expected * counts.sum() / expected.sum()
        sparse = expected < 20
        if sparse.any():
            self.rare(f"{what}, sparse bins", counts[sparse].sum(), expected[sparse].sum())
        counts, expected = counts[~sparse], expected[~sparse]
        statistic = np.sum((counts - expected) ** 2 / expected)
        law = stats.chi2(counts.size - total_is_fixed)
        probability = 2 * min(law.cdf(statistic), law.sf(statistic))
        self._judge(what, _deviate(probability), f"χ² = {statistic:.1f}, expected {law.mean():.0f}")

    def uniform(self, what, values, low, high, bins=50):
        counts, _ = np.histogram(values, bins, (low, high))
        assert counts.sum() == np.size(values), f"{what}: values outside [{low}, {high}]"
        self.histogram(what, counts, np.ones(bins))

    def rare(self, what, count, expected):
        """A Poisson count, however small."""
        law = stats.poisson(expected)
        probability = 2 * min(law.cdf(count), law.sf(count - 1))
        self._judge(what, _deviate(probability), f"{count}, expected {expected:.3g}")

    def noise(self, what, deviates):
        """The largest of many values that should each be standard normal, allowing for their number."""
        worst = np.abs(deviates).argmax()
        probability = -np.expm1(deviates.size * np.log1p(-2 * stats.norm.sf(abs(deviates[worst]))))
        self._judge(what, _deviate(probability), f"{deviates[worst]:.1f} at index {worst}")

    def within(self, what, estimate, bound):
        """An aim. It fails if the estimate exceeds the bound significantly."""
        excess = estimate._replace(value=max(abs(estimate.value) - bound, 0))
        self.tolerances["mean"].append(float(estimate.tolerance))
        detail = f"{estimate.value:.3g} ± {estimate.error:.2g}, aim ±{bound}"
        self._judge(what, excess.deviation(0), detail)

    def figure(self, case, estimate, reference="", unit="%"):
        """Keep a measurement for the page of results. `reference` is a number, or words."""
        factor = 100 if unit == "%" else 1
        measured = f"{factor * estimate.value:.3f} ± {factor * estimate.error:.3f} {unit}"
        expected = reference if isinstance(reference, str) else f"{factor * reference:.3f} {unit}"
        self.figures.append((case, *(text.replace("-", "−").strip() for text in (measured, expected))))

    def _judge(self, what, deviation, detail):
        self.deviations.append(float(deviation))
        assert deviation <= LIMIT, f"{what}: {detail} ({deviation:.1f} standard errors)"


def _deviate(two_sided_probability):
    return stats.norm.isf(np.clip(two_sided_probability, 1e-300, 1) / 2)
