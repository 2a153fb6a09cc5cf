"""One VTK file as a frame."""

from functools import partial
from pathlib import Path

import numpy as np

from cfrom.io.files import check_file, naming
from cfrom.io.series.frame import Frame, Piece
from cfrom.io.vtk_grids import read_grid


def grid_frame(file: Path, time: float | None) -> Frame:
    with naming(file):
        check_file(file)
    return Frame(file, time, [partial(_read_grid, file)])


def _read_grid(file: Path) -> Piece:
    grid = read_grid(file)
    fields = {name: np.array(values) for name, values in grid.point_data.items()}
    return np.array(grid.points), fields
