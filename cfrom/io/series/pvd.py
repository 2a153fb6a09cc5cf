"""ParaView's .pvd and .series files, which list a VTK file for each time.

They are read here so that a missing file is found at once, and a restart is understood.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import decode
from cfrom.io.series.frame import Frame
from cfrom.io.series.grids import listed_frame


def read(path: Path) -> Iterator[Frame]:
    entries = list(ElementTree.fromstring(decode(path.read_bytes()).lstrip()).iter("DataSet"))
    if not any(entry.get("timestep") for entry in entries):
        frames = [listed_frame(path, entry.attrib["file"], None) for entry in entries]
        distinct = len({_part(entry) for entry in entries}) == len(entries)
        yield from [_joined(frames)] if distinct and frames else frames
        return
    parts: dict[float, dict[object, Frame]] = {}
    for entry in (entry for entry in entries if entry.get("timestep")):
        time = float(entry.attrib["timestep"])
        # A restarted solver lists a time again, and its later file is the one that counts.
        parts.setdefault(time, {})[_part(entry)] = listed_frame(path, entry.attrib["file"], time)
    for time in sorted(parts):
        yield _joined(list(parts[time].values()))


def read_json(path: Path) -> list[Frame]:
    listing = json.loads(decode(path.read_bytes()))
    if not isinstance(listing, dict) or "files" not in listing:
        raise InputError("It is not a file series of ParaView's: it lists no files.")
    if not all("time" in entry for entry in listing["files"]):
        return [listed_frame(path, entry["name"], None) for entry in listing["files"]]
    names = {float(entry["time"]): entry["name"] for entry in listing["files"]}
    return [listed_frame(path, names[time], time) for time in sorted(names)]


def _part(entry: ElementTree.Element) -> tuple[str, ...]:
    return entry.get("part") or "0", entry.get("group", ""), entry.get("name", "")


def _joined(frames: list[Frame]) -> Frame:
    return Frame(frames[0].source, frames[0].time, [part for f in frames for part in f.parts])
