"""Reading a grid, for a mesh or for a snapshot, with VTK's own readers."""

import logging
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from cfrom.core.errors import InputError

if TYPE_CHECKING:
    import pyvista


def read_grid(file: Path) -> "pyvista.DataSet":
    """Any VTK file, read by VTK itself: meshio fails on several kinds that other tools write."""
    import pyvista

    level = logging.root.manager.disable
    logging.disable(logging.ERROR)  # PyVista logs each complaint, as well as warning of it
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pyvista.vtk_verbosity("off"),
            pyvista.VtkErrorCatcher(send_to_logging=False) as caught,
        ):
            grid = pyvista.read(file)
        if caught.events or not grid.n_points:
            raise ValueError
    except (OSError, ValueError, AttributeError, RuntimeError):
        raise InputError("The file is truncated, damaged or not a VTK grid.") from None
    finally:
        logging.disable(level)
    return grid
