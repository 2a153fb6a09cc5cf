"""The files that VTK reads, as frames."""

from functools import partial
from pathlib import Path

from cfrom.io.files import check_file, naming
from cfrom.io.series.frame import Frame
from cfrom.io.vtk_grids import file_times, read_blocks


def read(file: Path) -> list[Frame]:
    """A frame for each time that the file holds, or one with no time."""
    times: list[float | None] = [*file_times(file)]
    return [Frame(file, time, [partial(read_blocks, file, time=time)]) for time in times or [None]]


def listed_frame(index: Path, name: str, time: float | None) -> Frame:
    """The frame in a file that `index` names."""
    file = index.parent / name.replace("\\", "/")
    with naming(file):
        check_file(file)
    return Frame(file, time, [partial(read_blocks, file)])
