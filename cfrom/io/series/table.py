"""The table of series formats."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.io.files import PathLike, check_file, naming
from cfrom.io.series import grids, pvd, xdmf
from cfrom.io.series.frame import Frame, usual_name

# By suffix, the function that lists a file's frames. VTK is asked for those of any other file.
FORMATS: dict[str, Callable[[Path], Iterable[Frame]]] = {
    ".pvd": pvd.read,
    ".series": pvd.read_json,
    ".xdmf": xdmf.read,
    ".xmf": xdmf.read,
}
# A minus counts as a sign only after a separator, since u-1 and u-2 are no negative numbers.
_NUMBER = re.compile(r"((?:(?<![^_=\-\s])-)?\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")


def list_files(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """A file, a list of files, or those of a pattern such as "u_*.vtu" by their numbers."""
    if not isinstance(source, str | os.PathLike):
        if not (files := [Path(file) for file in source]):
            raise InputError("The list of files is empty.")
        return files
    if (path := Path(source)).exists() or not re.search(r"[*?]", str(path)):
        return [path]
    fixed = next(parent for parent in path.parents if not re.search(r"[*?]", str(parent)))
    if not (files := sorted(fixed.glob(str(path.relative_to(fixed))), key=_natural)):
        raise InputError(f"No file matches {path}.")
    return files


def list_frames(
    source: PathLike | Sequence[PathLike], field: str | None = None, kind: str = "velocity"
) -> list[Frame]:
    """The frames of some files, without those known to lack the `field`, or else that `kind`."""
    files = list_files(source)
    frames = [frame for file in files for frame in _frames(file)]
    names = {name for frame in frames for name in frame.names or ()}
    wanted = [field] if field in names else [] if field else usual_name(names, kind)
    return [f for f in frames if f.names is None or f.names.issuperset(wanted)]


def _frames(path: Path) -> list[Frame]:
    with naming(path):
        check_file(path)
        try:
            frames = list(FORMATS.get(path.suffix.lower(), grids.read)(path))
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


def _natural(path: Path) -> list[float | str]:
    words = _NUMBER.split(path.as_posix())
    return [float(word) if i % 2 else word for i, word in enumerate(words)]
