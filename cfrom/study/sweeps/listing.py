"""A list of finished runs: from a CSV file, or from a pattern in their names."""

import csv
import glob
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.core.formulas.formula import check_name
from cfrom.core.terminal import note
from cfrom.io.files import naming
from cfrom.io.series.table import list_files
from cfrom.io.sheets import cell_numbers, is_number, sheet_text
from cfrom.study.dataset import Role

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_PLACE = re.compile(r"\{([^{}/]*)\}")
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_BRACKETED = re.compile(r"\(\s*[\d.,]+\s*\)")
_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")
_ROLES: dict[str, Role] = {"": "train", "train": "train", "training": "train", "test": "test"}
_SOURCE, _ROLE = "source", "role"


@dataclass(frozen=True)
class ListedRun:
    """`name` is its source as the list has it, and `row` says where that is, for a message."""

    name: str
    source: Path
    role: Role
    point: dict[str, float | str]
    row: str


def is_list(given: str) -> bool:
    """Whether a user means a list of runs by it, and no case."""
    path = Path(given)
    if path.is_dir():
        return False
    return path.suffix.lower() in _SUFFIXES or (bool(_PLACE.search(given)) and not path.exists())


def list_name(path: Path) -> str:
    """The name of a study: that of its list, or of its folder if the list has the usual one."""
    plain = next(p for p in (path, *path.parents) if not _PLACE.search(str(p))).resolve()
    return plain.parent.name if plain.is_file() and plain.stem == "runs" else plain.stem


def listed_runs(path: Path) -> list[ListedRun]:
    """The runs, each of whose sources exists."""
    if _PLACE.search(str(path)) and not path.exists():
        runs = list(_matching(path))
    else:
        with naming(path):
            runs = _rows(path)
    limits.check_limit("The number of runs", len(runs), limits.SWEEP_RUNS)
    seen: dict[Path, ListedRun] = {}
    for run in runs:
        with naming(run.row):
            if not list_files(run.source)[0].exists():
                raise InputError(f"There is no file or folder {run.source}.")
            if (first := seen.setdefault(run.source.resolve(), run)) is not run:
                raise InputError(f"That source is in the list already: {first.row}.")
    return runs


def _matching(pattern: Path) -> Iterator[ListedRun]:
    """The texts between the places stay as they are, but for a *, which stands for any."""
    texts, names = (_PLACE.split(pattern.as_posix())[i::2] for i in (0, 1))
    names = [check_name("parameter", name.strip()) for name in names]
    wild = "*".join("*".join(map(glob.escape, text.split("*"))) for text in texts)
    exact = _NUMBER.join(re.escape(text).replace(r"\*", "[^/]*") for text in texts)
    found, others = [], []
    for name in (Path(name).as_posix() for name in glob.glob(wild)):  # noqa: PTH207
        numbers = [*map(float, match.groups())] if (match := re.fullmatch(exact, name)) else []
        point = dict(zip(names, numbers, strict=False))
        if numbers and [*map(point.get, names)] == numbers:
            found.append((numbers, name, point))
        else:
            others.append(name)
    if not found:
        example = f" {min(others)} has no number where the pattern has a name." if others else ""
        raise InputError(f"No file or folder matches {pattern}.{example}")
    if others:
        shown = ", ".join(sorted(others)[:5]) + f" and {len(others) - 5} more" * (len(others) > 5)
        note(f"Warning: These do not have the numbers of the pattern, and are left out: {shown}.")
    for _, name, point in sorted(found, key=lambda one: one[:2]):
        yield ListedRun(name, Path(name), "train", dict(point), name)


def _rows(path: Path) -> list[ListedRun]:
    separator, headings, rows = _cells(sheet_text(path))
    names = [name for name in headings if name not in (_SOURCE, _ROLE)]
    places = [(line, n) for line, row in rows.items() for n in names if is_number(row[n])]
    values = cell_numbers([(line, rows[line][name]) for line, name in places], separator, path)
    numbers, runs = dict(zip(places, values, strict=True)), []
    for line, row in rows.items():
        given, role = row[_SOURCE], row.get(_ROLE, "").lower()
        with naming(f"Row {line}"):
            for name in (name for name in (_SOURCE, *names) if not row[name]):
                raise InputError(f"Its {name} is empty.")
            for name in (name for name in names if _BRACKETED.fullmatch(row[name])):
                raise InputError(
                    f"Its {name} is {row[name]}, which a spreadsheet may mean as negative. Write "
                    "it with a sign, and no brackets."
                )
            if role not in _ROLES:
                raise InputError(f"Its role is {role[:40]!r}, and must be train or test.")
        source = path.parent / given
        source = source if source.exists() else path.parent / given.replace("\\", "/")
        point = {name: numbers.get((line, name), row[name].lstrip("'=")) for name in names}
        runs.append(ListedRun(given, source, _ROLES[role], point, f"{path}, row {line} ({given})"))
    if not any(run.role == "train" for run in runs):
        raise InputError("It lists no run to train on.")
    return runs


def _cells(text: str) -> tuple[str, list[str], dict[int, dict[str, str]]]:
    """The separator, the columns' names, and the rows by their numbers in a spreadsheet."""
    head = re.search(r"""(?im)^(?!\s*#)(?:.*[,;\t])?["' ]*source["' ]*(?:[,;\t].*)?$""", text)
    if head is None:
        raise InputError(
            'A list of runs needs a row of headings, with "source" among them, as in '
            "source,role,U,angle."
        )
    separator, before = next((s for s in ";\t" if s in head[0]), ","), text[: head.start()]
    for title in (t for t in before.split("\n") if not re.match(r"[\s,;]*($|#|sep=)", t)):
        note(f"This line of the list is taken for a title: {title[:60]!r}")
    reader = csv.reader(
        io.StringIO(text[head.start() :]), delimiter=separator, skipinitialspace=True
    )
    try:
        first, *rest = ([cell.strip() for cell in cells] for cells in reader)
    except csv.Error as error:
        raise InputError(f"Row {reader.line_num} can't be read: {error}.") from None
    headings, rows = _headings(first), {}
    for line, cells in enumerate(rest, before.count("\n") + 2):
        if any(cells) and not cells[0].startswith("#"):
            for stray in (cell for i, cell in enumerate(cells) if cell and i not in headings):
                raise InputError(
                    f"Row {line} has {stray[:40]!r} under no heading. Put a cell that has "
                    f"{separator!r} in it in quotes."
                )
            rows[line] = {name: "".join(cells[i : i + 1]) for i, name in headings.items()}
            limits.check_limit("The number of runs", len(rows), limits.SWEEP_RUNS)
    return separator, list(headings.values()), rows


def _headings(cells: list[str]) -> dict[int, str]:
    """Each by its column. A unit in brackets is no part of a name."""
    found: dict[int, str] = {}
    for i, name in ((i, _UNIT.sub("", cell.strip("'"))) for i, cell in enumerate(cells) if cell):
        name = name.lower() if name.lower() in (_SOURCE, _ROLE) else name
        if name in found.values():
            raise InputError(f"Two columns have the heading {name}.")
        with naming("The headings"):
            check_name("parameter", name)
        found[i] = name
    return found
