"""The frames that each format of series holds."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import check_file, decode, naming
from cfrom.io.series.frame import Frame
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
