"""The files of an OpenFOAM mesh, of which each process reads a stretch."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, compiled
from cfrom.core.errors import InputError
from cfrom.domain.polyhedra import Polygons
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.dictionaries.syntax import Parser
from cfrom.io.foam.dictionaries.tokens import CUT_OFF, Numbers, Scanner
from cfrom.io.foam.folders import Folders

MISFIT = "The files of the mesh do not fit each other. Run checkMesh on it."


class Cut(NamedTuple):
    """The stretch with this `index`, of so many `stretches` of a list."""

    index: int  # type: ignore[assignment]
    stretches: int

    def ends(self, count: int) -> tuple[int, int]:
        return count * self.index // self.stretches, count * (self.index + 1) // self.stretches


class MeshStretch(NamedTuple):
    """Some of the points and of the faces of one `piece` of a case, with that piece's own labels.

    The faces begin at the `first`. The piece has so many `points` and faces in all its `sizes`.
    """

    piece: int
    first: int
    sizes: tuple[int, int]
    points: Array
    faces: Polygons
    owner: Indices
    neighbour: Indices
    boundary: Entries


def read_stretches(
    folders: Folders, topology: str, places: str, pieces: range, cut: Cut
) -> list[MeshStretch]:
    """The faces are those in the folder `topology`, and the points those in the folder `places`."""

    def read(instance: str, name: str, reader: Callable[[Scanner, Path, int], Any]) -> list[Any]:
        found: list[Any] = []
        for path, scanner in folders.pieces(f"{instance}/polyMesh/{name}", pieces):
            with naming(path):
                found.append(reader(scanner, path, len(found)))
        return found

    def own(width: int) -> Callable[..., tuple[int, Any]]:
        def stretch(scanner: Scanner, *_: object) -> tuple[int, Any]:
            numbers = _list(scanner, width)
            return numbers.count, numbers.rows(*cut.ends(numbers.count)).array()

        return stretch

    def neighbours(scanner: Scanner, _: Path, index: int) -> tuple[int, Indices]:
        numbers, ends = _list(scanner, 1), cut.ends(owners[index][0])
        return numbers.count, numbers.rows(*np.minimum(ends, numbers.count)).array().ravel()

    points = read(places, "points", own(3))
    faces = read(topology, "faces", lambda scanner, *_: _faces(scanner, cut))
    owners = read(topology, "owner", own(1))
    lists = points, faces, owners, read(topology, "neighbour", neighbours)
    boundaries = read(topology, "boundary", lambda s, path, _: _boundary(s, path, folders.roots[0]))
    with naming(folders.roots[0] / topology / "polyMesh"):
        rows = zip(pieces, *lists, boundaries, strict=True)
        return [_checked(cut, *row) for row in rows]


def _boundary(scanner: Scanner, path: Path, root: Path) -> Entries:
    if not any(token == "(" for token in scanner):
        raise InputError(f"{CUT_OFF}: it has no list.")
    items, patches = (
        Parser(path, root).items(Entries(), scanner, ")", next(scanner, None)),
        Entries(),
    )
    patches.update(zip(map(str, items[::2]), items[1::2], strict=False))
    if len(items) % 2 or not all(isinstance(entry, Entries) for entry in patches.values()):
        raise InputError(f"{CUT_OFF}: each patch needs a name and a dictionary.")
    return patches


def _list(scanner: Scanner, width: int, whole: bool = False) -> Numbers:
    if (numbers := scanner.numbers(width, whole or width == 1)) is None:
        raise InputError(f"{CUT_OFF}: it has no list.")
    return numbers


def _faces(scanner: Scanner, cut: Cut) -> tuple[int, Polygons]:
    """How many there are, and those of the `cut`."""
    if scanner.header.get("class") == "faceCompactList":
        heads, nodes = _list(scanner, 1), _list(scanner, 1)
        first, last = cut.ends(count := max(heads.count - 1, 0))
        starts = heads.rows(first, last + 1).array().ravel() if heads.count else np.zeros(1, int)
        low, high = int(starts[0]), int(starts[-1])
        if (
            not 0 <= low <= high <= nodes.count
            or (not first and low)
            or (last == count and high < nodes.count)
        ):
            raise InputError(MISFIT)
        return count, Polygons(starts - low, nodes.rows(low, high).array().ravel())
    if scanner.header.get("format") == "binary":
        word = str(next(scanner, ""))
        next(scanner, None)
        first, last = cut.ends(count := int(word) if word.isdecimal() else 0)
        lists = (_list(scanner, 1) for _ in range(last))
        rows = [own.array().ravel() for i, own in enumerate(lists) if i >= first]
        nodes_of_all = np.concatenate([np.zeros(0, int), *rows])
        return count, Polygons(np.cumsum([0, *map(len, rows)]), nodes_of_all)
    every = _list(scanner, 3, whole=True)
    flat = (numbers := every.rows(*cut.ends(every.count))).flat()
    starts = _heads(flat, min(numbers.count, len(flat)))
    if len(starts) != numbers.count + 1 or starts[-1] != len(flat):
        raise InputError(f"{CUT_OFF}: it does not have its {every.count:,} faces.")
    return every.count, Polygons(starts - np.arange(len(starts)), np.delete(flat, starts[:-1]))


@compiled
def _heads(flat: Indices, count: int) -> Indices:
    """Where each face starts, in a list that has each one's size before its points."""
    heads = np.zeros(count + 1, np.int64)
    for i in range(count):
        if heads[i] >= len(flat) or flat[heads[i]] < 0:
            return heads[:0]
        heads[i + 1] = heads[i] + flat[heads[i]] + 1
    return heads


def _checked(
    cut: Cut,
    piece: int,
    places: tuple[int, Array],
    polygons: tuple[int, Polygons],
    owners: tuple[int, Indices],
    neighbours: tuple[int, Indices],
    boundary: Entries,
) -> MeshStretch:
    """Each list comes with the length that it has in the whole piece."""
    (point_count, points), faces, (count, owner) = places, polygons[1], owners
    spans = [(e.number("startFace"), e.number("nFaces")) for e in boundary.values()]
    ends = np.cumsum([spans[0][0] if spans else count, *(size for _, size in spans)])
    first, owner = cut.ends(count)[0], owner.ravel()
    inner = int(np.clip(ends[0] - first, 0, len(owner)))
    neighbour = neighbours[1]
    if not (
        polygons[0] == count == ends[-1]
        and neighbours[0] in (ends[0], count)  # an old mesh has -1 for the outer faces
        and all(start == end and size >= 0 for (start, size), end in zip(spans, ends, strict=False))
        and (faces.sizes >= 3).all()
        and ((faces.nodes >= 0) & (faces.nodes < point_count)).all()
        and ((owner >= 0) & (owner < count)).all()
        and np.array_equal(neighbour >= 0, np.arange(len(neighbour)) < inner)
        and (neighbour < count).all()
        and np.isfinite(points).all()
    ):
        raise InputError(MISFIT)
    neighbour = np.pad(neighbour, (0, len(owner) - len(neighbour)), constant_values=-1)
    return MeshStretch(
        piece, first, (point_count, count), points, faces, owner, neighbour, boundary
    )
