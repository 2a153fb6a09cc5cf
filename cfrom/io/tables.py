"""A table from a CSV file, as a spreadsheet or a data logger saves it."""

import csv
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.formulas.tables import Table
from cfrom.core.terminal import note
from cfrom.io.files import PathLike, check_file, decode, naming

_TYPED = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
    }
)
_STARTS_NUMBER = re.compile(r"""[\s"',;]*([-+]?[.,]?\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)
# A spreadsheet writes its errors with a # too, as in #DIV/0! and #N/A.
_COMMENT = re.compile(r'^[\s"]*(%|#(?![A-Z/0]+[!?]|N/[AD]|NV\b|###+[,;\t])).*|\s#(\s.*|[a-z].*|$)')
# By the decimal mark. The other mark, a space or an apostrophe may part the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class _Row(NamedTuple):
    line: int
    cells: list[str]


def as_definition(value: float | str, find: Callable[[str], Path] = Path) -> float | str | Table:
    """A parameter's value as a user types it, where the name of a file stands for its table."""
    if isinstance(value, str) and value.strip().lower().endswith((".csv", ".tsv", ".txt", ".dat")):
        return read_table(find(value.strip()))
    return value


def read_table(path: PathLike) -> Table:
    """The table in a text file of two columns, with the time first.

    Commas, semicolons, tabs or spaces may part the columns, and numbers may have decimal commas.
    Lines of headings, empty rows and comments after a # are passed over.
    """
    file = Path(path)
    with naming(file):
        check_file(file, limits.TABLE_BYTES)
        data = file.read_bytes()
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise InputError("It is a workbook. Save its sheet as CSV.")
        lines = _data_lines(decode(data).translate(_TYPED), file)
        if len(lines) < 2:
            raise InputError("A table needs two or more rows, each with a time and a value.")
        separator = _separator(next(iter(lines.values())))
        rows = _two_columns(list(_split(lines, separator)))
        times, values = _numbers(rows, separator).T
        if (back := np.flatnonzero(np.diff(times) <= 0)).size:
            before, after = rows[back[0] : back[0] + 2]
            raise InputError(
                f"The times must increase, and are out of order: line {after.line} has "
                f"{times[back[0] + 1]:.10g}, and line {before.line} has {times[back[0]]:.10g}. "
                "Sort the rows, and give a jump two times that differ a little."
            )
        return Table(times, values)


def _data_lines(text: str, file: Path) -> dict[int, str]:
    """By their numbers, the lines from the first that starts with a number."""
    lines: dict[int, str] = {}
    for number, whole in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", whole)
        if not line.strip(" \t,;\"'"):
            continue
        if lines or _STARTS_NUMBER.match(line):
            lines[number] = line
        elif re.search(r"""[,;\t][\s"]*[-+]?[\d.,]*\d[\s",;]*$""", line):
            note(f"Warning: line {number} of {file} is taken for a heading: {line[:60]!r}")
    return lines


def _separator(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line).strip(" ")
    if ";" in bare or "\t" in bare.strip():
        return ";" if ";" in bare else "\t"
    return " " if re.search(r"[\d.] +[-+.\d]", bare) and ", " not in bare else ","


def _split(lines: dict[int, str], separator: str) -> Iterator[_Row]:
    for number, line in lines.items():
        cells = line.split(None if separator == " " else separator)
        if '"' in line:
            try:
                cells = next(
                    csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
                )
            except csv.Error:
                raise InputError(f"Line {number} can't be read: {line[:60]!r}") from None
        yield _Row(number, [cell.strip() for cell in cells])


def _two_columns(rows: list[_Row]) -> list[_Row]:
    """Columns that are empty all the way down do not count."""
    used = [i for i, cell in enumerate(rows[0].cells) if cell]
    for row in rows:
        filled = [i for i, cell in enumerate(row.cells) if cell]
        if len(filled) != 2 or filled != used:
            cure = " With decimal commas, part the columns by semicolons." * (len(filled) > 2)
            raise InputError(
                f"A table has two columns, a time and a value, and line {row.line} has "
                f"{[cell[:20] for cell in row.cells[:6]]}.{cure}"
            )
    return [_Row(row.line, [row.cells[i] for i in used]) for row in rows]


def _numbers(rows: list[_Row], separator: str) -> Array:
    """(rows, 2). One decimal mark must fit all the cells."""
    cells = [cell for row in rows for cell in row.cells]
    misfits = {
        mark: next((i for i, cell in enumerate(cells) if not pattern.fullmatch(cell)), len(cells))
        for mark, pattern in _NUMBERS.items()
    }
    if (bad := max(misfits.values())) < len(cells):
        other = any(pattern.fullmatch(cells[bad]) for pattern in _NUMBERS.values())
        fault = "has another decimal mark than the numbers before it" if other else "is no number"
        raise InputError(f"In line {rows[bad // 2].line}, {cells[bad][:40]!r} {fault}.")
    marks = [mark for mark, misfit in misfits.items() if misfit == len(cells)]
    if len(marks) > 1:
        # Each mark that there is has three digits after it, and could part the thousands.
        marks = [mark for mark in marks if any(mark in cell for cell in cells)] or ["."]
        if len(marks) > 1 or marks == [separator]:
            doubt = next(cell for cell in cells if "," in cell)
            raise InputError(
                f"It is not clear whether the comma in {doubt!r} is a decimal one. Save the table "
                "with no marks between the thousands, and with semicolons between its columns."
            )
    plain = str.maketrans({**dict.fromkeys("., '"), marks[0]: ".", "d": "e", "D": "e"})
    numbers = np.array([float(cell.translate(plain)) for cell in cells])
    if not (finite := np.isfinite(numbers)).all():
        raise InputError(f"In line {rows[finite.argmin() // 2].line}, a number is too large.")
    return numbers.reshape(-1, 2)
