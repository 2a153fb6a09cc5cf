"""Other solvers' time series: .pvd, lists of .vtu files, and XDMF."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from cfrom.core.arrays import Array
from cfrom.core.errors import InputError, unknown
from cfrom.io.export.vtu import read_grid
from cfrom.io.files import PathLike, check_file, naming

_USUAL = ("velocity", "u", "vel", "v", "solution")
_Piece = tuple[Array, Mapping[str, Array]]  # points, and the fields on them


@dataclass(frozen=True)
class Frame:
    """One time of a series. Nothing is read until `field` is called."""

    source: Path
    time: float | None
    pieces: Sequence[Callable[[], _Piece]]

    def field(self, name: str | None) -> tuple[Array, Array]:
        """The points, and the values there of the field that is named or else of the velocity."""
        with naming(self.source):
            pieces = [read() for read in self.pieces]
            fields = pieces[0][1]
            vectors = [
                key
                for key, values in fields.items()
                if np.ndim(values) > 1 and values.shape[1] in (2, 3)
            ]
            usual = [key for wanted in _USUAL for key in fields if key.lower() == wanted]
            candidates = [name] if name else usual[:1] or vectors or list(fields)
            if len(candidates) != 1:
                raise InputError(
                    f"Say which field is the velocity: {', '.join(fields) or 'it has none'}."
                )
            if any(candidates[0] not in piece[1] for piece in pieces):
                raise unknown("field", candidates[0], fields)
        return np.concatenate([p[0] for p in pieces]), np.concatenate(
            [p[1][candidates[0]] for p in pieces]
        )


def list_frames(source: PathLike | Sequence[PathLike]) -> list[Frame]:
    """The frames of a .pvd or XDMF file, of a list of files, or of a pattern such as "u_*.vtu"."""
    if isinstance(source, list | tuple):
        return [_grid_frame(Path(file), None) for file in source]
    path = Path(source)  # type: ignore[arg-type]
    if "*" in path.name and not path.exists():
        files = sorted(path.parent.glob(path.name), key=_natural)
        if not files:
            raise InputError(f"No file matches {path}.")
        return list_frames(files)
    if path.suffix.lower() not in (".pvd", ".xdmf", ".xmf"):
        return list_frames([path])
    with naming(path):
        check_file(path)
        try:
            root = ElementTree.parse(path).getroot()
            frames = list(_pvd(path, root) if path.suffix.lower() == ".pvd" else _xdmf(path, root))
        except InputError:
            raise
        except (ElementTree.ParseError, LookupError, ValueError, StopIteration) as error:
            raise InputError(f"The file is truncated or damaged ({error}).") from None
        if not frames:
            raise InputError("The series is empty.")
    return frames


def _natural(path: Path) -> list[Any]:
    return [float(w) if i % 2 else w for i, w in enumerate(re.split(r"(\d+(?:\.\d+)?)", path.name))]


def _grid_frame(file: Path, time: float | None) -> Frame:
    with naming(file):
        check_file(file)
    return Frame(file, time, [partial(_read_grid, file)])


def _read_grid(file: Path) -> _Piece:
    grid = read_grid(file)
    fields = {name: np.array(values) for name, values in grid.point_data.items()}
    return np.array(grid.points), fields


def _pvd(path: Path, root: ElementTree.Element) -> Iterator[Frame]:
    parts: dict[float, dict[str, Frame]] = {}
    for entry in root.iter("DataSet"):
        time, file = float(entry.attrib["timestep"]), entry.attrib["file"].replace("\\", "/")
        # A restarted solver lists a time again, and its later file is the one that counts.
        parts.setdefault(time, {})[entry.get("part") or "0"] = _grid_frame(path.parent / file, time)
    for time in sorted(parts):
        frames = list(parts[time].values())
        yield Frame(frames[0].source, time, [piece for frame in frames for piece in frame.pieces])


def _xdmf(path: Path, root: ElementTree.Element) -> Iterator[Frame]:
    """A grid with no geometry takes the file's first, as FEniCS and meshio mean it to."""
    shared = next(root.iter("Geometry"))
    found: dict[float | None, tuple[Any, dict[str, Any]]] = {}
    for grid in root.iter("Grid"):
        listed = grid.find("Time/DataItem")
        for i, child in enumerate(grid.findall("Grid")):
            if listed is not None and child.find("Time") is None:
                ElementTree.SubElement(child, "Time", Value=str(_data_item(path, listed).flat[i]))
        fields = {
            attribute.attrib["Name"]: attribute.find("DataItem")
            for attribute in grid.findall("Attribute")
            if attribute.get("Center", "Node") == "Node"
        }
        if fields:
            stamp, geometry = grid.find("Time"), grid.find("Geometry")
            time = None if stamp is None else float(stamp.attrib["Value"])
            items = (shared if geometry is None else geometry).findall("DataItem")
            found.setdefault(time, (items, {}))[1].update(fields)
    for time in sorted(found, key=lambda t: t or 0):
        yield Frame(path, time, [partial(_xdmf_piece, path, *found[time])])


def _xdmf_piece(path: Path, geometry: list[Any], fields: Mapping[str, Any]) -> _Piece:
    points = np.column_stack([_data_item(path, item) for item in geometry])
    return points, {name: _data_item(path, item) for name, item in fields.items()}


def _data_item(path: Path, item: ElementTree.Element) -> Array:
    import h5py

    text, kind = (item.text or "").strip(), item.get("Format", "XML").upper()
    try:
        if kind == "HDF":
            name, _, dataset = text.rpartition(":")
            with h5py.File(path.parent / name, "r") as file:
                values = file[dataset][()]
        elif kind == "BINARY":
            values = np.fromfile(path.parent / text, f"f{item.get('Precision', '4')}")
        else:
            values = np.array(text.split(), float)
        return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])
    except (OSError, KeyError, ValueError):
        raise InputError(f"The data '{text[:80]}' are missing or damaged.") from None
