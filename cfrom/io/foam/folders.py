"""Where a case keeps its times: in one folder, in one for each process, or collated."""

import gzip
import re
import zlib
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.syntax import existing, mapped_bytes, past_header, read_bytes
from cfrom.io.foam.dictionaries.tokens import CUT_OFF, Scanner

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
    """The `roots` have the folder constant and the time folders, in the order of the processes.

    Each root has so many pieces of the case as its entry in `sizes` says. The processes of the
    `group` share the looking.
    """

    roots: tuple[Path, ...]
    sizes: tuple[int, ...]
    group: Group

    @property
    def count(self) -> int:
        """The number of pieces."""
        return sum(self.sizes)

    @cached_property
    def names(self) -> list[str]:
        """The names of the time folders in any root, in the order of their times."""
        found = self._union(lambda root: (p.name for p in root.iterdir() if TIME.fullmatch(p.name)))
        return sorted(sorted(found), key=float)

    def has(self, name: str) -> bool:
        """Whether any piece has a file, such as "0.5/U"."""
        return bool(self._having([name]))

    def files(self, time: str) -> set[str]:
        """The names of those in a time's folder."""
        found = self._union(lambda root: (p.name for p in (root / time).glob("*") if p.is_file()))
        return {name.removesuffix(".gz") for name in found}

    def times_with(self, file: str) -> list[str]:
        found = self._having([f"{name}/{file}" for name in self.names])
        return [name for name in self.names if f"{name}/{file}" in found]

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

    def pieces(self, name: str, wanted: Container[int]) -> Iterator[tuple[Path, Scanner]]:
        """The `wanted` pieces of a file, each past its header."""
        read, first = read_bytes if self.group.size == 1 else mapped_bytes, 0
        for root, size in zip(self.roots, self.sizes, strict=True):
            own, first = (
                [i - first for i in range(first, first + size) if i in wanted],
                first + size,
            )
            with naming(path := root / name):
                parts = _opened(past_header(read(path)), size, own) if own else []
            yield from ((path, part) for part in parts)

    def _having(self, names: Sequence[str]) -> set[str]:
        return self._union(lambda root: (name for name in names if existing(root / name)))

    def _union(self, look: Callable[[Path], Iterable[str]]) -> set[str]:
        with self.group.agreeing():
            own = {
                name
                for root in self.roots[self.group.rank :: self.group.size]
                for name in look(root)
            }
        return own.union(*self.group.gather(own))


def _opened(scanner: Scanner, count: int, wanted: Sequence[int]) -> list[Scanner]:
    """Some of the `count` pieces in a file. In a collated one, the first has the header of all."""
    collated = scanner.header.get("class") == "decomposedBlockData"
    blocks = list(iter(scanner.block, None)) if collated else []
    if max(len(blocks), not collated) != count:
        raise InputError(f"{CUT_OFF}: a process's part is missing.")
    if not collated:
        return [scanner]
    header = past_header(bytes(blocks[0][:_HEAD])).header
    return [past_header(bytes(blocks[i]), header) for i in wanted]


def layouts(case: Path, group: Group) -> list[Folders]:
    """The whole case, and then each decomposed form that it has."""
    forms: dict[str, dict[int, tuple[Path, int]]] = {}
    for path in sorted(case.iterdir()):
        if (found := re.fullmatch(r"processor(\d+)", path.name)) and path.is_dir():
            forms.setdefault("", {})[int(found[1])] = path, 1
        elif found := re.fullmatch(r"processors(\d+)(?:_(\d+)-(\d+))?", path.name):
            first, end = int(found[2] or 0), int(found[3]) + 1 if found[3] else int(found[1])
            forms.setdefault(found[1], {})[first] = path, end - first
    if lacking := set(range(max(forms.get("", [0])))) - set(forms.get("", ())):
        raise InputError(f"The folder processor{min(lacking)} is missing.")
    split = ([own[i] for i in sorted(own)] for own in forms.values())
    return [Folders(*zip(*roots, strict=True), group) for roots in ([(case, 1)], *split)]  # type: ignore[call-arg, arg-type]
