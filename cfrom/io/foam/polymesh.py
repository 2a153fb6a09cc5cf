"""OpenFOAM's mesh of faces: put together from a case's pieces, and divided among our processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfrom.core import limits
from cfrom.core.arrays import Array, Indices
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.routing import Route, SpreadList
from cfrom.domain.cell_parts import CellPart, SpreadCells, divide_cells
from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.fem.mesh.topology import all_of
from cfrom.io.files import naming
from cfrom.io.foam.dictionaries.entries import Entries
from cfrom.io.foam.folders import Folders
from cfrom.io.foam.mesh_files import Cut, MeshStretch, read_stretches

_UNEVEN = 1.2  # times the mean: pieces that give one process more cells are partitioned anew


class Rows(NamedTuple):
    """This process's `rows` of a list that has so many in its `piece` of the case."""

    piece: int
    count: int  # type: ignore[assignment]
    rows: Indices


class Patch(NamedTuple):
    """A patch's entry in the file `boundary`, this process's `faces` of it, and their `pieces`."""

    entry: Entries
    faces: Indices
    pieces: list[Rows]

    @property
    def kind(self) -> str:
        return self.entry.word("type")


@dataclass(frozen=True, eq=False)
class PolyMesh:
    """This process's `cells`, which come from these `pieces`, and are a `part` of the whole mesh.

    The whole mesh has the cells of each piece in turn. Only `patches` that have faces on some
    process are listed. `faceless` has the types of the others.
    """

    cells: Polyhedra
    patches: dict[str, Patch]
    pieces: list[Rows]
    part: CellPart
    faceless: set[str]

    @cached_property
    def empty(self) -> Indices:
        """The faces at the front and the back of a 2D case."""
        return all_of(patch.faces for patch in self.patches.values() if patch.kind == "empty")

    @cached_property
    def plane(self) -> Array | None:
        """The axes (3, 2) of a mesh that is one cell thick between its empty patches."""
        flat = any(patch.kind == "empty" for patch in self.patches.values())
        return self.part.plane(self.cells, self.empty) if flat else None


class _Span(NamedTuple):
    """The faces of one entry in a piece's file `boundary`. A seam has the piece `beyond` it."""

    piece: int
    patch: str
    first: int
    size: int
    beyond: int | None


def read_polymesh(folders: Folders, topology: str, places: str) -> PolyMesh:
    """The faces are those in the folder `topology`, and the points those in the folder `places`.

    Each process reads whole pieces. If there are too few, it reads a stretch of one.
    """
    group, count = folders.group, folders.count
    starts = count * np.arange(group.size + 1) // group.size
    first, readers = int(starts[group.rank]), np.flatnonzero(starts[:-1] == starts[group.rank])
    pieces = range(first, max(first + 1, starts[group.rank + 1]))
    with group.agreeing():
        cut = Cut(int(group.rank - readers[0]), len(readers))
        stretches = read_stretches(folders, topology, places, pieces, cut)
    with naming(folders.roots[0] / topology / "polyMesh"):
        spans = [*_spans(stretches)] if not cut.index else []
        spans = [span for own in group.gather(spans) for span in own]
        lists, counts = _joined(group, count, stretches, spans)
        entries = {n: e for n, e in stretches[0].boundary.items() if n in {s.patch for s in spans}}
        del stretches
        shares = np.diff(np.r_[0, np.cumsum(counts)][starts])
        even = shares.min() and (count % group.size == 0 or shares.max() < _UNEVEN * shares.mean())
        homes = (
            SpreadList(group, np.full(shares[group.rank], group.rank, np.int32)) if even else None
        )
        cells, faces, part = divide_cells(lists, homes)
    patches, faceless = {}, {e.word("type") for name, e in entries.items() if name not in faces}
    for name, own in faces.items():
        pieces, sizes = np.transpose([(s.piece, s.size) for s in spans if s.patch == name])
        sizes_of_pieces = np.bincount(pieces, sizes, count).astype(int)
        patches[name] = Patch(
            entries[name], own, _rows(part.patches[name].numbers, sizes_of_pieces)
        )
    return PolyMesh(cells, patches, _rows(part.cells.numbers, counts), part, faceless)


def _spans(stretches: Sequence[MeshStretch]) -> list[_Span]:
    """A periodic patch's faces whose partners another piece has refer to their patch."""
    return [
        _Span(
            own.piece,
            "" if (seam := entry.word("type") == "processor") else entry.word("referPatch", name),
            int(entry.number("startFace")),
            int(entry.number("nFaces")),
            int(entry.number("neighbProcNo")) if seam else None,
        )
        for own in stretches
        for name, entry in own.boundary.items()
    ]


def _rows(numbers: Indices, counts: Indices) -> list[Rows]:
    """Some `numbers` in a list that has so many items from each piece in turn."""
    starts = np.r_[0, np.cumsum(counts)]
    parts = np.split(numbers, np.searchsorted(numbers, starts[1:-1]))
    return [Rows(i, int(counts[i]), own - starts[i]) for i, own in enumerate(parts) if own.size]


def _joined(
    group: Group, count: int, stretches: Sequence[MeshStretch], spans: Sequence[_Span]
) -> tuple[SpreadCells, Indices]:
    """The whole mesh, and the number of cells in each of its `count` pieces."""
    sizes = np.zeros((count, 3))
    for own in stretches:
        sizes[own.piece] = (
            1 + max(own.owner.max(initial=-1), own.neighbour.max(initial=-1)),
            *own.sizes,
        )
    counts = (sizes_of_all := group.greatest(sizes).astype(int))[:, 0]
    limits.check_limit("The number of cells", counts.sum(), limits.CELLS * group.size)
    offsets = np.r_[np.zeros((1, 3), int), sizes_of_all.cumsum(0)]
    limits.check_indices(group.max(sum(len(own.faces.nodes) for own in stretches)))
    kind = np.int32 if offsets.max() < limits.INDICES else np.int64  # which halves the memory
    cell, point, face = offsets.T.astype(kind)

    def listed(parts: Sequence[Indices]) -> SpreadList:
        return SpreadList(group, np.concatenate(parts, dtype=kind))

    lists = SpreadCells(
        SpreadList(group, np.concatenate([own.points for own in stretches])),
        Polygons(
            np.cumsum(np.concatenate([[0], *(own.faces.sizes for own in stretches)]), dtype=kind),
            np.concatenate([own.faces.nodes.astype(kind) + point[own.piece] for own in stretches]),
        ),
        listed([own.owner.astype(kind) + cell[own.piece] for own in stretches]),
        listed([np.where(s.neighbour < 0, -1, s.neighbour + cell[s.piece]) for s in stretches]),
        {},
    )
    first, last = lists.owner.first, lists.owner.first + len(lists.owner.block)

    def within(span: _Span) -> Indices:
        """The faces of a span that are in this process's stretch."""
        start = int(face[span.piece]) + span.first
        return np.arange(max(start, first), min(start + span.size, last))

    seams = {(span.piece, span.beyond): span for span in spans if span.beyond is not None}
    if any(
        j is None or (j, i) not in seams or seams[j, i].size != s.size
        for (i, j), s in seams.items()
    ):
        raise InputError("The processes' parts do not fit each other, or one is missing.")
    none, ours, theirs = np.zeros(0, int), list[Indices](), list[Indices]()
    kept = np.ones(last - first, bool)
    for (i, j), span in seams.items():
        if i < j:
            ours.append(own_faces := within(span))
            theirs.append(own_faces - (face[i] + span.first) + (face[j] + seams[j, i].first))
        else:
            kept[within(span) - first] = False
    if seams:
        lists = _sewn(lists, np.concatenate([none, *ours]), np.concatenate([none, *theirs]), kept)
    numbers = lists.owner.first + np.cumsum(kept, dtype=kind) - 1
    names = dict.fromkeys(span.patch for span in spans if span.patch)
    faces = {n: np.concatenate([within(s) for s in spans if s.patch == n]) for n in names}
    patches = {
        name: SpreadList(group, numbers[own - first].astype(int)) for name, own in faces.items()
    }
    return lists._replace(patches={name: own for name, own in patches.items() if len(own)}), counts


def _sewn(lists: SpreadCells, ours: Indices, theirs: Indices, kept: Indices) -> SpreadCells:
    """Each of `ours` takes the cell of one of `theirs` as its neighbour, and only the `kept` stay.

    Two pieces' faces on a seam start at the same point, and turn opposite ways.
    """
    group, order = lists.owner.group, np.argsort(theirs)
    first, second = lists.faces.take(ours[order] - lists.owner.first), lists.polygons(theirs[order])
    if group.any(not np.array_equal(first.sizes, second.sizes)):
        raise InputError("The processes' parts do not fit each other.")
    lists.neighbour.block[ours - lists.owner.first] = lists.owner.take(theirs)
    start = first.starts[first.face_of]
    turned = second.nodes[start + (start - np.arange(len(start))) % first.sizes[first.face_of]]
    points, numbers = _welded(lists.points, np.array([first.nodes, turned]))
    faces = lists.faces.take(np.flatnonzero(kept))
    used = np.unique(faces.nodes)
    nodes = numbers.take(used).astype(faces.nodes.dtype)[np.searchsorted(used, faces.nodes)]
    owner, neighbour = (
        SpreadList(group, own.block[kept]) for own in (lists.owner, lists.neighbour)
    )
    return SpreadCells(points, Polygons(faces.starts, nodes), owner, neighbour, {})


def _welded(points: SpreadList, pairs: Indices) -> tuple[SpreadList, SpreadList]:
    """The first of each set of points that the `pairs` (2, k) link, and each old point's number."""
    group, labels = points.group, SpreadList(points.group, points.numbers)
    route = Route(group, points.holders(pairs.ravel()))
    linked = route.there(pairs.ravel()) - points.first
    while group.any(np.not_equal(*(found := labels.take(pairs.ravel()).reshape(2, -1))).any()):
        np.minimum.at(labels.block, linked, route.there(np.tile(found.min(0), 2)))
    left = SpreadList(group, points.block[stays := labels.block == points.numbers])
    numbers = SpreadList(group, left.first + np.cumsum(stays) - 1)
    return left, SpreadList(group, numbers.take(labels.block))
