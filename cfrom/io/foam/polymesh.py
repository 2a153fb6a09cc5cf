"""OpenFOAM's mesh of faces, put together from the processes' parts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.errors import InputError
from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.fem.mesh.topology import all_of, components, number_by_first_use
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.dictionaries.syntax import Parser
from cfrom.io.foam.dictionaries.tokens import CUT_OFF, Scanner
from cfrom.io.foam.folders import Folders


class Patch(NamedTuple):
    """A patch's entry in the file `boundary`, and its faces in each process's part."""

    entry: Entries
    pieces: list[Indices]

    @property
    def kind(self) -> str:
        return self.entry.word("type")

    @property
    def faces(self) -> Indices:
        return np.concatenate(self.pieces)


@dataclass(frozen=True, eq=False)
class PolyMesh:
    """The `cells` of all the processes in turn, with the `counts` that each has.

    Only `patches` that have faces are listed. `faceless` has the types of the others.
    """

    cells: Polyhedra
    patches: dict[str, Patch]
    counts: list[int]
    faceless: set[str]

    @cached_property
    def empty(self) -> Indices:
        """The faces at the front and the back of a 2D case."""
        return all_of(patch.faces for patch in self.patches.values() if patch.kind == "empty")

    @cached_property
    def plane(self) -> Array | None:
        """The axes (3, 2) of a mesh that is one cell thick between its empty patches."""
        return self.cells.plane(self.empty) if self.empty.size else None


class _Part(NamedTuple):
    points: Array
    faces: Polygons
    owner: Indices
    neighbour: Indices
    boundary: Entries


def read_polymesh(folders: Folders, topology: str, places: str) -> PolyMesh:
    """The faces are those in the folder `topology`, and the points those in the folder `places`."""

    def read(instance: str, name: str, reader: Any) -> list[Any]:
        found = []
        for path, scanner in folders.pieces(f"{instance}/polyMesh/{name}"):
            with naming(path):
                found.append(reader(scanner, path))
        return found

    def boundary(scanner: Scanner, path: Any) -> Entries:
        items = Parser(path, folders.roots[0]).items(Entries(), scanner, ")", _opened(scanner))
        patches = Entries()
        patches.update(zip(map(str, items[::2]), items[1::2], strict=False))
        if len(items) % 2 or not all(isinstance(entry, Entries) for entry in patches.values()):
            raise InputError(f"{CUT_OFF}: each patch needs a name and a dictionary.")
        return patches

    columns = [
        read(places, "points", lambda scanner, _: _list(scanner, 3)),
        read(topology, "faces", lambda scanner, _: _faces(scanner)),
        *(read(topology, n, lambda s, _: _list(s, 1).ravel()) for n in ("owner", "neighbour")),
        read(topology, "boundary", boundary),
    ]
    with naming(folders.roots[0] / topology / "polyMesh"):
        if len(set(map(len, columns))) > 1:
            raise InputError(f"{CUT_OFF}: a process's part is missing.")
        return _joined([_checked(_Part(*row)) for row in zip(*columns, strict=True)])


def _opened(scanner: Scanner) -> Any:
    """The first token in the list that comes next."""
    if not any(token == "(" for token in scanner):
        raise InputError(f"{CUT_OFF}: it has no list.")
    return next(scanner, None)


def _list(scanner: Scanner, width: int) -> NDArray[Any]:
    if (numbers := scanner.numbers(width, whole=width == 1)) is None:
        raise InputError(f"{CUT_OFF}: it has no list.")
    return numbers.array()


def _faces(scanner: Scanner) -> Polygons:
    if scanner.header.get("class") == "faceCompactList":
        return Polygons(_list(scanner, 1).ravel(), _list(scanner, 1).ravel())
    if scanner.header.get("format") == "binary":
        count = str(next(scanner, ""))
        next(scanner, None)
        rows = [_list(scanner, 1).ravel() for _ in range(int(count) if count.isdecimal() else 0)]
        return Polygons(np.cumsum([0, *map(len, rows)]), np.concatenate([np.zeros(0, int), *rows]))
    if (numbers := scanner.numbers(3, whole=True)) is None:
        raise InputError(f"{CUT_OFF}: it has no list.")
    flat = numbers.flat()
    heads = _heads(flat, min(numbers.count, len(flat)))
    if len(heads) != numbers.count + 1 or heads[-1] != len(flat):
        raise InputError(f"{CUT_OFF}: it does not have its {numbers.count:,} faces.")
    return Polygons(heads - np.arange(len(heads)), np.delete(flat, heads[:-1]))


@compiled
def _heads(flat: Indices, count: int) -> Indices:
    """Where each face starts, in a list that has each one's size before its points."""
    heads = np.zeros(count + 1, np.int64)
    for i in range(count):
        if heads[i] >= len(flat) or flat[heads[i]] < 0:
            return heads[:0]
        heads[i + 1] = heads[i] + flat[heads[i]] + 1
    return heads


def _checked(part: _Part) -> _Part:
    faces, owner = part.faces, part.owner
    inner = part.neighbour[part.neighbour >= 0]  # an old mesh has -1 for the outer faces
    spans = [(e.number("startFace"), e.number("nFaces")) for e in part.boundary.values()]
    ends = np.cumsum([len(inner), *(size for _, size in spans)])
    if not (
        len(faces.starts) == len(owner) + 1 == ends[-1] + 1
        and all(start == end and size >= 0 for (start, size), end in zip(spans, ends, strict=False))
        and (faces.starts[0], faces.starts[-1]) == (0, len(faces.nodes))
        and (faces.sizes >= 3).all()
        and ((faces.nodes >= 0) & (faces.nodes < len(part.points))).all()
        and ((owner >= 0) & (owner < len(owner))).all()
        and (inner < len(owner)).all()
        and np.isfinite(part.points).all()
    ):
        raise InputError("The files of the mesh do not fit each other. Run checkMesh on it.")
    # The limit on the cells keeps every label within 32 bits, which halves the mesh's memory.
    starts, nodes, owner, inner = (
        labels.astype(np.int32) for labels in (faces.starts, faces.nodes, owner, inner)
    )
    neighbour = np.pad(inner, (0, len(owner) - len(inner)), constant_values=-1)
    return _Part(part.points, Polygons(starts, nodes), owner, neighbour, part.boundary)


def _joined(parts: list[_Part]) -> PolyMesh:
    counts = [int(np.r_[p.owner, p.neighbour, -1].max()) + 1 for p in parts]
    limits.check_limit("The number of cells", sum(counts), limits.CELLS)
    cell, point, face = (
        np.cumsum([0, *sizes])
        for sizes in (counts, [len(p.points) for p in parts], [len(p.owner) for p in parts])
    )
    faces = Polygons(
        np.cumsum(np.concatenate([[0], *(p.faces.sizes for p in parts)]), dtype=np.int32),
        np.concatenate([p.faces.nodes + int(point[i]) for i, p in enumerate(parts)]),
    )
    points = np.concatenate([p.points for p in parts])
    owner = np.concatenate([p.owner + int(cell[i]) for i, p in enumerate(parts)])
    neighbour = np.concatenate(
        [np.where(p.neighbour < 0, -1, p.neighbour + int(cell[i])) for i, p in enumerate(parts)]
    )
    patches, seams = dict[str, Patch](), dict[tuple[int, int], Indices]()
    for i, name, entry in ((i, *item) for i, p in enumerate(parts) for item in p.boundary.items()):
        own = face[i] + int(entry.number("startFace")) + np.arange(int(entry.number("nFaces")))
        if entry.word("type") == "processor":
            seams[i, int(entry.number("neighbProcNo"))] = own
            continue
        # A periodic patch's faces whose partners another process has.
        name = entry.word("referPatch", name)
        pieces = patches.setdefault(name, Patch(entry, [own[:0]] * len(parts))).pieces
        pieces[i] = np.r_[pieces[i], own]
    if any(len(own) != len(seams.get((j, i), ())) for (i, j), own in seams.items()):
        raise InputError("The processes' parts do not fit each other, or one is missing.")
    ours = np.concatenate([face[:0], *(seams[i, j] for i, j in seams if i < j)])
    theirs = np.concatenate([face[:0], *(seams[j, i] for i, j in seams if i < j)])
    neighbour[ours], kept = owner[theirs], np.ones(len(owner), bool)
    kept[theirs] = False
    if seams:
        points, faces = _welded(points, faces, ours, theirs)
        faces = faces.take(np.flatnonzero(kept))
    number = np.cumsum(kept) - 1
    return PolyMesh(
        Polyhedra(points, faces, owner[kept], neighbour[kept]),
        {
            name: Patch(patch.entry, [number[piece] for piece in patch.pieces])
            for name, patch in patches.items()
            if patch.faces.size
        },
        counts,
        {patch.kind for patch in patches.values() if not patch.faces.size},
    )


def _welded(
    points: Array, faces: Polygons, ours: Indices, theirs: Indices
) -> tuple[Array, Polygons]:
    """Two processes' faces on a seam start at the same point, and turn opposite ways."""
    first, second = faces.take(ours), faces.take(theirs)
    if not np.array_equal(first.sizes, second.sizes):
        raise InputError("The processes' parts do not fit each other.")
    start = first.starts[first.face_of]
    turned = second.nodes[start + (start - np.arange(len(start))) % first.sizes[first.face_of]]
    labels = components(len(points), first.nodes, turned)
    number, kept = number_by_first_use(labels)
    return points[kept], Polygons(faces.starts, number.astype(np.int32)[faces.nodes])
