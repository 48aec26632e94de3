"""Tell a table's titles, header and comments from its data, losing no row unnoticed."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from fem_source._base.trust import warn
from fem_source._files.tables.cells import VALUES, kind, with_unit
from fem_source._files.tables.grid import WORD, Grid, Row, is_comment
from fem_source._files.tables.names import (
    is_any_unit,
    is_time_name,
    is_unit,
    time_likeness,
    time_unit,
)

_LISTED = 8  # columns, in a message
_SAMPLE = 2000  # rows from which the layout is learned


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # all of one width
    lines: list[int]
    kinds: list[str]  # of each column
    headers: list[list[str]]  # the rows above the data that span the columns, top first
    header_line: int | None
    short: dict[int, int]  # the lines that stopped early, and after how many cells
    units: dict[int, str]  # by column, where each number had one after it
    skipped: int  # lines that are neither blank, nor the header, nor data

    @property
    def names(self) -> list[str]:
        return self.headers[0] if self.headers else [""] * len(self.kinds)

    def head(self, count: int) -> "Table":
        return replace(self, rows=self.rows[:count], lines=self.lines[:count])

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def labels(self, index: int) -> list[str]:
        own = [f"[{self.units[index]}]"] if index in self.units else []
        return [header[index] for header in self.headers] + own

    def title(self, index: int) -> str:
        return repr(self.names[index]) if self.names[index] else str(index + 1)

    def titles(self, indices: Iterable[int]) -> str:
        """The first few."""
        titles = list(map(self.title, indices))
        more = f" and {len(titles) - _LISTED} more" * (len(titles) > _LISTED)
        return ", ".join(titles[:_LISTED]) + more or "none"


def find_table(grid: Grid, skip_rows: int, has_time: bool = True) -> Table:
    top = next((i for i, line in enumerate(grid.lines) if line > skip_rows), len(grid.rows))
    grid, units = _without_units(grid, top)
    is_full = lambda row: _values(row) > has_time and not is_comment(row[0])
    sample = list(filter(is_full, grid.rows[top : top + _SAMPLE]))
    if not sample:
        raise ValueError(
            "no row holds a time and a reading. Check that this is the right file; if its "
            "cells are separated unusually, pass delimiter=."
        )
    shape = lambda row: next((i, k) for i, k in enumerate(map(kind, row)) if k in VALUES)
    (key, key_kind), _ = Counter(map(shape, sample[len(sample) // 2 :])).most_common(1)[0]
    later = _later_time(grid.rows[top : top + 100], sample[-1], key)
    # Where readings come before the time, a row that lacks the first is data all the same.
    is_timed = lambda row: (
        later is not None and len(row) == len(sample[-1]) and kind(row[later]) in VALUES
    )
    has_key = lambda row: (
        len(row) > key
        and not is_comment(row[0])
        and (kind(row[key]) == key_kind or (kind(row[key]) == "missing" and is_timed(row)))
    )
    # Where the data begin with empty cells, a row with a word there holds a setting.
    is_blank_led = not has_time and all(_is_blank(row[:key]) for row in sample[-3:])
    is_data = lambda row: (
        has_key(row) and is_full(row) and (_is_blank(row[:key]) or not is_blank_led)
    )
    first = next(i for i in range(top, len(grid.rows)) if is_data(grid.rows[i]))
    # Readings may all be missing in the first rows; a lone title is no such row.
    for i in range(first - 1, top - 1, -1):
        row = grid.rows[i]
        if has_key(row) and len(row) > 1 and "text" not in map(kind, row[key:]):
            first = i
        elif not _is_blank(row):
            break

    sample = list(filter(is_data, sample))
    width = max(Counter(map(len, sample)).items(), key=lambda item: (item[1], item[0]))[0]
    if grid.delimiter == " ":
        width = max(len(row) for row in sample if "text" not in map(kind, row[width:]))
    headers, header_line = _headers(grid, top, first, width, key)
    width = max([width, *map(len, headers)])
    rows, lines, short = _data(
        grid, first, width, key if later is None else later, set(grid.rows[top:first])
    )
    headers = [header + [""] * (width - len(header)) for header in headers]
    kinds = [_column_kind(rows, index) for index in range(width)]
    filled = sum(1 for row in grid.rows if (row and row[0].strip()) or not _is_blank(row))
    skipped = filled - len(rows) - len(headers)
    return Table(rows, lines, kinds, headers, header_line, short, units, skipped)


def _later_time(top: list[Row], usual: Row, key: int) -> int | None:
    """A column after the first of values that holds the time, if that one does not."""
    for row in (row for row in top if len(row) == len(usual) and not _values(row)):
        named = [
            i
            for i, cell in enumerate(row)
            if time_likeness([cell]) == 3 and kind(usual[i]) in VALUES
        ]
        if named:
            return named[0] if named[0] > key else None
    stamps = [i for i, cell in enumerate(usual) if kind(cell) == "stamp"]
    return stamps[0] if stamps and kind(usual[key]) == "number" and stamps[0] > key else None


def _without_units(grid: Grid, top: int) -> tuple[Grid, dict[int, str]]:
    """Where most numbers in a column have the same unit after them."""
    sample = [row for row in grid.rows[top : top + 400] if not _is_blank(row)]
    sample = sample[len(sample) // 2 :]
    found = Counter(
        (index, unit)
        for row in sample
        for index, cell in enumerate(row)
        if (unit := with_unit(cell)[1])
    )
    units = {
        index: unit
        for (index, unit), count in found.items()
        if 2 * count > len(sample) and _are_quantities([r[index] for r in sample if r[index:]])
    }
    if not units:
        return grid, {}
    bare = lambda i, cell: with_unit(cell)[0] if with_unit(cell)[1] == units.get(i) else cell
    rows = [tuple(bare(*item) for item in enumerate(row)) for row in grid.rows]
    return replace(grid, rows=rows), units


def _are_quantities(cells: list[str]) -> bool:
    """Whether most are numbers with something after or before them, unlike labels such as 1A."""
    is_one = lambda cell: (
        re.match(r"\W*\d+([.,]\d| \D|[°%])", cell)
        or is_any_unit(with_unit(cell)[1].replace("A", "?"))
    )
    return 2 * sum(bool(is_one(cell)) for cell in cells) > len(cells)


def _values(row: Row) -> int:
    return sum(kind(cell) in VALUES for cell in row)


def _is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def _column_kind(rows: list[Row], index: int) -> str:
    kinds = Counter(kind(row[index]) for row in rows[:: 1 + len(rows) // 300])
    if set(kinds) == {"missing"}:  # a sparse column may have slipped through the sample
        kinds = Counter(kind(cell) for cell in {row[index] for row in rows})
    if any(kinds[k] for k in VALUES):
        return max(VALUES, key=kinds.__getitem__)
    cells = [row[index] for row in rows[:300] if kind(row[index]) == "text"]
    is_numeric = _are_quantities(cells) and len(set(cells)) > 1
    return "number" if is_numeric else "text" if kinds["text"] else "missing"


def _headers(
    grid: Grid, top: int, first: int, width: int, key: int
) -> tuple[list[list[str]], int | None]:
    """The row of names first, then the rows of units and the like beside it."""
    found: list[tuple[int, list[str]]] = []
    for i in range(first - 1, max(top, first - 12) - 1, -1):
        cells = _header_cells(grid, i, width)
        filled = [cell for cell in cells if cell]
        if not filled or set("".join(filled)) <= set("-=_+: "):
            continue
        like_data = _values(grid.rows[i][key + 1 :]) and not is_comment(grid.rows[i][0])
        if like_data and not found and len(cells) >= width and not is_time_name(cells[key]):
            warn(f"Line {grid.lines[i]} has numbers but no readable time, and was left out.")
            continue
        is_timed = len(cells) == width and time_unit(cells[:1]) and is_time_name(cells[0])
        is_title = len(filled) < 2 and not all(map(is_unit, filled)) and not is_timed
        if len(cells) < 2 or (is_title and cells[key]):
            if found and not is_comment(grid.rows[i][0]):
                break
            continue
        found.insert(0, (grid.lines[i], cells))
        if any(map(is_time_name, cells)):
            above = _header_cells(grid, i - 1, width) if i > top else []
            if len(above) == len(cells) and _are_units(above) != _are_units(cells):
                pair = [above, cells] if _are_units(cells) else [cells, above]
                return [*pair, *(row for _, row in found[1:])], grid.lines[i]
            break
    named = [
        k
        for k, (_, cells) in enumerate(found)
        if any(is_time_name(c) or c.lower() == "year" for c in cells)
    ]
    plain = [k for k, (_, cells) in enumerate(found) if not any(map(is_unit, cells))]
    start = named[0] if named else plain[-1] if plain else max(len(found) - 1, 0)
    return [cells for _, cells in found[start:]], found[start][0] if found else None


def _are_units(cells: list[str]) -> bool:
    others = [cell for cell in cells if cell and not is_time_name(cell)]
    return 2 * sum(map(is_any_unit, others)) > len(others)


def _header_cells(grid: Grid, index: int, width: int) -> list[str]:
    uncomment = lambda text: re.sub(r"^\s*(#+|%+|//|!)\s*", "", text)
    if grid.delimiter != " ":
        return [(cell if k else uncomment(cell)).strip() for k, cell in enumerate(grid.rows[index])]
    line = re.sub(r'^\((".*")\)$', r"\1", uncomment(grid.text[index]).strip())
    if is_comment(grid.text[index]) and re.match(r"\w[\w ]*:\s{2,}\S", line):  # a setting
        return [line]
    # Names may hold single spaces, or have a unit after one.
    with_units = re.findall(r'"[^"]*"|[^\s(\[]*\s?[(\[][^)\]]*[)\]]|\S+', line)
    for cells in re.split(r"\s{2,}|\t", line), line.split(), with_units:
        if len(cells) == width:
            return [cell.strip('" ') for cell in cells]
    if cells := _above_columns(grid, index, width):
        return [uncomment(cells[0]), *cells[1:]]
    return with_units[:1] + [""] * (width - 1) if is_time_name(line.split("  ")[0]) else [line]


def _above_columns(grid: Grid, index: int, width: int) -> list[str]:
    """Names that start where the values below them do, however few spaces lie between them."""
    text, below = grid.text[index], grid.text[index + 1 : index + 3]
    starts = {tuple(match.start() for match in WORD.finditer(row)) for row in below if row.strip()}
    if len(starts) != 1 or len(cuts := starts.pop()) != width or "  " not in below[0].strip():
        return []
    if not all(re.fullmatch(r" \S", text[cut - 1 : cut + 1]) for cut in cuts[1:]):
        return []
    return [text[first:last].strip() for first, last in zip((0, *cuts[1:]), (*cuts[1:], None))]


def _data(
    grid: Grid, first: int, width: int, key: int, preamble: set[Row]
) -> tuple[list[Row], list[int], dict[int, int]]:
    rows, lines, short = [], [], {}
    words: list[int] = []  # lines without a time, since the last row of data
    for index in range(first, len(grid.rows)):
        row, line = grid.rows[index], grid.lines[index]
        if len(row) != width or not row[key][:1].isdigit() or (key and is_comment(row[0])):
            if _is_blank(row) or is_comment(row[0]) or row in preamble:
                continue
            if len(row) <= key or kind(row[key]) not in VALUES:
                words.append(index)
                continue
            if _values(row[width:]):
                raise ValueError(
                    f"line {line} has {len(row)} cells, and the other rows {width}. Correct it; "
                    "a decimal comma in a comma-separated file must be in quotes."
                )
            if len(row) < width and grid.delimiter == " ":
                row = _by_position(grid, index, first, width)
            elif len(row) < width:
                short[line] = len(row)
            row = (row + ("",) * width)[:width]
        if words:
            raise ValueError(
                f"line {grid.lines[words[0]]} has no readable time, but lies among the data: "
                f"{grid.delimiter.join(grid.rows[words[0]])[:60]!r}. Correct it, start it with # "
                "to make it a comment, or if the data begin below it, pass "
                f"skip_rows={grid.lines[words[0]]}."
            )
        rows.append(row)
        lines.append(line)
    if words:
        warn(f"{len(words)} line(s) with no time, from line {grid.lines[words[0]]}, were left out.")
    return rows, lines, short


def _by_position(grid: Grid, index: int, first: int, width: int) -> Row:
    """A short row between spaces: its cells must line up with those of a whole row."""
    spans = lambda i: [match.span() for match in WORD.finditer(grid.text[i])]
    nearby = sorted(
        range(max(first, index - 50), min(len(grid.rows), index + 50)), key=lambda i: abs(i - index)
    )
    whole = [i for i in nearby if len(grid.rows[i]) == width and _values(grid.rows[i]) > 1][:6]
    for edge in 0, 1:  # aligned on the left, or on the right
        edges = {tuple(span[edge] for span in spans(i))[1:] for i in whole}
        if len(edges) == 1 and all("  " in grid.text[i].strip() for i in whole):
            cells = dict(zip((span[edge] for span in spans(index)[1:]), grid.rows[index][1:]))
            if cells.keys() <= set(columns := edges.pop()):
                return (grid.rows[index][0], *(cells.get(column, "") for column in columns))
    raise ValueError(
        f"line {grid.lines[index]} has {len(grid.rows[index])} cells, and the other rows {width}. "
        "Spaces do not show which is missing: write NaN in its place."
    )
