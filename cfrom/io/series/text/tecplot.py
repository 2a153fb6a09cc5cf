"""Tecplot's tables of text, as DaVis, Insight, PIVlab and many solvers write them."""

import re

import numpy as np

from cfrom.core import limits
from cfrom.core.errors import InputError
from cfrom.io.series.text.sheets import Sheet

_ZONE = re.compile(r'"[^"\n]*"|(\bZONE\b)', re.IGNORECASE)
_DATA = re.compile(r"(?im)^[ \t]*([-+]?\.?\d|[-+]?nan\b)")
_CELLS = re.compile(r"(?i)\b(F|ZONETYPE)\s*=\s*FE|\bCELLCENTERED\b")


def is_tecplot(head: str) -> bool:
    return bool(re.search(r"(?im)^[^#\n]*\bVARIABLES\s*=", head))


def has_cells(head: str) -> bool:
    """Whether it is a mesh, and no table."""
    return is_tecplot(head) and bool(_CELLS.search(head))


def read_zones(text: str) -> list[Sheet]:
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    starts = [found.start() for found in _ZONE.finditer(text) if found[1]]
    if not starts and (data := _DATA.search(text)):
        starts = [data.start()]
    listed = re.split(r"(?i)\bVARIABLES\s*=", text[: min(starts, default=0)])[-1]
    listed = re.split(r"(?i)\b(?:DATASETAUXDATA|VARAUXDATA|TITLE\s*=|FILETYPE)", listed)[0]
    names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', listed)]
    if not (names and starts):
        raise InputError("It has no Tecplot zone with numbers in it.")
    sheets: list[Sheet] = []
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        sheets.append(_zone(text[start:end], names, sheets))
    return sheets


def _zone(text: str, names: list[str], earlier: list[Sheet]) -> Sheet:
    if (data := _DATA.search(text)) is None:
        raise InputError(f"Zone {len(earlier) + 1} has no numbers.")
    head, body = re.sub(r'"[^"]*"', '""', text[: data.start()]).upper(), text[data.start() :]
    if _CELLS.search(head):
        raise InputError("Its zones mix tables with cells. Save it from ParaView as .vtm.")
    keys = dict(re.findall(r"(\w+)\s*=\s*(\([^)]*\)|[^\s,]+)", head))
    shared = _shared(keys, len(earlier))
    own = [i for i in range(len(names)) if i not in shared]
    words = re.split(r"(?im)^\s*(?:TEXT|GEOMETRY)\b", body)[0].replace(",", " ").split()
    values = _values(words)
    sizes = (int(keys.get(axis, 1)) for axis in "IJK")
    count = np.prod([*sizes]) if "I" in keys else len(values) // len(own)
    if count * len(own) != len(values):
        raise InputError(
            f"Zone {len(earlier) + 1} has {len(values):,} numbers, and its {count:,} places with "
            f"{len(own)} variables need {count * len(own):,}. The file may be cut off."
        )
    packing = keys.get("F", keys.get("DATAPACKING"))
    by_rows = len(body.partition("\n")[0].replace(",", " ").split()) == len(own)
    rows = np.empty((count, len(names)))
    block = packing == "BLOCK" if packing else not by_rows
    rows[:, own] = values.reshape(len(own), count).T if block else values.reshape(count, len(own))
    for column, zone in shared.items():
        rows[:, column] = earlier[zone].rows[:, column]
    return Sheet(names, rows, float(keys["SOLUTIONTIME"]) if "SOLUTIONTIME" in keys else None)


def _values(words: list[str]) -> np.ndarray:
    """A value may stand for several, as in 3*0.5, and may have Fortran's exponent."""
    try:
        return np.array(words, float)
    except ValueError:
        pairs = [word.lower().replace("d", "e").rpartition("*")[::2] for word in words]
    try:
        counts = np.array([count or 1 for count, _ in pairs], int)
        limits.check_limit("The number of values", counts.sum(), 10 * limits.CELLS)
        return np.array([value for _, value in pairs], float).repeat(counts)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"A zone has a word among its numbers ({error}).") from None


def _shared(keys: dict[str, str], earlier: int) -> dict[int, int]:
    """The variables that a zone takes from another, and the number of that one."""
    shared: dict[int, int] = {}
    listed = keys.get("VARSHARELIST") or keys.get("D", "").replace("(", "[").replace(")", "]")
    for spans, zone in re.findall(r"\[([^\]]*)\]\s*(?:=\s*(\d+))?", listed):
        for first, last in re.findall(r"(\d+)\s*(?:-\s*(\d+))?", spans):
            source = int(zone or earlier) - 1
            shared |= dict.fromkeys(range(int(first) - 1, min(int(last or first), 10_000)), source)
    return shared
