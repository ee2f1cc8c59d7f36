"""Numbers as spreadsheets write them, with either decimal mark and with separators of thousands."""

import re
from collections.abc import Iterable

from atrm._errors import InputError

_LONGEST = 100
_WRAPPED = re.compile(r"""'(.*)|="(.*)\"""")  # the ways to keep a spreadsheet from reformatting a cell
_FORMS = {
    mark: re.compile(
        rf"""(?P<sign>[+-]?) (?=[{mark}]?\d)
        (?P<whole> \d* | [1-9]\d{{0,2}} (?P<separator>[{other}\ '’]) (?:\d{{2,3}}(?P=separator))* \d{{3}} )
        (?P<fraction>[{mark}]\d*)? (?P<power>e[+-]?\d+)? (?P<percent>\ ?%)?""",
        re.ASCII | re.IGNORECASE | re.VERBOSE,
    )
    for mark, other in (".,", ",.")
}


def readings(cell: str) -> dict[str, float]:
    """The number that a cell holds, by each decimal mark under which it is one."""
    if len(cell) > _LONGEST:
        return {}
    if wrapped := _WRAPPED.fullmatch(cell):
        cell = wrapped[1] or wrapped[2] or ""
    cell = cell.replace("−", "-").replace("–", "-")
    if cell.casefold() in ("inf", "+inf", "-inf"):
        return dict.fromkeys(_FORMS, float(cell))
    return {mark: _number(match) for mark, form in _FORMS.items() if (match := form.fullmatch(cell))}


def _number(match: re.Match[str]) -> float:
    whole = match["sign"] + (re.sub(r"\D", "", match["whole"]) or "0")
    if not (match["fraction"] or match["power"] or match["percent"]):
        return int(whole)
    power = int((match["power"] or "e0")[1:]) - 2 * bool(match["percent"])
    return float(f"{whole}.{(match['fraction'] or '')[1:]}e{power}")


class DecimalMark:
    """Settles cells such as 1,234, which read two ways, by the other cells of their file."""

    def __init__(self, cells: Iterable[str], delimiter: str | None) -> None:
        self._shown = {mark for found in map(readings, set(cells)) if len(found) == 1 for mark in found}
        self._delimiter = delimiter
        self.doubts: list[str] = []

    def read(self, cell: str) -> float:
        found = readings(cell)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        marks = self._shown | ({"."} if "." in cell and self._delimiter == "," else set())
        if len(marks) == 1:
            return found[min(marks)]
        if not marks and "." in cell and self._delimiter != ";":
            self.doubts = self.doubts or [f"{cell} is read as a decimal. If it is {found[',']}, remove its point."]
            return found["."]
        low, high = sorted(found.values())
        raise InputError(
            f"could be {low!r} or {high!r}, and the other cells do not settle it. "
            "Write it without a separator of thousands, or with a fourth decimal"
        )
