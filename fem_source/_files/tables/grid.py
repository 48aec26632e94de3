"""A text file or a workbook as rows of cells, each with its line number."""

import csv
import datetime
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from fem_source._base import memory
from fem_source._base.guest import muted
from fem_source._files.tables.cells import DATE, VALUES, kind, with_unit
from fem_source._files.text import decode

Row = tuple[str, ...]
_MEMORY = 15  # bytes for each one in the file
_LONGEST = 3650  # days: a larger number in a workbook's time format is a date
_DELIMITERS = ("\t", ";", "|", ",", " ")
# A spreadsheet's error value, such as #N/A or #DIV/0!, is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[\w/]+[!?]\s*($|[,;|\t]|\s[-\d]))|%|//|!)", re.IGNORECASE)
# Between spaces: quoted text, a date with its clock, or a plain word.
WORD = re.compile(
    rf'"[^"]*"|(?:(?:{DATE}),? +)?\d+:[\d:.,]+(?: ?[ap]m\b)?(?=\s|$)|\S+', re.IGNORECASE
)


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    lines: Sequence[int]
    delimiter: str
    text: Sequence[str] = ()  # the lines themselves, where spaces separate the cells


def is_comment(cell: str) -> bool:
    return bool(_COMMENT.match(cell))


def read(
    path: Path, max_bytes: float, encoding: str | None, delimiter: str | None, sheet: str | None
) -> Grid:
    _check_size(path.stat().st_size, max_bytes)
    with open(path, "rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        return _workbook(path, max_bytes, sheet)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError("it is an old or protected Excel file. Save it as .xlsx or CSV.")
    text = decode(path.read_bytes(), encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not a text table or a workbook. Export it as CSV or .xlsx.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = _unquoted(lines)
    delimiter = delimiter or _delimiter([*lines[:400], *lines[400:][-100:]])
    if delimiter == " ":
        if any(re.search(r"(^|\s)\+ +\d", line) for line in lines[:400] if not is_comment(line)):
            lines = [re.sub(r"(?<!\S)([+-])( +)(?=\d)", r"\2\1", line) for line in lines]
        plain = not re.search('[":]', "\n".join(lines[400:]))
        split = lambda i, line: tuple(line.split()) if plain and i >= 400 else _words(line)
        return Grid(
            [split(*item) for item in enumerate(lines)], range(1, len(lines) + 1), " ", lines
        )
    return _delimited(lines, delimiter)


def _check_size(size: int, max_bytes: float) -> None:
    if size > max_bytes:
        raise ValueError(
            f"it holds {size:,} bytes, over the limit of {max_bytes:,.0f}. Thin the record, or "
            f"raise the limit with max_bytes= if memory allows about {_MEMORY} times the size."
        )
    memory.require(_MEMORY * size, "Reading this table", memory.THIN)


def _unquoted(lines: list[str]) -> list[str]:
    """A spreadsheet that took each row for one cell writes it back in quotes."""
    whole = re.compile(r'"((?:[^"]|"")*)"[,;\t ]*')
    holds_a_row = lambda match: match and len(re.split(r"[,;|\t]|\s+", match[1].strip())) > 1
    some = [line for line in lines[:400] if line.strip()]
    if 2 * sum(bool(holds_a_row(whole.fullmatch(line))) for line in some) <= len(some):
        return lines
    return [m[1].replace('""', '"') if (m := whole.fullmatch(line)) else line for line in lines]


def without_marks(grid: Grid, marks: set[str]) -> Grid:
    """With the user's words for a missing reading, given in lower case, replaced by ours."""
    if not (marks := {mark for mark in marks if kind(mark) == "text"}):
        return grid
    plain = lambda cell: "nan" if cell.strip().lower() in marks else cell
    return replace(grid, rows=[tuple(map(plain, row)) for row in grid.rows])


def _words(line: str) -> Row:
    return tuple(word.strip('"') for word in WORD.findall(line))


def _delimiter(lines: list[str]) -> str:
    """The one that cuts the most lines cleanly into values; of equals, the least ambiguous."""

    def cleanliness(delimiter: str) -> float:
        total = 0.0
        for line in (line[:2000] for line in lines if not is_comment(line)):
            cells = (
                _words(line) if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
            )
            kinds = [kind(cell if delimiter == " " else with_unit(cell)[0]) for cell in cells]
            values = sum(found in VALUES for found in kinds)
            if values and values + kinds.count("missing") > 1:
                total += 1 - 0.5 * kinds.count("text") / len(kinds)
        return total

    scores = [cleanliness(delimiter) for delimiter in _DELIMITERS]
    # A tab, semicolon or bar is never part of a value, so it wins whenever it works at all.
    sure = [d for d, score in zip(_DELIMITERS[:3], scores) if score > 0.6 * max(scores)]
    return sure[0] if sure else "," if scores[3] >= scores[4] else " "


def _delimited(lines: list[str], delimiter: str) -> Grid:
    # A stray quote in a comment must not swallow the lines after it.
    safe = ((line.replace('"', "") if line[:1] in "#%/!" else line) + "\n" for line in lines)
    reader = csv.reader(safe, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows, ends = [], [0]
    try:
        for row in reader:
            rows.append(tuple(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(
            f"line {ends[-1] + 1} has an unclosed quote or a huge cell ({error})."
        ) from None
    if len(rows) < len(lines):
        for first, last in zip(ends, ends[1:]):
            swallowed = (line.split(delimiter)[0].strip('" ') for line in lines[first + 1 : last])
            if any(kind(cell) in VALUES for cell in swallowed):
                raise ValueError(f"line {first + 1} has an unclosed quote. Close or remove it.")
    return Grid(rows, [end + 1 for end in ends[:-1]], delimiter)


def _workbook(path: Path, max_bytes: float, sheet: str | None) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:
        raise ValueError("the workbook is truncated or damaged. Save it again.") from None
    _check_size(unpacked, max_bytes)
    try:
        with open(path, "rb") as file, muted("openpyxl"):  # it warns of styles and the like
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            book._date_formats = set()  # noqa: SLF001  (it would round times to milliseconds)
            names = [page.title for page in book.worksheets]
            wanted = [name for name in names if sheet is None or name.lower() == str(sheet).lower()]
            pages = {name: _sheet_rows(book[name]) for name in wanted}
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"it is not a readable .xlsx workbook ({error}). Save it again.") from None
    tables = [name for name, rows in pages.items() if sheet is not None or _is_table(rows)]
    if len(tables) != 1:
        found = (
            f"{len(tables)} sheets hold a table" if sheet is None else f"it has no sheet {sheet!r}"
        )
        raise ValueError(f"{found}. Choose one of {names} with sheet=.")
    rows = pages[tables[0]]
    return Grid(rows, range(1, len(rows) + 1), "\t")


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    rows = [tuple(_as_text(cell, page.parent.epoch) for cell in row) for row in page.iter_rows()]
    width = max(map(len, rows), default=0)
    return [row + ("",) * (width - len(row)) for row in rows]


def _is_table(rows: Iterable[Row]) -> bool:
    numeric = (row for row in rows if sum(kind(with_unit(cell)[0]) in VALUES for cell in row) > 1)
    return next(numeric, None) is not None


def _as_text(cell: Any, epoch: datetime.datetime) -> str:
    """A workbook keeps times as numbers of days, which only their format marks."""
    value = cell.value
    if not isinstance(value, int | float) or not _is_time_format(cell.number_format):
        return "" if value is None else str(value)
    if value > _LONGEST:  # a double holds so late a moment to about a microsecond
        return str(epoch + datetime.timedelta(seconds=round(86400 * value, 5)))
    minutes, seconds = divmod(round(86400 * abs(value), 6), 60)
    return f"{'-' * (value < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"


@cache
def _is_time_format(code: str) -> bool:
    from openpyxl.styles.numbers import is_date_format

    return bool(is_date_format(code))
