"""Values with units. They become µm, s and molecules, and pint is imported only when one is read."""

import dataclasses
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

from atrm._errors import InputError

_RAISED, _LOWERED = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"
_QUANTITY = re.compile(
    r"""(?: (?P<digits> [+-]? (?:\d+\.?\d*|\.\d+) (?:e[+-]?\d+)? ) (?: \s*[x×*·]\s* (?=10(?:\^|\*\*)) )? )??
        (?: 10 (?:\^|\*\*) (?P<power>[+-]?\d{1,3}) | (?<=[\d.]) (?![\d.]|e[+-]?\d|\^|\*\*|\s*[x×*·]\s*10) )
        \s* (?P<unit> \S.* )?""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
# Names, each with at most one small power. pint would work out any expression, however long that takes.
_UNIT = re.compile(r"(?:[ */()]|1(?![\d.])|[^\W\d]+(?![^\W\d])(?:\^-?\d)?(?![\d^])|(?<=\))\^-?\d(?![\d^]))+")
_LONGEST = 80


@dataclasses.dataclass(frozen=True)
class Dimension:
    """Powers of length and time. Molecules are counted, so a value may leave out their power, `amount`."""

    length: int = 0
    time: int = 0
    amount: int = dataclasses.field(default=0, compare=False)

    def __str__(self) -> str:
        powers = {"molecules": max(self.amount, 0), "µm": self.length, "s": self.time}
        raised = str.maketrans(_LOWERED, _RAISED)
        names = {n: n + (str(abs(p)).translate(raised) if abs(p) > 1 else "") for n, p in powers.items() if p}
        above = " ".join(names[name] for name in names if powers[name] > 0) or "1"
        return "/".join([above, *(names[name] for name in names if powers[name] < 0)])


LENGTH, TIME, DIFFUSIVITY, COUNT = Dimension(length=1), Dimension(time=1), Dimension(2, -1), Dimension(amount=1)


def concentration(dimensions: int) -> Dimension:
    return Dimension(-dimensions, 0, 1)


def flux(dimensions: int) -> Dimension:
    return Dimension(1 - dimensions, -1, 1)


def rate(order: int, dimensions: int) -> Dimension:
    return Dimension((order - 1) * dimensions, -1, 1 - order)


_FAMILIAR = {
    LENGTH: "a length, such as '2 um'",
    TIME: "a time, such as '5 ms'",
    DIFFUSIVITY: "an area per time, such as '3 um^2/s'",
    COUNT: "a number of molecules",
    rate(1, 3): "a rate per time, such as '0.1 /s'",
    rate(0, 3): "a concentration per time, such as '5 nM/s'",
    rate(2, 3): "a rate per concentration and time, such as '1e6 /M/s'",
    rate(3, 3): "a rate per concentration squared and time, such as '1e12 /M^2/s'",
    concentration(3): "a concentration, such as '10 nM'",
}


class Measured(float):
    """A number in µm, s and molecules that remembers its dimension. Arithmetic gives plain floats."""

    __slots__ = ("dimension", "written")
    dimension: Dimension
    written: str | None  # the user's own text, for messages; a pickle leaves it out

    def __new__(cls, number: float, dimension: Dimension, written: str | None = None) -> "Measured":
        measured = super().__new__(cls, number)
        measured.dimension, measured.written = dimension, written
        return measured

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (float(self), *dataclasses.astuple(self.dimension))


def restore(number: float, *powers: int) -> Measured:
    """Pickles name this function."""
    return Measured(number, Dimension(*powers))


def _is_pint(value: Any) -> bool:
    return hasattr(type(value), "magnitude") and hasattr(type(value), "dimensionality")


def _read(text: str) -> tuple[float, str] | None:
    text = re.sub(f"[{_RAISED}]+", lambda raised: "^" + raised[0].translate(str.maketrans(_RAISED, _LOWERED)), text)
    match = _QUANTITY.fullmatch(" ".join(text.replace("−", "-").replace("–", "-").split()))
    if not match or not match["unit"]:
        return None
    return float(f"{float(match['digits'] or 1) * float('1e' + (match['power'] or '0')):.16g}"), match["unit"]


def has_unit(value: Any) -> bool:
    """Whether this is a pint quantity, a Measured, or text that is a number followed by more."""
    return _read(value) is not None if isinstance(value, str) else isinstance(value, Measured) or _is_pint(value)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias particle = item = copies = cells")
    return registry


@lru_cache(maxsize=256)
def _meaning(unit: str) -> tuple[float, Dimension, str]:
    """The size of a unit in µm, s and molecules, its dimension, and its usual symbol."""
    text = re.sub(r"\bper\b", "/", re.sub(r"[·⋅×]|\.(?=[^\W\d])", "*", unit.replace("**", "^"))).lstrip("* ")
    text = re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", re.sub(r" ?\^ ?(?:[({](-?\d)[)}])?", r"^\1", text))
    text = "1" + text if text.startswith("/") else text
    if len(text) > _LONGEST or not _UNIT.fullmatch(text):
        raise ValueError("it is not a number followed by a unit")
    registry = _registry()
    try:
        one = registry.Quantity(1.0, registry.parse_units(text))
    except Exception as error:  # pint's parser raises many kinds
        names = getattr(error, "unit_names", None)
        raise ValueError(f"{names[0]!r} is not a unit" if names else "its unit is not well formed") from None
    powers = dict(one.dimensionality)
    dimension = Dimension(*(round(powers.pop(name, 0)) for name in ("[length]", "[time]", "[substance]")))
    if powers == {"[mass]": 1} and dimension.length <= 0 and not dimension.time:
        raise ValueError("its unit has a mass. Divide by the molar mass, to get moles")
    if powers:
        raise ValueError("its unit is not made of lengths, times and amounts")
    size = one.to(registry.um**dimension.length * registry.s**dimension.time * registry.particle**dimension.amount)
    symbol = f"{one.units:~P}".replace("μ", "µ").replace("particle", "molecules").replace("molec/", "molecules/")
    return float(f"{size.magnitude:.15g}"), dimension, symbol


def _parts(name: str, value: Any) -> tuple[Any, tuple[float, Dimension, str]]:
    if isinstance(value, Measured):
        return float(value), (1.0, value.dimension, str(value.dimension))
    try:
        if _is_pint(value):
            return value.magnitude, _meaning(f"{value.units:C}")
        if not isinstance(value, str) or not (parts := _read(value)):
            raise ValueError("it is not a number followed by a unit")
        return parts[0], _meaning(parts[1])
    except ValueError as error:
        raise InputError(
            f"{name} is {shown(value):.80}, and {error}. Write it like '2.5 um', '3 um^2/s' or '1e6 /M/s'."
        ) from None


def split(name: str, value: Any) -> tuple[Any, str]:
    """The magnitude, an array if the quantity holds one, and the symbol of its unit."""
    magnitude, (_, _, symbol) = _parts(name, value)
    return magnitude, symbol


def measure(name: str, value: Any) -> Measured:
    magnitude, (size, dimension, _) = _parts(name, value)
    if getattr(magnitude, "ndim", 0):
        raise InputError(f"{name} is {shown(value):.80}. Give one value.")
    written = value if isinstance(value, str) else getattr(value, "written", None)
    return Measured(float(magnitude) if size == 1 else float(f"{magnitude * size:.15g}"), dimension, written)


def convert(name: str, value: Any, unit: str) -> float:
    """The magnitude in another unit."""
    one, (magnitude, (size, _, _)) = measure(f"The unit of {name}", f"1 {unit}"), _parts(name, value)
    expect(name, measure(name, value), one.dimension, any_amount=True)
    return float(magnitude) if size == one else float(f"{magnitude * size / one:.14g}")


def shown(value: Any) -> str:
    if isinstance(value, Measured):
        return repr(value.written) if value.written else f"{value:.6g} {value.dimension}".replace(" 1/", " /")
    return repr(value) if isinstance(value, str) else f"{value:~P}" if _is_pint(value) else repr(value)


def expect(name: str, value: Any, dimension: Dimension, advice: str = "", any_amount: bool = False) -> None:
    """Refuse a value whose unit has another dimension. A plain number passes."""
    if not has_unit(value):
        return
    found = measure(name, value).dimension
    if found != dimension or not (any_amount or found.amount in (0, dimension.amount)):
        wanted = _FAMILIAR.get(dimension, f"a value such as '1 {dimension}'".replace("1 1/", "1 /"))
        mole = ", per amount of substance" if found.amount < 0 and found == dimension else ""
        if re.search(r"/ ?[mµμunp]?M[ *·.]?(s|min|h)\b", shown(value)):
            advice += " Each unit that divides needs its own slash, as in /M/s."
        raise InputError(
            f"{name} is {shown(value)}, which has the dimension of {found}{mole}. "
            f"Give {wanted}, with the dimension of {dimension}.{advice}"
        )


def any_measured(value: Any) -> bool:
    """Whether there is a Measured anywhere within dataclasses, dicts and lists."""
    if isinstance(value, float | int | str | None):
        return isinstance(value, Measured)
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    return isinstance(value, list | tuple) and any(map(any_measured, value))
