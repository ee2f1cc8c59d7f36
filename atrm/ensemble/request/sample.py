"""`atrm.Sample`: points spread over the ranges of many parameters."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from atrm._checks import choice, finite, listed, whole
from atrm._errors import InputError, unknown
from atrm._units import has_unit
from atrm.ensemble.request.grid import mixed
from atrm.ensemble.request.sweep_limits import MAX_SAMPLED, MAX_SAMPLED_VALUES
from atrm.ensemble.request.units import WithUnit, is_quantity, magnitudes, unpacked, with_units

_DESIGNS = ("sobol", "lhs", "sensitivity")
_BITS = 30
_DIGITS = 10  # of a value, so that the last bits of exp or of a quantile do not make it another
_NARROWEST = 1e-6  # of a range, relative to its values
_PROBES = np.linspace(0.001, 0.999, 64)  # quantiles that show a distribution's width, and whether it is of integers
_LOGARITHMIC = ("loguniform", "reciprocal", "lognorm")
_FORMS = "Give (low, high), (low, high, 'log') or a frozen scipy distribution, such as scipy.stats.norm(1, 0.1)."


class Sample:
    """Points for `atrm.sweep`, spread over the ranges of several parameters. The same call gives the same points.

    Args:
        ranges: For each parameter ``(low, high)``, ``(low, high, "log")``, a frozen scipy distribution, or
            ``(distribution, unit)``. The ends may have units.
        n: The number of points; for "sensitivity", of blocks, each of two points more than there are parameters.
        design: "sobol", "lhs" (a Latin hypercube) or "sensitivity" (for `atrm.sensitivity`). A larger `n` keeps
            the points of a smaller one, except under "lhs".
        seed: Picks another sample of the same kind. It has no bearing on the seeds of runs.
    """

    def __init__(self, ranges: Mapping[str, Any], n: int, design: str = "sobol", *, seed: int = 0) -> None:
        if not isinstance(ranges, Mapping) or not ranges or not all(isinstance(name, str) for name in ranges):
            raise InputError(f"A Sample needs a dict of ranges, such as {{'k': (0.1, 10)}}, not {ranges!r:.80}.")
        if len(ranges) > MAX_SAMPLED:
            raise InputError(f"{len(ranges):,} parameters are sampled; the limit is {MAX_SAMPLED}. Fix some.")
        self._ranges = {name: _read_range(name, given) for name, given in ranges.items()}
        self._n, self._design = whole("n", n, 1), choice("design", design, _DESIGNS)
        self._seed = whole("The sample's seed", seed, below=2**63)
        self._block = len(ranges) + 2 if self._design == "sensitivity" else 1
        if (values := self._n * self._block * len(ranges)) > MAX_SAMPLED_VALUES:
            raise InputError(f"The sample would hold {values:,} values; the limit is {MAX_SAMPLED_VALUES:,}. Lower n.")
        if self._design != "lhs" and self._n & (self._n - 1):
            below = 1 << (self._n.bit_length() - 1)
            warnings.warn(
                f"n is {self._n:,}. Sobol points are spread most evenly at a power of two: {below:,} or {2 * below:,}.",
                RuntimeWarning,
                stacklevel=2,
            )

    def __len__(self) -> int:
        return self._n * self._block

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each point, as the experiment gets it."""
        units = {name: each.unit for name, each in self._ranges.items() if each.unit}
        for row in zip(*self._columns.values(), strict=True):
            yield with_units(dict(zip(self._columns, row, strict=True)), units)

    def __repr__(self) -> str:
        return f"<Sample of {len(self):,} points in {', '.join(self._ranges)}: {self._design}, n={self._n}>"

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """From a study's [sample]. The ranges stand in it, or in its table `ranges`."""
        ranges = {name: value for name, value in table.items() if isinstance(value, list | dict)}
        settings = {name: value for name, value in table.items() if name not in ranges}
        if isinstance(ranges.get("ranges"), dict):
            ranges |= ranges.pop("ranges")
        for name in sorted(settings.keys() - {"n", "design", "seed"}):
            error = unknown("key in [sample]:", name, ["n", "design", "seed"])
            raise InputError(f"{error} A range is written as {name} = [low, high].")
        if "n" not in settings or not ranges:
            raise InputError("[sample] needs n, such as n = 64, and a range for each parameter, such as k = [0.1, 10].")
        return cls(
            {name: _named(name, value) if isinstance(value, dict) else value for name, value in ranges.items()},
            **{name: _unquoted(value) for name, value in settings.items()},
        )

    @cached_property
    def _draws(self) -> dict[str, list[Any]]:
        """For each parameter its n values; for "sensitivity" 2 n, of which each block has two."""
        names = sorted(self._ranges)  # so that their order does not matter
        each = 2 if self._design == "sensitivity" else 1
        keys = np.random.SeedSequence(self._seed).generate_state(each * len(names), np.uint64)
        shares = (_latin if self._design == "lhs" else _sobol)(self._n, keys)
        return {
            name: self._ranges[name].values(name, shares[:, names.index(name) :: len(names)].ravel())
            for name in self._ranges
        }

    @cached_property
    def _columns(self) -> dict[str, list[Any]]:
        """A block of Saltelli's design is a point A, a point B, and A with each value in turn taken from B."""
        if self._design != "sensitivity":
            return self._draws
        return {
            name: [
                draws[2 * block + (row in (1, 2 + column))] for block in range(self._n) for row in range(self._block)
            ]
            for column, (name, draws) in enumerate(self._draws.items())
        }


def sampled(sample: Sample) -> tuple[dict[str, list[Any]], dict[str, str], bool]:
    """A sample's columns with their units, the scale of each, and whether it is for sensitivity."""
    columns = {
        name: unpacked(name, WithUnit(values, unit)) if (unit := sample._ranges[name].unit) else values
        for name, values in sample._columns.items()
    }
    scales = {name: "log" if each.is_log else "linear" for name, each in sample._ranges.items()}
    return columns, scales, sample._design == "sensitivity"


def describe_blocks(columns: Mapping[str, list[Any]]) -> str:
    """A sensitivity design as `atrm.sensitivity` reads it: a line of names, then each block's points A and B."""
    rows, step = list(zip(*columns.values(), strict=True)), len(columns) + 2
    lines = [list(columns), *(rows[start : start + 2] for start in range(0, len(rows), step))]
    return "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)


def _sobol(n: int, keys: np.ndarray) -> np.ndarray:
    """Sobol points under Owen's scrambling, in which each bit flips by a hash of those above it.

    scipy's own scrambling draws from a generator whose stream may change with its version, or numpy's.
    """
    from scipy.stats import qmc

    plain = qmc.Sobol(len(keys), scramble=False, bits=_BITS).random_base2((n - 1).bit_length())[:n]
    digits = (plain * 2**_BITS).astype(np.uint64)
    flips = np.zeros_like(digits)
    for bit in range(_BITS):
        above = (digits | 1 << _BITS) >> (bit + 1)  # the leading 1 tells prefixes of different lengths apart
        flips |= mixed(mixed(above) + keys) >> 63 << bit
    return ((digits ^ flips) + 0.5) / 2**_BITS


def _latin(n: int, keys: np.ndarray) -> np.ndarray:
    """One point in each of n strata of each parameter. From hashes too, for the same reason."""
    hashes = mixed(mixed(np.arange(n, dtype=np.uint64))[:, np.newaxis] + keys)
    return (hashes.argsort(axis=0, kind="stable") + ((mixed(hashes) >> 64 - _BITS) + 0.5) / 2**_BITS) / n


@dataclass(frozen=True)
class _Range:
    ends: tuple[float, float] = (-math.inf, math.inf)
    distribution: Any = None
    is_log: bool = False
    unit: str | None = None

    def values(self, name: str, shares: np.ndarray) -> list[Any]:
        low, high = self.ends
        if self.distribution is not None:
            numbers = _quantiles(name, self.distribution, shares)
            probed = np.append(_quantiles(name, self.distribution, _PROBES), numbers)
            if not (probed % 1).any() and abs(probed).max() < 2**53:
                return [int(number) for number in numbers]
        else:
            numbers = low * (high / low) ** shares if self.is_log else low + (high - low) * shares
        return [min(max(float(f"{number:.{_DIGITS}g}"), low), high) for number in numbers.tolist()]


def _is_distribution(given: Any) -> bool:
    return hasattr(given, "ppf") or hasattr(given, "icdf")


def _quantiles(name: str, distribution: Any, shares: np.ndarray) -> np.ndarray:
    try:
        numbers = np.asarray((getattr(distribution, "ppf", None) or distribution.icdf)(shares), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The distribution of {name!r} cannot be used: {error}. {_FORMS}") from None
    if numbers.shape != shares.shape or not np.isfinite(numbers).all():
        raise InputError(f"The distribution of {name!r} does not give one finite number a draw. Check its arguments.")
    return numbers


def _read_range(name: str, given: Any) -> _Range:
    parts = [*listed(unpacked(name, given) if is_quantity(given) else given)]
    if parts and _is_distribution(parts[0]) and [type(part) for part in parts[1:]] in ([], [str]):
        probed = _quantiles(name, parts[0], _PROBES)
        if 0 < np.ptp(probed) <= _NARROWEST * abs(probed).max():
            raise InputError(f"The distribution of {name!r} is too narrow for {_DIGITS} digits. Sample an offset.")
        unit = magnitudes(name, WithUnit(1, parts[1]))[1] if parts[1:] else None
        is_log = getattr(getattr(parts[0], "dist", None), "name", None) in _LOGARITHMIC and parts[0].support()[0] >= 0
        return _Range(distribution=parts[0], is_log=bool(is_log), unit=unit)
    if len(parts) not in (2, 3) or isinstance(given, Mapping | set) or not isinstance((*parts, "")[2], str):
        raise InputError(f"The range of {name!r} is {given!r:.80}. {_FORMS}")
    is_log = len(parts) == 3 and choice(f"scale for {name!r}:", parts[2], ("linear", "log")) == "log"
    ends, unit = magnitudes(name, [unpacked(name, end) if has_unit(end) else _unquoted(end) for end in parts[:2]])
    low, high = (finite(f"An end of the range of {name!r}", end) for end in ends)
    if high - low <= _NARROWEST * max(abs(low), abs(high)):
        remedy = "Give the low end first" if high < low else "Widen it, fix the parameter, or sample an offset"
        raise InputError(f"The range of {name!r} is from {low!r} to {high!r}. {remedy}.")
    if is_log and (low <= 0 or math.isinf(high / low)):
        raise InputError(f"The range of {name!r} starts at {low:g}. A log range needs both ends above zero.")
    return _Range((low, high), None, is_log, unit)


def _unquoted(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _named(name: str, table: dict[str, Any]) -> tuple[Any, ...]:
    """A distribution of scipy.stats, from its name and its arguments; or equal chances for a list of `values`."""
    from scipy import stats

    families = {n: each for n, each in vars(stats).items() if isinstance(each, stats.rv_continuous | stats.rv_discrete)}
    arguments = dict(table)
    chosen, unit = arguments.pop("distribution", None), arguments.pop("units", None)
    units = () if unit is None else (str(unit),)
    if chosen is None:
        if list(arguments) != ["values"] or not isinstance(table["values"], list) or not table["values"]:
            raise InputError(
                f'Write the range of {name!r} as [low, high], as {{ distribution = "norm", loc = 1, scale = 0.1 }}, '
                "or with a list of numbers, as { values = [1, 2, 5] }."
            )
        values, counts = np.unique(
            [finite(f"A value of {name!r}", _unquoted(v)) for v in table["values"]], return_counts=True
        )
        return stats.rv_discrete(values=(values, counts / counts.sum())), *units
    if (family := families.get(str(chosen).strip().casefold())) is None:
        hint = str(unknown("distribution", chosen, families)).partition(" Choose from")[0]
        raise InputError(f"{hint} For {name!r}, use a name from scipy.stats, such as norm, lognorm or randint.")
    shapes = (family.shapes or "").replace(",", " ").split()
    allowed = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    if not set(shapes) <= arguments.keys() <= set(allowed):
        raise InputError(f"For {name!r}, {chosen} takes {', '.join(allowed)}, not {', '.join(arguments) or 'nothing'}.")
    frozen = family(**{key: finite(f"{key} for {name!r}", _unquoted(value)) for key, value in arguments.items()})
    return frozen, *units
