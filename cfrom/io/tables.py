"""Measured signals from a CSV file: one table, or the readings of many sensors."""

import re
import unicodedata
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.core.formulas.tables import Table
from cfrom.core.terminal import note
from cfrom.io.files import PathLike, naming
from cfrom.io.sheets import Row, Spreadsheet

_SUFFIX = re.compile(r"(?i)(.*?\.(?:csv|tsv|txt|dat))(?::(.+))?")
# What loggers and spreadsheets write for a value that they lack.
_GAP = re.compile(r"(?i)|[-+]?(nan|inf)|-+|\?|null|none|#?n/?a|#nv")


def as_definition(value: float | str, find: Callable[[str], Path] = Path) -> float | str | Table:
    """A parameter's value as a user types it, where the name of a file stands for its table."""
    is_file = isinstance(value, str) and _SUFFIX.fullmatch(value.strip())
    return named_table(str(value), find) if is_file else value


def named_table(name: str, find: Callable[[str], Path]) -> Table:
    """The table that a case or a flag names, as "log.csv", or with a column as "log.csv:q"."""
    found = _SUFFIX.fullmatch(name.strip())
    return read_table(find(found[1]), found[2]) if found else read_table(find(name))


def read_table(path: PathLike, column: str | int | None = None) -> Table:
    """The table in a text file that has the time in its first column.

    Commas, semicolons, tabs or spaces may part the columns, and numbers may have decimal commas.
    Titles, headings, empty rows and comments after a # are passed over. Clock times, with or
    without a date, become the seconds since the first row.

    Args:
        path: The file.
        column: If it has more than two, that of the values: its heading, or its number from 2 on.
    """
    file = Path(path)
    with naming(file):
        sheet = Spreadsheet(file)
        first = sheet.rows[0]
        place = (
            _place(column, sheet.headings, first, sheet.separator) if len(first.cells) > 1 else 0
        )
        for row in sheet.rows:
            if not (place and row.cells[0] and row.cells[place]):
                raise InputError(
                    f"A row has a time and a value, and line {row.line} has "
                    f"{[cell[:20] for cell in row.cells[:6]]}."
                )
        times, values = sheet.numbers([Row(n, [cells[0], cells[place]]) for n, cells in sheet.rows])
        return Table(times, values[:, 0])


def read_readings(
    file: Path, known: Collection[str], ignored: Collection[str] = ()
) -> tuple[Array, dict[str, Array]]:
    """The times, and each other column by its heading, with NaN for a gap.

    A heading is one of the `known` or of the `ignored` names, with or without a unit after it.
    """

    def bare(cell: str) -> str:
        plain = unicodedata.normalize("NFC", cell)
        return next(
            (n for n in (cell, plain, plain.removeprefix("'")) if n in known or n in ignored),
            _without_unit(plain),
        )

    with naming(file):
        sheet = Spreadsheet(file)
        headings = [[*map(bare, cells)] for cells in (*sheet.headings, *sheet.comments)]
        if not any(own[1:] for own in headings):
            raise InputError(
                "It needs a row of headings, with one for the time and then a sensor's name for "
                f"each column. The choices are: {', '.join(known)}."
            )
        first, *names = max(headings, key=lambda own: sum(name in known for name in own))
        if first in known:
            raise InputError(f"Its first column must be the time, and is {first}.")
        places = [i for i, name in enumerate(names, 1) if name not in ignored]
        for name in (names[i - 1] for i in places):
            if name not in known:
                raise InputError(f"{unknown('column', name, known)} To leave it out, use --ignore.")
            if names.count(name) > 1:
                raise InputError(f"It has two columns named '{name}'.")
        if sheet.empty:
            note(f"Warning: {file} has no readings of {', '.join(sheet.empty)}.")
        gaps = np.array(
            [[bool(_GAP.fullmatch(cells[i])) for i in places] for _, cells in sheet.rows], bool
        )
        rows = [
            Row(
                line,
                [cells[0], *("0" if gap else cells[i] for i, gap in zip(places, own, strict=True))],
            )
            for (line, cells), own in zip(sheet.rows, gaps, strict=True)
        ]
        times, values = sheet.numbers(rows)
    return times, dict(
        zip((names[i - 1] for i in places), np.where(gaps, np.nan, values).T, strict=True)
    )


def _without_unit(heading: str) -> str:
    return re.sub(r"\s*[\[(].*", "", heading)


def _place(column: str | int | None, headings: list[list[str]], first: Row, separator: str) -> int:
    """The place of the values among a row's cells."""
    count = len(first.cells)
    if column is None and count == 2:
        return 1
    for cells in headings:
        for i, cell in enumerate(cells[1:], 1):
            if str(column).strip() in (cell, _without_unit(cell)):
                return i
    if str(column).strip().isdecimal() and 1 < int(str(column)) <= count:
        return int(str(column)) - 1
    choices = ", ".join(headings[0][1:]) if headings else f"2 to {count}"
    if column is not None:
        raise InputError(f"It has no column '{column}' of values. The choices are: {choices}.")
    commas = " Or, with decimal commas, part the columns by semicolons."
    raise InputError(
        f"It has {count} columns, as in line {first.line}. Say which has the values, by its "
        f'heading or its number, as in "FILE.csv:2" or read_table(path, 2). The choices are: '
        f"{choices}."
        + commas
        * (separator == "," and not headings and "." not in "".join(first.cells))
    )
