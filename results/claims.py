"""The paper's claims beside what the stores say. Every table in README.md is made here."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import scaling
import xarray as xr
from estimates import Estimate, Line, mean, time_mean

import atrm
from atrm.analysis.selection import select
from atrm.analysis.tables import plus_minus

Stores = Mapping[str, xr.Dataset]
MARGIN = 3  # standard errors


class Range(NamedTuple):
    """A claim that a quantity lies between two values."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g}" if self.low == self.high else f"{self.low:g} to {self.high:g}"

    def verdict(self, found: Estimate) -> str:
        outside = max(self.low - found.value, found.value - self.high)
        return "agrees" if outside <= MARGIN * found.error else "**disagrees**"


class Above(NamedTuple):
    """A claim of an effect, which has to stand out from the noise."""

    floor: float

    def __str__(self) -> str:
        return f"above {self.floor:g}"

    def verdict(self, found: Estimate) -> str:
        if abs(found.value - self.floor) <= MARGIN * found.error:
            return "**not seen**"
        return "agrees" if found.value > self.floor else "**disagrees**"


ZERO = Range(0, 0)
Claims = Iterator[tuple[int, str, Range | Above, Estimate]]


def _transient(results: xr.Dataset) -> Claims:
    early = select(results, {"method": ["trm", "atrm"], "time": [0.02, 0.06, 0.11, 0.16]})
    gaps = 100 * abs(early["profile"] - early["mean_field"]) / results["mean_field"].max()
    text = "The histograms follow the exact solution: a run's worst bin, % of the steady peak"
    yield 2, text, Range(0, 3), mean(gaps.max(["time", "x"]))

    level = 100 * results["error"].sel(time=slice(0.5, None)).mean("time")
    particles, trm, atrm = (mean(level.sel({"method": name})) for name in ("particles", "trm", "atrm"))
    yield 3, "Particles alone have no error: E after t = 0.5, %", ZERO, particles
    yield 3, "TRM levels out at a loss of 2 %: E after t = 0.5, %", Range(-2.5, -1.5), trm
    yield 3, "So does ATRM", Range(-2.5, -1.5), atrm
    yield 3, "A moving interface loses slightly less: ATRM − TRM, %", Above(0), atrm - trm


def _series(results: xr.Dataset, **choices: object) -> xr.DataArray:
    return 100 * select(results, choices)["error"]


def _noise(results: xr.Dataset) -> float:
    """The standard error of one run's Ê. Forty samples tell it poorly, so it is pooled over the runs."""
    return time_mean(_series(results)).error * math.sqrt(results["status"].size)


def _error_map(results: xr.Dataset) -> Claims:
    classic = select(results, {"coupling": "classic"})
    row = select(classic, {"method": "trm", "h": 0.05})
    errors = [_noise(classic)] * row.sizes["dt"]
    line = Line.fit(row["mismatch"].values.ravel(), 100 * row["mean_error"].values.ravel(), errors)
    yield 4, "TRM's error vanishes where h = √(πDΔt): Ê there, from a line at h = 0.05, %", ZERO, line.at(0)

    def shift(h: list[float]) -> Estimate:
        return time_mean(_series(classic, method="atrm", h=h)) - time_mean(_series(classic, method="trm", h=h))

    sizes = results["h"].values.tolist()
    small, large = shift([h for h in sizes if h <= 0.1]), shift(sizes[-1:])
    yield 4, "A moving interface raises Ê by 1 to 2 %: ATRM − TRM for h ≤ 0.1, %", Range(1, 2), small
    yield (
        4,
        f"The shift is larger for large h: its size at h = {sizes[-1]:g} less that, %",
        Above(0),
        (Estimate(abs(large.value), large.error) - Estimate(abs(small.value), small.error)),
    )


def _thresholds(results: xr.Dataset, flux: str) -> Claims:
    def gain(name: str, low: float, high: float) -> Estimate:
        """How much nearer to zero Ê lies at the higher value, averaged over the other setting."""
        before, after = (time_mean(_series(results, **{name: value})) for value in (low, high))
        return Estimate(abs(before.value), before.error) - Estimate(abs(after.value), after.error)

    fall = f"at flux {flux}: fall in its size from"
    yield 5, f"A wider δc lessens Ê, {fall} δc = 0 to 0.04, %", Above(0), gain("delta_c", 0, 0.04)
    yield 5, f"Past 0.04 Ê is at its least, {fall} δc = 0.06 to 0.12, %", ZERO, gain("delta_c", 0.06, 0.12)
    yield 5, f"Rarer checks lessen Ê, {fall} n_c = 1 to 100, %", Above(0), gain("n_c", 1, 100)


def _cost(results: xr.Dataset) -> Claims:
    cpu = {name: results["cpu_time"].sel({"method": name}) for name in ("lattice", "particles", "atrm")}
    lattice, particles, atrm = (mean(times.sel(time=40)) for times in cpu.values())
    yield 6, "ATRM is cheaper than particles: ratio of CPU times to t = 40", Above(1), particles / atrm
    yield 6, "The lattice is cheaper still: ATRM's CPU time over its", Above(1), atrm / lattice

    interface = results["interface"].sel({"method": "atrm"})
    start = (interface > interface.isel(time=0)).idxmax("time")
    yield (
        6,
        "The interface sets off at about t = 10: first sample beyond its start",
        Range(8, 12),
        mean(start),
    )
    spent = cpu["atrm"].sel(time=[20, 30, 40]).diff("time")
    growth = mean(spent.sel(time=40) / spent.sel(time=30))
    yield 6, "ATRM's cost then stays level: t = 30 to 40 over t = 20 to 30", Range(0.8, 1.2), growth


def _speeds(by_ratio: xr.Dataset, by_h: xr.Dataset) -> Claims:
    lattice, particles, atrm = (by_ratio["speed"].sel({"method": name}) for name in ("lattice", "particles", "atrm"))
    yield 7, "ATRM has the particles' speed: difference, over all k1/k2", ZERO, mean(atrm) - mean(particles)
    yield 7, "The lattice is faster than particles: likewise", Above(0), mean(lattice) - mean(particles)
    for name, speed in ("particles", particles), ("ATRM", atrm), ("the lattice", lattice):
        rise = mean(speed.isel(ratio=-1)) - mean(speed.isel(ratio=0))
        ends = "from {:g} to {:g}".format(*speed["ratio"].values[[0, -1]])
        yield 7, f"Speed rises with k1/k2 under {name}: gain {ends}", Above(0), rise

    def slope(method: str) -> Estimate:
        speed = by_h["speed"].sel({"method": method})
        errors = speed.std("replicate", ddof=1) / math.sqrt(speed.sizes["replicate"])
        return Line.fit(speed["h"], speed.mean("replicate"), errors).slope

    yield 7, "The lattice's speed rises with h: slope", Above(0), slope("lattice")
    coarse = by_h["speed"].sel({"method": "lattice", "h": 3.125})
    yield 7, "It passes 2 for h ≥ 3: speed at h = 3.125", Above(2), mean(coarse)
    yield 7, "ATRM's speed does not depend on h: slope", ZERO, slope("atrm")


def _text(found: Estimate) -> str:
    return plus_minus(found.value, found.error).replace("-", "−")


def claims_table(stores: Stores) -> list[list[str]]:
    claims = [
        *_transient(stores["morphogen-transient"]),
        *_error_map(stores["error-map"]),
        *_thresholds(stores["thresholds"], "10⁶"),
        *_thresholds(stores["thresholds-sparse"], "10⁴"),
        *_cost(stores["fisher-fronts"]),
        *_speeds(stores["speed-ratio"], stores["speed-h"]),
    ]
    rows = [
        [str(figure), text, str(claim).replace("-", "−"), _text(found), claim.verdict(found)]
        for figure, text, claim, found in claims
    ]
    return [["Figure", "Claim, and the quantity that tests it", "Paper", "Measured", "Verdict"], *rows]


def couplings_table(stores: Stores) -> list[list[str]]:
    trm = select(stores["error-map"], {"method": "trm"})
    steps = trm["dt"].values[[0, -1]].tolist()
    columns = [(coupling, dt) for coupling in ("classic", "matched") for dt in steps]
    noise = _noise(trm)

    def cell(**choices: object) -> str:
        return _text(Estimate(100 * select(trm, choices)["mean_error"].item(), noise))

    rows = [[f"{h:.4g}", *(cell(h=h, coupling=name, dt=dt) for name, dt in columns)] for h in trm["h"].values]
    return [["h", *(f"Ê (%), {name}, Δt = {dt:g}" for name, dt in columns)], *rows]


def scaling_table(stores: Stores) -> list[list[str]]:
    table = scaling.deficits(stores["scaling"])
    line, dense = scaling.fit(table), table.isel(ratio=slice(-5, None))
    return [
        ["Quantity", "Value"],
        ["Slope of the deficit against 1/ln² N", _text(line.slope)],
        ["Deficit that the line gives at infinite N", _text(line.at(0))],
        ["χ², and degrees of freedom", f"{line.chi_squared:.1f}, {line.degrees}"],
        [f"Slope from k1/k2 ≥ {dense['ratio'].values[0]:g} alone", _text(scaling.fit(dense).slope)],
        ["Deficit at infinite N, likewise", _text(scaling.fit(dense).at(0))],
        ["Speed gained by waiting: settled window less the paper's, over all k1/k2", _text(mean(table["gain"]))],
        ["Speed still being gained: second half of the settled window less the first", _text(mean(table["drift"]))],
        ["Largest correction for finite time", f"{float(abs(table['bias']).max()):.4f}"],
    ]


def _power(number: float) -> str:
    return "10" + f"{math.log10(number):g}".translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))


def dense_table(stores: Stores) -> list[list[str]]:
    table = scaling.dense_deficits(stores["scaling-dense"])
    rows = [["N", "Particle tip", "Of which allowance", "Lattice", "π²/ln² N", "π²/(ln N + 3 ln ln N)²"]]
    for n in table["molecules"].values:
        tip, lattice = (table.sel({"molecules": n, "method": name}) for name in ("mosaic", "lattice"))
        measured = _text(mean(tip["deficit"])), f"{tip['allowance'].item():.4f}", _text(mean(lattice["deficit"]))
        rows.append([_power(n), *measured, f"{scaling.law(n):.4f}", f"{scaling.law(n, corrected=True):.4f}"])
    return rows


def dense_checks_table(stores: Stores) -> list[list[str]]:
    table = scaling.dense_deficits(stores["scaling-dense"])
    tip, lattice = (table["deficit"].sel({"method": name}) for name in ("mosaic", "lattice"))
    line, dense = scaling.fit(scaling.deficits(stores["scaling"])), {"molecules": slice(1e6, None)}
    most = table["molecules"].max().item()
    overlap = {n: mean(tip.sel(molecules=n)) - line.at(math.log(n) ** -2) for n in (1e2, 1e3)}
    return [
        ["Check", "Value"],
        *(
            [f"Particle tip less the line through the ATRM runs, at N = {_power(n)}", _text(overlap[n])]
            for n in overlap
        ),
        ["Particle tip less lattice, over N ≥ 10⁶", _text(mean(tip.sel(dense)) - mean(lattice.sel(dense)))],
        ["Speed in the window's second half less its first, over N ≥ 10⁶", _text(mean(table["drift"].sel(dense)))],
        [
            f"Speed that the cutoff equation lacks in the window, at N = {_power(most)}",
            f"{scaling.dense_bias(most):.5f}",
        ],
    ]


def ring_table(stores: Stores) -> list[list[str]]:
    speed = stores["ring-speed"]["speed"]
    particles = mean(speed.sel({"method": "particles"}))

    def excess(method: str, h: float) -> str:
        difference = mean(speed.sel({"method": method, "h": h})) - particles
        return _text(Estimate(100 * difference.value / particles.value, 100 * difference.error / particles.value))

    rows = [[f"{h:g}", excess("lattice", h), excess("mosaic", h)] for h in speed["h"].values]
    return [["h", "Lattice's speed over the particles' (%)", "Mosaic's (%)"], *rows]


def sensitivity_table(stores: Stores) -> list[list[str]]:
    indices = atrm.sensitivity(stores["sensitivity"], "mean_error")

    def cell(name: str, kind: str) -> str:
        value, low, high = (indices[kind + end].sel(parameter=name).item() for end in ("", "_low", "_high"))
        return f"{value:.2f} ({low:.2f} to {high:.2f})".replace("-", "−")

    labels = {"h": "h", "dt": "Δt", "c_max": "c_max", "delta_c": "δc", "n_c": "n_c"}
    rows = [[label, cell(name, "first"), cell(name, "total")] for name, label in labels.items()]
    return [["Setting", "First-order index (95 % interval)", "Total index"], *rows]


def with_tables(page: str, stores: Stores) -> str:
    """The page, with each table written afresh between its pair of markers."""
    tables = {
        "claims": claims_table,
        "couplings": couplings_table,
        "scaling": scaling_table,
        "dense": dense_table,
        "dense-checks": dense_checks_table,
        "ring": ring_table,
        "sensitivity": sensitivity_table,
    }
    for name, table in tables.items():
        heading, *rows = table(stores)
        lines = "".join(f"| {' | '.join(row)} |\n" for row in (heading, ["---"] * len(heading), *rows))
        page = re.sub(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", f"\n{lines}\n", page, count=1, flags=re.DOTALL)
    return page


def write_tables(stores: Stores, path: Path) -> None:
    path.write_text(with_tables(path.read_text(encoding="utf-8"), stores), encoding="utf-8")
