"""A case's forceCoeffs entries, and the forces that they have recorded."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.foam.case import FoamCase
from cfrom.io.foam.dictionaries.entries import Entries, matches
from cfrom.io.foam.dictionaries.rotations import local_axes, unit_vector, vector
from cfrom.io.foam.dictionaries.syntax import read_bytes
from cfrom.io.foam.folders import TIME

_FILES = re.compile(r"(coefficient|forceCoeffs)(_[-+\d.e]+)?\.dat(\.gz)?")
_COLUMNS = {"Cd": "dragDir", "Cl": "liftDir", "Cs": "sideDir"}
_COPYING = 5.0  # seconds: files that are nearer in age may have been copied in any order


@dataclass(frozen=True, eq=False)
class RecordedCoefficients:
    """An entry, in OpenFOAM's three dimensions. The `directions` (2, 3) are of drag and lift."""

    name: str
    patches: list[str]
    speed: float
    length: float
    area: float
    directions: Array
    centre: Array | None


class Record(NamedTuple):
    """`forces` (times, 3) over the density, in the model's axes, with only their `known` part.

    That is a projection (3, 3) on the directions that were recorded.
    """

    times: Array
    forces: Array
    known: Array


def force_entries(case: FoamCase) -> list[RecordedCoefficients]:
    found = []
    for name, entry in case.functions.items():
        if entry.word("type").startswith("forceCoeffs"):
            try:
                found.append(_entry(case, name, entry))
            except InputError as error:
                case.tell(f"Warning: The forceCoeffs entry '{name}' is not used: {error}")
    return found


def record(case: FoamCase, entry: RecordedCoefficients) -> Record | None:
    """Where a run was started again, its rows take the place of the earlier ones."""
    parts = [part for file in _files(case, entry.name) if (part := _read(case, file, entry))]
    if not parts:
        return None
    rows, known = np.zeros((0, 4)), parts[-1].known
    for times, forces, _ in (part for part in parts if np.allclose(part.known, known, atol=1e-4)):
        before, after = rows[rows[:, 0] < times[0]], rows[rows[:, 0] > times[-1]]
        rows = np.r_[before, np.c_[times, forces], after]
    return Record(rows[:, 0], rows[:, 1:], known)


def _files(case: FoamCase, name: str) -> list[Path]:
    """The files in their runs' order. A second run from one time has that time in its name."""
    plain = re.sub(r"\W", "", name)
    homes = [p for p in case.folder.glob("postProcessing/*") if re.sub(r"\W", "", p.name) == plain]
    files = [p for home in homes for p in home.glob("*/*") if _FILES.fullmatch(p.name)]
    files = [file for file in files if TIME.fullmatch(file.parent.name)]
    files.sort(key=lambda file: (float(file.parent.name), len(file.name)))
    # A run from an earlier time may have been made after one from a later time.
    ages = np.array([file.stat().st_mtime for file in files])
    outdated = ages + _COPYING < np.maximum.accumulate(ages)
    return [files[i] for i in np.argsort(~outdated, kind="stable")]


def _entry(case: FoamCase, name: str, entry: Entries) -> RecordedCoefficients:
    wanted = entry.words("patches") or entry.words("patch")
    patches = [
        own
        for own, patch in case.mesh.patches.items()
        for names in [(own, *patch.entry.words("inGroups"))]
        if any(matches(pattern, known) for pattern in wanted for known in names)
    ]
    speed, length, area = scales = [entry.number(key) for key in ("magUInf", "lRef", "Aref")]
    if not all(0 < scale < np.inf for scale in scales):
        raise InputError("magUInf, lRef and Aref must be positive.")
    if not patches:
        raise InputError("the mesh has none of its patches.")
    return RecordedCoefficients(
        name, patches, speed, length, area, *_placed(_frame(case, name, entry))
    )


def _frame(case: FoamCase, name: str, entry: Entries) -> Entries:
    """The entries that give the directions.

    Releases differ on whether a coordinate system wins over dragDir, and on its keys. A record's
    header tells what was used.
    """
    if "coordinateSystem" not in entry:
        return entry
    for file in _files(case, name)[-1:]:
        if {"dragDir", "liftDir"} <= (header := _header(decode(read_bytes(file)))).keys():
            return header
    frame = entry.table("coordinateSystem")
    if frame and frame.word("type") != "indirect":
        return frame
    shared = frame.word("name") or entry.word("coordinateSystem")
    if not (frame := case.dictionary("constant/coordinateSystems").table(shared)):
        raise InputError(f"constant/coordinateSystems does not have its system '{shared}'.")
    return frame


def _placed(frame: Entries) -> tuple[Array, Array | None]:
    """The directions of the drag and the lift, and the centre."""
    centre = next((vector(frame, key) for key in ("CofR", "origin") if key in frame), None)
    if "dragDir" in frame:
        return np.array([unit_vector(frame, key) for key in ("dragDir", "liftDir")]), centre
    return local_axes(frame)[::2], centre


def _header(text: str) -> Entries:
    """A record's lines such as "# dragDir : (1 0 0)"."""
    header = Entries()
    for key, value in re.findall(r"(?m)^#\s*(\w+)\s*:[ \t]*(.*)", text):
        header[key] = [value.strip().strip("()").split()]
    return header


def _read(case: FoamCase, file: Path, entry: RecordedCoefficients) -> Record | None:
    """The file's own scales and directions count, since the entry may have been edited since."""
    text = decode(read_bytes(file))
    heads, header = re.findall(r"(?m)^#\s*(Time\b.*)", text), _header(text)
    columns = heads[0].split() if heads else []
    own = dict(zip(("Cd", "Cl"), entry.directions, strict=True))
    names = [n for n, key in _COLUMNS.items() if n in columns and (key in header or n in own)]
    if not names:
        case.tell(f"Warning: {file} has no columns Cd and Cl, and is not used.")
        return None
    # A run that was killed may have left half a line.
    if not (lines := [s for s in text.split("\n")[:-1] if s.strip()[:1] not in ("", "#")]):
        return None
    try:
        table = np.loadtxt(lines, usecols=[0, *map(columns.index, names)], ndmin=2)
        speed = header.number("magUInf") if "magUInf" in header else entry.speed
        area = header.number("Aref") if "Aref" in header else entry.area
        axes = [vector(header, _COLUMNS[n]) if _COLUMNS[n] in header else own[n] for n in names]
    except (ValueError, InputError) as error:
        case.tell(f"Warning: {file} is damaged, and is not used ({error}).")
        return None
    if not len(table := table[np.isfinite(table).all(1)]):
        return None
    directions = np.pad(axes @ case.axes, ((0, 0), (0, 3 - case.axes.shape[1])))
    inverse = np.linalg.pinv(directions, 1e-3) if abs(directions).max() > 1e-3 else 0 * directions.T
    forces = speed**2 * area / 2 / case.depth * table[:, 1:] @ inverse.T
    return Record(case.time_unit * table[:, 0], forces, inverse @ directions)
