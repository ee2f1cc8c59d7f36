"""The eleven figures. Those that one study describes are drawn as it says; the rest are put together here."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scaling
import xarray as xr
from estimates import mean
from matplotlib.figure import Figure

import atrm
from atrm.analysis.figures import compose
from atrm.analysis.maps import colour_limits
from atrm.analysis.selection import select
from atrm.analysis.style import series_style
from atrm.cli.plot import study_figures

Stores = Mapping[str, xr.Dataset]
_H = "compartment size h"


def draw_all(stores: Stores, folder: Path) -> None:
    figures = {
        "1-fisher-fronts": _as_in_study(stores["fisher-fronts"], "profile"),
        "2-morphogen-profiles": _as_in_study(stores["morphogen-transient"], "profile"),
        "3-error-in-time": _as_in_study(stores["morphogen-transient"], "error"),
        "4-error-maps": _error_maps(stores["error-map"]),
        "5-thresholds": _thresholds(stores["thresholds"], stores["thresholds-sparse"]),
        "6-cpu-time": _cpu_time(stores["fisher-fronts"]),
        "7-wave-speed": _wave_speed(stores["speed-ratio"], stores["speed-h"]),
        "8-matched-coupling": _as_in_study(stores["error-map"], "couplings"),
        "9-scaling-law": _scaling_law(stores["scaling"], stores["scaling-dense"]),
        "10-mosaic-ring": _ring(stores["ring-speed"]),
        "11-sensitivity": _as_in_study(stores["sensitivity"], "mean_error"),
    }
    folder.mkdir(exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")


def _as_in_study(results: xr.Dataset, name: str) -> Figure:
    figures = {figure.pop("name", figure["variable"]): figure for figure in study_figures(results)}
    return compose(results, **figures[name])


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def _error_maps(results: xr.Dataset) -> Figure:
    classic = select(results, {"coupling": "classic"})
    classic["h"].attrs["long_name"] = _H
    limits = colour_limits(classic, "mean_error")
    figure = _figure(10.5, 7.6)
    for (left, right), method in zip(figure.subplots(2, 2, sharey="col"), ("trm", "atrm"), strict=True):
        part = select(classic, {"method": method})
        atrm.plot.colour(part, "mean_error", "h", "step_size", limits=limits, ax=left)
        atrm.plot.scatter(part, "mean_error", "mismatch", "h", ax=right)
        right.axvline(0, color="0.7", linewidth=0.8, zorder=0)
        for ax in left, right:
            ax.set_title(method.upper())
    return figure


def _thresholds(dense: xr.Dataset, sparse: xr.Dataset) -> Figure:
    reach = max(colour_limits(results, "mean_error")[1] for results in (dense, sparse))
    figure = _figure(10, 4)
    panels = figure.subplots(1, 2, sharey=True)
    for ax, results, flux in zip(panels, (dense, sparse), ("10⁶, the paper's", "10⁴"), strict=True):
        # At the paper's flux the map is flat, and contours would only trace its noise.
        last = results is sparse
        atrm.plot.colour(
            results,
            "mean_error",
            "delta_c",
            "n_c",
            limits=(-reach, reach),
            contours=last,
            colourbar=last,
            ax=ax,
        )
        ax.set(title=f"flux {flux}", xlabel="gap between the thresholds, δc / $a_s(0)$", ylabel="")
    panels[0].set_ylabel("time steps between checks, $n_c$")
    return figure


def _cpu_time(results: xr.Dataset) -> Figure:
    rate = results["cpu_time"].diff("time") / results["time"].diff("time")
    results = results.assign(rate=rate.assign_attrs(long_name="CPU time per unit of simulated time", units="s"))
    figure = _figure(10, 4)
    for ax, variable in zip(figure.subplots(1, 2), ("rate", "cpu_time"), strict=True):
        atrm.plot.lines(results, variable, "time", "method", ax=ax)
    return figure


def _wave_speed(by_ratio: xr.Dataset, by_h: xr.Dataset) -> Figure:
    figure = _figure(10, 4)
    left, right = figure.subplots(1, 2, sharey=True)
    atrm.plot.errorbars(by_ratio, "speed", "ratio", "method", ax=left)
    # On the same axis of methods, so that each keeps its colour
    atrm.plot.errorbars(by_h.reindex({"method": by_ratio["method"]}), "speed", "h", "method", ax=right)

    particles = by_ratio["speed"].sel({"method": "particles", "ratio": 1})
    speed, sd = mean(particles).value, float(particles.std(ddof=1))
    look = series_style(by_ratio["method"].values.tolist().index("particles")) | {"marker": ""}
    right.axhspan(speed - sd, speed + sd, color=look["color"], alpha=0.15, linewidth=0)
    band = right.axhline(speed, linewidth=1.2, **look)
    for ax, results in (left, by_ratio), (right, by_h):
        equation = results["mean_field_speed"].mean(["method", "replicate"])
        (pde,) = ax.plot(equation[equation.dims[0]], equation, color="0.4", linestyle=":")
    right.legend([band, pde], ["particles, which have no h", "mean field, same estimator"], frameon=False)
    left.set(xlabel="$k_1/k_2$", title="h = 2.5")
    right.set(xlabel=_H, ylabel="", title="$k_1/k_2$ = 1")
    return figure


def _scaling_law(sparse: xr.Dataset, dense: xr.Dataset) -> Figure:
    box, line = scaling.deficits(sparse), scaling.dense_deficits(dense)["deficit"]
    points = {"ATRM, three dimensions": (box["molecules"], box["deficit"], box["error"])}
    for method, label in {"mosaic": "particle tip, one dimension", "lattice": "lattice, one dimension"}.items():
        runs = line.sel({"method": method})
        error = runs.std("replicate", ddof=1) / np.sqrt(runs.sizes["replicate"])
        points[label] = runs["molecules"], runs.mean("replicate"), error
    span = np.geomspace(20, 3 * line["molecules"].max().item(), 200)
    figure = _figure(10.5, 4.4)
    left, right = figure.subplots(1, 2, sharex=True)
    for ax, unit in (left, np.ones_like), (right, scaling.law):
        for i, (label, (n, deficit, error)) in enumerate(points.items()):
            look = series_style(i, joined=False)
            ax.errorbar(n, deficit / unit(n), error / unit(n), capsize=3, label=label, **look)
        for corrected, style, label in (False, "--", "π² / ln² N"), (True, ":", "π² / (ln N + 3 ln ln N)²"):
            ax.plot(span, scaling.law(span, corrected) / unit(span), style, color="black", linewidth=1, label=label)
        ax.set(xscale="log", xlabel="N, molecules in a diffusion length", xlim=span[[0, -1]])
    left.set(yscale="log", ylabel="speed deficit, ± 1 standard error")
    right.set(ylabel="deficit over π² / ln² N", ylim=(0, 1.1))
    left.legend(frameon=False, fontsize="small")
    return figure


def _ring(results: xr.Dataset) -> Figure:
    run = results.sel({"method": "mosaic", "h": 2.5, "replicate": 0}).transpose(..., "y", "x")
    figure = _figure(10.5, 4.4)
    left, right = figure.subplots(1, 2)
    image = left.pcolormesh(run["x"], run["y"], run["field"], cmap="Blues", vmin=0)
    figure.colorbar(image, label="concentration, mean over the depth")
    edge = left.contour(run["x"], run["y"], run["lattice_share"], [0.5], colors="#D55E00", linewidths=1.5)
    left.legend(edge.legend_elements()[0], ["lattice inside, particles outside"], frameon=False, loc="upper center")
    left.set(aspect="equal", xlabel="x", ylabel="y", title="Mosaic at t = 25, h = 2.5")
    atrm.plot.errorbars(results, "speed", "h", "method", error="ci", ax=right)
    right.set(xlabel=_H, title="Speed from t = 10 to 25")
    return figure
