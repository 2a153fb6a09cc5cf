"""ParaView's .pvd files, which list a VTK file for each time."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from cfrom.io.series.frame import Frame
from cfrom.io.series.grids import grid_frame


def read(path: Path) -> Iterator[Frame]:
    parts: dict[float, dict[str, Frame]] = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        time, file = float(entry.attrib["timestep"]), entry.attrib["file"].replace("\\", "/")
        # A restarted solver lists a time again, and its later file is the one that counts.
        parts.setdefault(time, {})[entry.get("part") or "0"] = grid_frame(path.parent / file, time)
    for time in sorted(parts):
        frames = list(parts[time].values())
        yield Frame(frames[0].source, time, [piece for frame in frames for piece in frame.pieces])
