"""The table of series formats."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree

from cfrom.core.errors import InputError
from cfrom.core.terminal import note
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


def list_frames(source: PathLike | Sequence[PathLike], field: str | None = None) -> list[Frame]:
    """The frames of a file, of a list of files, or of a pattern such as "u_*.vtu".

    Those that are known to lack the `field`, or by default the velocity, are left out.
    """
    if not isinstance(source, str | os.PathLike):
        files = [Path(file) for file in source]
    elif (path := Path(source)).exists() or not re.search(r"[*?]", str(path)):
        files = [path]
    else:
        fixed = next(parent for parent in path.parents if not re.search(r"[*?]", str(parent)))
        if not (files := sorted(fixed.glob(str(path.relative_to(fixed))), key=_natural)):
            raise InputError(f"No file matches {path}.")
    frames = [frame for file in files for frame in _frames(file)]
    names = {name for frame in frames for name in frame.names or ()}
    wanted = [field] if field in names else [] if field else usual_name(names)
    return [f for f in frames if f.names is None or f.names.issuperset(wanted)]


def tell_other_times(frames: Sequence[Frame], times: Sequence[float]) -> None:
    """Say so if the `times` that a user gives are not those that the files hold."""
    slack = 1e-5 * max(map(abs, times))
    for frame, time in zip(frames, times, strict=True):
        if frame.time is not None and abs(frame.time - time) > slack:
            note(
                f"Warning: {frame.source} holds the time {frame.time:g}, and is taken as {time:g}."
            )
            return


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
