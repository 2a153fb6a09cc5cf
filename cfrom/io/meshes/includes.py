"""Text files that include others."""

import re
from collections.abc import Callable
from pathlib import Path

from cfrom.core import limits
from cfrom.io.files import check_file, decode, naming


class Includes:
    """Finds and reads the files that a `top` one includes, within the limits."""

    def __init__(self, top: Path) -> None:
        self._top, self._count, self._bytes = top, 0, 0

    def find(self, parent: Path, name: str) -> Path:
        """A name is relative to the file that has it, or failing that to the top one."""
        names = name.strip(), name.strip().replace("\\", "/")
        places = [file.parent / name for file in (parent, self._top) for name in names]
        return next((place for place in places if place.is_file()), places[0])

    def text(self, file: Path, depth: int) -> str:
        limits.check_limit("The depth of the included files", depth, limits.INCLUDE_DEPTH)
        with naming(file):
            check_file(file)
        self._count, self._bytes = self._count + 1, self._bytes + file.stat().st_size
        limits.check_limit("The number of included files", self._count - 1, limits.INCLUDES)
        limits.check_limit("Their size in bytes", self._bytes, limits.MESH_BYTES)
        return decode(file.read_bytes())


def expanded(top: Path, statement: str, kept: Callable[[re.Match[str]], str]) -> str:
    """The text of a file, with each `statement` replaced by what is `kept` of it and then the
    file that its group "file" names."""
    includes = Includes(top)

    def expand(file: Path, depth: int) -> str:
        def insert(found: re.Match[str]) -> str:
            included = includes.find(file, found["file"].strip().strip("\"'").replace("\n", ""))
            return kept(found) + expand(included, depth + 1).rstrip("\n")

        return re.sub(statement, insert, includes.text(file, depth))

    return expand(top, 0)
