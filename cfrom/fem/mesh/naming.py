"""The sides of the boundaries that a file names, and the thin walls among them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfrom.core.arrays import Indices
from cfrom.core.errors import InputError
from cfrom.fem.mesh import editing
from cfrom.fem.mesh.mesh import Mesh, outer_sides, shape_of, twin_sides
from cfrom.fem.mesh.topology import all_of, row_labels, side_nodes


@dataclass(frozen=True)
class Welded:
    """A `mesh` with one node at each place, its cells as the file had them, and the way between.

    `number` has the mesh's node for each of the file's, or -1.
    """

    mesh: Mesh
    original: Indices
    number: Indices


def name_boundaries(
    welded: Welded, boundaries: Mapping[str, Indices], outer_only: Collection[str]
) -> tuple[Mesh, Indices, Indices]:
    """The named mesh with its cracks open again, the sides that stay welded, and unnamed slits.

    A boundary is a table of facets or a list of nodes, in the file's numbers. One that is
    `outer_only` takes no inner facet, and nor does one that tags the facets of the interior.
    """
    mesh, shape, twins = welded.mesh, shape_of(welded.mesh), twin_sides(welded.mesh)
    inner = np.flatnonzero(twins >= 0)
    doubled = inner[:0]
    if len(np.unique(welded.original)) > len(mesh.points):
        corners = welded.original[:, : shape.size(1)]
        ours, theirs = (np.sort(side_nodes(shape, corners, s)) for s in (inner, twins[inner]))
        doubled = inner[(ours != theirs).any(1)]
    named = {
        name: (_by_nodes if given.ndim == 1 else _by_facets)(welded, given)
        for name, given in boundaries.items()
    }
    for name, sides in list(named.items()):
        whole = np.bincount(sides // len(shape.facets)) == len(shape.facets)
        if sides.size and (name in outer_only or whole.sum() > len(mesh.cells) / 2):
            named[name] = sides[twins[sides] < 0]
            if not named[name].size:
                del named[name]
    # A file may name one face of a crack alone, and then the other face is its too.
    taken = all_of(named.values())
    for name, sides in named.items():
        named[name] = np.union1d(sides, np.setdiff1d(twins[sides], np.r_[taken, -1]))
    cracks = all_of(s[twins[s] >= 0] for s in named.values() if np.isin(s, doubled).any())
    once = np.setdiff1d(doubled[twins[doubled] > doubled], cracks)
    slits = editing.slits(shape, mesh.points, mesh.cells, once, np.r_[cracks, outer_sides(mesh)])
    slits = np.r_[slits, twins[slits]]
    walls = np.r_[cracks, slits]
    rim = side_nodes(shape, mesh.cells, np.r_[walls, outer_sides(mesh)])
    cells, origin = editing.split_nodes(shape, mesh.cells, twins, walls, rim)
    if len(origin) > len(mesh.points):
        mesh = replace(mesh, points=mesh.points[origin], cells=cells)
    return replace(mesh, boundaries=named), np.setdiff1d(doubled, walls), slits


def _by_facets(welded: Welded, given: Indices) -> Indices:
    """The facets' sides. An inner facet gives both, unless the file's nodes part them."""
    shape, twins = shape_of(welded.mesh), twin_sides(welded.mesh)
    if given.ndim != 2 or given.shape[1] < (width := len(shape.facets[0])):
        raise InputError(f"Each facet of a boundary needs {len(shape.facets[0])} corner(s).")
    given = given[(welded.number[given[:, :width]] >= 0).all(1), :width]
    corners, wanted = welded.mesh.cells[:, : shape.size(1)], welded.number[given]
    listed = np.bincount(wanted.ravel(), minlength=len(welded.mesh.points)).astype(bool)
    sides = np.flatnonzero(listed[corners][:, shape.facet_nodes(1)].all(2))

    def among(cells: Indices, facets: Indices) -> Indices:
        labels = row_labels(np.r_[side_nodes(shape, cells, sides), facets])
        return sides[np.isin(labels[: len(sides)], labels[len(sides) :])]

    exact = among(welded.original[:, : shape.size(1)], given)
    return np.union1d(exact, np.setdiff1d(among(corners, wanted), twins[exact]))


def _by_nodes(welded: Welded, nodes: Indices) -> Indices:
    mesh, shape = welded.mesh, shape_of(welded.mesh)
    given, spent = np.zeros((2, len(mesh.points)), bool)
    given[np.setdiff1d(welded.number[nodes], -1)] = True
    outer = editing.outer_facets(shape, mesh.points, mesh.cells, outer_sides(mesh), given)
    spent[side_nodes(shape, mesh.cells, outer)] = True
    sides = np.r_[outer, editing.inner_facets(shape, mesh.cells, twin_sides(mesh), given, spent)]
    # A set that has nodes between the corners has them all.
    whole = given[side_nodes(shape, mesh.cells, sides)].all(1)
    return np.sort(sides[whole] if whole.any() else sides)
