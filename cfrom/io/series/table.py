"""The table of series formats."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import PathLike, check_file, naming
from cfrom.io.series import pvd, xdmf
from cfrom.io.series.frame import Frame
from cfrom.io.series.grids import grid_frame

# By suffix, the function that lists a file's frames. Any other file is one frame, which VTK reads.
FORMATS: dict[str, Callable[[Path], Iterable[Frame]]] = {
    ".pvd": pvd.read,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
}


def list_frames(source: PathLike | Sequence[PathLike]) -> list[Frame]:
    """The frames of a .pvd or XDMF file, of a list of files, or of a pattern such as "u_*.vtu"."""
    if not isinstance(source, str | os.PathLike):
        return [grid_frame(Path(file), None) for file in source]
    path = Path(source)
    if "*" in path.name and not path.exists():
        files = sorted(path.parent.glob(path.name), key=_natural)
        if not files:
            raise InputError(f"No file matches {path}.")
        return list_frames(files)
    if path.suffix.lower() not in FORMATS:
        return list_frames([path])
    with naming(path):
        check_file(path)
        try:
            frames = list(FORMATS[path.suffix.lower()](path))
        except InputError:
            raise
        except (ElementTree.ParseError, LookupError, ValueError, StopIteration) as error:
            raise InputError(f"The file is truncated or damaged ({error}).") from None
        if not frames:
            raise InputError("The series is empty.")
    return frames


def _natural(path: Path) -> list[float | str]:
    return [float(w) if i % 2 else w for i, w in enumerate(re.split(r"(\d+(?:\.\d+)?)", path.name))]
