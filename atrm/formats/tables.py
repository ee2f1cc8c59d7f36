"""Read a table of parameters from a CSV file, as people and spreadsheets save it."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from atrm._errors import InputError
from atrm._units import has_unit
from atrm.formats.decimal_marks import DecimalMark, readings
from atrm.formats.toml import decode

MAX_BYTES = 50_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000

_DELIMITERS = ";\t,| "  # the first wins a tie, so that a lone column keeps its decimal commas
_TITLE_LINES = 50
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NAME_AND_UNIT = re.compile(r"(.*\S) ?(?:\(([^\[\]]+)\)|\[(.+)\])")
_MISSING = re.compile(r"|-|n/?a|nan|null|#[\w/]+[!?]|#n/a|#nv|#+", re.IGNORECASE)
_WORDS = {"true": True, "false": False, "none": None}


class Table(NamedTuple):
    columns: dict[str, list[Any]]  # numbers, booleans, None or text
    units: dict[str, str]  # from headings such as "k (1/s)"


class _Row(NamedTuple):
    line: int
    cells: list[str]  # up to the last that is not blank


def read_table(path: Path, kinds: Mapping[str, str | None], check_names: Callable[[list[str]], None]) -> Table:
    """`kinds` has the names that the header may hold, each with "number", "boolean" or "text" if that is known.

    `check_names` sees the header first, so that nobody corrects the cells of a column that has to go.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the table {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        if len(data) > MAX_BYTES:
            raise InputError(f"The file is over {MAX_BYTES:,} bytes, the limit for a table. Split it.")
        if data.startswith(_WORKBOOKS):
            raise InputError("This is a workbook or an archive. Save its sheet as CSV.")
        text = decode(data)
        if is_legacy := re.search("[\udc80-\udcff]", text) is not None:
            text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        if "\0" in text:
            raise InputError("This is not a text file. Save it as CSV, in UTF-8.")
        table, doubts = _parse(text, kinds, check_names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    texts = itertools.chain(table.columns, table.units.values(), *table.columns.values()) if is_legacy else ()
    if guess := next((text for text in texts if isinstance(text, str) and re.search("[^ -~µ]", text)), None):
        doubts.append(f"It is not in UTF-8, and is read as Windows-1252. If {guess!r} is wrong, save it as UTF-8.")
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", RuntimeWarning, stacklevel=2)
    return table


def _parse(
    text: str, kinds: Mapping[str, str | None], check_names: Callable[[list[str]], None]
) -> tuple[Table, list[str]]:
    delimiters = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text, delimiters = text[declared.end() :], declared[1].replace('"', ",")
    delimiter, header = _find_header(text, delimiters, kinds)
    body = (row for row in _rows(text, delimiter, header.line - 1) if row.cells != header.cells)
    rows = list(itertools.islice(body, MAX_ROWS + 1))
    if not rows:
        raise InputError(f"There is no row below the header on line {header.line}. Add one for each point.")
    if len(rows) > MAX_ROWS or len(header.cells) > MAX_COLUMNS:
        raise InputError(f"The limit for a table is {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Split it.")
    cells, units = _columns(header, rows, kinds)
    check_names(list(cells))
    numeric = {name: column for name, column in cells.items() if not _is_text(column, kinds.get(name))}
    mark = DecimalMark(itertools.chain(*numeric.values()), delimiter if len(header.cells) > 1 else None)
    lines = [row.line for row in rows]
    columns = {
        name: _values(name, cells[name], lines, kinds.get(name), mark if name in numeric else None) for name in cells
    }
    return Table(columns, units), mark.doubts


def _rows(text: str, delimiter: str, skipped: int = 0, strict: bool = True) -> Iterator[_Row]:
    """The rows that are not blank, with plain spaces."""
    lines = itertools.islice(io.StringIO(text), skipped, None)
    padding = re.compile(r'(?<=")[ ]+(?=[,;\t|]|$)')  # after a closing quote, which a strict reader refuses
    reader = csv.reader(
        (padding.sub("", line) for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = skipped + 1
    try:
        for fields in reader:
            cells = [" ".join(re.sub("[\u200b\ufeff]", "", field).split()) for field in fields]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Row(line, cells)
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {line} cannot be read ({error}). Check that its quotes are in pairs.") from None


def _find_header(text: str, delimiters: str, kinds: Mapping[str, str | None]) -> tuple[str, _Row]:
    """The delimiter and the early row that give most of the known names; without any, the widest row of text."""
    known, start = {name.casefold() for name in kinds}, text[:1_000_000]

    def merit(candidate: tuple[str, _Row]) -> tuple[int, ...]:
        delimiter, row = candidate
        names = [_heading(cell, kinds)[0].casefold() for cell in row.cells if cell]
        found = len(known.intersection(names))
        return found, found - len(names) if found else len(row.cells) * (delimiter != " "), -row.line

    candidates = [
        (delimiter, row)
        for delimiter in delimiters
        for row in itertools.islice(_rows(start, delimiter, strict=False), _TITLE_LINES)
        if not any(map(readings, row.cells))
    ]
    best = max(candidates, key=merit, default=None)
    above = (
        itertools.takewhile(lambda row: best and row.line < best[1].line, _rows(start, best[0], strict=False))
        if best
        else ()
    )
    if best is None or any(
        len(row.cells) >= len(best[1].cells) and readings(row.cells[-1]) for row in above if not merit(best)[0]
    ):
        raise InputError("There is no header. Start the table with a row that has the name of each parameter.")
    return best


def _heading(cell: str, kinds: Mapping[str, str | None]) -> tuple[str, str | None]:
    name = cell if cell in kinds else re.sub(r"^# ?|^Unnamed: \d+$", "", cell)  # as numpy and pandas write them
    parts = None if name in kinds or len(name) > 200 else _NAME_AND_UNIT.fullmatch(name)
    return (parts[1], parts[2] or parts[3]) if parts else (name, None)


def _columns(
    header: _Row, rows: list[_Row], kinds: Mapping[str, str | None]
) -> tuple[dict[str, list[str]], dict[str, str]]:
    width = len(header.cells)
    if long := next((row for row in rows if len(row.cells) > width), None):
        raise InputError(
            f"Line {long.line} has {len(long.cells)} cells, and the header on line {header.line} has {width}. "
            "Name every column, and put quotes round a cell that holds a comma."
        )
    columns: dict[str, list[str]] = {}
    units: dict[str, str] = {}
    for position, (name, unit) in enumerate(_heading(cell, kinds) for cell in header.cells):
        cells = [row.cells[position] if position < len(row.cells) else "" for row in rows]
        if name in columns:
            raise InputError(f"The header on line {header.line} has {name!r} twice. Keep one.")
        if name:
            columns[name] = cells
            units |= {name: unit} if unit else {}
        elif any(cells) and (columns or not _is_index(cells)):
            raise InputError(f"Column {position + 1} has values, but no name on line {header.line}. Name or remove it.")
    if not columns:
        raise InputError(f"The header on line {header.line} names no parameter. Name each column.")
    return columns, units


def _is_index(cells: list[str]) -> bool:
    """Row numbers or labels, as pandas and R write them."""
    return all(cell.isdigit() or not readings(cell) for cell in cells)


def _is_text(cells: list[str], kind: str | None) -> bool:
    """Where the parameter does not say, 007 is a label, as it is in a study."""
    return kind == "text" or (kind is None and any(re.fullmatch(r"0\d+", cell) for cell in cells))


def _values(name: str, cells: list[str], lines: list[int], kind: str | None, mark: DecimalMark | None) -> list[Any]:
    has_numbers = kind == "number" or (mark is not None and any(map(readings, cells)))
    has_booleans = kind == "boolean" or (mark is not None and any(c.casefold() in ("true", "false") for c in cells))

    def value(cell: str) -> Any:
        if not cell or (mark and _MISSING.fullmatch(cell)):
            raise InputError("has no value. Fill it in, or remove the row")
        if mark is None:
            return cell
        if cell == "None" or ((has_numbers or has_booleans) and cell.casefold() in _WORDS and kind != "number"):
            return _WORDS[cell.casefold()]
        if readings(cell):
            number = mark.read(cell)
            return bool(number) if kind == "boolean" and number in (0, 1) else number
        if (has_numbers or has_booleans) and not (kind == "number" and has_unit(cell)):
            wanted = "a number, like 2500, 2.5 or 1e-4" if has_numbers else "true or false"
            raise InputError(f"should be {wanted}. Correct it, or remove the row if it is a note")
        return cell

    values = []
    for line, cell in zip(lines, cells, strict=True):
        try:
            values.append(value(cell))
        except InputError as error:
            raise InputError(f"On line {line}, {name} = {cell!r:.80} {error}.") from None
    return values
