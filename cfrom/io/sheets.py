"""The rows, the numbers and the clock times of a CSV file, as a spreadsheet saves it."""

import contextlib
import csv
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.io.files import check_file, decode

_TYPED = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
    }
)
_STARTS_NUMBER = re.compile(r"""[\s"',;]*([-+]?[.,]?\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)
_ENDS_NUMBER = re.compile(r"""[,;\t][\s"]*[-+]?[\d.,]*\d[\s",;]*$""")
# A spreadsheet writes its errors with a # too, in any language: #DIV/0!, #N/A, #¡VALOR!, #ЗНАЧ!
_ERROR = re.compile(
    r'[\s"]*#([^\s,;"]+[!?]|[^\W\d_]{1,2}/[^\W\d_]{1,3}|NV|#{3,}|[A-ZÀ-Ý]{3,}[^\s,;"a-z]*)"?\s*[,;\t]'
)
_COMMENT = re.compile(r'^[\s"]*[%#].*|\s#(\s.*|[a-z].*|$)')
_DATE = r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}"
_CLOCK = re.compile(
    rf"(?:({_DATE})[ T]+)?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?(Z|[-+]\d\d:?\d\d)?"
)
# By the decimal mark. The other mark, a space or an apostrophe may part the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Spreadsheet:
    """A file that has a time and some values in each row. Columns that are empty all the way down
    do not count.

    Attributes:
        headings: The rows above those that have as many cells.
        comments: The same for the comments there, in which NumPy and OpenFOAM put their headings.
        empty: The headings of the columns that do not count.
    """

    def __init__(self, file: Path) -> None:
        self._file, (titles, lines) = file, _data_lines(text := sheet_text(file), file)
        if len(lines) < 2:
            raise InputError("A table needs two or more rows, each with a time and a value.")
        self.separator = _separator(next(iter(lines.values())))
        rows = list(_split(lines, self.separator))
        used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
        self.rows = [
            Row(n, [cells[i] if i < len(cells) else "" for i in used]) for n, cells in rows
        ]
        above = (
            re.match(r"\s*[#%]+(.*)", line)
            for line in text.split("\n", min(lines))[: min(lines) - 1]
        )
        named = [
            [
                row.cells
                for row in _split(dict(enumerate(texts)), self.separator)
                if len(row.cells) > used[-1]
            ]
            for texts in (titles, [found[1] for found in above if found and '"' not in found[1]])
        ]
        self.headings, self.comments = (
            [[cells[i] for i in used] for cells in own] for own in named
        )
        self.empty = [
            c
            for cells in (named[0] or named[1])[:1]
            for i, c in enumerate(cells)
            if c and i not in used
        ]
        first = self.rows[0].cells
        if len(used) > 2 and re.fullmatch(_DATE, first[0]) and _CLOCK.fullmatch(first[1]):
            self.rows = [Row(n, [f"{cells[0]} {cells[1]}", *cells[2:]]) for n, cells in self.rows]
            self.headings, self.comments = (
                [cells[1:] for cells in own] for own in (self.headings, self.comments)
            )

    def numbers(self, rows: list[Row]) -> tuple[Array, Array]:
        """The times (k,) and the values (k, j) in these rows of it. The times must increase."""
        if _CLOCK.fullmatch(rows[0].cells[0]) or re.fullmatch(_DATE, rows[0].cells[0]):
            times = _seconds(rows, self._file)
            values = _numbers([Row(n, cells[1:]) for n, cells in rows], self.separator, self._file)
        else:
            times, values = (both := _numbers(rows, self.separator, self._file))[:, 0], both[:, 1:]
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            before, after = rows[back[0] : back[0] + 2]
            raise InputError(
                f"The times must increase, and are out of order: line {after.line} has "
                f"{after.cells[0]}, and line {before.line} has {before.cells[0]}. "
                "Sort the rows, and give a jump two times that differ a little."
            )
        return times, values


def sheet_text(file: Path) -> str:
    """The text of a sheet, with plain signs and spaces for those that a spreadsheet types."""
    check_file(file, limits.TABLE_BYTES)
    data = file.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook. Save its sheet as CSV.")
    return decode(data).translate(_TYPED)


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def cell_numbers(cells: list[tuple[int, str]], separator: str, file: Path) -> list[float]:
    """The numbers in some cells, each with its line. One decimal mark must fit them all."""
    rows = [Row(line, [cell]) for line, cell in cells]
    return _numbers(rows, separator, file).ravel().tolist() if rows else []


def _data_lines(text: str, file: Path) -> tuple[list[str], dict[int, str]]:
    """The headings, and by their numbers the lines from the first row on.

    A title may start with a number too, so a row is one that no heading follows.
    """
    # A quoted cell may have line breaks, which are put after its line.
    text = (
        re.sub(r'(?m)^(?:[^"\n]*"[^"]{0,500}")+[^"\n]*$', _unbroken, text) if '"' in text else text
    )
    lines: dict[int, str] = {}
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole if _ERROR.match(whole) else _COMMENT.sub("", whole)
        if line.strip(" \t,;\"'"):
            lines[number] = line
        elif re.match(r"\s*[#%]\s*[-+.\d]", whole) and _ENDS_NUMBER.search(whole):
            note(f"Warning: line {number} of {file} is a comment, and is left out: {whole[:60]!r}")
    first = next((number for number, line in lines.items() if _is_row(line)), len(text) + 1)
    titles = [number for number in lines if number < first]
    while titles and _may_be_row(lines[titles[-1]]):
        titles.pop()
    for number in (number for number in titles if _ENDS_NUMBER.search(lines[number])):
        note(f"Warning: line {number} of {file} is taken for a heading: {lines[number][:60]!r}")
    return [lines.pop(number) for number in titles], lines


def _unbroken(found: re.Match[str]) -> str:
    return found[0].replace("\n", " ") + "\n" * found[0].count("\n")


def _first_cells(line: str) -> list[str]:
    return [cell for cell in next(_split({0: line}, _separator(line))).cells if cell]


def _is_time(cell: str) -> bool:
    return any(p.fullmatch(cell) for p in (*_NUMBERS.values(), _CLOCK, re.compile(_DATE)))


def _is_row(line: str) -> bool:
    cells = _first_cells(line) if _STARTS_NUMBER.match(line) else []
    return len(cells) > 1 and _is_time(cells[0]) and any(map(_is_time, cells[1:]))


def _may_be_row(line: str) -> bool:
    """Whether a line just above the rows is a faulty one of them, and no title."""
    if _ERROR.match(line) or not _STARTS_NUMBER.match(line):
        return bool(_ERROR.match(line))
    cells = _first_cells(line)
    return _separator(line) != " " and any(p.fullmatch(cells[0]) for p in _NUMBERS.values())


def _separator(line: str) -> str:
    bare = re.sub(rf'"[^"]*"|({_DATE}) +(?=\d+:)', "0", line).strip(" ")
    if ";" in bare or "\t" in bare.strip():
        return ";" if ";" in bare else "\t"
    spaced = re.search(r"[\d.] +[-+.\w]", re.sub(" [AP]M", "", bare))
    return " " if spaced and ", " not in bare else ","


def _split(lines: dict[int, str], separator: str) -> Iterator[Row]:
    for number, line in lines.items():
        cells = line.split(None if separator == " " else separator)
        if '"' in line:
            try:
                cells = next(
                    csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
                )
            except csv.Error:
                raise InputError(f"Line {number} can't be read: {line[:60]!r}") from None
        yield Row(number, [cell.strip() for cell in cells])


def _seconds(rows: list[Row], file: Path) -> Array:
    """Clock times, as the seconds since the first."""
    found = [_CLOCK.fullmatch(row.cells[0]) for row in rows]
    for row in (row for row, clock in zip(rows, found, strict=True) if not (clock and clock[4])):
        raise InputError(
            f"In line {row.line}, it is not clear what time {row.cells[0][:40]!r} is. Give the "
            "times in seconds, or as hh:mm:ss with or without a date."
        )
    clocks = [clock for clock in found if clock]
    days = _days([clock[1] or "" for clock in clocks])
    hours = [int(c[2]) % 12 + 12 * (c[5] == "PM") if c[5] else int(c[2]) for c in clocks]
    zones = [datetime.strptime(c[6], "%z").utcoffset() if c[6] else None for c in clocks]
    rest = [
        60 * int(c[3]) + float(c[4].replace(",", ".")) - (zone.total_seconds() if zone else 0)
        for c, zone in zip(clocks, zones, strict=True)
    ]
    seconds = 86400 * (days - days[0]) + 3600 * np.array(hours) + rest
    if not clocks[0][1]:  # a clock with no date starts again at midnight
        seconds += 86400 * np.r_[0, np.cumsum(np.diff(seconds) < -80000)]
    if seconds[0]:
        note(f"The times of {file} are the seconds since {rows[0].cells[0]}.")
    return np.round(seconds - seconds[0], 9)


def _days(dates: list[str]) -> Array:
    """A date with slashes may have its day or its month first, unless only one of those fits."""
    if len({*dates}) == 1:
        return np.zeros(len(dates))
    readings = set()
    for form in (
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%m/%d/%y",
    ):
        with contextlib.suppress(ValueError):
            days = {date: datetime.strptime(date, form).toordinal() for date in {*dates}}
            readings.add(tuple(days[date] - days[dates[0]] for date in dates))
    if len(readings) != 1:
        raise InputError(f"It is not clear what day {dates[0]!r} is. Write dates as 2024-03-05.")
    return np.array(readings.pop(), float)


def _numbers(rows: list[Row], separator: str, file: Path) -> Array:
    """(rows, columns). One decimal mark must fit all the cells."""
    cells, width = [cell for row in rows for cell in row.cells], len(rows[0].cells)
    misfits = {
        mark: next((i for i, cell in enumerate(cells) if not pattern.fullmatch(cell)), len(cells))
        for mark, pattern in _NUMBERS.items()
    }
    if (bad := max(misfits.values())) < len(cells):
        other = any(pattern.fullmatch(cells[bad]) for pattern in _NUMBERS.values())
        fault = "has another decimal mark than the numbers before it" if other else "is no number"
        raise InputError(f"In line {rows[bad // width].line}, {cells[bad][:40]!r} {fault}.")
    marks = [mark for mark, misfit in misfits.items() if misfit == len(cells)]
    mark = marks[0] if len(marks) == 1 else _decimal_mark(cells, width, separator, file)
    plain = str.maketrans({**dict.fromkeys("., '"), mark: ".", "d": "e", "D": "e"})
    numbers = np.array([float(cell.translate(plain)) for cell in cells])
    if not (finite := np.isfinite(numbers)).all():
        raise InputError(f"In line {rows[finite.argmin() // width].line}, a number is too large.")
    return numbers.reshape(-1, width)


def _decimal_mark(cells: list[str], width: int, separator: str, file: Path) -> str:
    """For cells in which each mark has three digits after it, and so could part the thousands.

    Between commas a point is a decimal one. Otherwise it counts as that only if it is the usual one
    beside the separator, and stands in all the cells of its column, as a fixed format puts it.
    """
    marked, usual = [cell for cell in cells if re.search("[.,]", cell)], ".,"[separator == ";"]
    if not marked or (separator == "," and not any("," in cell for cell in marked)):
        return "."
    columns = [[usual in cell for cell in cells[i::width]] for i in range(width)]
    doubt = next((cell for cell in marked if usual not in cell), marked[0])
    words = f"the {'comma' if ',' in doubt else 'point'} in {doubt!r} is a decimal one"
    if usual not in doubt or any(any(column) and not all(column) for column in columns):
        raise InputError(
            f"It is not clear whether {words}. Save the table with no marks between the thousands, "
            "or with other than three digits after a decimal mark."
        )
    note(f"In {file}, it is taken that {words}.")
    return usual
