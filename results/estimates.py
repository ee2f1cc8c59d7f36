"""Measured numbers with their standard errors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Estimate:
    """Differences and ratios assume that the two estimates come from different runs."""

    value: float
    error: float

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, np.hypot(self.error, other.error))

    def __truediv__(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, np.hypot(self.error, ratio * other.error) / abs(other.value))


def mean(values: xr.DataArray) -> Estimate:
    """The mean over all points and replicates. Only the scatter among replicates counts as error."""
    variances = values.var("replicate", ddof=1) / values.sizes["replicate"]
    return Estimate(float(values.mean()), float(np.sqrt(variances.sum()) / variances.size))


def time_mean(series: xr.DataArray) -> Estimate:
    """The mean of steady time series, one a run, whose samples are correlated like an AR(1) process."""
    values = series.transpose(..., "time").values.reshape(-1, series.sizes["time"])
    n = values.shape[1]
    noise = values - values.mean(axis=1, keepdims=True)
    r = (noise[:, 1:] * noise[:, :-1]).sum() / (noise**2).sum()
    r = min(r + (1 + 4 * r) / n, 0.9)  # subtracting the mean biases r by −(1 + 4r)/n
    inflation = (1 + r) / (1 - r)
    variance = (noise**2).mean() * n / (n - inflation)
    return Estimate(float(values.mean()), float(np.sqrt(variance * inflation / values.size)))


@dataclass(frozen=True)
class Line:
    """A weighted least-squares line. Its errors grow if the points scatter more than theirs allow."""

    coefficients: np.ndarray  # slope, intercept
    covariance: np.ndarray
    chi_squared: float
    degrees: int

    @classmethod
    def fit(cls, x: ArrayLike, y: ArrayLike, errors: ArrayLike) -> "Line":
        x, y, errors = np.asarray(x), np.asarray(y), np.asarray(errors)
        coefficients, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
        chi_squared, degrees = float((((y - np.polyval(coefficients, x)) / errors) ** 2).sum()), len(x) - 2
        return cls(coefficients, covariance * max(1, chi_squared / degrees), chi_squared, degrees)

    @property
    def slope(self) -> Estimate:
        return Estimate(self.coefficients[0], np.sqrt(self.covariance[0, 0]))

    def at(self, x: float) -> Estimate:
        weights = np.array([x, 1])
        return Estimate(weights @ self.coefficients, np.sqrt(weights @ self.covariance @ weights))
