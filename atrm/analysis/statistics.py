"""Statistics over the replicates of a sweep."""

from numbers import Real

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from atrm._errors import InputError
from atrm.analysis.selection import finished

_STATISTICS = ("mean", "sd", "sem", "ci_low", "ci_high", "n")


def in_summary(name: str) -> str:
    """What a parameter is called in a summary, where the statistics have first claim on their names."""
    return f"{name}_" if name in _STATISTICS else name


def with_summary_names(values: xr.DataArray) -> xr.DataArray:
    return values.rename({name: in_summary(name) for name in _STATISTICS if name in (*values.dims, *values.coords)})


def summarize(results: xr.Dataset, variable: str, *, confidence: float = 0.95) -> xr.Dataset:
    """The `mean`, `sd`, `sem`, `ci_low`, `ci_high` and `n` of an output, over replicates.

    `n` counts the finished runs that gave a number, so not those that returned NaN. `sd` is the sample
    standard deviation, and the interval is Student's for the mean. They are NaN where `n` is below 2.
    A parameter with one of these six names gets an underscore: `n` becomes `n_`.
    """
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"confidence = {confidence!r} must lie between 0 and 1, such as 0.95.")
    values = with_summary_names(finished(results, variable))
    if "replicate" not in values.dims:
        values = values.drop_vars("replicate", errors="ignore").expand_dims("replicate")

    n = values.count("replicate")
    degrees = (n - 1).where(n > 1)
    with np.errstate(invalid="ignore", over="ignore"):  # an infinite output has a mean but no spread
        mean = values.sum("replicate") / n.where(n > 0)
        squares = ((values - mean) ** 2).where(values.notnull(), 0).sum("replicate", skipna=False)
        sd = np.sqrt(squares / degrees)
        sem = sd / np.sqrt(n)
        margin = stdtrit(degrees, (1 + confidence) / 2) * sem

    name = values.attrs.get("long_name", variable)
    units = {"units": values.attrs["units"]} if "units" in values.attrs else {}
    interval = f"{100 * confidence:g} % confidence interval of {name}"
    columns = {
        "mean": (mean, {"long_name": name, **units}),
        "sd": (sd, {"long_name": f"standard deviation of {name}", **units}),
        "sem": (sem, {"long_name": f"standard error of {name}", **units}),
        "ci_low": (mean - margin, {"long_name": f"lower end of the {interval}", **units}),
        "ci_high": (mean + margin, {"long_name": f"upper end of the {interval}", **units}),
        "n": (n, {"long_name": "finished runs"}),
    }
    summary = xr.Dataset({key: column for key, (column, _) in columns.items()})
    for key, (_, attrs) in columns.items():
        summary[key].attrs = attrs
    return summary.assign_attrs(variable=variable, confidence=confidence)
