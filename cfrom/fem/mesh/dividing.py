"""Giving each process its part of a mesh."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.core.parallel import Group
from cfrom.core.routing import SpreadList, positions
from cfrom.core.terminal import holding_notes
from cfrom.fem.mesh.boxes import Box
from cfrom.fem.mesh.mesh import Mesh, cut, deferred, named_sides, recipe_of, shape_of, twin_sides
from cfrom.fem.mesh.parts import MeshPart
from cfrom.fem.mesh.topology import all_of
from cfrom.solvers.partition import cells_at_home, partition_whole, remembered


def divide(mesh: Mesh, group: Group, walls: Sequence[str]) -> MeshPart:
    """This process's part, with those of the `walls` cut open that lie inside the domain.

    A box is made in parts. Any other mesh is divided by the first process, which then drops it.
    """
    if group.size == 1:
        return MeshPart.of_all(_cut_open(mesh, walls), mesh)
    boxed = group.once(lambda: isinstance(recipe_of(mesh), Box))
    if boxed and isinstance(box := recipe_of(mesh, built=True), Box):
        part = _of_box(box, mesh, group)
        if part is not None and not group.any(not np.array_equal(part.cells, _kept(part))):
            return part
    return _from_first(mesh, group, walls)


def on_first_process(group: Group, build: Callable[[], Mesh]) -> Mesh:
    """The mesh that only the first process builds now. Another builds it if it ever reads it."""
    if group.size == 1:
        return build()
    held: list[Mesh] = []

    def first() -> str:
        held.append(build())
        return held[0].cell_type

    def again() -> Mesh:
        with holding_notes():
            return held.pop() if held else build()

    return deferred(group.once(first, lengthy=True), again)


def _cut_open(mesh: Mesh, walls: Sequence[str]) -> Mesh:
    return cut(mesh, all_of(named_sides(mesh, name) for name in walls))


def _words(numbers: Indices, cells: Indices) -> Indices:
    return (numbers + 1) * (cells.astype(np.int64) @ np.arange(1, cells.shape[1] + 1))


def _kept(part: MeshPart) -> Indices:
    words = _words(part.cells, part.points[part.mesh.cells])
    return remembered(part.group, part.count, words, lambda: part.cells)


def _of_box(box: Box, whole: Mesh, group: Group) -> MeshPart | None:
    if (piece := box.piece(group)) is None:
        return None
    mesh, cells, points = piece
    outer, facets = all_of(mesh.boundaries.values()), len(shape_of(mesh).facets)
    inside = np.ones(len(cells) * facets, bool)
    inside[outer] = False
    order = {n: cells[s // facets] * facets + s % facets for n, s in mesh.boundaries.items()}
    sizes = box.count, box.point_count
    return MeshPart(group, mesh, whole, cells, points, *sizes, inside, outer, order)


def _from_first(mesh: Mesh, group: Group, walls: Sequence[str]) -> MeshPart:
    held: list[MeshPart] = []

    def prepare() -> tuple[Mesh, Indices, bool]:
        """It gives the mesh without its points and cells."""
        uncut = build() if (build := recipe_of(mesh)) else mesh
        held.append(part := MeshPart.of_all(own := _cut_open(uncut, walls), uncut))
        if part.count < group.size:
            raise InputError(f"The mesh has fewer cells than the {group.size} processes.")
        bare = Mesh(own.points[:0], own.cells[:0], own.cell_type, own.boundaries, own.translations)
        return bare, part.outer, own is not uncut

    def homes() -> Indices:
        twins = twin_sides(full)
        pairs = np.array([sides := np.flatnonzero(twins >= 0), twins[sides]]) // facets
        return partition_whole(pairs, full.points[full.cells[:, 0]], group.size)

    def find() -> Indices:
        found: list[Indices] = [np.zeros(0, np.int32)]
        group.once(lambda: found.append(homes()), lengthy=True)
        return cells_at_home(SpreadList(group, found[-1]))

    bare, outer, was_cut = group.once(prepare, lengthy=True)
    full, facets = held[0].mesh if held else bare, len(shape_of(bare).facets)
    table, places = SpreadList(group, full.cells), SpreadList(group, full.points)
    inside = SpreadList(group, (held[0].inside if held else outer[:0] > 0).reshape(-1, facets))
    cells = remembered(group, len(table), _words(table.numbers, table.block), find)
    points, nodes = np.unique(table.take(cells), return_inverse=True)

    def own(sides: Indices) -> tuple[Indices, Indices]:
        """This process's, and their places among the `sides`."""
        mine = np.flatnonzero((found := positions(cells, sides // facets)) >= 0)
        return found[mine] * facets + sides[mine] % facets, mine

    named = {name: own(sides) for name, sides in bare.boundaries.items()}
    boundaries, order = ({name: pair[i] for name, pair in named.items()} for i in range(2))
    given = places.take(points), nodes.reshape(len(cells), -1), bare.cell_type, boundaries
    whole = deferred(bare.cell_type, partial(_cut_open, mesh, walls)) if was_cut else mesh
    numbers = cells, points, len(table), len(places)
    sides = inside.take(cells).ravel(), own(outer)[0], order
    return MeshPart(group, Mesh(*given, bare.translations), whole, *numbers, *sides)
