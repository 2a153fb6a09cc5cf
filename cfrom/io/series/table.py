"""The table of series formats."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import PathLike, check_file, naming
from cfrom.io.series import formats
from cfrom.io.series.arrays.reading import Names
from cfrom.io.series.frame import Frame, usual_name
from cfrom.io.series.numbering import numbering

# By suffix, the function that lists a file's frames. VTK is asked for those of any other file.
FORMATS: dict[str, Callable[[Path], Iterable[Frame]]] = {
    ".pvd": formats.read_pvd,
    ".series": formats.read_listing,
    ".xdmf": formats.read_xdmf,
    ".xmf": formats.read_xdmf,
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
            frames = list(FORMATS.get(path.suffix.lower(), formats.read_grids)(path))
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
