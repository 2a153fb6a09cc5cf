"""The table of series formats."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import PathLike, check_file, decode, naming
from cfrom.io.series.arrays.reading import Names
from cfrom.io.series.frame import Frame, usual_name
from cfrom.io.series.numbering import numbering
from cfrom.io.vtk_grids import file_times, read_blocks
from cfrom.io.xdmf import moments


def read_grids(file: Path) -> list[Frame]:
    """A frame for each time that the file holds, or one with no time."""
    times: list[float | None] = [*file_times(file)]
    return [Frame(file, time, [partial(read_blocks, file, time=time)]) for time in times or [None]]


def _listed_frame(index: Path, name: str, time: float | None) -> Frame:
    """The frame in a file that `index` names."""
    file = index.parent / name.replace("\\", "/")
    with naming(file):
        check_file(file)
    return Frame(file, time, [partial(read_blocks, file)])


def read_pvd(path: Path) -> Iterator[Frame]:
    """ParaView's lists are read here, to find a missing file at once and to follow a restart."""
    entries = list(ElementTree.fromstring(decode(path.read_bytes()).lstrip()).iter("DataSet"))
    if not any(entry.get("timestep") for entry in entries):
        frames = [_listed_frame(path, entry.attrib["file"], None) for entry in entries]
        distinct = len({_part(entry) for entry in entries}) == len(entries)
        yield from [_joined(frames)] if distinct and frames else frames
        return
    parts: dict[float, dict[object, Frame]] = {}
    for entry in (entry for entry in entries if entry.get("timestep")):
        time = float(entry.attrib["timestep"])
        # A restarted solver lists a time again, and its later file is the one that counts.
        parts.setdefault(time, {})[_part(entry)] = _listed_frame(path, entry.attrib["file"], time)
    for time in sorted(parts):
        yield _joined(list(parts[time].values()))


def read_listing(path: Path) -> list[Frame]:
    listing = json.loads(decode(path.read_bytes()))
    if not isinstance(listing, dict) or "files" not in listing:
        raise InputError("It is not a file series of ParaView's: it lists no files.")
    if not all("time" in entry for entry in listing["files"]):
        return [_listed_frame(path, entry["name"], None) for entry in listing["files"]]
    names = {float(entry["time"]): entry["name"] for entry in listing["files"]}
    return [_listed_frame(path, names[time], time) for time in sorted(names)]


def _part(entry: ElementTree.Element) -> tuple[str, ...]:
    return entry.get("part") or "0", entry.get("group", ""), entry.get("name", "")


def _joined(frames: list[Frame]) -> Frame:
    return Frame(frames[0].source, frames[0].time, [part for f in frames for part in f.parts])


def read_xdmf(path: Path) -> Iterator[Frame]:
    """A mesh on its own, as FEniCS and meshio write before the series, is no frame."""
    found = moments(path)
    timed = [moment for moment in found if moment.time is not None]
    for moment in timed or [moment for moment in found if moment.fields()] or found:
        yield Frame(path, moment.time, [moment.read], frozenset(moment.fields()))


# By suffix, the function that lists a file's frames. VTK is asked for those of any other file.
FORMATS: dict[str, Callable[[Path], Iterable[Frame]]] = {
    ".pvd": read_pvd,
    ".series": read_listing,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
}


def list_files(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """A file, a list of files, or those of a pattern such as "u_*.vtu" by their numbers."""
    if not isinstance(source, str | os.PathLike):
        if not (files := [Path(file) for file in source]):
            raise InputError("The list of files is empty.")
        return files
    if (path := Path(source)).exists() or not re.search(r"[*?]", str(path)):
        return [path]
    fixed = next(parent for parent in path.parents if not re.search(r"[*?]", str(parent)))
    # A Mac leaves a hidden twin of each file on a shared disk.
    found = fixed.glob(str(path.relative_to(fixed)))
    if not (files := [file for file in found if not file.name.startswith("._")]):
        raise InputError(f"No file matches {path}.")
    return [files[i] for i in numbering([file.as_posix() for file in files]).order]


def list_frames(
    source: PathLike | Sequence[PathLike], field: Names = None, kind: str = "velocity"
) -> list[Frame]:
    """The frames of some files, without those known to lack the `field`, or else that `kind`."""
    files = list_files(source)
    frames = [frame for file in files for frame in _frames(file)]
    names = {name for frame in frames for name in frame.names or ()}
    given = [field] if isinstance(field, str) else field or usual_name(names, kind)
    wanted = names.intersection(given)
    return [f for f in frames if f.names is None or f.names.issuperset(wanted)]


def _frames(path: Path) -> list[Frame]:
    with naming(path):
        check_file(path)
        try:
            frames = list(FORMATS.get(path.suffix.lower(), read_grids)(path))
        except InputError:
            raise
        except (
            ElementTree.ParseError,
            LookupError,
            ValueError,
            TypeError,
            RecursionError,
        ) as error:
            raise InputError(f"The file is truncated or damaged ({error}).") from None
        if not frames:
            raise InputError("The series is empty.")
    return frames
