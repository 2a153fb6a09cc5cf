"""Where a case keeps its times: in one folder, in one for each process, or collated."""

import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.syntax import existing, past_header, read_bytes
from cfrom.io.foam.dictionaries.tokens import Scanner

TIME = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_HEAD = 8192  # bytes at the start of a file, within which its header lies


def case_folder(path: Path) -> Path | None:
    """The OpenFOAM case that a path stands for: its folder, or the empty .foam file in it."""
    if path.suffix.lower() in (".foam", ".openfoam") and path.is_file():
        return path.parent
    marks = ("system/controlDict", "constant/polyMesh/faces")
    return path if path.is_dir() and any(existing(path / mark) for mark in marks) else None


@dataclass(frozen=True)
class Folders:
    """The `roots` have the folder constant and the time folders, in the order of the processes."""

    roots: tuple[Path, ...]

    @cached_property
    def names(self) -> list[str]:
        """The names of the time folders in any root, in the order of their times."""
        found = {p.name for root in self.roots for p in root.iterdir() if TIME.fullmatch(p.name)}
        return sorted(found, key=float)

    def has(self, name: str) -> bool:
        """Whether any process has a file, such as "0.5/U"."""
        return any(existing(root / name) for root in self.roots)

    def files(self, time: str) -> set[str]:
        """The names of those in a time's folder."""
        found = (path for root in self.roots for path in (root / time).glob("*"))
        return {path.name.removesuffix(".gz") for path in found if path.is_file()}

    def times_with(self, file: str) -> list[str]:
        return [name for name in self.names if self.has(f"{name}/{file}")]

    def kind(self, name: str) -> str | None:
        """The class in a file's header. It is None if the start of the file does not tell."""
        path = next(filter(None, (existing(root / name) for root in self.roots)))
        try:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
                head = file.read(_HEAD)
        except (OSError, EOFError, zlib.error):
            return None
        # A collated file has the header of its first process after its own.
        found = re.findall(rb"\bclass\s+([\w:]+)\s*;", head)
        return str(found[-1].decode()) if found else None

    def pieces(self, name: str) -> Iterator[tuple[Path, Scanner]]:
        """Each process's part of a file, past its header."""
        for path in (root / name for root in self.roots):
            with naming(path):
                parts = [scanner := past_header(read_bytes(path))]
                if scanner.header.get("class") == "decomposedBlockData":
                    parts = []
                    for block in iter(scanner.block, None):
                        parts.append(past_header(block, parts[0].header if parts else None))
            yield from ((path, part) for part in parts)


def layouts(case: Path) -> list[Folders]:
    """The whole case, and then each decomposed form that it has."""
    groups: dict[str, dict[int, Path]] = {}
    for path in case.iterdir():
        if (found := re.fullmatch(r"processor(\d+)", path.name)) and path.is_dir():
            groups.setdefault("", {})[int(found[1])] = path
        elif found := re.fullmatch(r"processors(\d+)(?:_(\d+)-\d+)?", path.name):
            groups.setdefault(found[1], {})[int(found[2] or 0)] = path
    if lacking := set(range(max(groups.get("", [0])))) - set(groups.get("", ())):
        raise InputError(f"The folder processor{min(lacking)} is missing.")
    split = (tuple(group[i] for i in sorted(group)) for group in groups.values())
    return [Folders(roots) for roots in ((case,), *split)]
