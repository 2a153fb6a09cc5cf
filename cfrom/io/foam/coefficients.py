"""A case's forceCoeffs entries, and the drag and the lift that they have recorded."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.core.terminal import note
from cfrom.io.files import decode
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.entries import Entries, matches
from cfrom.io.foam.syntax import read_bytes

_FILES = re.compile(r"(coefficient|forceCoeffs)(_[-+\d.e]+)?\.dat(\.gz)?")


@dataclass(frozen=True, eq=False)
class Coefficients:
    """An entry, in OpenFOAM's three dimensions. The `directions` (2, 3) are of drag and lift."""

    name: str
    patches: list[str]
    speed: float
    length: float
    area: float
    directions: Array
    centre: Array | None


def function_entries(case: FoamCase) -> dict[str, Entries]:
    """Its function objects."""
    control = case.dictionary("system/controlDict")
    functions = {**case.dictionary("system/functions"), **control.table("functions")}
    if isinstance(listed := control.get("functions"), list) and listed and type(listed[-1]) is list:
        functions |= dict(zip(map(str, listed[-1][::2]), listed[-1][1::2], strict=False))
    return {name: entry for name, entry in functions.items() if isinstance(entry, Entries)}


def force_entries(case: FoamCase) -> list[Coefficients]:
    found = []
    for name, entry in function_entries(case).items():
        if entry.word("type").startswith("forceCoeffs"):
            try:
                found.append(_entry(case, name, entry))
            except InputError as error:
                note(f"Warning: The forceCoeffs entry '{name}' is not used: {error}")
    return found


def records(case: FoamCase, entry: Coefficients) -> Array:
    """Rows of the time and the forces along the two directions, over the density.

    Where a run was started again, its rows take the place of the earlier ones.
    """
    plain = re.sub(r"\W", "", entry.name)
    homes = [p for p in case.folder.glob("postProcessing/*") if re.sub(r"\W", "", p.name) == plain]
    files = [p for home in homes for p in home.glob("*/*") if _FILES.fullmatch(p.name)]
    tables = [table for file in sorted(files, key=_age) if len(table := _read(file, entry))]
    rows = np.zeros((0, 3))
    for table in sorted(tables, key=lambda table: table[0, 0]):
        rows = np.r_[rows[rows[:, 0] < table[0, 0]], table, rows[rows[:, 0] > table[-1, 0]]]
    return rows


def _age(file: Path) -> tuple[int, str]:
    """A second run from the same time adds that time to its file's name."""
    return len(file.name), file.name


def _entry(case: FoamCase, name: str, entry: Entries) -> Coefficients:
    wanted = entry.words("patches") or entry.words("patch")
    patches = [
        own
        for own, patch in case.mesh.patches.items()
        for names in [(own, *patch.entry.words("inGroups"))]
        if any(matches(pattern, known) for pattern in wanted for known in names)
    ]
    frame = entry.table("coordinateSystem") or entry
    turn = frame.table("rotation") or frame.table("coordinateRotation") or frame
    source, keys = (entry, ("dragDir", "liftDir")) if "dragDir" in entry else (turn, ("e1", "e3"))
    vectors = [source.numbers(key) for key in keys] if keys[0] in source else [*np.eye(3)[::2]]
    origin = [e.numbers(k) for e, k in ((entry, "CofR"), (frame, "origin")) if k in e]
    scales = [entry.number(key) for key in ("magUInf", "lRef", "Aref")]
    if any(v.shape != (3,) for v in (*vectors, *origin)) or not all(map(np.any, vectors)):
        raise InputError("its directions and its centre must be vectors of three numbers.")
    if not all(0 < scale < np.inf for scale in scales):
        raise InputError("magUInf, lRef and Aref must be positive.")
    directions = np.array(vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)
    speed, length, area = scales
    return Coefficients(name, patches, speed, length, area, directions, next(iter(origin), None))


def _read(file: Path, entry: Coefficients) -> Array:
    """The file's own scales count, since the entry may have been edited since."""
    text = decode(read_bytes(file))
    heads = re.findall(r"(?m)^#\s*(Time\b.*)", text)
    columns = heads[0].split() if heads else []
    if not {"Cd", "Cl"} <= set(columns):
        note(f"Warning: {file} has no columns Cd and Cl, and is not used.")
        return np.zeros((0, 3))
    # A run that was killed may have left half a line.
    lines = [line for line in text.split("\n")[:-1] if line.strip()[:1] not in ("", "#")]
    try:
        wanted = [0, columns.index("Cd"), columns.index("Cl")]
        table = np.loadtxt(lines, usecols=wanted, ndmin=2) if lines else np.zeros((0, 3))
        speed, area = (
            float(found[1]) if (found := re.search(rf"(?m)^#\s*{key}\s*:\s*(\S+)", text)) else own
            for key, own in (("magUInf", entry.speed), ("Aref", entry.area))
        )
    except ValueError as error:
        note(f"Warning: {file} is damaged, and is not used ({error}).")
        return np.zeros((0, 3))
    table[:, 1:] *= speed**2 * area / 2
    return table[np.isfinite(table).all(1)]
