"""What a table's cell holds, and columns of numbers."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fem_source._base.types import Array

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#na", "#nv", "null", "none"}
MISSING |= {"unavailable", "unknown"}
MISSING |= {"-", "--", "---", "–", "—"}
_NUMBER = re.compile(
    r"[+\-−]? *(\d[\d.,'’ \u00a0\u202f]*\d|\d\.?|[.,]\d+|\d+\.)([eEdD][+\-−]?\d+)?"
)
_QUANTITY = re.compile(rf"\s*(?P<number>{_NUMBER.pattern})\s*(?P<unit>[^\d\s.,;:/+-][^,;]{{0,11}})")
CLOCK = re.compile(
    r"(?P<sign>-)?(?:(?P<days>\d+)(?: ?d(?:ays?)?,? ?|\.(?=\d+:\d\d:)))?"
    r"(?P<h>\d+):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
    r"(?P<fraction>[.,]\d+|:\d{3,})?\s*(?P<half>[ap]\.?m\.?)?",
    re.IGNORECASE,
)
DATE = (
    r"\d{1,4}[-/.]\s?\d{1,2}[-/.]\s?\d{1,4}\.?|\d{1,2}[- /.]+[a-z]{3,9}[- /.,]+\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2},? \d{4}"
)
STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{DATE})"
    r"(?:(?:T|_|,?\s+)(?P<clock>\d\d?:[\d:.,]+(?:\s*[ap]\.?m\.?)?)"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?)?",
    re.IGNORECASE,
)
_SPACES = "'’ \u00a0\u202f"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans({mark: ".", **dict.fromkeys(other + _SPACES)})
    for mark, other in (".,", ",.")
}
_SPELLINGS = str.maketrans("−dD", "-ee")
VALUES = ("number", "clock", "stamp")


@lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """One of "missing", "number", "clock", "stamp" and "text"."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "missing"
    cell = limit_in(cell) or cell
    if _NUMBER.fullmatch(cell) and any(p.fullmatch(_respelled(cell)) for p in _PATTERNS.values()):
        return "number"
    return "clock" if CLOCK.fullmatch(cell) else "stamp" if STAMP.fullmatch(cell) else "text"


def limit_in(cell: str) -> str | None:
    """The number in a cell such as "<0.01", which holds a detection limit."""
    rest = cell.strip()[1:].removeprefix("=").strip()
    return rest if cell.lstrip().startswith(("<", "≤")) and _NUMBER.fullmatch(rest) else None


def with_unit(cell: str) -> tuple[str, str]:
    """The number and the unit in text such as "1.5 mV"; any other cell, and no unit."""
    match = _QUANTITY.fullmatch(cell) if kind(cell) == "text" else None
    return (match["number"], match["unit"].strip()) if match else (cell, "")


def decimal_mark(columns: Sequence[Sequence[str]], lines: Sequence[int], delimiter: str) -> str:
    """The mark that the numbers themselves show; an error if they leave it open."""
    first_comma = None
    proof: dict[str, tuple[int, str]] = {}
    with_commas = [column for column in columns if "," in "".join(column)]
    if not with_commas:
        return "."
    for column in columns:
        for line, cell in zip(lines, column):
            if ("," in cell or "." in cell) and kind(cell) == "number":
                cell = _respelled(limit_in(cell) or cell.strip())
                fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(fits) == 1:
                    proof.setdefault(fits[0], (line, cell))
                    break
                first_comma = first_comma or ((line, cell) if "," in cell else None)
    if len(proof) == 2:
        (a, point), (b, comma) = proof["."], proof[","]
        raise ValueError(
            f"line {a} has a decimal point ({point}) and line {b} a decimal comma ({comma}). "
            "Use one throughout."
        )
    if proof or first_comma is None or delimiter == ";":
        return next(iter(proof), "," if first_comma else ".")
    raise ValueError(
        f"line {first_comma[0]}: in {first_comma[1]} the comma may mark decimals or thousands. "
        'Say which mark is decimal, with decimal="," or decimal=".".'
    )


def numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, decimal: str, missing: set[str]
) -> Array:
    """NaN where a cell is missing."""
    text = "\n".join(cells)
    if "_" not in text and (decimal == "." or "." not in text):  # the usual, quick case
        plain = text.replace(",", ".").split("\n") if decimal == "," else cells
        odd = {cell for cell in plain if not cell[-1:].isdigit()}
        marks = {cell for cell in odd if cell.strip().lower() in MISSING | missing}
        try:
            values = np.array(["nan" if cell in marks else cell for cell in plain], dtype=float)
            if len(values) == len(cells) and not np.isinf(values).any():
                return values
        except ValueError:
            pass
    return np.array(
        [_number(cell, line, name, decimal, missing) for cell, line in zip(cells, lines)]
    )


def _number(cell: str, line: int, name: str, decimal: str, missing: set[str]) -> float:
    cell = cell.strip()
    if cell.lower() in MISSING or cell.lower() in missing:
        return np.nan
    plain = _respelled(cell)
    try:
        if _PATTERNS[decimal].fullmatch(plain):
            value = float(plain.translate(_PLAIN[decimal]))
            if abs(value) < np.inf:
                return value
    except ValueError:
        pass
    raise ValueError(
        f"line {line}: {cell[:40]!r} in column {name} is not a number with the decimal mark "
        f"{decimal!r}. Correct it, or if it marks a missing value, pass missing={cell[:40]!r}."
    )


def _respelled(cell: str) -> str:
    return re.sub(r"^([+-]) +", r"\1", cell.translate(_SPELLINGS))
