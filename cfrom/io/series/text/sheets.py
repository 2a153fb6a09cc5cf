"""The names and the numbers in a text file of columns."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.series.components import vectors

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
# What programs and spreadsheets write for a value that they lack.
_MISSING = re.compile(r"-?nan\(\w*\)|-?1\.#(QNAN|IND)\d*|#N/A|#NV\b|#[A-Z/0]+[!?]|\bN/?A\b|\bn/a\b")
_HEAD = 200  # lines, within which the numbers begin


class Sheet(NamedTuple):
    """`rows` (places, columns). With no heading, the `names` are empty.

    DaVis writes a vector that it lacks as zero, so its sheets have `void_zeros`.
    """

    names: list[str]
    rows: Array
    time: float | None = None
    void_zeros: bool = False


def read_sheet(text: str) -> Sheet:
    """Titles and comments may come first. Columns of text are left out."""
    lines = _MISSING.sub("nan", text.replace("\N{MINUS SIGN}", "-")).split("\n")
    start, separator, numeric = _first_row(lines)
    body = [line.strip(" ").rstrip(" \t") if separator is None else line for line in lines[start:]]
    names = _heading(lines[:start], separator, len(numeric))
    columns = [i for i, is_number in enumerate(numeric) if is_number]
    rows = _numbers(body, start, separator, columns, len(numeric))
    kept = ~np.isnan(rows).all(0) | np.array([bool(names and names[i]) for i in columns])
    names = [names[i] for i, keep in zip(columns, kept, strict=True) if keep] if names else []
    davis = text.lstrip().startswith("#DaVis")
    if davis and not names:
        places, parts = ("xyz", "uvw") if kept.sum() > 5 else ("xy", "uvw")
        names = [*places, *parts, "isValid"][: kept.sum()]
    return Sheet(names, rows[:, kept], None, davis)


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader)]
    except csv.Error:
        return [line]


def _is_row(cells: list[str]) -> bool:
    count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return count > 1 and 2 * count > sum(map(bool, cells))


def _first_row(lines: list[str]) -> tuple[int, str | None, list[bool]]:
    """The first row's place and separator, and which of its cells are numbers or empty."""
    rows = [(i, s) for i, s in enumerate(lines[:_HEAD]) if s.strip() and s.lstrip()[0] not in "#%"]
    for (number, line), (_, following) in zip(rows, [*rows[1:], *rows[-1:]], strict=True):
        bare = re.sub(r'"[^"]*"', "0", line.strip())
        spaced = re.search(r"\w +[-+.\w]", bare) and ", " not in bare
        separator = next(
            (s for s in ";\t" if s in bare), None if spaced or "," not in bare else ","
        )
        cells = _cells(line, separator)
        if _is_row(cells) and len(_cells(following, separator)) == len(cells):
            # A faulty cell makes neither a title of its row, nor text of its column.
            table = {i: _cells(text, separator) for i, text in rows}
            table = {i: row for i, row in table.items() if len(row) == len(cells) and _is_row(row)}
            while number - 1 in table:
                number -= 1
            columns = zip(*table.values(), strict=True)
            numeric = [any(not c or _NUMBER.fullmatch(c) for c in column) for column in columns]
            return number, separator, numeric
    raise InputError(
        "It has no rows of numbers. A frame needs one for each place, with x, y, u, v."
    )


def _heading(lines: list[str], separator: str | None, count: int) -> list[str]:
    """The last line with a name for each column, or an earlier one if that has the coordinates."""

    def readings(line: str) -> Iterator[list[str]]:
        line = line.lstrip().lstrip("#%").strip(" ")
        yield re.findall(r'"([^"]*)"', line) if line.startswith("DaVis") else []
        if not line.startswith("DaVis"):
            yield from (_cells(line, mark) for mark in (separator or "\t", ",", ";"))
            yield [name.strip() for name in re.findall(r"[^\[\]()]+[\[(][^\])]*[\])]", line)]
            yield _cells(line.strip(), None)

    found = [
        [*names, *[""] * (count - len(names))]
        for line in reversed(lines)
        for names in readings(line)
        # The rows may end with a separator that the heading lacks.
        if any(names) and (len(names) == count or (separator and len(names) == count - 1))
    ]
    known = [names for names in found if vectors(names)]
    plain = [names for names in found if all(names) and "position" not in names]
    return (known or plain or [[]])[0]


def _numbers(
    body: list[str], start: int, separator: str | None, columns: list[int], count: int
) -> Array:
    lines = enumerate(body, start + 1)
    rows = [(i, s) for i, s in lines if s.strip(' \t,;"') and s.lstrip()[0] not in "#%"]
    text = "\n".join(line for _, line in rows)
    if separator != ",":
        text = text.replace(",", ".")
    if separator and re.search(f"(?m)^ *{separator}|{separator} *({separator}|$)", text):
        text = re.sub(f"(?m)(?:^|(?<={separator})) *(?={separator}|$)", "nan", text)
    try:
        wanted = columns if len(columns) < count else None
        return np.loadtxt(
            io.StringIO(text), delimiter=separator, quotechar='"', usecols=wanted, ndmin=2
        )
    except ValueError:
        return np.array([_row(number, line, separator, columns, count) for number, line in rows])


def _row(number: int, line: str, separator: str | None, columns: list[int], count: int) -> Array:
    """The slow way, which reads more spellings and can name a fault."""
    cells = _cells(line.partition(" #")[0], separator)
    if len(cells) != count:
        raise InputError(f"Line {number} has {len(cells)} columns, and the first row has {count}.")
    for cell in (cells[i] for i in columns if cells[i] and not _NUMBER.fullmatch(cells[i])):
        raise InputError(f"In line {number}, {cell[:40]!r} is no number.")
    return np.array(
        [re.sub("[dD]", "e", cells[i].replace(",", ".")) or "nan" for i in columns], float
    )
