"""Polyhedra that are spread over the processes, and the part of them that each process gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfrom.core.arrays import Array, Indices, Mask
from cfrom.core.errors import InputError
from cfrom.core.limits import INDICES, check_indices
from cfrom.core.parallel import ALONE, Group
from cfrom.core.routing import Filing, Route, SpreadList, positions
from cfrom.core.sharing import Sharing
from cfrom.domain.polyhedra import Polygons, Polyhedra
from cfrom.solvers.choice import connect
from cfrom.solvers.partition import cells_at_home, partition_spread, remembered


class SpreadCells(NamedTuple):
    """The lists of a whole mesh's `Polyhedra`, with the faces of each of its `patches`.

    A process has the same stretch of the `faces`, with their `owner` and their `neighbour`.
    """

    points: SpreadList
    faces: Polygons
    owner: SpreadList
    neighbour: SpreadList
    patches: Mapping[str, SpreadList]

    def polygons(self, faces: Indices) -> Polygons:
        """Some faces, which each process chooses for itself in the order of their holders."""
        route = Route(group := self.owner.group, self.owner.holders(faces))
        return _sent(group, route.sources, self.faces.take(route.there(faces) - self.owner.first))

    def face_lists(self) -> tuple[SpreadList, SpreadList]:
        """The `starts` and the `nodes` of all the faces."""
        nodes = SpreadList(group := self.owner.group, self.faces.nodes)
        own = self.faces.starts[: None if group.rank == group.size - 1 else -1]
        kind = np.int32 if len(nodes) <= INDICES else np.int64
        return SpreadList(group, own.astype(kind) + nodes.first), nodes


class Numbered(NamedTuple):
    """Some of `total` items, by their `numbers`, which increase."""

    numbers: Indices
    total: int

    @classmethod
    def of(cls, numbers: Indices, total: int) -> "Numbered":
        return cls(numbers.astype(np.int32 if total <= INDICES else np.int64), total)

    @classmethod
    def all(cls, count: int) -> "Numbered":
        return cls(np.arange(count, dtype=np.int32), count)


@dataclass(frozen=True, eq=False)
class CellPart:
    """Where one process's polyhedra lie in the whole mesh.

    Attributes:
        patches: Its faces among those of each patch. It has every patch, if only with no face.
        seams: Its faces that have another process's cell beyond them. They turn out of its own.
        beyond: The numbers of those cells, and `homes` their processes.
        turned: Which seams turn the other way in the whole mesh.
    """

    group: Group
    cells: Numbered
    faces: Numbered
    points: Numbered
    patches: Mapping[str, Numbered]
    seams: Indices
    beyond: Indices
    homes: Indices
    turned: Mask

    @classmethod
    def of_all(cls, cells: Polyhedra, patches: Mapping[str, Indices]) -> "CellPart":
        """The part of a process that is alone."""
        counts, none = (cells.count, len(cells.owner), len(cells.points)), np.zeros(0, int)
        own = {name: Numbered.all(len(faces)) for name, faces in patches.items()}
        a, b, c = map(Numbered.all, counts)
        return cls(ALONE, a, b, c, own, none, none, none, none > 0)

    def plane(self, cells: Polyhedra, ends: Indices) -> Array:
        """The axes of a slab, as `Polyhedra.plane` gives them, to the bit on each process."""
        with self.group.agreeing():
            axes = cells.plane(ends)
        return self.group.gather(axes)[0]

    def extents(self, places: Array) -> Array:
        """Those of all the processes' `places` (n, k) together."""
        return np.asarray(self.group.greatest([places.max(0), -places.min(0)]).sum(0))

    def point_sharing(self, points: Indices | slice = slice(None)) -> Sharing:
        """That of some of its points. The first process that has a point owns it."""
        numbers, total, group = self.points.numbers[points], self.points.total, self.group
        if group.size == 1:
            return Sharing.apart(group, numbers, total)
        route = Route(group, numbers * np.int64(group.size) // total)
        _, first, which = np.unique(route.there(numbers), return_index=True, return_inverse=True)
        return Sharing(
            group, numbers, total, total, route.back(route.sources[first][which]), connect
        )

    def lists(self, cells: Polyhedra, patches: Mapping[str, Indices]) -> SpreadCells:
        """The whole mesh, from each process's `cells` and the faces of its `patches`."""
        group, faces = self.group, self.faces.numbers
        if group.size == 1:
            a, b, c = (
                SpreadList(group, own) for own in (cells.points, cells.owner, cells.neighbour)
            )
            named = {name: SpreadList(group, own) for name, own in patches.items()}
            return SpreadCells(a, cells.faces, b, c, named)
        neighbour = np.where(cells.neighbour < 0, -1, self.cells.numbers[cells.neighbour])
        neighbour[self.seams] = self.beyond
        kept = np.delete(np.arange(len(faces), dtype=np.int32), self.seams[self.turned])
        filed, own = Filing(group, faces[kept], self.faces.total), cells.faces.take(kept)
        sides = filed(self.cells.numbers[cells.owner[kept]]), filed(neighbour[kept])
        own = Polygons(own.starts, self.points.numbers[own.nodes])
        own = _sent(group, sides[0].holders(faces[kept]), own).take(filed.arrivals)
        named = {n: Filing(group, *self.patches[n])(faces[one]) for n, one in patches.items()}
        return SpreadCells(Filing(group, *self.points)(cells.points), own, *sides, named)


def divide_cells(
    lists: SpreadCells, homes: SpreadList | None = None
) -> tuple[Polyhedra, dict[str, Indices], CellPart]:
    """This process's cells, their faces of each patch, and where they lie in the whole mesh.

    Unless each cell is given its process in `homes`, the mesh is partitioned.
    """
    group, owner, neighbour = lists.owner.group, lists.owner.block, lists.neighbour.block
    if group.size == 1:
        check_indices(len(lists.faces.nodes))
        labels = lists.faces.starts, lists.faces.nodes, owner, neighbour
        starts, nodes, *sides = (own.astype(np.int32, copy=False) for own in labels)
        whole = Polyhedra(lists.points.block, Polygons(starts, nodes), *sides)
        patches = {name: own.block for name, own in lists.patches.items()}
        return whole, patches, CellPart.of_all(whole, patches)
    count = int(group.max(max(owner.max(initial=0), neighbour.max(initial=0)))) + 1
    if count < group.size:
        raise InputError(f"The mesh has fewer cells than the {group.size} processes.")

    def partition() -> Indices:
        pairs = np.array([owner[neighbour >= 0], neighbour[neighbour >= 0]])
        return cells_at_home(partition_spread(group, count, pairs) if homes is None else homes)

    mine = remembered(group, count, (owner + np.int64(1)) * (neighbour + 2), partition)
    return _part(lists, Numbered.of(mine, count))


def _part(lists: SpreadCells, mine: Numbered) -> tuple[Polyhedra, dict[str, Indices], CellPart]:
    group, owner, neighbour = lists.owner.group, lists.owner.block, lists.neighbour.block
    homes = Filing(group, *mine)(np.full(len(mine.numbers), group.rank, np.int32))
    here, there = homes.take(owner), homes.take(np.where(neighbour < 0, owner, neighbour))
    twice = np.flatnonzero(here != there)
    sent = np.r_[lists.owner.numbers, lists.owner.numbers[twice]]
    faces = np.sort(Route(group, np.r_[here, there[twice]]).there(sent))
    ends = np.array([lists.owner.take(faces), lists.neighbour.take(faces)], np.int64)
    local = positions(mine.numbers, ends).astype(np.int32)
    seams = np.flatnonzero((local.min(0) < 0) & (ends[1] >= 0))
    turned = local[0, seams] < 0
    beyond = ends[(~turned).astype(int), seams]
    local[:, seams[turned]] = local[::-1, seams[turned]]
    del sent, ends
    polygons = lists.polygons(faces)
    firsts, flipped = polygons.starts[seams[turned]], polygons.take(seams[turned])
    steps = np.arange(len(flipped.nodes)) - flipped.starts[flipped.face_of]
    polygons.nodes[(firsts + flipped.sizes - 1)[flipped.face_of] - steps] = flipped.nodes
    points = np.unique(polygons.nodes)
    labels = polygons.starts, np.searchsorted(points, polygons.nodes)
    own = Polygons(*(numbers.astype(np.int32) for numbers in labels))
    cells, numbered = Polyhedra(lists.points.take(points), own, *local), {}
    patches: dict[str, Indices] = {}
    for name, patch in lists.patches.items():
        route = Route(group, SpreadList(group, here).take(patch.block))
        patches[name] = np.searchsorted(faces, route.there(patch.block))
        numbered[name] = Numbered(route.there(patch.numbers), len(patch))
    lying = (
        mine,
        Numbered.of(faces, len(lists.owner)),
        Numbered.of(points, len(lists.points)),
        numbered,
    )
    return cells, patches, CellPart(group, *lying, seams, beyond, homes.take(beyond), turned)


def _sent(group: Group, destinations: Indices, polygons: Polygons) -> Polygons:
    """The polygons that arrive, as each process sends its own to their `destinations`."""
    sizes = Route(group, destinations).there(polygons.sizes)
    nodes = Route(group, destinations.repeat(polygons.sizes)).there(polygons.nodes)
    check_indices(group.max(len(nodes)))
    return Polygons(np.cumsum(np.r_[0, sizes], dtype=np.int32), nodes)
